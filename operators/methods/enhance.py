"""Lifting an SDR picture's shadows, by the windowed method (Shan et al. 2010, section 5.1)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...kernels.mapping import LOG_NITS, Table
from ..display import SDR
from ..parameters import parameter
from ..scene import Scene
from ..solving.levels import Levels, inverse, levels_of
from ..solving.whole_frame import Cells, Lines, Problem
from ..solving.windows import DEPTH_STOPS, GAMMA, MIN_SPAN, WHITE_LOG_NITS, SdrWindowedOperator, gamma_signal

_MID_GREY = 0.44
_SLOPE_TRUST_SIGNAL2 = 0.01
_MAX_GAIN = 2.0  # Of v against the signal, where the cells around say nothing: a thin title may lie within.
_ENHANCED_WHITE, _ENHANCE_KAPPA = 16.0, 0.05  # The paper's Iʰ for white, and its κ.
# The input's signals at which the bounds on the result are tabulated, from white down.
_BOUNDS_PER_STOP = 512
_SIGNALS = SDR.to_signal(np.exp2(np.arange(0, -DEPTH_STOPS, -1 / _BOUNDS_PER_STOP)))
_REGIONS_ALONG = 12
_BRIGHT_SIGNAL = 0.9  # A region this bright is left as it is.


@dataclass(frozen=True)
class Enhance(SdrWindowedOperator):
    name = "enhance"
    summary = "Lifts an ordinary picture's shadows and the detail in them (Shan et al. 2010, 5.1)"

    beta1: float = parameter(0.4, "β₁: exponent of the window's mean", 0, 1)
    beta3: float = parameter(0.05, "β₃: exponent of the pixel itself", 0, 0.5)
    lift: float = parameter(0.6, "How far shadows, and a dark picture as a whole, are brightened", 0, 1)

    def pose(self, scene: Scene, grid: Cells, log_nits: np.ndarray) -> Problem:
        stops = log_nits + np.float32(math.log2(_ENHANCED_WHITE) - WHITE_LOG_NITS)
        signal_per_stop = (
            scene.follow("signal", float(gamma_signal(log_nits[::4, ::4]).mean())) * math.log(2) / GAMMA
        )
        return self.compression(scene, grid, stops, _ENHANCE_KAPPA, MIN_SPAN / signal_per_stop)

    def wanted_levels(self, scene: Scene, log_nits: np.ndarray) -> Levels:
        """Black and white stay where they were, and the tones between them rise."""
        signals = scene.display.to_signal(np.exp2(np.minimum(log_nits - WHITE_LOG_NITS, 0)))
        black = levels_of(signals, MIN_SPAN).low
        signals += 1.5 * self.lift * signals * (1 - signals) ** 3
        mean = float(signals.mean())
        # At most a doubling: a night scene should stay one, and its noise hidden.
        wanted = mean + self.lift * min(max(_MID_GREY - mean, 0.0), mean)
        gain = wanted * (1 - mean) / (mean * (1 - wanted)) if wanted > mean else 1.0
        return levels_of(gain * signals / (1 + (gain - 1) * signals), MIN_SPAN)._replace(low=black)

    def restrained(self, curve: Table, log_nits: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The solve gives every region a level of its own, which would turn black to grey and veil what is bright.

        So no cell rises above a curve of its input that starts at black, and bright regions stay as they were.
        """
        brightest = 1 - (1 - _SIGNALS) ** (1.5 + 2 * self.lift)
        at = ((np.float32(WHITE_LOG_NITS) - log_nits) * np.float32(_BOUNDS_PER_STOP)).astype(np.intp)
        unchanged, most = (
            inverse(curve, bound).astype(np.float32).take(at, mode="clip") for bound in (_SIGNALS, brightest)
        )
        v = np.minimum(v, most)
        return np.asarray(v + self._brightness_of_region(gamma_signal(log_nits)) * (unchanged - v))

    def _brightness_of_region(self, signals: np.ndarray) -> np.ndarray:
        """From 0 in shade to 1. A cell counts as no darker than itself, or a sky would glow beside what is dark."""
        side, shade = max(signals.shape) // _REGIONS_ALONG | 1, 0.2 + 0.35 * self.lift
        around = np.maximum(ndimage.uniform_filter(ndimage.uniform_filter(signals, side), side), signals)
        return np.asarray(np.clip((around - shade) / (_BRIGHT_SIGNAL - shade), 0, 1))

    def lines(
        self, scene: Scene, curve: Table, log_nits: np.ndarray, v: np.ndarray, gain_per_stop: np.ndarray
    ) -> Lines:
        signals = gamma_signal(log_nits)
        expected = np.minimum(gain_per_stop / (signals * np.float32(math.log(2) / GAMMA)), _MAX_GAIN)
        gain = scene.kernels.fields.local_slopes(signals, v, expected, _SLOPE_TRUST_SIGNAL2)
        return Lines(Table(gamma_signal(LOG_NITS)), signals, scene.kernels.multigrid.download(gain))
