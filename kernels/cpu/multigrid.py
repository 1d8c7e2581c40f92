"""The steps of a multigrid cycle. Each output element depends on inputs alone, so any order will do.

Vectors are float32 of shape (fields, rows, columns). Pixels have one field, the value. Cells have two:
the value at the cell's centre luminance, and its slope against the guide. An element whose inverse
diagonal is zero is fixed: no step moves it, and its residual is ignored.
"""

from __future__ import annotations

import numpy as np

from .cells import EAST, GROUND, MEAN, SOUTH, SPREAD, WEIGHT
from .jit import kernel, span_loop
from .simd import f32, wide_vectors, wide_vectors_distinct_arrays


def allocate(shape: tuple[int, ...]) -> np.ndarray:
    return np.zeros(shape, np.float32)


def upload(array: np.ndarray) -> np.ndarray:
    """A host array as contiguous float32 where the kernels run. The result is only read."""
    return np.require(array, np.float32, ["C", "W"])


def download(array: np.ndarray) -> np.ndarray:
    """A host copy of an array, or of a strided view of one."""
    return array.copy()


@kernel
def start_relaxing(x: np.ndarray, rhs: np.ndarray, inverse_diagonal: np.ndarray, weight: float) -> None:
    """A Jacobi step from zero."""
    wide_vectors()
    out, wanted, inverse = x.ravel(), rhs.ravel(), inverse_diagonal.ravel()
    for i in range(len(out)):
        out[i] = f32(weight) * inverse[i] * wanted[i]


@kernel
def relax(
    x: np.ndarray, rhs: np.ndarray, product: np.ndarray, inverse_diagonal: np.ndarray, weight: float
) -> None:
    """A Jacobi step, given the product A·x."""
    wide_vectors()
    out, wanted, got, inverse = x.ravel(), rhs.ravel(), product.ravel(), inverse_diagonal.ravel()
    for i in range(len(out)):
        out[i] += f32(weight) * inverse[i] * (wanted[i] - got[i])


@kernel
def combine(x: np.ndarray, x_weight: float, other: np.ndarray, other_weight: float) -> None:
    """x = x_weight·x + other_weight·other."""
    wide_vectors()
    out, added = x.ravel(), other.ravel()
    for i in range(len(out)):
        out[i] = f32(x_weight) * out[i] + f32(other_weight) * added[i]


@kernel
def deduct(residual: np.ndarray, product: np.ndarray, weight: float, constant: float) -> float:
    """residual −= weight·product + constant; returns its new sum."""
    wide_vectors()
    out, taken, total = residual.ravel(), product.ravel(), 0.0
    for i in range(len(out)):
        out[i] = out[i] - f32(weight) * taken[i] - f32(constant)
        total += out[i]
    return total


@kernel
def dot(first: np.ndarray, second: np.ndarray) -> float:
    wide_vectors()
    left, right, total = first.ravel(), second.ravel(), 0.0
    for i in range(len(left)):
        total += np.float64(left[i]) * right[i]
    return total


@kernel
def restrict(
    rhs: np.ndarray,
    product: np.ndarray,
    inverse_diagonal: np.ndarray,
    centre: np.ndarray,
    coarse_centre: np.ndarray,
    coarse_rhs: np.ndarray,
) -> None:
    """Gather the residual of each 2×2 block into its cell: the transpose of `prolong`."""
    wide_vectors()
    fields, height, width = rhs.shape
    total, moment = np.zeros(width + 1, np.float32), np.zeros(width + 1, np.float32)
    parent = np.empty(width + 1, np.float32)
    for row in range(len(coarse_centre)):
        _double(coarse_centre, row, parent)
        total[:] = 0
        moment[:] = 0
        for y in range(2 * row, min(2 * row + 2, height)):
            for x in range(width):
                residual = (rhs[0, y, x] - product[0, y, x]) * f32(inverse_diagonal[0, y, x] > 0)
                total[x] += residual
                moment[x] += residual * (centre[y, x] - parent[x])
            if fields == 2:
                for x in range(width):
                    moment[x] += rhs[1, y, x] - product[1, y, x]
        for column in range(coarse_centre.shape[1]):
            coarse_rhs[0, row, column] = total[2 * column] + total[2 * column + 1]
            coarse_rhs[1, row, column] = moment[2 * column] + moment[2 * column + 1]


