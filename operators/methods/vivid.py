"""Our own local operator: a print's curve for the whole picture, and a print's contrast for texture in every part.

Curves here give exposure: log2 of the light, in units of white, that falls on a film with a toe and a shoulder.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...kernels.mapping import LOG_NITS, Grid, Mapping, Table
from ..adaptation.highlights import Squeeze
from ..adaptation.histogram import Histogram
from ..base import Operator
from ..blocks import steadied_grid
from ..curves import LIGHT_RATE_STOPS_PER_S, ramp
from ..local_curves import Surfaces, local_curves
from ..parameters import parameter
from ..scene import Scene

_EXPOSURES = np.linspace(-10, 3, 13 * 64 + 1)
_FLARE = 0.005  # The light that a screen's black gives off in a room.
_SHOULDER, _GAMMA = 2.5, 2.2
# For the ends of the scene's range. The second leaves a few codes for what is brighter still.
_BLACK_EXPOSURE, _TOP_EXPOSURE = -7.0, 0.9

_USUAL_CONTRAST = 0.1
_MAX_SLOPE = 1.54  # Stops of exposure to a stop of the scene. More would show grain and roughen skin.
_BUSY_STOPS = 0.46  # A picture that is busier has contrast enough, and gets less slope in proportion.
_LEAST_SLOPE = 0.7
_SHADOW_DEPTH_STOPS = 2.8  # From the middle tones to the dark ones, on the screen.
_LEAST_SHADOW_SLOPE = 0.95  # Enough for a deep shadow to reach black.
_DEEP_SHADOW_STOPS = 4.3  # Dark tones that lie this far below the middle ones are black.
_SIGMAS_PER_RADIUS = 2.0
_STEADYING_S = 0.15  # Coding noise changes from frame to frame, and with it what is smooth.

_BINS, _BIN_BLUR_STOPS, _MIN_RANGE_STOPS = 128, 0.5, 4.0
_EQUALISATION, _EMPTY_BIN_WEIGHT = 0.6, 0.03
_BIASES_STOPS = np.linspace(-7, 5, 13)
_DARK_PERCENTS, _MIDDLE_PERCENTS, _LIGHT_PERCENTS = (2, 7), (30, 70), (93, 98)

# The key is met by the global curve, and the local ones then take this much away as they open the highlights.
_KEY_ALLOWANCE = 1.04
_KEY_BY_LOG_NITS = ((-6, -2, 1.5, 4.5), (0.08, 0.3, 0.65, 1))
_NIGHT_PHOTOGRAPH_KEY = 0.35  # A grade may be nearly black, but a long exposure was made to show something.
_POOL_OF_LIGHT_KEY, _STAR_FIELD_KEY = 0.5, 0.1


def _film_signals() -> np.ndarray:
    exposed = np.exp2(_EXPOSURES)
    light = exposed / (1 + exposed**_SHOULDER) ** (1 / _SHOULDER)
    light = light / light[-1] * (1 + _FLARE) - _FLARE
    light = (light + np.hypot(light, _FLARE / 5)) / 2
    return np.asarray(((light - light[0]) / (light[-1] - light[0])) ** (1 / _GAMMA))


_SIGNALS = _film_signals()
_FILM = Table(_SIGNALS, float(_EXPOSURES[0]), float(_EXPOSURES[-1]))


@dataclass(frozen=True)
class Vivid(Operator):
    name = "vivid"
    summary = "Like a good print: bright, with texture in every region and no halos at edges"
    burns_to_white = True

    brightness: float = parameter(0.45, "The mean display signal of a well-lit scene", 0.1, 0.8)
    contrast: float = parameter(
        _USUAL_CONTRAST, "The strength of tones and texture; above the default, grain shows", 0.02, 0.3
    )
    radius: float = parameter(
        0.015, "What is smaller counts as detail; a share of the picture's size", 0.005, 0.1
    )

    def analyse(self, scene: Scene) -> Mapping:
        # A still is squeezed too, so that it looks as it would in a video.
        squeeze = scene.squeeze or scene.squeeze_highlights(-math.inf)
        surfaces = scene.cached_local("surfaces", lambda: Surfaces.of(scene))
        wanted, slope = scene.cached("curve", lambda: self._curve_and_slope(scene, squeeze, surfaces))
        curve = Table(scene.follow("curve", wanted, LIGHT_RATE_STOPS_PER_S))
        slope, sigma_share = scene.follow("slope", slope), _SIGMAS_PER_RADIUS * self.radius

        def measure_grid() -> Grid:
            unsqueezed = squeeze.ahead_of(curve).values
            return local_curves(scene.kernels, surfaces, unsqueezed, _TOP_EXPOSURE, slope, sigma_share)

        grid = steadied_grid(scene, measure_grid, _STEADYING_S)
        return Mapping(_FILM, guide=curve, grid=grid)

    def _curve_and_slope(
        self, scene: Scene, squeeze: Squeeze, surfaces: Surfaces
    ) -> tuple[np.ndarray, float]:
        busyness_stops = surfaces.busyness_stops(scene.histogram.range()[0], squeeze.least_highlight)
        strength = math.sqrt(self.contrast / _USUAL_CONTRAST)
        slope = strength * max(_MAX_SLOPE / max(busyness_stops / _BUSY_STOPS, 1), _LEAST_SLOPE)
        shadow_slope = max(strength * _slope_for_blacks(scene.histogram), slope)
        key = self.brightness * _KEY_ALLOWANCE * _lightness(scene, squeeze, busyness_stops)
        return _global_curve(scene.histogram, squeeze, key, (shadow_slope, slope)), slope


def _slope_for_blacks(histogram: Histogram) -> float:
    """With less, the shadows of a busy picture would turn milky."""
    depth_stops = histogram.mean_between(*_MIDDLE_PERCENTS) - histogram.mean_between(*_DARK_PERCENTS)
    return min(max(_SHADOW_DEPTH_STOPS / max(depth_stops, 1e-3), _LEAST_SHADOW_SLOPE), _MAX_SLOPE)


def _lightness(scene: Scene, squeeze: Squeeze, busyness_stops: float) -> float:
    """1 for a well-lit scene, and less for one that should look dark."""
    if scene.is_calibrated:
        return float(np.interp(scene.histogram.log_mean, *_KEY_BY_LOG_NITS))
    by_nits = 1.0
    if scene.to_real_stops is not None:
        real_log_mean = scene.histogram.log_mean + scene.to_real_stops
        by_nits = max(float(np.interp(real_log_mean, *_KEY_BY_LOG_NITS)), _NIGHT_PHOTOGRAPH_KEY)
    # With no scale, only its lights tell a dark scene from a dim exposure, so here small ones must count.
    whole = scene.whole_histogram
    darks, middle, lights = (
        whole.mean_between(*band) for band in (_DARK_PERCENTS, _MIDDLE_PERCENTS, _LIGHT_PERCENTS)
    )
    pool = ramp((lights - middle) - (middle - darks), 2, 3.6)
    bare_surroundings = 1 - ramp(busyness_stops, 0.2, 0.45)
    points = ramp(whole.percentile(99.98) - squeeze.knee, 2.5, 5)
    even_ground = 1 - ramp(squeeze.knee - darks, 1.2, 2)
    return min(
        by_nits,
        1 - (1 - _POOL_OF_LIGHT_KEY) * pool * bare_surroundings,
        1 - (1 - _STAR_FIELD_KEY) * points * even_ground,
    )


def _global_curve(
    histogram: Histogram, squeeze: Squeeze, key: float, max_slopes: tuple[float, float]
) -> np.ndarray:
    """Signal is shared out by the histogram, and biased toward black or white until its mean is the key.

    One slope is for what lies below the middle tones, and the other for what lies above.
    """
    low, high = histogram.range(_MIN_RANGE_STOPS)
    edges, width = np.linspace(low - 0.25, high, _BINS + 1, retstep=True)
    shares = np.diff(np.interp(edges, LOG_NITS, histogram.cumulative))
    density = ndimage.gaussian_filter1d(shares, _BIN_BLUR_STOPS / width, mode="constant")
    even = np.concatenate(([0.0], np.cumsum((density / density.max()) ** _EQUALISATION + _EMPTY_BIN_WEIGHT)))
    top_signal = np.interp(_TOP_EXPOSURE, _EXPOSURES, _SIGNALS)
    middle = histogram.mean_between(*_MIDDLE_PERCENTS)
    black = max(low, min(histogram.mean_between(*_DARK_PERCENTS), middle - _DEEP_SHADOW_STOPS))
    split = np.searchsorted(edges, middle)

    def steepest_at(log_nits: np.ndarray) -> np.ndarray:
        return np.asarray((log_nits - middle) * np.where(log_nits < middle, *max_slopes))

    def biased(stops: np.ndarray, steepest: np.ndarray) -> np.ndarray:
        """A curve for each bias. From the middle outward, it follows the steepest wherever it has fallen behind."""
        signals = top_signal * even / (even + 2 ** -stops[:, None] * (even[-1] - even))
        gaps = np.interp(signals, _SIGNALS, _EXPOSURES) - steepest
        at_middle = gaps @ np.maximum(1 - np.abs(edges - middle) / width, 0)[:, None]
        to_black = np.minimum(gaps[:, :split], _BLACK_EXPOSURE - max_slopes[0] * (black - middle))
        below = np.maximum.accumulate(np.maximum(to_black, at_middle)[:, ::-1], axis=1)[:, ::-1]
        above = np.minimum.accumulate(np.minimum(gaps[:, split:], at_middle), axis=1)
        return np.asarray(np.hstack((below, above)) + steepest)

    tried = biased(_BIASES_STOPS, steepest_at(edges))
    means = np.interp((tried[:, 1:] + tried[:, :-1]) / 2, _EXPOSURES, _SIGNALS) @ shares
    # The limit is on real stops, so that stars reach white. The key must not see that, or a logo would move it.
    unsqueezed = np.interp(edges, squeeze(LOG_NITS.copy()), LOG_NITS)
    (curve,) = biased(np.interp([key], means, _BIASES_STOPS), steepest_at(unsqueezed))
    beyond = steepest_at(LOG_NITS) - steepest_at(np.clip(LOG_NITS, edges[0], edges[-1]))
    return np.asarray(np.clip(np.interp(LOG_NITS, edges, curve) + beyond, _EXPOSURES[0], _EXPOSURES[-1]))
