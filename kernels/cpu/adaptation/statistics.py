"""Kernels on the reduced luminance plane that every frame is analysed from."""

import numpy as np

from ...mapping import LOG_MIN, LOG_NITS, STEPS_PER_STOP
from ..vector.arithmetic import clamp, larger
from ..vector.hints import f32
from ..vector.jit import bare_kernel, inlined
from ..vector.traced import traced
from ..vector.values import Array, Value, folded

BINS = len(LOG_NITS) - 1


def log_histogram(samples: np.ndarray, black: float, gain_stops: float) -> np.ndarray:
    """Counts of `samples + gain_stops` between the points of LOG_NITS, for samples above black."""
    counts = np.zeros(BINS, np.int64)
    _count(samples.ravel(), black, gain_stops, counts)
    return counts


@bare_kernel
def _count(samples: np.ndarray, black: float, gain_stops: float, counts: np.ndarray) -> None:
    start = f32((gain_stops - LOG_MIN) * STEPS_PER_STOP)
    for i in range(len(samples)):
        if samples[i] > f32(black):
            counts[bin_at(samples[i] * f32(STEPS_PER_STOP) + start)] += 1


@inlined
def bin_at(position: np.float32) -> np.uint32:
    return np.uint32(clamp(position, f32(0), f32(BINS - 1)))


def block_means(samples: np.ndarray, step: int, floor: float) -> np.ndarray:
    """Means of the whole step × step blocks, with no sample counted lower than `floor`."""
    means = np.empty((samples.shape[0] // step, samples.shape[1] // step), np.float32)
    _average_blocks(np.ascontiguousarray(samples, np.float32), step, float(floor), means)
    return means


@bare_kernel
def _average_blocks(samples: np.ndarray, step: int, floor: float, means: np.ndarray) -> None:
    for y in range(means.shape[0]):
        for x in range(means.shape[1]):
            _average_block(samples, step, floor, means, y, x)


@traced
def _average_block(samples: Array, step: Value, floor: Value, means: Array, y: Value, x: Value) -> None:
    def add_row(row: Value, total: Value) -> list[Value]:
        def add(column: Value, part: Value) -> list[Value]:
            return [part + larger(samples[row, column], floor)]

        return [total + folded(x * step, (x + 1) * step, 1, [0.0], add)[0]]

    (total,) = folded(y * step, (y + 1) * step, 1, [0.0], add_row)
    means.at(y, x).store(total / (step * step))
