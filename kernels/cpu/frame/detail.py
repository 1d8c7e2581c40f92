"""The kernels that measure the detail in one plane, and enlarge it, as kernels/detail.py defines it."""

from typing import NamedTuple

import numpy as np

from ..vector.arithmetic import clamp, exp2, larger, log2, smaller
from ..vector.hints import f32, intp, wide_vectors
from ..vector.jit import bare_kernel, inlined, stage
from ..vector.lanes import lane_numbers, load, store
from ..vector.processor import LANES
from ..vector.traced import Flag, Float32, Float64, Lanes, traced
from ..vector.values import DOUBLE, FLOAT, LONG, Array, Value, folded, where
from .planes import Plane, Run, load_samples, prefetch, read_samples, run_ahead, run_to_read, write_samples
from .tone import Lookup

# Rows of scratch. Measuring uses a pair for the sums down each column, of levels and of their squares, and two pairs
# for those of whole cells, in even and odd rows. Enlarging uses four for the terms at each pixel of two rows of nodes.
_COLUMNS, _CELLS, _STAGING = 0, 2, 6
SCRATCH_ROWS = _STAGING + 1


class PlaneDetail(NamedTuple):
    """The fields of `Cells` and `Levels` that the kernels need, and the nodes."""

    # Each row of them is a row of gains, and one of gains times means. None means no detail.
    nodes: np.ndarray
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
            gain = _look_up(gains, len(gains.values) - 2, _look_up(log_nits, len(log_nits.values) - 2, mean))
            gain *= larger(1 - variance / detail.edge_variance, 0.0)
            nodes[row, 0, column], nodes[row, 1, column] = gain, gain * mean


@traced
def _reach_px(node: Value, side_px: Value, length_px: Value) -> Value:
    """How much of the cells on both sides of a node lies in the picture."""
    return smaller((node + 1) * side_px, length_px) - larger((node - 1) * side_px, 0)


@traced
def _level(samples: Lanes, is_linear: Flag, highest: Value) -> Lanes:
    return smaller(where(is_linear, log2(samples), samples), highest)


@stage
def _sum_cells(plane: Plane, detail: PlaneDetail, row: int, rows: np.ndarray) -> None:
    """A row of cells outside the picture sums to zero, and so does one more cell at each end."""
    wide_vectors()
    side, width = detail.side_px, plane.width
    sums, squares = rows[_COLUMNS], rows[_COLUMNS + 1]
    for x in range(0, width, LANES):
        store(sums, x, 0.0)
        store(squares, x, 0.0)
    for y in range(larger(row * side, 0), smaller((row + 1) * side, plane.height), detail.row_step):
        run = run_to_read(plane, y, 0, width, rows[_STAGING])
        ahead = run_ahead(plane, y + detail.row_step, intp(0))
        if run.sample_bytes == 2:
            _add_row(run.address, 2, ahead, detail, width, rows)
        elif run.sample_bytes == 4:
            _add_row(run.address, 4, ahead, detail, width, rows)
    for kind in range(2):
        columns, cells = squares if kind else sums, rows[_CELLS + kind + 2 * (row & 1)]
        cells[0] = 0
        for cell in range(detail.nodes.shape[2]):
            cells[cell + 1] = _total(columns, smaller(cell * side, width), smaller((cell + 1) * side, width))


@traced
def _add_row(
    address: Value, sample_bytes: int, ahead: Run, detail: PlaneDetail, width: Value, rows: Array
) -> None:
    """Of words or floats. Eight bits get no detail, and linear light is never in words."""

    def add(x: Value) -> list[Value]:
        prefetch(ahead, x)
        samples = load_samples(address + x * sample_bytes, sample_bytes)
        level = _level(samples, sample_bytes == 4 and detail.is_linear, detail.highest)
        for row, term in enumerate((level, level * level), _COLUMNS):
            store(rows[row], x, load(rows[row], x) + term)
        return []

    folded(0, width, LANES, [], add)


@traced
def _total(row: Array, first: Value, stop: Value) -> Float32:
    def add(x: Value, total: Lanes) -> list[Value]:
        return [total + load(row, x) * clamp((stop - x).to(FLOAT) - lane_numbers(), 0.0, 1.0)]

    return folded(first, stop, LANES, [lane_numbers() * 0.0], add)[0].total()


@traced
def _round_node(rows: Array, even: Value, column: Value) -> Float64:
    """The sum of the four cells round a node."""
    upper, lower = ((rows[row, column] + rows[row, column + 1]).to(DOUBLE) for row in (even, even + 2))
    return upper + lower


@traced
def _look_up(table: Lookup, last: Value, at: Value) -> Float64:
    position = clamp((at - table.first) * table.steps_per_unit, 0.0, last.to(DOUBLE))
    below, above = (table.values[position.to(LONG) + step] for step in (0, 1))
    return (position - position.to(LONG)) * (above - below) + below


@traced
def between_nodes(terms: Array, cell: Value, x: Value, side_px: Value) -> Lanes:
    """One term of a row of nodes, at a group of pixels that starts `x` into a cell."""
    rise = (terms[cell + 1] - terms[cell]) * (1.0 / side_px.to(FLOAT))
    return (lane_numbers() + (x.to(FLOAT) + 0.5)) * rise + terms[cell]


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
