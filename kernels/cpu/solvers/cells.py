"""Builds the coarse levels of the multigrid solver.

Each cell holds a line in the guide I. A link charges for the gap between two cells' lines over the guide
values along their border, and so needs only those values' total weight, mean and spread:

    weight·(gap at the mean)² + spread·(difference of slopes)²

`links` is float32 of shape (3 directions, 3 moments, rows, columns). The GROUND link leads to the line
that is zero everywhere: it stands for fixed pixels and the penalty on slopes. Links off the grid are zero.
"""

import numpy as np

from ...solvers.steps import Rows
from ..vector.jit import inlined, subroutine

EAST, SOUTH, GROUND = 0, 1, 2
WEIGHT, MEAN, SPREAD = 0, 1, 2

# A cell's line is constant across it, which doubles the energy of a smooth function (Braess 1995).
_BORDER_SHARE = 0.5


@subroutine
def coarse_rows(rows: Rows) -> range:
    return range(rows[0] // 2, (rows[1] + 1) // 2)


@subroutine
def _added(
    sums: tuple[float, float, float], weight: float, mean: float, spread: float
) -> tuple[float, float, float]:
    mass = np.float64(weight) * mean
    return sums[0] + weight, sums[1] + mass, sums[2] + mass * mean + spread


@inlined
def _store(
    sums: tuple[float, float, float], share: float, links: np.ndarray, side: int, y: int, x: int
) -> None:
    mean = sums[1] / sums[0] if sums[0] > 0 else 0.0
    links[side, WEIGHT, y, x] = share * sums[0]
    links[side, MEAN, y, x] = mean
    links[side, SPREAD, y, x] = share * max(sums[2] - mean * sums[1], 0.0)


@inlined
def link_pixels(
    guide: np.ndarray,
    conductance: np.ndarray,
    slope_cost: np.ndarray,
    inverse_diagonal: np.ndarray,
    links: np.ndarray,
    rows: Rows,
) -> None:
    """The links of the first level of cells."""
    height, width = guide.shape
    for row in coarse_rows(rows):
        for column in range(links.shape[3]):
            east = south = ground = (0.0, 0.0, 0.0)
            for y in range(2 * row, min(2 * row + 2, height)):
                for x in range(2 * column, min(2 * column + 2, width)):
                    own, here = conductance[y, x], guide[y, x]
                    ground = _added(ground, own * (inverse_diagonal[y, x] == 0), here, slope_cost[y, x])
                    if x & 1 and x + 1 < width:
                        weight, rise = (own + conductance[y, x + 1]) / 2, (guide[y, x + 1] - here) / 2
                        east = _added(east, weight, here + rise, weight * rise * rise)
                    if y & 1 and y + 1 < height:
                        weight, rise = (own + conductance[y + 1, x]) / 2, (guide[y + 1, x] - here) / 2
                        south = _added(south, weight, here + rise, weight * rise * rise)
            _store(east, _BORDER_SHARE, links, EAST, row, column)
            _store(south, _BORDER_SHARE, links, SOUTH, row, column)
            _store(ground, 1.0, links, GROUND, row, column)


@inlined
def link_cells(fine: np.ndarray, links: np.ndarray, rows: Rows) -> None:
    """The links of a level from those of the level with twice its resolution."""
    height, width = fine.shape[2:]
    for side in range(3):
        for row in coarse_rows(rows):
            for column in range(links.shape[3]):
                sums = (0.0, 0.0, 0.0)
                for y in range(2 * row + (side == SOUTH), min(2 * row + 2, height)):
                    for x in range(2 * column + (side == EAST), min(2 * column + 2, width)):
                        sums = _added(
                            sums, fine[side, WEIGHT, y, x], fine[side, MEAN, y, x], fine[side, SPREAD, y, x]
                        )
                _store(sums, 1.0 if side == GROUND else _BORDER_SHARE, links, side, row, column)


@inlined
def centre_cells(links: np.ndarray, centre: np.ndarray, inverse_diagonal: np.ndarray, rows: Rows) -> None:
    """Centre each cell on the mean of its links, which uncouples its value from its slope."""
    for y in range(*rows):
        for x in range(centre.shape[1]):
            sums = (0.0, 0.0, 0.0)
            for side, row, column in (
                (EAST, y, x),
                (SOUTH, y, x),
                (GROUND, y, x),
                (EAST, y, x - 1),
                (SOUTH, y - 1, x),
            ):
                if min(row, column) >= 0:
                    weight, mean = links[side, WEIGHT, row, column], links[side, MEAN, row, column]
                    sums = _added(sums, weight, mean, links[side, SPREAD, row, column])
            if sums[0] > 0:
                centre[y, x] = sums[1] / sums[0]
                inverse_diagonal[0, y, x] = 1 / sums[0]
                inverse_diagonal[1, y, x] = 1 / max(sums[2] - sums[1] * sums[1] / sums[0], 1e-12 * sums[2])
            else:  # One cell for the whole of a frame with nothing fixed: its value is arbitrary.
                centre[y, x] = inverse_diagonal[0, y, x] = inverse_diagonal[1, y, x] = 0
