"""The windowed method on ordinary pictures (Shan et al. 2010, section 5): enhancement and expansion."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.cpu.solvers.fields import local_slopes
from ...kernels.mapping import LOG_NITS, Table
from ...kernels.signal import PQ_PEAK_NITS, REFERENCE_WHITE_NITS
from ...kernels.solvers.systems import WindowSystem
from ..parameters import parameter
from ..scene import Scene
from ..solving.levels import Levels, inverse, levels_of
from ..solving.whole_frame import Grid, Lines, Problem
from .windowed import WindowedOperator

_WHITE_LOG_NITS = math.log2(REFERENCE_WHITE_NITS)
_DEPTH_STOPS = 14.0  # Below white; 8-bit codes end before that.
_GAMMA = 2.4
# Of the signal. A picture with less keeps its contrast, rather than being fitted by its noise.
_MIN_SPAN = 0.4
_MID_GREY = 0.46
_SLOPE_TRUST_SIGNAL2 = 0.01
_MAX_GAIN = 2.0  # Of v against the signal, where the cells around say nothing: a thin title may lie within.
_ENHANCED_WHITE, _ENHANCE_KAPPA = 16.0, 0.05  # The paper's Iʰ for white, and its κ.
_EXPANDED_WHITE = 4.0  # The paper's Iˡ for white. Its guidance then runs from 1 in the shadows to about 3.


@dataclass(frozen=True)
class _OnOrdinaryPictures(WindowedOperator):
    squeezes_highlights = False
    compresses_gamut = False

    def clipping_range(self, scene: Scene) -> tuple[float, float]:
        white = _WHITE_LOG_NITS + scene.gain_stops * scene.is_calibrated
        if scene.whole_histogram.range()[1] > white + 0.5:
            scene.warn(
                f"{self.name} is for ordinary pictures, and clips this one's HDR highlights. Use convert."
            )
        return white - _DEPTH_STOPS, white


@dataclass(frozen=True)
class Enhance(_OnOrdinaryPictures):
    name = "enhance"
    summary = "Lifts an ordinary picture's shadows and the detail in them (Shan et al. 2010, 5.1)"

    beta1: float = parameter(0.4, "β₁: exponent of the window's mean", 0, 1)
    beta3: float = parameter(0.05, "β₃: exponent of the pixel itself", 0, 0.5)
    lift: float = parameter(0.6, "How far shadows, and a dark picture as a whole, are brightened", 0, 1)

    def pose(self, scene: Scene, grid: Grid, log_nits: np.ndarray) -> Problem:
        stops = log_nits + np.float32(math.log2(_ENHANCED_WHITE) - _WHITE_LOG_NITS)
        signal_per_stop = (
            scene.follow("signal", float(_signal(log_nits[::4, ::4]).mean())) * math.log(2) / _GAMMA
        )
        return self.compression(scene, grid, stops, _ENHANCE_KAPPA, _MIN_SPAN / signal_per_stop)

    def wanted_levels(self, scene: Scene, log_nits: np.ndarray) -> Levels:
        """Black and white stay where they were, and the tones between them rise."""
        signals = scene.display.to_signal(np.exp2(np.minimum(log_nits - _WHITE_LOG_NITS, 0)))
        signals += 1.5 * self.lift * signals * (1 - signals) ** 3
        mean = float(signals.mean())
        # At most a doubling: a night scene should stay one, and its noise hidden.
        wanted = mean + self.lift * min(max(_MID_GREY - mean, 0.0), mean)
        gain = wanted * (1 - mean) / (mean * (1 - wanted)) if wanted > mean else 1.0
        return levels_of(gain * signals / (1 + (gain - 1) * signals), _MIN_SPAN)

    def lines(self, curve: Table, log_nits: np.ndarray, v: np.ndarray, gain_per_stop: np.ndarray) -> Lines:
        signals = _signal(log_nits)
        expected = np.minimum(gain_per_stop / (signals * np.float32(math.log(2) / _GAMMA)), _MAX_GAIN)
        return Lines(
            Table(_signal(LOG_NITS)), signals, local_slopes(signals, v, expected, _SLOPE_TRUST_SIGNAL2)
        )


@dataclass(frozen=True)
class Expand(_OnOrdinaryPictures):
    name = "expand"
    summary = "Makes HDR from an ordinary picture by stretching its bright parts (Shan et al. 2010, 5.2)"

    peak_nits: float = parameter(
        1000.0, "Luminance of the brightest highlights", 100, PQ_PEAK_NITS, unit="nits"
    )

    @property
    def output_peak_nits(self) -> float:
        return self.peak_nits

    def pose(self, scene: Scene, grid: Grid, log_nits: np.ndarray) -> Problem:
        """Eq. 10."""
        image = _signal(log_nits) * np.float32(_EXPANDED_WHITE)
        slope = self.edited(scene, grid, self.activity(image, kappa=1.0))
        stiffness = np.full_like(image, self.epsilon)
        system = WindowSystem(image, self.window // 2, slope, stiffness, 1 / np.square(slope))
        slopes = slope * image * np.float32(math.log(2) / _GAMMA)
        return Problem(
            system, slopes, _MIN_SPAN * _EXPANDED_WHITE * scene.follow("slope", float(slope.mean()))
        )

    def wanted_levels(self, scene: Scene, log_nits: np.ndarray) -> Levels:
        return levels_of(self._plain_curve(log_nits), _MIN_SPAN * self._white ** (1 / _GAMMA))

    def restrained(self, curve: Table, log_nits: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The solve shifts whole regions by amounts that are slight in highlights, but stops near black."""
        plain = inverse(curve, self._plain_curve(log_nits)).astype(np.float32)
        return np.asarray(plain + np.minimum(_signal(log_nits), 1) ** 2 * (v - plain))

    def lines(self, curve: Table, log_nits: np.ndarray, v: np.ndarray, gain_per_stop: np.ndarray) -> Lines:
        """The plain curve, stretched from black by a factor for each cell."""
        guide = Table(inverse(curve, self._plain_curve(LOG_NITS)))
        plain, black = guide(log_nits).astype(np.float32), np.float32(guide.values[0])
        return Lines(guide, plain, np.maximum(1 + (v - plain) / (plain - black + np.float32(1e-3)), 0))

    @property
    def _white(self) -> float:
        """SDR white as a share of the peak."""
        return min(REFERENCE_WHITE_NITS / self.peak_nits, 1)

    def _plain_curve(self, log_nits: np.ndarray) -> np.ndarray:
        """Signals that leave the shadows as they are and take white to the peak."""
        light = np.exp2(np.minimum(log_nits - _WHITE_LOG_NITS, 0))
        return np.asarray((light * (self._white + (1 - self._white) * light * light * light)) ** (1 / _GAMMA))

    def tone(self, scene: Scene, signals: np.ndarray) -> np.ndarray:
        return scene.display.to_signal(signals**_GAMMA)


def _signal(log_nits: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp2((log_nits - np.float32(_WHITE_LOG_NITS)) / np.float32(_GAMMA)))
