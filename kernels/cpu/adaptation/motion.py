"""Comparing two thumbnails of log luminance. They are small, so NumPy does all but the two busiest loops."""

import math
from functools import lru_cache

import numpy as np

from ..vector.jit import rolled_kernel
from ..vector.lanes import LANES, larger, load, store
from ..vector.simd import at_most, f32


def best_shift(before: np.ndarray, after: np.ndarray, reach_x: int, reach_y: int) -> tuple[int, int]:
    """The whole (dx, dy) for which after[y, x] best matches before[y - dy, x - dx], brightness aside."""
    height, width = after.shape
    # Gradients are compared, so that a change of exposure counts for nothing. A third plane marks what is in view.
    planes = np.zeros((2, 3, height - 1 + 2 * reach_y + LANES, width - 1 + reach_x), np.float32)
    for cells, inside in zip(
        (before, after), planes[:, :, reach_y : reach_y + height - 1, reach_x:], strict=True
    ):
        inside[0], inside[1], inside[2] = (
            cells[:-1, 1:] - cells[:-1, :-1],
            cells[1:, :-1] - cells[:-1, :-1],
            1,
        )
    stride = planes.shape[3]
    offsets, cells_in_view, bias = _candidates(height, width, stride, reach_x, reach_y)
    first, sums = reach_y * stride + reach_x, np.empty((len(offsets), LANES), np.float32)
    _sum_differences(planes.reshape(6, -1), first, first + (height - 1) * stride, offsets, sums)
    column, row = divmod(int((sums.sum(axis=1) / cells_in_view + bias).argmin()), 2 * reach_y + 1)
    return column - reach_x, row - reach_y


@lru_cache(maxsize=16)
def _candidates(
    height: int, width: int, stride: int, reach_x: int, reach_y: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each shift: its offset in the planes, the cells that both frames show, and a bias against it.

    Without the bias a shift could win merely by pushing something new out of view.
    """
    dx, dy = np.mgrid[-reach_x : reach_x + 1, -reach_y : reach_y + 1].reshape(2, -1)
    return dy * stride + dx, (width - 1 - abs(dx)) * (height - 1 - abs(dy)), 0.002 * (abs(dx) + abs(dy))


@rolled_kernel
def _sum_differences(planes: np.ndarray, first: int, stop: int, shifts: np.ndarray, sums: np.ndarray) -> None:
    for index in range(len(shifts)):
        total = load(planes[2], first) * 0.0
        for new in range(first, stop, LANES):
            old = new - shifts[index]
            across, down = (
                load(planes[3], new) - load(planes[0], old),
                load(planes[4], new) - load(planes[1], old),
            )
            in_view = load(planes[5], new) * load(planes[2], old)
            total = total + in_view * (larger(across, 0.0 - across) + larger(down, 0.0 - down))
        store(sums[index], 0, total)


def fine_shift(old: np.ndarray, new: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The fraction of a cell left, by one least-squares step (Lucas and Kanade 1981), brightness aside.

    The third value is the difference that remains inside the border.
    """
    both, change = (old + new) * f32(0.25), (new - old)[1:-1, 1:-1]
    across, down = both[1:-1, 2:] - both[1:-1, :-2], both[2:, 1:-1] - both[:-2, 1:-1]
    terms = np.array((across, down, change - change.mean()), float).reshape(3, -1)
    (xx, xy, xd), (_, yy, yd) = (np.einsum("in,jn->ij", terms[:2], terms) + 1e-3 * np.eye(2, 3)).tolist()
    determinant = max(xx * yy - xy * xy, 1e-9)
    dx, dy = (min(max(each / determinant, -1.0), 1.0) for each in (xy * yd - yy * xd, xy * xd - xx * yd))
    return dx, dy, change + dx * across + dy * down


def edge_strength(cells: np.ndarray) -> float:
    """The root keeps a few strong edges, such as a logo's, from outweighing the rest."""
    return _sum_edges(np.ascontiguousarray(cells)) / max((cells.shape[0] - 1) * (cells.shape[1] - 1), 1)


@rolled_kernel
def _sum_edges(cells: np.ndarray) -> float:
    total = f32(0)
    for y in range(cells.shape[0] - 1):
        for x in range(cells.shape[1] - 1):
            edge = abs(cells[y + 1, x] - cells[y, x]) + abs(cells[y, x + 1] - cells[y, x])
            total += at_most(edge, math.sqrt(edge))
    return float(total)
