"""Our own local operator: a histogram curve for the base, and texture at a contrast that suits the picture."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...kernels.cpu.methods import vivid as loops
from ...kernels.cpu.methods.envelope import envelope
from ...kernels.mapping import LOG_MAX, LOG_MIN, LOG_NITS, Field, Lattice, Mapping, Table
from ..adaptation.histogram import Histogram
from ..base import Operator
from ..curves import IDENTITY, capped_shares
from ..parameters import parameter
from ..scene import Area, Scene

# The finest detail is a few screen pixels wide; a picture larger than a screen is seen scaled down.
_FINE_PX, _SCREEN_PX = 4, 1920
_VIDEO_GRID_SIDE = 640
_CONTRAST_SITES = 16_000

_BINS, _BIN_BLUR_STOPS = 128, 0.3
_EQUALISATION, _EMPTY_BIN_WEIGHT = 0.7, 0.03
_MAX_SLOPE_PER_STOP = 0.35
_TILTS = np.linspace(-2, 2, 5)
_LAMP_RESERVE = 0.05  # The top of the display is kept for what outshines the robust range.

_EDGE_VARIANCE_STOPS2 = 4.0  # Where luminance varies this much, half of the variation belongs to the base.
_NOISE_STOPS = 0.08  # Fine detail this strong is as likely to be noise as texture.
_NOISY_DEPTH_STOPS = 12.0  # This far below the highlights, shot noise doubles the variance.
_MAX_GRAIN = 0.003  # Lifting faint detail adds less than this much signal, under a code, to the mean grain.
_MAX_FAINT_GAIN = 1.0
# What a stop of texture may add to the signal. Video gets less, because its noise moves and its blocks show.
_STILL_GAINS, _VIDEO_GAINS = np.geomspace(0.035, 0.55, 9), np.geomspace(0.035, 0.25, 7)
_GAIN_RATE_STOPS_PER_S = 0.5

_LEVEL_LOG_NITS = np.linspace(LOG_MIN, LOG_MAX, round((LOG_MAX - LOG_MIN) * loops.LEVELS_PER_STOP) + 1)
# Signal against exposure in stops: the display's own power law, with a shoulder into white.
_DISPLAY_GAMMA, _SHOULDER = 2.2, 8
_FILM = Table(
    (1 + np.exp2(-_SHOULDER / _DISPLAY_GAMMA * np.linspace(-30, 10, 2561))) ** (-1 / _SHOULDER), -30, 10
)


@dataclass(frozen=True)
class Vivid(Operator):
    name = "vivid"
    summary = "Bright, with texture in every region and no halos at edges"

    brightness: float = parameter(0.45, "The mean display signal of a well-lit scene", 0.1, 0.8)
    contrast: float = parameter(0.1, "The mean difference in signal between nearby pixels", 0.02, 0.3)
    radius: float = parameter(
        0.015, "What is smaller counts as detail; a share of the longer side", 0.005, 0.1
    )

    def analyse(self, scene: Scene) -> Mapping:
        longer_px = max(scene.width, scene.height)
        step_px = 1 if scene.is_still else math.ceil(longer_px / _VIDEO_GRID_SIDE)
        fine = round(_FINE_PX * max(longer_px / _SCREEN_PX, 1) / step_px)  # In cells of the plane.
        log_nits = scene.log_luminance(step_px)
        # A bar's edge is no contrast of the picture's.
        rim = 0 if scene.is_still else math.ceil(scene.sample_step_px / step_px)
        sites = _contrast_sites(scene.area_cells(step_px).inset(rim), log_nits.shape[1], fine)
        if scene.squeeze:  # Nor is a caption's.
            is_plain = log_nits.take(sites).max(axis=0) <= scene.squeeze.least_highlight
            sites = np.ascontiguousarray(sites[:, is_plain]) if is_plain.any() else sites

        # A busy picture gets a gentler curve, so that the curve alone gives about the contrast wanted.
        own, across, down = np.clip(log_nits.take(sites), *scene.histogram.range())
        busyness_stops = float(np.hypot(across - own, down - own).mean())
        max_slope = min(_MAX_SLOPE_PER_STOP, 1.1 * self.contrast / max(busyness_stops, 1e-6))
        curve = scene.follow_signal("curve", self._curve(scene.histogram, max_slope))
        # Colours look too strong where their contrast has been cut this far.
        chroma_power = float(np.interp(scene.follow("slope", max_slope, 0.02), (0.05, 0.15), (0.7, 1)))

        levels = loops.quantised(log_nits, *_clipping_range(scene, curve))
        level_signals = np.interp(_LEVEL_LOG_NITS, LOG_NITS, curve).astype(np.float32)
        signals, texture = self._layers(scene, levels, level_signals, fine)
        probes = signals.take(sites), texture.take(sites)
        gains = _STILL_GAINS if scene.is_still else _VIDEO_GAINS
        contrasts = [loops.mean_contrast(*probes, gain) for gain in gains]
        wanted = np.interp(self.contrast, np.maximum.accumulate(contrasts), np.log2(gains))
        loops.add_texture(
            signals, texture, 2.0 ** float(scene.follow("gain", wanted, _GAIN_RATE_STOPS_PER_S))
        )

        lattice = Lattice.of_blocks(step_px)
        if scene.is_still:
            # Each channel has its own shoulder, so a bright colour pales where fitting the gamut would dim it.
            field = Field(lattice, _film_exposure(signals) - np.float32(chroma_power) * log_nits)
            return Mapping(_FILM, slope=chroma_power, field=field, per_channel=True)
        # Only the departure from the curve is interpolated. It is zero at an edge, which so stays sharp.
        loops.subtract_curve(signals, levels, level_signals)
        return Mapping(IDENTITY, guide=Table(curve), field=Field(lattice, signals), chroma_power=chroma_power)

    def _key(self, histogram: Histogram) -> float:
        """The mean signal. It is lower where a few lights tower over the rest, and follows known nits a little."""
        towering_stops = histogram.range()[1] - histogram.percentile(50)
        by_shape = np.interp(towering_stops, (9, 15), (1, 0.88))
        by_nits = np.interp(histogram.log_mean, (-2, 4, 5, 6.5), (0.4, 1, 1, 1.25))
        return float(self.brightness * by_shape * by_nits)

    def _curve(self, histogram: Histogram, max_slope: float) -> np.ndarray:
        """Levels are shared out by the histogram, then tilted toward shadows or highlights to meet the key."""
        # With less room, the ceilings would leave nothing to tilt.
        low, high = histogram.range(1.3 / max_slope)
        edges, width = np.linspace(low - 0.25, high + 1, _BINS + 1, retstep=True)
        shares = np.diff(np.interp(edges, LOG_NITS, histogram.cumulative))
        density = ndimage.gaussian_filter1d(shares, _BIN_BLUR_STOPS / width, mode="constant")
        rank = np.cumsum(density) / density.sum()
        weights = (density / density.max()) ** _EQUALISATION + _EMPTY_BIN_WEIGHT

        def tilted(tilt: float) -> np.ndarray:
            steps = capped_shares(weights * np.exp(-tilt * rank), float(max_slope * width))
            return (1 - _LAMP_RESERVE) * np.concatenate(([0.0], np.cumsum(steps)))

        means = [(curve[1:] + curve[:-1]) @ shares / 2 for curve in map(tilted, _TILTS)]
        curve = np.interp(LOG_NITS, edges, tilted(float(np.interp(self._key(histogram), means, _TILTS))))
        return np.asarray(curve + np.interp(LOG_NITS, (high - 1, high + 2), (0, _LAMP_RESERVE)))

    def _layers(
        self, scene: Scene, levels: np.ndarray, level_signals: np.ndarray, fine: int
    ) -> tuple[np.ndarray, np.ndarray]:
        radius, step = max(round(self.radius * max(levels.shape)), fine), max(2 * fine, 4)

        def bounds(reach: int) -> tuple[np.ndarray, np.ndarray]:
            return envelope(levels, 2 * reach + 1, False), envelope(levels, 2 * reach + 1, True)

        smooth = loops.box_within(levels, *bounds(fine), fine)
        mean, square, grain = loops.cell_moments(levels, smooth, step)
        line = _local_line(mean, square, 2 * max(round(radius / step), 1) + 1)
        depth_stops = scene.follow("high", scene.histogram.range()[1]) - LOG_MIN - mean
        cells = np.array([*line, *_detail_weights(grain, depth_stops)], np.float32)
        return loops.layers((levels, *bounds(radius), smooth), cells, step, level_signals)


def _clipping_range(scene: Scene, curve: np.ndarray) -> tuple[float, float]:
    """Dead and hot pixels are clipped, but only where the curve has levelled out."""
    ends = [*scene.histogram.range(), *np.interp((0.002, 0.998), curve, LOG_NITS)]
    return max(float(min(ends)) - 1, LOG_MIN), min(float(max(ends)) + 2, LOG_MAX)


def _film_exposure(signals: np.ndarray) -> np.ndarray:
    """The stops at which `_FILM` gives these signals."""
    power = np.clip(signals, 1e-4, 0.99999) ** _SHOULDER
    return np.asarray(_DISPLAY_GAMMA / _SHOULDER * np.log2(power / (1 - power)))


def _contrast_sites(area: Area, width: int, distance: int) -> np.ndarray:
    """Flat indices in three rows: cells all over the area, then those this far across, and down."""
    top, bottom, left, right = area
    stride = math.ceil(math.sqrt((bottom - top) * (right - left) / _CONTRAST_SITES))
    y, x = np.ogrid[top:bottom:stride, left:right:stride]
    below, beside = np.minimum(y + distance, bottom - 1), np.minimum(x + distance, right - 1)
    return np.array([y * width + x, y * width + beside, below * width + x]).reshape(3, -1)


def _local_line(mean: np.ndarray, square: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The guided filter's slope and offset (He et al. 2010), from the cells' moments."""
    local = ndimage.uniform_filter(mean, side)
    variance = np.maximum(ndimage.uniform_filter(square, side) - local**2, 0)
    slope = variance / (variance + _EDGE_VARIANCE_STOPS2)
    return ndimage.uniform_filter(slope, side), ndimage.uniform_filter(local - slope * local, side)


def _detail_weights(grain_stops: np.ndarray, depth_stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of the detail that is texture, and the gain of the rest."""
    power = ndimage.gaussian_filter(grain_stops, 1.5, truncate=2) ** 2
    share = power / (power + _NOISE_STOPS**2 * (1 + np.exp2(depth_stops - _NOISY_DEPTH_STOPS)))
    return share, (1 - share) / np.sqrt(_MAX_FAINT_GAIN**-2 + power / _MAX_GRAIN**2)
