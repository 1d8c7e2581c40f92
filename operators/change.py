"""How one frame differs from the one before: motion, exposure and structure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.cpu.statistics import best_shift

# A thumbnail whose cells differ from their neighbours by less than this shows nothing to compare.
_FLAT_STOPS = 0.002
_CHANGED_STOPS = 0.15
_MIN_CELLS = 4


@dataclass(frozen=True)
class Change:
    shift_cells: tuple[float, float] = (0.0, 0.0)
    exposure_stops: float = 0.0  # The change that the whole picture shares.
    mismatch: float = (
        0.0  # Of the edges after alignment: 0 is the same picture, 0.7 and more an unrelated one.
    )
    changed_share: float = 0.0  # Of the cells, once motion and exposure are allowed for.


def has_structure(thumbnail: np.ndarray) -> bool:
    return min(thumbnail.shape) >= _MIN_CELLS and _edge_strength(thumbnail) > _FLAT_STOPS


def measure_change(before: np.ndarray, after: np.ndarray) -> Change:
    """Compare two thumbnails of log2 luminance that have structure and one size."""
    height, width = after.shape
    dx, dy = best_shift(before, after, min(width // 8, 5), min(height // 8, 3))
    new = after[max(dy, 0) : height + min(dy, 0), max(dx, 0) : width + min(dx, 0)]
    old = before[max(-dy, 0) : height + min(-dy, 0), max(-dx, 0) : width + min(-dx, 0)]

    # One least-squares step (Lucas and Kanade 1981) finds the fraction of a cell.
    both = new + old
    slope_x, slope_y = (both[1:-1, 2:] - both[1:-1, :-2]) / 4, (both[2:, 1:-1] - both[:-2, 1:-1]) / 4
    difference = (new - old)[1:-1, 1:-1]
    centred = difference - difference.mean()
    xx, xy, yy = _dot(slope_x, slope_x) + 1e-3, _dot(slope_x, slope_y), _dot(slope_y, slope_y) + 1e-3
    xd, yd = _dot(slope_x, centred), _dot(slope_y, centred)
    determinant = max(xx * yy - xy * xy, 1e-9)
    fine_x = min(max((xy * yd - yy * xd) / determinant, -1.0), 1.0)
    fine_y = min(max((xy * xd - xx * yd) / determinant, -1.0), 1.0)
    residual = difference + fine_x * slope_x + fine_y * slope_y

    exposure_stops = _median(residual)
    spread = np.abs(residual - exposure_stops)
    # Motion that no shift explains also moves the median, but the cells then disagree about it.
    agreement = min(max(2 * abs(exposure_stops) / (_median(spread) + 1e-6) - 1, 0.0), 1.0)
    return Change(
        (dx + fine_x, dy + fine_y),
        exposure_stops * agreement,
        _edge_strength(residual) / (_edge_strength(new) + _edge_strength(old) + 1e-6),
        np.count_nonzero(spread > _CHANGED_STOPS) / spread.size,
    )


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    return float((first * second).sum())


def _median(values: np.ndarray) -> float:
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2])


def _edge_strength(cells: np.ndarray) -> float:
    """The root keeps a few strong edges, such as a logo's, from outweighing the rest."""
    corner = cells[:-1, :-1]
    edges = np.abs(cells[1:, :-1] - corner) + np.abs(cells[:-1, 1:] - corner)
    return float(np.minimum(edges, np.sqrt(edges)).sum()) / max(edges.size, 1)
