"""Packing the pixels of rough cells side by side, so that they can be mapped exactly, and putting them back."""

import numpy as np

from ..vector.traced import traced
from ..vector.values import BYTE, FLOAT, INT, WORD, Array, Value, side_by_side, where
from .cells import exact_results, rounded_int, store_results
from .words import CHROMA_BITS, GROUP, LUMA, LUMA_BITS, PICKED, group_at, word_at

_PART = 8  # As many words as one shuffle of bytes can reach.
_LANE_BITS = [1 << lane for lane in range(_PART)]


def _byte_orders() -> np.ndarray:
    """For each choice of lanes, the shuffle that brings those to the front, and then the one that undoes it."""
    packing = np.argsort(np.arange(2**_PART)[:, None] & _LANE_BITS == 0, kind="stable")
    words = np.hstack((packing, np.argsort(packing)))
    return np.asarray((2 * words[..., None] + (0, 1)).reshape(len(words), -1), np.uint8)


ORDERS = _byte_orders()


def _shuffled(words: Array, row: Value | int, x: Value, order: Value) -> Value:
    """LLVM makes one instruction of all this."""
    given, lanes = word_at(words, row, x).load(BYTE, 2 * _PART), order.load(BYTE, 2 * _PART)
    return side_by_side([given.lane(lanes.lane(index)) for index in range(2 * _PART)]).view(WORD)


@traced
def pick_out(words: Array, x: Value, lanes: Value, orders: Array, count: Value) -> Value:
    """Adds a group's codes in these lanes to the `count` that are picked, and returns the new count."""
    for first in range(0, GROUP, _PART):
        chosen = (lanes >> first) & (2**_PART - 1)
        for row in range(3):
            word_at(words, PICKED + row, count).store(
                _shuffled(words, LUMA + row, x + first, orders.at(chosen, 0))
            )
        count += chosen.bit_count()
    return count


@traced
def put_back(words: Array, row: Value, x: Value, lanes: Value, orders: Array, count: Value) -> Value:
    """The reverse, into three rows of results."""
    for first in range(0, GROUP, _PART):
        chosen = (lanes >> first) & (2**_PART - 1)
        is_chosen = (chosen.to(WORD).spread(_PART) & _LANE_BITS) > 0
        for index in range(3):
            exact = _shuffled(words, PICKED + index, count, orders.at(chosen, 2 * _PART))
            results = word_at(words, row + index, x + first)
            results.store(where(is_chosen, exact, results.load(WORD, _PART)))
        count += chosen.bit_count()
    return count


@traced
def to_floats(floats: Array, at: Value, words: Array, x: Value, code_unit: Value) -> None:
    for row, bits in enumerate((LUMA_BITS, CHROMA_BITS, CHROMA_BITS)):
        codes = group_at(words, PICKED + row, x).to(INT).to(FLOAT)
        floats.at(row, at).store(codes * 2.0 ** (CHROMA_BITS - bits) * code_unit)


@traced
def to_results(floats: Array, at: Value, words: Array, x: Value, drop: Value) -> None:
    store_results(
        words,
        PICKED,
        x,
        [rounded_int(exact).to(WORD) for exact in exact_results(floats, at, GROUP, drop)],
        drop,
    )
