"""Transfer functions as 32 polynomial pieces, for CPUs that can hold such a table in registers."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..signal import HLG, PQ, hlg_to_scene_light, pq_to_nits
from .lanes import CAN_PICK, PIECES

# The lowest piece of a root gives zero, so that black is exact. This lies in it.
ROOT_FLOOR = 2.0**-30
# Both ends, so that pieces join, and the points between at which the error is least.
_QUADRATIC_NODES, _CUBIC_NODES = np.array([0, 0.5, 1]), np.array([0, 0.293, 0.707, 1])
# A signal times this has its piece as the whole part.
PIECES_PER_SIGNAL = PIECES - 2.0**-10
NO_PIECES = np.zeros((0, PIECES), np.float32)


@cache
def light_pieces(transfer: int) -> np.ndarray:
    """The root of PQ's or HLG's light: rows of coefficients in signal × PIECES_PER_SIGNAL, highest power first.

    Three more rows divide the first piece again, because PQ bends sharply near black.
    """
    function = {PQ: pq_to_nits, HLG: hlg_to_scene_light}.get(transfer)
    if function is None or not CAN_PICK:
        return NO_PIECES
    positions = np.arange(PIECES)[:, None] + _QUADRATIC_NODES
    powers = positions[..., None] ** np.arange(3)[::-1]
    tables = [
        np.linalg.solve(powers, function(positions / (PIECES_PER_SIGNAL * zoom))[..., None] ** 0.5)[..., 0].T
        for zoom in (1, PIECES)
    ]
    return np.ascontiguousarray(np.concatenate(tables), np.float32)


@cache
def root_pieces(exponent: float) -> np.ndarray:
    """For x^exponent under 4: a factor for each binary exponent of x, then a cubic in its mantissa."""
    stops = np.arange(PIECES) + round(np.log2(ROOT_FLOOR))
    factors = np.zeros(PIECES)
    factors[(stops[1:] + 127) % PIECES] = 2.0 ** (stops[1:] * exponent)
    cubic = np.linalg.solve(np.vander(1 + _CUBIC_NODES), (1 + _CUBIC_NODES) ** exponent)
    return np.concatenate((factors, cubic)).astype(np.float32)
