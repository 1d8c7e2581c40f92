"""Comparing two thumbnails of log luminance.

Between frames the codecs empty the processor's caches, and a call into NumPy then costs as much as one of these
loops. The whole comparison is therefore one kernel. It is traced, since numba takes seconds to compile the same.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..vector.arithmetic import clamp, larger, smaller
from ..vector.jit import bare_kernel
from ..vector.traced import traced
from ..vector.values import FLOAT, Array, Value, folded, where

CHANGED_STOPS = 0.15
_MEDIAN_REACH_STOPS, _MEDIAN_HALVINGS = 512.0, 32
_CELLS_AT_ONCE = 16
# Planes of the padded array. Two are masks, of 0 and 1: the cells that have a neighbour to the right and one below,
# and the cells inside the border of what both pictures show.
_BEFORE, _AFTER, _RESIDUAL, _IN_VIEW, _INSIDE = range(5)

_Cells = Callable[[Value], Value]  # The values of some cells side by side, given the index of the first.


class Match(NamedTuple):
    """after[y, x] is most like before[y - shift_y, x - shift_x]. The residual is what then differs, in stops."""

    shift_x: float
    shift_y: float
    median_residual: float
    median_spread: float  # Of the residual about its median.
    changed_share: float  # Of the cells, whose residual is over CHANGED_STOPS from the median.
    residual_edges: float
    own_edges: float  # Of both pictures, added.


def match(before: np.ndarray, after: np.ndarray, reach_x: int, reach_y: int) -> Match:
    """Both have one shape. A reach is the longest shift to try, in cells."""
    (height, width), top = after.shape, reach_y + 2
    blank, offsets, shifts = _prepared(height, width, top, reach_x, reach_y)
    planes, stride, found = blank.copy(), width + reach_x, np.empty(len(Match._fields), np.float32)
    planes[_BEFORE, top : top + height, :width], planes[_AFTER, top : top + height, :width] = before, after
    _match(planes.reshape(len(planes), -1), stride, top, height, offsets, shifts, found)
    return Match(*found.tolist())


def edge_strength(cells: np.ndarray) -> float:
    return match(cells, cells, 0, 0).own_edges / 2


@lru_cache(maxsize=16)
def _prepared(height: int, width: int, top: int, reach_x: int, reach_y: int) -> tuple[np.ndarray, ...]:
    """Planes with margins, so that a shift is one offset; those offsets; and each shift's x, y and bias.

    Without the bias a shift could win merely by pushing something new out of view.
    """
    planes = np.zeros((_INSIDE + 1, height + 2 * top + _CELLS_AT_ONCE // width, width + reach_x), np.float32)
    planes[_IN_VIEW, top : top + height - 1, : width - 1] = 1
    dx, dy = np.mgrid[-reach_x : reach_x + 1, -reach_y : reach_y + 1].reshape(2, -1)
    shifts = np.column_stack((dx, dy, 0.002 * (abs(dx) + abs(dy)))).astype(np.float32)
    return planes, (dy * planes.shape[2] + dx).astype(np.int64), shifts


@bare_kernel
def _match(
    planes: np.ndarray,
    stride: int,
    top: int,
    height: int,
    offsets: np.ndarray,
    shifts: np.ndarray,
    found: np.ndarray,
) -> None:
    _traced_match(planes, stride, top, height, offsets, shifts, len(offsets), found)


@traced
def _traced_match(
    planes: Array,
    stride: Value,
    top: Value,
    height: Value,
    offsets: Array,
    shifts: Array,
    count: Value,
    found: Array,
) -> None:
    pair = _Pair(planes, stride, top * stride, (top + height - 1) * stride)

    def better(index: Value, least: Value, best: Value) -> list[Value]:
        moved = replace(pair, offset=offsets[index])
        # Gradients are compared, so that a change of exposure counts for nothing.
        cost = moved.mean(partial(moved.steps, moved.change), moved.in_view) + shifts[index, 2]
        return [smaller(least, cost), where(least > cost, index, best)]

    _, best = folded(0, count, 1, [1e30, 0], better)
    pair = replace(pair, offset=offsets[best])
    fine_x, fine_y = _fine_shift(pair)
    residual, inside = pair.cells(_RESIDUAL), pair.cells(_INSIDE)
    median = _median(pair, residual)

    def spread(at: Value) -> Value:
        return abs(residual(at) - median)

    results = [
        fine_x + shifts[best, 0],
        fine_y + shifts[best, 1],
        median,
        _median(pair, spread),
        pair.mean(lambda at: where(spread(at) > CHANGED_STOPS, inside(at), 0.0), inside),
        pair.edges(residual, lambda at: inside(at) * inside(at + stride + 1)),
        pair.edges(pair.before, pair.in_view) + pair.edges(pair.cells(_AFTER), pair.in_view),
    ]
    for index, result in enumerate(results):
        found.at(index).store(result)


@dataclass(frozen=True)
class _Pair:
    """The two pictures, with the earlier one moved by `offset`. Indices count cells of the flattened planes."""

    planes: Array
    stride: Value
    first: Value
    stop: Value
    offset: Value | int = 0

    def cells(self, plane: int) -> _Cells:
        return lambda at: self.planes.at(plane, at).load(FLOAT, _CELLS_AT_ONCE)

    def before(self, at: Value) -> Value:
        return self.cells(_BEFORE)(at - self.offset)

    def change(self, at: Value) -> Value:
        return self.cells(_AFTER)(at) - self.before(at)

    def in_view(self, at: Value) -> Value:
        return self.cells(_IN_VIEW)(at) * self.cells(_IN_VIEW)(at - self.offset)

    def steps(self, values: _Cells, at: Value) -> Value:
        """The sizes of the steps to the right and down, added."""
        here = values(at)
        return abs(values(at + 1) - here) + abs(values(at + self.stride) - here)

    def edges(self, values: _Cells, mask: _Cells) -> Value:
        """The root keeps a few strong edges, such as a logo's, from outweighing the rest."""

        def strength(at: Value) -> Value:
            edge = self.steps(values, at)
            return smaller(edge, edge.square_root())

        return self.mean(strength, mask)

    def mean(self, values: _Cells, mask: _Cells) -> Value:
        total, cells = self.sums(2, lambda at: [values(at) * mask(at), mask(at)])
        return total / larger(cells, 1.0)

    def sums(self, count: int, terms: Callable[[Value], list[Value]]) -> list[Value]:
        """Of each of `count` terms, over all the cells."""

        def add(at: Value, *totals: Value) -> list[Value]:
            return [total + term for total, term in zip(totals, terms(at), strict=True)]

        zeros = [[0.0] * _CELLS_AT_ONCE] * count
        totals = folded(self.first, self.stop, _CELLS_AT_ONCE, zeros, add)
        return [lanes.total() for lanes in totals]


