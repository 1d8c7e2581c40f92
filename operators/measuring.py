"""What can be known of a frame on its own. Nothing here has memory, so several frames may be measured at once."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..kernels.backend import LoadedFrame
from ..kernels.kernel_table import KernelTable
from ..kernels.mapping import LOG_MIN, STEPS_PER_STOP
from .adaptation.histogram import HIGH_PERCENT, Histogram
from .adaptation.sampling import SamplePoints
from .scene import Area, lit_area

SCENE_LOG_MEAN = math.log2(30)  # The nits assumed for the log mean of scene light.
BLACK_LOG_NITS = -10.0  # 0.001 nits, which covers coding noise in black bars.
ZERO_LOG = -90.0  # At or below this log2, a pixel has no light on any scale.

_THUMBNAIL_CELLS, _MIN_THUMBNAIL_SIDE = 2_000, 4
_THUMBNAIL_DEPTH_STOPS = 12.0  # Deeper shadows are mostly noise.
_FLAT_STOPS = 0.002  # Cells that differ from their neighbours by less than this show nothing to compare.


class Thumbnail(NamedTuple):
    log_nits: np.ndarray
    cell_px: int
    has_structure: bool


class Measurement(NamedTuple):
    """Luminance is in log2 of the source's own units, which are nits if it is calibrated."""

    frame: LoadedFrame
    points: SamplePoints
    samples: np.ndarray
    area_px: Area  # Inside any black bars.
    is_calibrated: bool
    black: float
    anchor_stops: float  # The gain that brings scene light to the assumed level.
    histogram: Histogram  # With that gain.
    top: float  # The robust brightest.
    log_mean: float
    thumbnail: Thumbnail | None  # For a frame that will be compared with the one before.


def measure(
    frame: LoadedFrame,
    size: tuple[int, int],
    kernels: KernelTable,
    *,
    is_calibrated: bool,
    is_still: bool,
    is_temporal: bool,
) -> Measurement:
    points = coarse = SamplePoints.of(size, is_still)
    black = BLACK_LOG_NITS if is_calibrated else ZERO_LOG
    samples = whole = frame.log_luminance_at(points.step_px, points.origin_px, black)
    lit = lit_area(whole, black)
    if not is_still:
        if (points := coarse.inside(lit)) != coarse:
            samples = frame.log_luminance_at(points.step_px, points.origin_px, black)
            lit = lit_area(samples, black)
        samples = points.without_rim(samples, lit, black)
    anchor_stops = 0.0 if is_calibrated else _anchor_stops(samples)
    histogram = histogram_of(samples, black, anchor_stops, kernels)
    top, log_mean = histogram.percentile(HIGH_PERCENT) - anchor_stops, histogram.log_mean - anchor_stops
    if not is_calibrated and samples.max() <= black:  # The histogram's axis does not reach down to it.
        top = black
    floor = max(top - _THUMBNAIL_DEPTH_STOPS, black)
    thumbnail = _thumbnail(whole, coarse.step_px, floor, kernels) if is_temporal else None
    area_px = points.area_px(lit)
    return Measurement(
        frame,
        points,
        samples,
        area_px,
        is_calibrated,
        black,
        anchor_stops,
        histogram,
        top,
        log_mean,
        thumbnail,
    )


def histogram_of(samples: np.ndarray, black: float, gain_stops: float, kernels: KernelTable) -> Histogram:
    counts = kernels.statistics.log_histogram(samples, black, gain_stops)
    if not np.count_nonzero(counts):  # All black: operators get one pixel just above it to work with.
        counts[max(int((black + gain_stops - LOG_MIN) * STEPS_PER_STOP), 0)] = 1
    return Histogram(counts)


def _thumbnail(samples: np.ndarray, step_px: int, floor: float, kernels: KernelTable) -> Thumbnail:
    cell = max(round(math.sqrt(samples.size / _THUMBNAIL_CELLS)), 1)
    means = kernels.statistics.block_means(samples, cell, floor)
    has_structure = (
        min(means.shape) >= _MIN_THUMBNAIL_SIDE and kernels.motion.edge_strength(means) > _FLAT_STOPS
    )
    return Thumbnail(means, cell * step_px, has_structure)


def _anchor_stops(samples: np.ndarray) -> float:
    lit = samples[samples > ZERO_LOG]
    if not lit.size:
        return 0.0
    middle = float(np.median(lit[:: lit.size // 4096 + 1]))
    return SCENE_LOG_MEAN - float(np.clip(lit, middle - 16, middle + 16).mean())
