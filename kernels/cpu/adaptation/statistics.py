"""Kernels on the reduced luminance plane that every frame is analysed from."""

import numpy as np

from ...mapping import LOG_MIN, LOG_NITS, STEPS_PER_STOP
from ..vector.jit import kernel
from ..vector.simd import clamp, f32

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
