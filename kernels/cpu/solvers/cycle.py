"""The steps of a multigrid cycle, each for a band of rows that starts on an even one.

Vectors are float32 of shape (fields, rows, columns). Pixels have one field, the value. Cells have two:
the value at the cell's centre luminance, and its slope against the guide. An element whose inverse
diagonal is zero is fixed: no step moves it, and its residual is ignored.
"""

from typing import Any

import numpy as np

from ...solvers.steps import DRIFT, LENGTH, TURN, Rows
from ..vector.hints import f32, wide_vectors, wide_vectors_distinct_arrays
from ..vector.jit import inlined, subroutine
from .cells import EAST, GROUND, MEAN, SOUTH, SPREAD, WEIGHT, coarse_rows
from .rounding import plus_product, rounded_product

Triple = tuple[Any, Any, Any]


@inlined
def start_relaxing(
    x: np.ndarray, rhs: np.ndarray, inverse_diagonal: np.ndarray, weight: float, rows: Rows
) -> None:
    """A Jacobi step from zero."""
    wide_vectors_distinct_arrays()
    for field in range(len(x)):
        for y in range(*rows):
            for i in range(x.shape[2]):
                x[field, y, i] = f32(weight) * inverse_diagonal[field, y, i] * rhs[field, y, i]


@inlined
def relax(
    x: np.ndarray, rhs: np.ndarray, product: np.ndarray, inverse: np.ndarray, weight: float, rows: Rows
) -> None:
    """A Jacobi step, given the product A·x and the inverse diagonal."""
    wide_vectors_distinct_arrays()
    for field in range(len(x)):
        for y in range(*rows):
            for i in range(x.shape[2]):
                x[field, y, i] += (
                    f32(weight) * inverse[field, y, i] * (rhs[field, y, i] - product[field, y, i])
                )


@inlined
def combine(x: np.ndarray, other: np.ndarray, weights: np.ndarray, rows: Rows) -> None:
    wide_vectors_distinct_arrays()
    for y in range(*rows):
        for i in range(x.shape[1]):
            x[y, i] = plus_product(rounded_product(weights[0], x[y, i]), weights[1], other[y, i])


@inlined
def deduct(
    residual: np.ndarray, product: np.ndarray, weights: np.ndarray, sums: np.ndarray, rows: Rows
) -> None:
    """Takes a multiple of the product and a constant from the residual, and sums each of its rows."""
    wide_vectors_distinct_arrays()
    for y in range(*rows):
        total = 0.0
        for i in range(residual.shape[1]):
            residual[y, i] -= plus_product(weights[1], weights[0], product[y, i])
            total += residual[y, i]
        sums[y] = total


@inlined
def dot(first: np.ndarray, second: np.ndarray, sums: np.ndarray, rows: Rows) -> None:
    wide_vectors_distinct_arrays()
    for y in range(*rows):
        total = 0.0
        for i in range(first.shape[1]):
            total += np.float64(first[y, i]) * second[y, i]
        sums[y] = total


@subroutine
def choose_turn(energies: np.ndarray, energy: np.ndarray, weights: np.ndarray) -> None:
    """How much of the last direction of conjugate gradients goes into the next."""
    total = sum(energies)
    weights[TURN], energy[0] = total / energy[0], total


@subroutine
def choose_length(
    curvatures: np.ndarray, energy: np.ndarray, weights: np.ndarray, residuals: np.ndarray, share: float
) -> None:
    """How far to go along the direction, which is nowhere after a breakdown, and the residual's drift."""
    curvature = sum(curvatures)
    weights[LENGTH] = energy[0] / curvature if energy[0] > 0 and curvature > 0 else 0.0
    weights[DRIFT] = share * sum(residuals)


