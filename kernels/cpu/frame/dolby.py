"""Dolby Vision's piecewise reshaping of a span's codes."""

import numpy as np

from ...signal import PIECE_COEFFICIENTS, PIECE_COMPONENT, PIECE_IS_MMR, PIECE_START
from ..vector.arithmetic import clamp, smaller, where_greater
from ..vector.hints import wide_vectors
from ..vector.jit import stage
from ..vector.lanes import load, store
from ..vector.processor import LANES


@stage
def reshape_span(pieces: np.ndarray, piece_count: int, scale: float, count: int, rows: np.ndarray) -> None:
    """In the first three rows. Each piece overwrites the pixels above its start."""
    wide_vectors()
    for i in range(0, count, LANES):
        signal = (
            smaller(load(rows[0], i) * scale, 1.0),
            smaller(load(rows[1], i) * scale, 1.0),
            smaller(load(rows[2], i) * scale, 1.0),
        )
        for index in range(piece_count):
            piece = pieces[index]
            component, weights = np.intp(piece[PIECE_COMPONENT]), piece[PIECE_COEFFICIENTS:]
            own = signal[component]
            if piece[PIECE_IS_MMR]:
                # A constant, then three orders of the components' seven products.
                a, b, c = signal
                value = a * 0.0 + weights[0]
                for term, product in enumerate((a, b, c, a * b, a * c, b * c, a * b * c)):
                    cubic = (product * weights[term + 15] + weights[term + 8]) * product + weights[term + 1]
                    value = value + cubic * product
            else:
                value = (own * weights[2] + weights[1]) * own + weights[0]
            before = load(rows[component], i)
            store(rows[component], i, where_greater(own, piece[PIECE_START], clamp(value, 0.0, 1.0), before))
