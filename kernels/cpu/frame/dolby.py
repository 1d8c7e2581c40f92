"""Dolby Vision's piecewise reshaping of a span's codes."""

import numpy as np

from ...signal import PIECE_COEFFICIENTS, PIECE_COMPONENT, PIECE_IS_MMR, PIECE_START
from ..vector.arithmetic import clamp, smaller, where_greater
from ..vector.hints import wide_vectors
from ..vector.jit import stage
from ..vector.lanes import load, store
from ..vector.processor import LANES
from ..vector.traced import Lanes, traced
from ..vector.values import Array, Value


@stage
def reshape_span(pieces: np.ndarray, piece_count: int, scale: float, count: int, rows: np.ndarray) -> None:
    """In the first three rows. Each piece overwrites the pixels above its start."""
    wide_vectors()
    for i in range(0, count, LANES):
        a, b, c = _signals(rows, i, scale)
        for index in range(piece_count):
            component = np.intp(pieces[index, PIECE_COMPONENT])
            own = a if component == 0 else b if component == 1 else c
            if pieces[index, PIECE_IS_MMR]:
                value = _multivariate(pieces, index, a, b, c)
            else:
                value = _quadratic(pieces, index, own)
            _store_above_start(pieces, index, own, value, rows, component, i)


@traced
def _signals(rows: Array, i: Value, scale: Value) -> tuple[Lanes, Lanes, Lanes]:
    a, b, c = (smaller(load(rows[index], i) * scale, 1.0) for index in range(3))
    return a, b, c


@traced
def _multivariate(pieces: Array, index: Value, a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """A constant, then three orders of the components' seven products."""
    value = pieces[index, PIECE_COEFFICIENTS]
    for term, product in enumerate((a, b, c, a * b, a * c, b * c, a * b * c), PIECE_COEFFICIENTS + 1):
        first, second, third = (pieces[index, term + 7 * order] for order in range(3))
        value += ((product * third + second) * product + first) * product
    return value


@traced
def _quadratic(pieces: Array, index: Value, own: Lanes) -> Lanes:
    constant, first, second = (pieces[index, PIECE_COEFFICIENTS + order] for order in range(3))
    return (own * second + first) * own + constant


@traced
def _store_above_start(
    pieces: Array, index: Value, own: Lanes, value: Lanes, rows: Array, component: Value, i: Value
) -> None:
    row = rows[component]
    store(row, i, where_greater(own, pieces[index, PIECE_START], clamp(value, 0.0, 1.0), load(row, i)))
