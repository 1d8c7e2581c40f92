"""The kernels that measure the detail in one plane, and enlarge it, as kernels/detail.py defines it."""

from typing import NamedTuple

import numpy as np

from ..vector.arithmetic import clamp, exp2, larger, log2, smaller
from ..vector.hints import f32, intp, wide_vectors
from ..vector.jit import bare_kernel, inlined, stage
from ..vector.lanes import lane_numbers, load, store
from ..vector.processor import LANES
from ..vector.traced import Float32, Lanes, traced
from .planes import Plane, Run, read_samples, run_to_read, write_samples
from .tone import Lookup

# Rows of scratch. Measuring uses a pair for the sums down each column, of levels and of their squares, and two pairs
# for those of whole cells, in even and odd rows. Enlarging uses four for the terms at each pixel of two rows of nodes.
_COLUMNS, _CELLS, _STAGING = 0, 2, 6
SCRATCH_ROWS = _STAGING + 1


class PlaneDetail(NamedTuple):
    """The fields of `Cells` and `Levels` that the kernels need, and the nodes."""

    nodes: (
        np.ndarray
    )  # Each row of them is a row of gains, and one of gains times means. None means no detail.
    side_px: int
    row_step: int
    is_linear: bool
    edge_variance: float
    max_change: float
    highest: float


NO_DETAIL = PlaneDetail(np.zeros((0, 2, 0), np.float32), 1, 1, False, 1.0, 0.0, 0.0)


@bare_kernel
def measure_nodes(
    plane: Plane, detail: PlaneDetail, log_nits: Lookup, gains: Lookup, rows: np.ndarray
) -> None:
    """Fills the nodes. `rows` are a cell and a group longer than the plane's."""
    wide_vectors()
    side, nodes = detail.side_px, detail.nodes
    _sum_cells(plane, detail, intp(-1), rows)
    for row in range(len(nodes)):
        _sum_cells(plane, detail, row, rows)
        row_count = -(-_reach_px(row, side, plane.height) // detail.row_step)
        for column in range(nodes.shape[2]):
            share = 1 / (row_count * _reach_px(column, side, plane.width))
            mean = _round_node(rows, _CELLS, column) * share
            variance = _round_node(rows, _CELLS + 1, column) * share - mean * mean
            gain = _look_up(gains, _look_up(log_nits, mean)) * larger(
                1 - variance / detail.edge_variance, 0.0
            )
            nodes[row, 0, column], nodes[row, 1, column] = gain, gain * mean


@inlined
def _reach_px(node: int, side_px: int, length_px: int) -> int:
    """How much of the cells on both sides of a node lies in the picture."""
    return min((node + 1) * side_px, length_px) - max((node - 1) * side_px, 0)


@inlined
def _level(samples: Lanes, is_linear: bool, highest: float) -> Lanes:
    return smaller(log2(samples) if is_linear else samples, f32(highest))


@stage
def _sum_cells(plane: Plane, detail: PlaneDetail, row: int, rows: np.ndarray) -> None:
    """A row of cells outside the picture sums to zero, and so does one more cell at each end."""
    wide_vectors()
    side, width = detail.side_px, plane.width
    for x in range(0, width, LANES):
        store(rows[_COLUMNS], x, 0.0)
        store(rows[_COLUMNS + 1], x, 0.0)
    for y in range(larger(row * side, 0), smaller((row + 1) * side, plane.height), detail.row_step):
        run = run_to_read(plane, y, 0, width, rows[_STAGING])
        if run.sample_bytes == 2:  # A loop of its own for video.
            _add_row(Run(run.address, 2), False, detail.highest, width, rows)
        else:
            _add_row(run, detail.is_linear, detail.highest, width, rows)
    for kind in range(2):
        columns, cells = rows[_COLUMNS + kind], rows[_CELLS + kind + 2 * (row & 1)]
        cells[0] = 0
        for cell in range(detail.nodes.shape[2]):
            stop, total = smaller((cell + 1) * side, width), lane_numbers() * 0.0
            for x in range(cell * side, stop, LANES):
                total = total + load(columns, x) * clamp(f32(stop - x) - lane_numbers(), 0.0, 1.0)
            cells[cell + 1] = _total(total)


@inlined
def _add_row(run: Run, is_linear: bool, highest: float, width: int, rows: np.ndarray) -> None:
    sums, squares = rows[_COLUMNS], rows[_COLUMNS + 1]
    for x in range(0, width, LANES):
        level = _level(read_samples(run, x), is_linear, highest)
        store(sums, x, load(sums, x) + level)
        store(squares, x, load(squares, x) + level * level)


@traced
def _total(group: Lanes) -> Float32:
    return group.total()


@inlined
def _round_node(rows: np.ndarray, even: int, column: int) -> float:
    """The sum of the four cells round a node."""
    return float(rows[even, column] + rows[even, column + 1]) + float(
        rows[even + 2, column] + rows[even + 2, column + 1]
    )


@inlined
def _look_up(table: Lookup, at: float) -> float:
    position = clamp((at - table.first) * table.steps_per_unit, 0.0, len(table.values) - 2.0)
    below, above = table.values[int(position)], table.values[int(position) + 1]
    return float(below + (position - int(position)) * (above - below))


@inlined
def between_nodes(terms: np.ndarray, cell: int, x: int, side_px: int) -> Lanes:
    """One term of a row of nodes, at a group of pixels that starts `x` into a cell."""
    return (lane_numbers() + f32(x + 0.5)) * ((terms[cell + 1] - terms[cell]) * f32(1 / side_px)) + terms[
        cell
    ]


@bare_kernel
def detailed_rows(
    plane: Plane, detail: PlaneDetail, out: Plane, rows: np.ndarray, top: int, bottom: int
) -> None:
    """Rows top…bottom of `plane` go to the same of `out`, which holds floats, padded to whole groups."""
    wide_vectors()
    side, is_linear, highest, limit = detail.side_px, detail.is_linear, detail.highest, f32(detail.max_change)
    for y in range(top, bottom):
        for index in range(4 if y == top or y % side == 0 else 0):
            terms = detail.nodes[y // side + index // 2, index % 2]
            for cell in range(len(terms) - 1):
                for x in range(0, side, LANES):  # What runs past a cell is overwritten by the next.
                    store(rows[index], cell * side + x, between_nodes(terms, cell, x, side))
        run, written = run_to_read(plane, y, 0, plane.width, rows[_STAGING]), out.address + y * out.row_bytes
        lower = f32((y % side + 0.5) / side)
        for x in range(0, plane.width, LANES):
            gain, product = _down(rows[0], rows[2], x, lower), _down(rows[1], rows[3], x, lower)
            samples = read_samples(run, x)
            change = clamp(gain * _level(samples, is_linear, highest) - product, -limit, limit)
            write_samples(Run(written, 4), x, samples * exp2(change) if is_linear else samples + change, 0.0)


@inlined
def _down(upper: np.ndarray, lower: np.ndarray, x: int, share: np.float32) -> Lanes:
    return load(upper, x) + (load(lower, x) - load(upper, x)) * share
