"""Grids of local curves: which samples each cell holds, and their steadying from frame to frame."""

import numpy as np

from ..vector.arithmetic import clamp
from ..vector.hints import f32, wide_vectors_distinct_arrays
from ..vector.jit import inlined, kernel


@inlined
def cell_of(sample: int, cells: int, samples: int) -> int:
    return (2 * sample + 1) * cells // (2 * samples)


@inlined
def first_sample(cell: int, cells: int, samples: int) -> int:
    return (2 * samples * cell + cells - 1) // (2 * cells)


@kernel
def follow_grid(
    before: np.ndarray, target: np.ndarray, right: float, down: float, blend: float
) -> np.ndarray:
    """A new grid: `before`, moved by so many nodes and then the share `blend` of the way to `target`."""
    wide_vectors_distinct_arrays()
    (rows, columns, levels), out = target.shape, np.empty_like(target)
    for row in range(rows):
        y = clamp(row - down, 0.0, rows - 1.0)
        top, bottom, fall = int(y), min(int(y) + 1, rows - 1), f32(y - int(y))
        for column in range(columns):
            x = clamp(column - right, 0.0, columns - 1.0)
            left, beside, run = int(x), min(int(x) + 1, columns - 1), f32(x - int(x))
            # What has only just come into view has no past.
            unseen = min(abs(row - down - y) + abs(column - right - x), 1.0)
            share = f32(blend + (1 - blend) * unseen)
            for level in range(levels):
                above = before[top, left, level] * (f32(1) - run) + before[top, beside, level] * run
                below = before[bottom, left, level] * (f32(1) - run) + before[bottom, beside, level] * run
                old = above + fall * (below - above)
                out[row, column, level] = old + share * (target[row, column, level] - old)
    return out
