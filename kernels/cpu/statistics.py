"""Kernels on the reduced luminance plane that every frame is analysed from."""

from __future__ import annotations

import numpy as np

from ..mapping import LOG_MIN, LOG_NITS, STEPS_PER_STOP
from .jit import kernel
from .simd import clamp, f32

_BINS = len(LOG_NITS) - 1


@kernel
def log_histogram(samples: np.ndarray, black: float, gain_stops: float) -> np.ndarray:
    """Counts of `samples + gain_stops` between the points of LOG_NITS, for samples above black."""
    counts = np.zeros(_BINS, np.int64)
    start = f32((gain_stops - LOG_MIN) * STEPS_PER_STOP)
    for value in samples.ravel():
        if value > f32(black):
            counts[np.uint32(clamp(value * f32(STEPS_PER_STOP) + start, f32(0), f32(_BINS - 1)))] += 1
    return counts


@kernel
def block_means(samples: np.ndarray, step: int, floor: float) -> np.ndarray:
    """Means of the whole step × step blocks, with no sample counted lower than `floor`."""
    means = np.zeros((samples.shape[0] // step, samples.shape[1] // step), np.float32)
    sums = np.empty(samples.shape[1], np.float32)
    for row in range(means.shape[0]):
        sums[:] = 0
        for y in range(row * step, (row + 1) * step):
            for x in range(len(sums)):
                sums[x] += max(samples[y, x], f32(floor))
        for column in range(means.shape[1]):
            for x in range(column * step, (column + 1) * step):
                means[row, column] += sums[x] / f32(step * step)
    return means


@kernel
def best_shift(before: np.ndarray, after: np.ndarray, reach_x: int, reach_y: int) -> tuple[int, int]:
    """The whole (dx, dy) for which after[y, x] best matches before[y - dy, x - dx], brightness aside."""
    height, width = after.shape
    best, best_cost = (0, 0), f32(1e30)
    for dy in range(-reach_y, reach_y + 1):
        for dx in range(-reach_x, reach_x + 1):
            # Gradients are compared, so that a change of exposure counts for nothing.
            total, columns = f32(0), width - abs(dx) - 1
            for y in range(max(dy, 0), height + min(dy, 0) - 1):
                new, new_below = after[y, max(dx, 0) :], after[y + 1, max(dx, 0) :]
                old, old_below = before[y - dy, max(-dx, 0) :], before[y - dy + 1, max(-dx, 0) :]
                for x in range(columns):
                    change = new[x] - old[x]
                    total += abs(new[x + 1] - old[x + 1] - change) + abs(new_below[x] - old_below[x] - change)
            # Without the bias a shift could win merely by pushing something new out of view.
            cost = total / f32(columns * (height - abs(dy) - 1)) + f32(0.002) * f32(abs(dx) + abs(dy))
            if cost < best_cost:
                best, best_cost = (dx, dy), cost
    return best
