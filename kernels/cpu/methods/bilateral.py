"""The bilateral filter (Liang's eq. 22) on a coarse grid over position and log luminance."""

import math

import numpy as np

from ..vector.arithmetic import clamp
from ..vector.hints import f32, wide_vectors, wide_vectors_distinct_arrays
from ..vector.jit import inlined, kernel
from ..vector.lanes import load, store
from ..vector.processor import LANES
from ..vector.traced import traced
from ..vector.values import FLOAT, Array, Value
from .grids import cell_of, first_sample


@kernel
def gather_cells(
    plane: np.ndarray, black: float, first: float, step: float, cells: np.ndarray, top: int, bottom: int
) -> None:
    """Add to rows of (rows, columns, levels, 2) float32: the count of samples above black, and their sum less `first`.

    A sample is shared between the two nearest of the levels first + n·step, and falls in one cell.
    """
    wide_vectors()
    (height, width), (rows, columns, levels, _) = plane.shape, cells.shape
    starts, places = np.empty(width, np.int32), np.empty(width, np.int32)
    shares, highest, quarter = np.empty(4 * width, np.float32), f32(levels - 1.001), width // 4
    for x in range(width):
        starts[x] = cell_of(x, columns, width) * levels
    for y in range(first_sample(top, rows, height), first_sample(bottom, rows, height)):
        band = cells[cell_of(y, rows, height)].ravel()
        _share_out(plane[y], f32(black), f32(first), f32(1 / step), highest, starts, places, shares)
        # Neighbours share a cell, and would wait for each other's sums: the row's quarters take turns.
        for x in range(quarter):
            for part in range(4):
                _add_shares(band, places, shares, x + part * quarter)
        for x in range(4 * quarter, width):
            _add_shares(band, places, shares, x)


@inlined
def _share_out(
    values: np.ndarray,
    black: np.float32,
    first: np.float32,
    levels_per_stop: np.float32,
    top: np.float32,
    starts: np.ndarray,
    places: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Where each sample adds to its band, and the four numbers that it adds."""
    wide_vectors_distinct_arrays()
    for x in range(len(values)):
        value, lit = values[x] - first, f32(values[x] > black)
        position = clamp(value * levels_per_stop, f32(0), top)
        level = np.int32(position)
        upper = (position - f32(level)) * lit
        places[x] = 2 * (starts[x] + level)
        shares[4 * x], shares[4 * x + 1] = lit - upper, (lit - upper) * value
        shares[4 * x + 2], shares[4 * x + 3] = upper, upper * value


@traced
def _add_shares(band: Array, places: Array, shares: Array, x: Value) -> None:
    cell = band.at(places[x])
    cell.store(cell.load(FLOAT, 4) + shares.at(x * 4).load(FLOAT, 4))


def blurred_along(values: np.ndarray, taps: np.ndarray, axis: int) -> np.ndarray:
    """Convolve one axis of a float32 array with symmetric taps; beyond its ends is zero."""
    lines = np.ascontiguousarray(values).reshape(math.prod(values.shape[:axis]), -1)
    return _blur_rows(lines, taps, math.prod(values.shape[axis + 1 :])).reshape(values.shape)


@kernel
def _blur_rows(values: np.ndarray, taps: np.ndarray, stride: int) -> np.ndarray:
    wide_vectors_distinct_arrays()
    length, out = values.shape[1], np.empty(values.size + LANES, np.float32)
    padded = np.zeros(length + len(taps) * stride + LANES, np.float32)
    inside = padded[len(taps) // 2 * stride :]
    for row in range(len(values)):
        for i in range(length):
            inside[i] = values[row, i]
        for i in range(0, length, LANES):  # A row's last group runs over into the next.
            total = load(padded, i) * taps[0]
            for tap in range(1, len(taps)):
                total = total + load(padded, i + tap * stride) * taps[tap]
            store(out, row * length + i, total)
    return out[: values.size]
