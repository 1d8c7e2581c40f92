"""Enlarges the detail in a row of luma words, as kernels/cpu/frame/detail.py does in floats."""

import numpy as np

from ..frame.detail import PlaneDetail, between_nodes
from ..vector.arithmetic import clamp, larger, smaller
from ..vector.hints import intp
from ..vector.jit import stage
from ..vector.traced import Lanes, traced
from ..vector.values import INT, WORD, Array, Value, as_value, folded
from .words import GROUP, LUMA, LUMA_BITS, NODE_TERMS, NODE_WEIGHTS, group_at, word_at

_ONE = 2**16  # Gains and weights are shares of this.
_FINE_BITS = 15  # Of a level, so that any difference fits a signed word.
_FINER = _FINE_BITS - LUMA_BITS


@stage
def spread_nodes(detail: PlaneDetail, code_bits: int, y: int, rows: np.ndarray) -> tuple[int, int]:
    """For the row of cells that `y` lies in. Returns the span of pixels outside which no gain counts."""
    side, count = detail.side_px, detail.nodes.shape[2]
    above, first, stop = y // side, count, intp(0)
    for node in range(count):
        if larger(detail.nodes[above, 0, node], detail.nodes[above + 1, 0, node]) * _ONE >= 1:
            first, stop = smaller(first, node), node + 1
    for index in range(4):
        terms = detail.nodes[above + (index >> 1), index & 1]
        unit = 2**_FINE_BITS / (1 << code_bits) if index & 1 else _ONE
        for cell in range(count - 1):
            _store_terms(rows, NODE_TERMS + index, terms, cell, side, unit)
    return larger(first - 1, 0) * side & -GROUP, stop * side


@stage
def enlarge_row(detail: PlaneDetail, code_bits: int, y: int, first: int, stop: int, rows: np.ndarray) -> None:
    _store_weights(rows, (y % detail.side_px + 0.5) / detail.side_px * _ONE)
    limit = intp(detail.max_change * (2**_FINE_BITS / (1 << code_bits)))
    for x in range(first, stop, GROUP):
        _enlarge(rows, x, limit)


@traced
def _store_terms(words: Array, row: Value, terms: Array, cell: Value, side: Value, unit: Lanes) -> None:
    """What runs past the cell is overwritten by the next."""

    def store(x: Value) -> list[Value]:
        word_at(words, row, cell * side + x).store(
            (between_nodes(terms, cell, x, side) * unit).to(INT).to(WORD)
        )
        return []

    folded(0, side, GROUP, [], store)


@traced
def _store_weights(words: Array, lower: Value) -> None:
    for x, weight in ((0, _ONE - lower.to(INT)), (GROUP, lower.to(INT))):
        word_at(words, NODE_WEIGHTS, as_value(x)).store(weight.to(WORD).spread(GROUP))


def _share_of(words: Value, share: Value) -> Value:
    """LLVM makes one instruction of this, but only if both are loaded inside the loop."""
    return ((words.to(INT) * share.to(INT)) >> 16).to(WORD)


@traced
def _enlarge(words: Array, x: Value, limit: Value) -> None:
    upper, lower = (group_at(words, NODE_WEIGHTS, as_value(at)) for at in (0, GROUP))
    gain, product = (
        _share_of(group_at(words, row, x), upper) + _share_of(group_at(words, row + 2, x), lower)
        for row in (NODE_TERMS, NODE_TERMS + 1)
    )
    luma = group_at(words, LUMA, x)
    change = clamp(_share_of(luma << _FINER, gain) - product, 0 - limit, limit)
    # Cells drop the last bit of luma, so a change is rounded to an even number.
    even = (change + 2**_FINER).signed_shift(_FINER + 1) << 1
    word_at(words, LUMA, x).store(clamp(luma + even, 0, 2**LUMA_BITS - 1))
