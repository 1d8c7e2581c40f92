"""Kernels that compare two thumbnails of log luminance."""

import numpy as np

from ..vector.jit import kernel, subroutine
from ..vector.simd import clamp, f32, wide_vectors


@kernel
def best_shift(before: np.ndarray, after: np.ndarray, reach_x: int, reach_y: int) -> tuple[int, int]:
    """The whole (dx, dy) for which after[y, x] best matches before[y - dy, x - dx], brightness aside."""
    wide_vectors()
    height, width = after.shape
    # Gradients are compared, so that a change of exposure counts for nothing.
    old_across, old_down = _gradients(before)
    new_across, new_down = _gradients(after)
    shared = np.empty(len(new_across), np.float32)
    best, best_cost = (0, 0), f32(1e30)
    for dx in range(-reach_x, reach_x + 1):
        # Marking the columns in view lets one long loop run over all rows.
        columns = width - abs(dx) - 1
        for y in range(height):
            for x in range(width):
                shared[np.uint64(y * width + x)] = max(dx, 0) <= x < max(dx, 0) + columns
        for dy in range(-reach_y, reach_y + 1):
            rows, total = height - abs(dy) - 1, f32(0)
            new, old = (
                np.uint64(max(dy, 0) * width + max(dx, 0)),
                np.uint64(max(-dy, 0) * width + max(-dx, 0)),
            )
            for i in range(np.uint64(rows * width)):
                across, down = (
                    new_across[new + i] - old_across[old + i],
                    new_down[new + i] - old_down[old + i],
                )
                total += shared[new + i] * (abs(across) + abs(down))
            # Without the bias a shift could win merely by pushing something new out of view.
            cost = total / f32(columns * rows) + f32(0.002) * f32(abs(dx) + abs(dy))
            if cost < best_cost:
                best, best_cost = (dx, dy), cost
    return best


@subroutine
def _gradients(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """To the right and downward, flattened; zero in the last row and column."""
    height, width = cells.shape
    across, down = np.zeros(cells.size, np.float32), np.zeros(cells.size, np.float32)
    for y in range(height - 1):
        for x in range(width - 1):
            across[np.uint64(y * width + x)] = cells[y, x + 1] - cells[y, x]
            down[np.uint64(y * width + x)] = cells[y + 1, x] - cells[y, x]
    return across, down


@kernel
def fine_shift(old: np.ndarray, new: np.ndarray, residual: np.ndarray) -> tuple[float, float]:
    """The fraction of a cell left, by one least-squares step (Lucas and Kanade 1981), brightness aside.

    `residual` gets the difference that remains inside the border.
    """
    height, width = residual.shape
    slope_x, slope_y = np.empty((height, width), np.float32), np.empty((height, width), np.float32)
    xx = yy = 1e-3
    xy = xd = yd = sum_x = sum_y = total = 0.0
    for y in range(height):
        for x in range(width):
            across = (new[y + 1, x + 2] + old[y + 1, x + 2] - new[y + 1, x] - old[y + 1, x]) / f32(4)
            down = (new[y + 2, x + 1] + old[y + 2, x + 1] - new[y, x + 1] - old[y, x + 1]) / f32(4)
            change = new[y + 1, x + 1] - old[y + 1, x + 1]
            slope_x[y, x], slope_y[y, x], residual[y, x] = across, down, change
            xx, xy, yy = xx + across * across, xy + across * down, yy + down * down
            xd, yd = xd + across * change, yd + down * change
            sum_x, sum_y, total = sum_x + across, sum_y + down, total + change
    xd, yd = xd - sum_x * total / residual.size, yd - sum_y * total / residual.size
    determinant = max(xx * yy - xy * xy, 1e-9)
    dx = clamp((xy * yd - yy * xd) / determinant, -1.0, 1.0)
    dy = clamp((xy * xd - xx * yd) / determinant, -1.0, 1.0)
    for y in range(height):
        for x in range(width):
            residual[y, x] += dx * slope_x[y, x] + dy * slope_y[y, x]
    return dx, dy


@kernel
def edge_strength(cells: np.ndarray) -> float:
    """The root keeps a few strong edges, such as a logo's, from outweighing the rest."""
    height, width = cells.shape[0] - 1, cells.shape[1] - 1
    total = f32(0)
    for y in range(height):
        for x in range(width):
            edge = abs(cells[y + 1, x] - cells[y, x]) + abs(cells[y, x + 1] - cells[y, x])
            total += min(edge, np.sqrt(edge))
    return float(total) / max(height * width, 1)
