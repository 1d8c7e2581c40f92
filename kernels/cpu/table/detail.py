"""Enlarges the detail in a row of luma words, as kernels/cpu/frame/detail.py does in floats."""

import numpy as np

from ..frame.detail import PlaneDetail, between_nodes
from ..vector.arithmetic import clamp
from ..vector.hints import f32
from ..vector.jit import stage
from ..vector.traced import Lanes, traced
from ..vector.values import INT, WORD, Array, Value, as_value
from .words import GROUP, LUMA, LUMA_BITS, NODE_TERMS, NODE_WEIGHTS, group_at, word_at

_ONE = 2**16  # Gains and weights are shares of this.
_FINE_BITS = 15  # Of a level, so that any difference fits a signed word.
_FINER = _FINE_BITS - LUMA_BITS


@stage
def enlarge_row(
    detail: PlaneDetail, code_bits: int, y: int, is_first: bool, width: int, rows: np.ndarray
) -> None:
    side, fine_per_code = detail.side_px, 2**_FINE_BITS / (1 << code_bits)
    for index in range(4 if is_first or y % side == 0 else 0):
        terms, unit = (
            detail.nodes[y // side + index // 2, index % 2],
            f32(fine_per_code if index % 2 else _ONE),
        )
        for cell in range(len(terms) - 1):
            for x in range(0, side, GROUP):  # What runs past a cell is overwritten by the next.
                _store_terms(
                    rows, NODE_TERMS + index, cell * side + x, between_nodes(terms, cell, x, side) * unit
                )
    lower, limit = int((y % side + 0.5) / side * _ONE), int(detail.max_change * fine_per_code)
    _store_terms(rows, NODE_WEIGHTS, 0, _ONE - lower)
    _store_terms(rows, NODE_WEIGHTS, GROUP, lower)
    for x in range(0, width, GROUP):
        _enlarge(rows, x, limit)


@traced
def _store_terms(words: Array, row: Value, x: Value, terms: Lanes) -> None:
    word_at(words, row, x).store(terms.to(INT).to(WORD))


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