def _fine_shift(pair: _Pair) -> tuple[Value, Value]:
    """The fraction of a cell left, by one least-squares step (Lucas and Kanade 1981), brightness aside.

    It also fills the residual's plane, and that of the mask.
    """

    def both(at: Value) -> Value:
        return pair.before(at) + pair.cells(_AFTER)(at)

    def slopes(at: Value) -> list[Value]:
        return [(both(at + step) - both(at - step)) * 0.25 for step in (1, pair.stride)]

    def terms(at: Value) -> list[Value]:
        inside = pair.in_view(at) * pair.in_view(at - pair.stride - 1)
        pair.planes.at(_INSIDE, at).store(inside)
        x, y, change = (value * inside for value in (*slopes(at), pair.change(at)))
        return [x * x, x * y, y * y, x * change, y * change, x, y, change, inside]

    xx, xy, yy, xd, yd, x, y, change, cells = pair.sums(9, terms)
    xx, yy, xd, yd = xx + 1e-3, yy + 1e-3, xd - x * change / cells, yd - y * change / cells
    determinant = larger(xx * yy - xy * xy, 1e-9)
    dx, dy = (clamp(each / determinant, -1.0, 1.0) for each in (xy * yd - yy * xd, xy * xd - xx * yd))

    def store_residual(at: Value) -> list[Value]:
        across, down = slopes(at)
        pair.planes.at(_RESIDUAL, at).store(pair.change(at) + across * dx + down * dy)
        return []

    pair.sums(0, store_residual)
    return dx, dy


def _median(pair: _Pair, values: _Cells) -> Value:
    """By halving, on a grid that holds zero, so that a repeated frame shows no change at all."""
    inside = pair.cells(_INSIDE)

    def halve(_turn: Value, median: Value, step: Value) -> list[Value]:
        below = pair.mean(lambda at: where(values(at) < median + step, inside(at), 0.0), inside)
        return [where(below > 0.5, median, median + step), step * 0.5]

    return folded(0, _MEDIAN_HALVINGS, 1, [-_MEDIAN_REACH_STOPS, _MEDIAN_REACH_STOPS], halve)[0]