@inlined
def sample(x: np.ndarray, out: np.ndarray, stride: int, rows: Rows) -> None:
    across = -(-x.shape[1] // stride)
    for row in range(-(-rows[0] // stride), -(-rows[1] // stride)):
        for column in range(across):
            out[row * across + column] = x[row * stride, column * stride]


@subroutine
def restrict(
    rhs: np.ndarray,
    product: np.ndarray,
    inverse_diagonal: np.ndarray,
    centre: np.ndarray,
    coarse_centre: np.ndarray,
    coarse_rhs: np.ndarray,
    rows: Rows,
) -> None:
    """Gather the residual of each 2×2 block into its cell: the transpose of `prolong`."""
    wide_vectors()
    fields, height, width = rhs.shape
    total, moment = np.zeros(width + 1, np.float32), np.zeros(width + 1, np.float32)
    parent = np.empty(width + 1, np.float32)
    for row in coarse_rows(rows):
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


@subroutine
def prolong(
    x: np.ndarray,
    inverse_diagonal: np.ndarray,
    centre: np.ndarray,
    coarse_centre: np.ndarray,
    coarse_x: np.ndarray,
    rows: Rows,
) -> None:
    """Add each cell's line, value + slope·(guide − centre), to its 2×2 block."""
    wide_vectors()
    fields, height, width = x.shape
    value, slope, parent = np.empty((3, width + 1), np.float32)
    values, slopes = coarse_x[0], coarse_x[1]
    for row in coarse_rows(rows):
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


@inlined
def _double(plane: np.ndarray, row: int, out: np.ndarray) -> None:
    wide_vectors_distinct_arrays()
    for column in range(plane.shape[1]):
        out[2 * column] = out[2 * column + 1] = plane[row, column]


@subroutine
def _pull(link: Triple, own: Triple, far: Triple) -> tuple[float, float]:
    """A link's force on a cell's value and on its slope. A cell is (value, slope, centre)."""
    lever = link[MEAN] - own[2]
    force = link[WEIGHT] * ((own[0] - far[0]) + own[1] * lever - far[1] * (link[MEAN] - far[2]))
    return force, force * lever + link[SPREAD] * (own[1] - far[1])


@subroutine
def _runs(width: int) -> tuple[tuple[int, int, int, int], ...]:
    """A row as (first, stop, west step, east step). At the edge a neighbour is the element itself."""
    return (0, 1, 0, min(width - 1, 1)), (1, width - 1, 1, 1), (max(width - 1, 1), width, 1, 0)


@inlined
def cell_product(
    links: np.ndarray, centre: np.ndarray, x: np.ndarray, force: np.ndarray, torque: np.ndarray, rows: Rows
) -> None:
    """A·x on a level of cells, from differences so that float32 holds."""
    wide_vectors_distinct_arrays()

    def link(side: int, y: int, i: np.uint64) -> Triple:
        return links[side, WEIGHT, y, i], links[side, MEAN, y, i], links[side, SPREAD, y, i]

    def cell(y: int, i: np.uint64) -> Triple:
        return x[0, y, i], x[1, y, i], centre[y, i]

    for y in range(*rows):
        above, below = max(y - 1, 0), min(y + 1, len(centre) - 1)
        for first, stop, west, east in _runs(centre.shape[1]):
            for at in range(first, stop):
                i, left, right = np.uint64(at), np.uint64(at - west), np.uint64(at + east)
                own = cell(y, i)
                a = _pull(link(GROUND, y, i), own, (f32(0), f32(0), f32(0)))
                b = _pull(link(EAST, y, i), own, cell(y, right))
                c = _pull(link(SOUTH, y, i), own, cell(below, i))
                d = _pull(link(EAST, y, left), own, cell(y, left))
                e = _pull(link(SOUTH, above, i), own, cell(above, i))
                # Off the grid to the west and north, the link that was read is not this side's.
                has_west, has_north = f32(west), f32(y - above)
                force[y, i] = a[0] + b[0] + c[0] + has_west * d[0] + has_north * e[0]
                torque[y, i] = a[1] + b[1] + c[1] + has_west * d[1] + has_north * e[1]


@inlined
def laplacian_product(x: np.ndarray, out: np.ndarray, rows: Rows) -> None:
    """The negated five-point Laplacian, with no flow across the frame's edge."""
    wide_vectors_distinct_arrays()
    for y in range(*rows):
        above, below = max(y - 1, 0), min(y + 1, len(x) - 1)
        for first, stop, west, east in _runs(x.shape[1]):
            for at in range(first, stop):
                i, left, right = np.uint64(at), np.uint64(at - west), np.uint64(at + east)
                own = x[y, i]
                out[y, i] = (
                    (own - x[above, i]) + (own - x[below, i]) + (own - x[y, left]) + (own - x[y, right])
                )
