"""Keeps the grade: shadows and midtones stay near BT.2408's level, and what is brighter rolls off to white."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...kernels.mapping import NITS, Mapping
from ...kernels.signal import PQ_PEAK_NITS, REFERENCE_WHITE_NITS
from ..adaptation.histogram import BIN_CENTRES, HIGH_PERCENT
from ..base import GlobalOperator, SceneLight
from ..desktop import Desktop, find_desktop, ramp
from ..parameters import parameter
from ..scene import Scene

# Light is relative to `white_nits` throughout, and so are stops.
_KNEE_LIGHT, _MID_GREY = 0.12, 0.18
_USUAL_PEAK = 1000 / REFERENCE_WHITE_NITS  # HLG's peak, and that of most PQ grades.
_TOP_PERCENTS = (88, 96)

# A picture is HDR if this share of it lies just above white. The band starts above an SDR picture's coding
# noise, and ends below a logo, which has no skirt there.
_BAND_STOPS, _BAND_SHARE = (0.12, 0.68), 0.024
# Light counts as high from the first level to the second. A logo's share of the picture is not counted, and
# a picture with the second share more is HDR whatever its band holds.
_HIGH_STOPS, _LOGO_SHARE, _HIGH_SHARE = (0.65, 1.3), 0.03, 0.12

# A scene's key is the mean of x / (1 + x). It is dim at the first of these and bright at the second, and the way
# between them is long so that a pan does not show it.
_KEYS = (0.03, 0.33)
_BRIGHT_STOPS = 0.38  # How much lower a bright scene is exposed. More would show as drift in a pan.
_SOFTNESS = 1.53  # Of the shoulder. It is fitted to authors' own SDR.
# A bright scene reaches white this far above its top, if that is below the usual peak, but not before the second.
_PEAK_PER_TOP, _LEAST_PEAK = 1.43, 2.0

# The mean signal that the picture may lose so that small highlights are not clipped: under one 8-bit video code.
_HIGHLIGHTS_COST = 0.75 / 219
# Grain grows with detail, by this share at most. SDR inside HDR gets none, even if its noise gives it some depth.
_MAX_DETAIL, _DETAIL_DEPTHS, _LEAST_DETAIL = 0.57, (0.25, 0.75), 0.02


class _Shot(NamedTuple):
    """What the curve is made from. No small highlight moves any of it."""

    depth: float  # 0 for a picture that is shown as it is, clipped at white, and 1 for the whole shoulder.
    brightness: float  # 0 for a dim scene, and 1 for a bright one.
    peak: float  # The light that the shoulder shows as white.
    desktop: Desktop = Desktop()


@dataclass(frozen=True)
class Faithful(GlobalOperator):
    name = "faithful"
    summary = "Keeps the grade: shadows and midtones stay, and highlights roll off to white"
    scene_light = SceneLight.REAL
    adapts_to_exposure = False
    squeezes_highlights = False

    white_nits: float = parameter(
        REFERENCE_WHITE_NITS, "Luminance of display white in a shot with no highlights", 50, 1000, unit="nits"
    )
    peak_nits: float = parameter(
        0.0, "Luminance shown as display white; 0 measures it", 0, PQ_PEAK_NITS, unit="nits"
    )
    headroom: float = parameter(1.0, "The most that midtones give way to highlights", 0, 3, unit="stops")
    detail: float = parameter(1.0, "How much of the highlights' flattened detail is given back", 0, 1)

    def analyse(self, scene: Scene) -> Mapping:
        mapping = super().analyse(scene)
        if self.peak_nits:
            return mapping
        shot = self._shot(scene)
        wanted = ramp(shot.depth * (1 - shot.desktop.certainty), *_DETAIL_DEPTHS)
        detail = scene.follow("detail", wanted * self.detail * _MAX_DETAIL)
        return replace(mapping, detail=detail) if detail > _LEAST_DETAIL else mapping

    def curve(self, scene: Scene) -> np.ndarray:
        if self.peak_nits:
            return self._signal(scene, _Shot(1.0, 0.0, max(self.peak_nits / self.white_nits, 1.0)))
        shot = self._shot(scene)
        signal, (certainty, desktop_nits) = self._sparing_highlights(scene, shot), shot.desktop
        if certainty:
            return signal + certainty * (scene.display.to_signal(NITS / desktop_nits) - signal)
        return signal

    def _shot(self, scene: Scene) -> _Shot:
        return scene.cached("shot", lambda: self._measure(scene))

    def _measure(self, scene: Scene) -> _Shot:
        whole, white = scene.whole_histogram, math.log2(self.white_nits)
        light = np.exp2(BIN_CENTRES - white)
        highness, keys = np.interp(BIN_CENTRES - white, _HIGH_STOPS, (0, 1)), light / (1 + light)
        # A dark picture has too little that is bright for its size to matter.
        is_dark = whole.mean_of(keys) < _KEYS[0] and whole.mean_of(highness) < _LOGO_SHARE
        large = whole if is_dark else scene.large_histogram
        high_share = max(large.mean_of(highness) - _LOGO_SHARE, 0.0)
        band_share = whole.share_between(white + _BAND_STOPS[0], white + _BAND_STOPS[1])
        depth = min(band_share / _BAND_SHARE + high_share / _HIGH_SHARE, 1.0)

        brightness, top = ramp(large.mean_of(keys), *_KEYS), 2 ** (large.mean_between(*_TOP_PERCENTS) - white)
        own_peak = min(max(_PEAK_PER_TOP * top, _LEAST_PEAK), _USUAL_PEAK)
        peak = max(_USUAL_PEAK * (own_peak / _USUAL_PEAK) ** brightness, top)
        # A user who names the white has said where it is.
        desktop = find_desktop(scene) if self.white_nits == REFERENCE_WHITE_NITS else Desktop()
        return _Shot(depth, brightness, peak, desktop)

    def _sparing_highlights(self, scene: Scene, shot: _Shot) -> np.ndarray:
        """The curve that small highlights would like, as far as the rest of the picture does not show it."""
        whole, steady = scene.whole_histogram, self._signal(scene, shot)
        highest_stops = whole.percentile(HIGH_PERCENT) - math.log2(self.white_nits)
        liked = shot._replace(
            depth=min(max(highest_stops - _BAND_STOPS[0], shot.depth), 1.0),
            peak=max(2**highest_stops, shot.peak),
        )
        if liked == shot:
            return steady
        change = self._signal(scene, liked) - steady
        return steady + change * (_HIGHLIGHTS_COST / max(whole.mean_of(np.abs(change[1:])), _HIGHLIGHTS_COST))

    def _signal(self, scene: Scene, shot: _Shot) -> np.ndarray:
        gain = 2 ** -(self.headroom * shot.brightness * _BRIGHT_STOPS)
        knee = _MID_GREY + (_KNEE_LIGHT - _MID_GREY) * min(self.headroom, 1.0)
        light, peak = NITS * (gain / self.white_nits), max(gain * shot.peak, 1.0)
        rolled, rolling = np.minimum(light, 1), slice(*np.searchsorted(light, (knee, peak)))
        rise, end = (light[rolling] - knee) / (1 - knee), (peak - knee) / (1 - knee)
        rolled[rolling] = knee + (1 - knee) * _shoulder(rise, end, 1 + self.headroom * (_SOFTNESS - 1))
        clipped = np.minimum(NITS / self.white_nits, 1)
        return scene.display.to_signal(clipped + shot.depth * (rolled - clipped))


def _shoulder(rise: np.ndarray, end: float, softness: float) -> np.ndarray:
    """Leaves 0 with a slope of 1 and reaches 1 at `end`. A softness of 1 is x / (1 + x) before that is met."""

    def eased(x: np.ndarray | float) -> np.ndarray:
        return np.asarray(x / (1 + x ** (1 / softness)) ** softness)

    return np.asarray(eased(rise) + (1 - eased(end)) * (rise / end) ** 2)
