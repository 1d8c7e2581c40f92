"""Dolby Vision's piecewise reshaping of a span's codes."""

import numpy as np

from ...signal import PIECE_COEFFICIENTS, PIECE_COMPONENT, PIECE_IS_MMR, PIECE_START
from ..vector.formulas import bounded
from ..vector.jit import formula, span_loop
from ..vector.lanes import LANES, Lanes, load, smaller, store, where_greater
from ..vector.simd import wide_vectors


@span_loop
def reshape_span(pieces: np.ndarray, scale: float, count: int, rows: np.ndarray) -> None:
    """In the first three rows. Each piece overwrites the pixels above its start."""
    wide_vectors()
    for i in range(0, count, LANES):
        signal = (
            smaller(load(rows[0], i) * scale, 1.0),
            smaller(load(rows[1], i) * scale, 1.0),
            smaller(load(rows[2], i) * scale, 1.0),
        )
        for index in range(len(pieces)):
            piece = pieces[index]
            component, weights = int(piece[PIECE_COMPONENT]), piece[PIECE_COEFFICIENTS:]
            own = signal[component]
            if piece[PIECE_IS_MMR]:
                # A constant, then three orders of the components' seven products.
                a, b, c = signal
                value = _cubic(weights, 1, a) + _cubic(weights, 2, b) + _cubic(weights, 3, c) + weights[0]
                value = value + _cubic(weights, 4, a * b) + _cubic(weights, 5, a * c)
                value = value + _cubic(weights, 6, b * c) + _cubic(weights, 7, a * b * c)
            else:
                value = (own * weights[2] + weights[1]) * own + weights[0]
            before = load(rows[component], i)
            store(
                rows[component], i, where_greater(own, piece[PIECE_START], bounded(value, 0.0, 1.0), before)
            )


@formula
def _cubic(weights: np.ndarray, term: int, value: Lanes) -> Lanes:
    return ((value * weights[term + 14] + weights[term + 7]) * value + weights[term]) * value