@kernel
def prolong(
    coarse_x: np.ndarray,
    coarse_centre: np.ndarray,
    centre: np.ndarray,
    inverse_diagonal: np.ndarray,
    x: np.ndarray,
) -> None:
    """Add each cell's line, value + slope·(guide − centre), to its 2×2 block."""
    wide_vectors()
    fields, height, width = x.shape
    value, slope, parent = np.empty((3, width + 1), np.float32)
    values, slopes = coarse_x[0], coarse_x[1]
    for row in range(len(coarse_centre)):
        _double(values, row, value)
        _double(slopes, row, slope)
        _double(coarse_centre, row, parent)
        for y in range(2 * row, min(2 * row + 2, height)):
            for i in range(width):
                line = value[i] + slope[i] * (centre[y, i] - parent[i])
                x[0, y, i] += line * f32(inverse_diagonal[0, y, i] > 0)
            if fields == 2:
                for i in range(width):
                    x[1, y, i] += slope[i]


@span_loop
def _double(plane: np.ndarray, row: int, out: np.ndarray) -> None:
    wide_vectors_distinct_arrays()
    for column in range(plane.shape[1]):
        out[2 * column] = out[2 * column + 1] = plane[row, column]


@kernel
def cell_product(links: np.ndarray, centre: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """A·x on a level of cells, from differences so that float32 holds."""
    _cell_rows(links, centre, x, out)


@span_loop
def _cell_rows(links: np.ndarray, centre: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    wide_vectors_distinct_arrays()
    height, width = centre.shape
    for y in range(height):
        for i in range(width):
            lever = links[GROUND, MEAN, y, i] - centre[y, i]
            pull = links[GROUND, WEIGHT, y, i] * (x[0, y, i] + x[1, y, i] * lever)
            out[0, y, i] = pull
            out[1, y, i] = pull * lever + links[GROUND, SPREAD, y, i] * x[1, y, i]
        for side in range(4):
            dy, dx = (side == 3) - (side == 2), (side == 1) - (side == 0)
            if not 0 <= y + dy < height:
                continue
            link, link_y = links[SOUTH if dy else EAST], y + min(dy, 0)
            weight, mean, spread = link[WEIGHT, link_y], link[MEAN, link_y], link[SPREAD, link_y]
            here, there = max(-dx, 0), max(dx, 0)
            value, slope, middle = x[0, y, here:], x[1, y, here:], centre[y, here:]
            far_value, far_slope, far_middle = (
                x[0, y + dy, there:],
                x[1, y + dy, there:],
                centre[y + dy, there:],
            )
            force, torque = out[0, y, here:], out[1, y, here:]
            for i in range(width - abs(dx)):
                lever, far_lever = mean[i] - middle[i], mean[i] - far_middle[i]
                pull = weight[i] * (value[i] - far_value[i] + slope[i] * lever - far_slope[i] * far_lever)
                force[i] += pull
                torque[i] += pull * lever + spread[i] * (slope[i] - far_slope[i])


@kernel
def laplacian_product(x: np.ndarray, out: np.ndarray) -> None:
    """The negated five-point Laplacian, with no flow across the frame's edge."""
    wide_vectors()
    _, height, width = x.shape
    for y in range(height):
        above, below = max(y - 1, 0), min(y + 1, height - 1)
        for i in range(width):
            out[0, y, i] = (x[0, y, i] - x[0, above, i]) + (x[0, y, i] - x[0, below, i])
        for i in range(width - 1):
            out[0, y, i] += x[0, y, i] - x[0, y, i + 1]
        for i in range(width - 1):
            out[0, y, i + 1] += x[0, y, i + 1] - x[0, y, i]
