"""Keeps the grade: shadows and midtones stay near BT.2408's level, and what is brighter rolls off to white."""

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import NITS
from ...kernels.signal import PQ_PEAK_NITS, REFERENCE_WHITE_NITS
from ..adaptation.histogram import BIN_CENTRES, HIGH_PERCENT
from ..base import GlobalOperator
from ..parameters import parameter
from ..scene import Scene

# Light is relative to `white_nits` throughout, and so are stops.
_KNEE_LIGHT, _MID_GREY = 0.1, 0.18
_LEAST_PEAK = 1000 / REFERENCE_WHITE_NITS  # HLG's peak, and that of most PQ grades.
_PEAK_PERCENTS = (88, 96)

# A picture is HDR if this share of it lies just above white. The band starts above an SDR picture's coding
# noise, and ends below a logo, which has no skirt there.
_BAND_STOPS, _BAND_SHARE = (0.12, 0.68), 0.024
# Light counts as bright from the first level to the second. A logo's share of the picture is not counted, and
# a picture with the second share more is HDR whatever its band holds.
_BRIGHT_STOPS, _LOGO_SHARE, _BRIGHT_SHARE = (0.65, 1.3), 0.03, 0.12
# The shoulder's softness with nothing bright, and the most that is added. They are fitted to authors' own SDR,
# except that adding more would show as drift in a pan.
_SOFTNESS, _MAX_ADDED_SOFTNESS, _SOFTNESS_PER_SHARE = 1.45, 0.3, 3.0
# The mean signal that the picture may lose so that small highlights are not clipped: under one 8-bit video code.
_HIGHLIGHTS_COST = 0.75 / 219


@dataclass(frozen=True)
class Faithful(GlobalOperator):
    name = "faithful"
    summary = "Keeps the grade: shadows and midtones stay, and highlights roll off to white"
    adapts_to_exposure = False
    squeezes_highlights = False

    white_nits: float = parameter(
        REFERENCE_WHITE_NITS, "Luminance of display white in a shot with no highlights", 50, 1000, unit="nits"
    )
    peak_nits: float = parameter(
        0.0, "Luminance shown as display white; 0 measures it", 0, PQ_PEAK_NITS, unit="nits"
    )
    headroom: float = parameter(1.0, "The most that midtones give way to highlights", 0, 3, unit="stops")

    def curve(self, scene: Scene) -> np.ndarray:
        if self.peak_nits:
            return self._signal(scene, 1.0, 0.0, max(self.peak_nits / self.white_nits, 1.0))
        whole, white = scene.whole_histogram, math.log2(self.white_nits)
        brightness = np.clip(
            (BIN_CENTRES - white - _BRIGHT_STOPS[0]) / (_BRIGHT_STOPS[1] - _BRIGHT_STOPS[0]), 0, 1
        )
        # Most pictures have too little that is bright for its size to matter.
        large = scene.large_histogram if whole.mean_of(brightness) > _LOGO_SHARE else whole
        bright_share = max(large.mean_of(brightness) - _LOGO_SHARE, 0.0)
        band_share = whole.share_between(white + _BAND_STOPS[0], white + _BAND_STOPS[1])
        depth = min(band_share / _BAND_SHARE + bright_share / _BRIGHT_SHARE, 1.0)
        peak = max(2 ** (large.mean_between(*_PEAK_PERCENTS) - white), _LEAST_PEAK)
        steady = self._signal(scene, depth, bright_share, peak)

        # The curve that small highlights would like, as far as the rest of the picture does not show it.
        highest_stops = whole.percentile(HIGH_PERCENT) - white
        needed_depth = min(max(highest_stops - _BAND_STOPS[0], depth), 1.0)
        if needed_depth == depth and 2**highest_stops <= peak:
            return steady
        change = self._signal(scene, needed_depth, bright_share, max(2**highest_stops, peak)) - steady
        return steady + change * (_HIGHLIGHTS_COST / max(whole.mean_of(np.abs(change[1:])), _HIGHLIGHTS_COST))

    def _signal(self, scene: Scene, depth: float, bright_share: float, peak: float) -> np.ndarray:
        """From the picture as it is, clipped at white, with a `depth` of 0, to the whole shoulder with 1."""
        light = NITS / self.white_nits
        knee = _MID_GREY + (_KNEE_LIGHT - _MID_GREY) * min(self.headroom, 1.0)
        added = min(_SOFTNESS_PER_SHARE * bright_share, _MAX_ADDED_SOFTNESS)
        rolling = slice(*np.searchsorted(light, (knee, peak)))
        rise = (light[rolling] - knee) / (1 - knee)
        rolled = _shoulder(rise, (peak - knee) / (1 - knee), 1 + self.headroom * (_SOFTNESS - 1 + added))
        shown = np.minimum(light, 1)
        shown[rolling] += depth * (knee + (1 - knee) * rolled - shown[rolling])
        return scene.display.to_signal(shown)


def _shoulder(rise: np.ndarray, end: float, softness: float) -> np.ndarray:
    """Leaves 0 with a slope of 1 and reaches 1 at `end`. A softness of 1 is x / (1 + x) before that is met."""

    def eased(x: np.ndarray | float) -> np.ndarray:
        return np.asarray(x / (1 + x ** (1 / softness)) ** softness)

    return np.asarray(eased(rise) + (1 - eased(end)) * (rise / end) ** 2)
