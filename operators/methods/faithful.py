"""Keeps the grade: shadows and midtones stay near BT.2408's level, and what is brighter rolls off to white."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...kernels.mapping import NITS, Mapping
from ...kernels.signal import PQ_PEAK_NITS, REFERENCE_WHITE_NITS
from ..adaptation.histogram import BIN_CENTRES, HIGH_PERCENT
from ..base import GlobalOperator, SceneLight
from ..curves import ramp
from ..desktop import Desktop, find_desktop
from ..parameters import parameter
from ..scene import Scene

# Light is relative to `white_nits` throughout, and so are stops.
_MID_GREY = 0.18
_TOP_PERCENTS = (88, 96)  # A picture's top is the level of its large bright things.

# A picture is HDR if this share of it lies just above white. The band starts above an SDR picture's coding
# noise, and ends below a logo, which has no skirt there.
_BAND_STOPS, _BAND_SHARE = (0.12, 0.68), 0.024
# Light counts as high from the first level to the second. A logo's share of the picture is not counted, and
# a picture with the second share more is HDR whatever its band holds.
_HIGH_STOPS, _LOGO_SHARE, _HIGH_SHARE = (0.65, 1.3), 0.03, 0.12

# A scene's key is the mean of x / (1 + x). The curve changes gradually with it, so that a pan does not show that.
_DARK_KEY, _DIM_KEY, _BRIGHT_KEY, _BRIGHTEST_KEY = 0.03, 0.125, 0.325, 0.45

# The curve has three parts. Light is unchanged up to a knee, but for the exposure. The body then gains lightness
# steadily, on course to reach white at its aim. Before it gets there, a shoulder bends it to end at the peak.
_KNEE_LIGHT = 0.11
_BRIGHTEST_STOPS = 0.62  # How much lower the brightest scenes are exposed.
_DIM_SOFTNESS, _BRIGHT_SOFTNESS = 1.86, 2.85
_DIM_AIM, _BRIGHT_AIM = 5.8, 2.76
_SHOULDER_LIGHT = 0.57  # On the display.
# A bright scene aims lower if its top is low, though not below the second value, so that its whites are white.
_AIM_PER_TOP, _LEAST_AIM = 1.36, 1.5
_PEAK_PER_AIM = 1.72
_LEAST_AIM_PER_TOP, _LEAST_PEAK_PER_TOP = 0.65, 1.2  # However bright the top is, it keeps some shading.

# The mean signal that the picture may lose so that small highlights are not clipped: under one 8-bit video code.
_HIGHLIGHTS_COST = 0.75 / 219
# Grain grows with detail, by this share at most. SDR inside HDR gets none, even if its noise gives it some depth.
_MAX_DETAIL, _DETAIL_DEPTHS, _LEAST_DETAIL = 0.57, (0.15, 0.4), 0.02


class _Shot(NamedTuple):
    """What the curve is made from. No small highlight moves any of it."""

    depth: float  # 0 for a picture that is shown as it is, clipped at white, and 1 for the whole curve.
    aim: float
    peak: float
    softness: float
    lowering_stops: float = 0.0
    desktop: Desktop = Desktop()


@lru_cache(maxsize=4)
def _highness_and_keys(white_log_nits: float) -> tuple[np.ndarray, np.ndarray]:
    """What each bin of a histogram counts for."""
    light = np.exp2(BIN_CENTRES - white_log_nits)
    return np.interp(BIN_CENTRES - white_log_nits, _HIGH_STOPS, (0, 1)), light / (1 + light)


@dataclass(frozen=True)
class Faithful(GlobalOperator):
    name = "faithful"
    summary = "Keeps the grade: shadows and midtones stay, and highlights roll off to white"
    scene_light = SceneLight.REAL
    adapts_to_exposure = False
    squeezes_highlights = False
    # A sunlit wall or a face then keeps its shading. With more, fire would not stay orange.
    burns_to_white = 0.25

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
            peak = max(self.peak_nits / self.white_nits, 1.0)
            return self._signal(scene, _Shot(1.0, peak, peak, _DIM_SOFTNESS))
        shot = self._shot(scene)
        signal, (certainty, desktop_nits) = self._sparing_highlights(scene, shot), shot.desktop
        if certainty:
            return signal + certainty * (scene.display.to_signal(NITS / desktop_nits) - signal)
        return signal

    def _shot(self, scene: Scene) -> _Shot:
        return scene.cached("shot", lambda: self._measure(scene))

    def _measure(self, scene: Scene) -> _Shot:
        whole, white = scene.whole_histogram, math.log2(self.white_nits)
        highness, keys = _highness_and_keys(white)
        # A dark picture has too little that is bright for its size to matter.
        is_dark = whole.mean_of(keys) < _DARK_KEY and whole.mean_of(highness) < _LOGO_SHARE
        large = whole if is_dark else scene.large_histogram
        high_share = max(large.mean_of(highness) - _LOGO_SHARE, 0.0)
        band_share = whole.share_between(white + _BAND_STOPS[0], white + _BAND_STOPS[1])
        depth = min(band_share / _BAND_SHARE + high_share / _HIGH_SHARE, 1.0)

        key, top = large.mean_of(keys), 2 ** (large.mean_between(*_TOP_PERCENTS) - white)
        brightness = ramp(key, _DIM_KEY, _BRIGHT_KEY)
        bright_aim = min(max(_AIM_PER_TOP * top, _LEAST_AIM), _BRIGHT_AIM)
        aim = max(_DIM_AIM * (bright_aim / _DIM_AIM) ** brightness, _LEAST_AIM_PER_TOP * top)
        peak = max(min(_PEAK_PER_AIM * aim, _DIM_AIM), _LEAST_PEAK_PER_TOP * top)
        softness = _DIM_SOFTNESS + brightness * (_BRIGHT_SOFTNESS - _DIM_SOFTNESS)
        lowering_stops = _BRIGHTEST_STOPS * ramp(key, _DIM_KEY, _BRIGHTEST_KEY)
        # A user who names the white has said where it is.
        desktop = find_desktop(scene) if self.white_nits == REFERENCE_WHITE_NITS else Desktop()
        return _Shot(depth, aim, peak, softness, lowering_stops, desktop)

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
        light = NITS / self.white_nits
        body = self._body(np.minimum(light, shot.peak), shot)
        rise = np.maximum(body - _SHOULDER_LIGHT, 0) / (1 - _SHOULDER_LIGHT)
        bent = rise / (1 + rise * (1 - 1 / max(rise[-1], 1.0)))
        rolled, clipped = body + (1 - _SHOULDER_LIGHT) * (bent - rise), np.minimum(light, 1)
        return scene.display.to_signal(clipped + shot.depth * (rolled - clipped))

    def _body(self, light: np.ndarray, shot: _Shot) -> np.ndarray:
        """Above the knee, the mix of a curve that never reaches white and a straight line that is 1 at the aim."""
        gain = 2 ** -(self.headroom * shot.lowering_stops)
        knee = _MID_GREY + (_KNEE_LIGHT - _MID_GREY) * min(self.headroom, 1.0)
        softness = 1 + self.headroom * (shot.softness - 1)

        def eased(x: np.ndarray | float) -> np.ndarray:
            return np.asarray(x / (1 + x ** (1 / softness)) ** softness)

        gain = max(gain, 1 / shot.aim)  # Any less could not reach white.
        rise, end = np.maximum(gain * light - knee, 0) / (1 - knee), (gain * shot.aim - knee) / (1 - knee)
        curved = eased(rise)
        risen = curved + (rise - curved) * ((1 - eased(end)) / (end - eased(end)))
        return np.asarray(np.minimum(gain * light, knee) + (1 - knee) * risen)
