"""Transfer functions as 32 polynomial pieces, for CPUs that can hold such a table in registers."""

from functools import cache

import numpy as np

from ...signal import HLG, MAX_HLG_SIGNAL, PQ, hlg_to_scene_light, pq_to_nits
from .processor import CAN_PICK, PIECES

# The lowest piece of a root starts here, and gives zero, so that black is exact.
_ROOT_FLOOR = 2.0**-30
LEAST_ROOTED = _ROOT_FLOOR if CAN_PICK else 1e-30
# Both ends, so that pieces join, and the points between at which the error is least.
_NODES = {2: np.array([0, 0.5, 1]), 3: np.array([0, 0.293, 0.707, 1])}
# A signal is moved to this range, in which its float's leading bits number pieces that narrow toward black.
PIECE_BITS = 2
BLACK_POSITION, WHITE_POSITION = 2.0 ** -(PIECES >> PIECE_BITS), 1 - 2.0**-24
NO_PIECES = np.zeros((4, PIECES), np.float32)
# HLG's two formulas then meet near the end of a piece.
_TOP_SIGNALS = {PQ: 1.0, HLG: MAX_HLG_SIGNAL}


def to_positions(to_signal: np.ndarray, transfer: int) -> np.ndarray:
    """An affine matrix that gives signals, changed to give their positions."""
    scale = (WHITE_POSITION - BLACK_POSITION) / _TOP_SIGNALS[transfer]
    return to_signal * scale + np.array([0, 0, 0, BLACK_POSITION])


@cache
def light_pieces(transfer: int) -> np.ndarray:
    """Cubics in the position for the fourth root of PQ's or HLG's light, highest power first.

    From the second 10-bit code up, they give the light to 0.01%.
    """
    function = {PQ: pq_to_nits, HLG: hlg_to_scene_light}.get(transfer)
    if function is None or not CAN_PICK:
        return NO_PIECES
    stops, parts = np.divmod(np.arange(PIECES)[:, None], 2**PIECE_BITS)
    positions = BLACK_POSITION * 2.0**stops * (1 + (parts + _NODES[3]) / 2**PIECE_BITS)
    roots = (
        function((positions - BLACK_POSITION) / (WHITE_POSITION - BLACK_POSITION) * _TOP_SIGNALS[transfer])
        ** 0.25
    )
    cubics = np.linalg.solve(positions[..., None] ** np.arange(4)[::-1], roots[..., None])[..., 0]
    cubics = cubics.astype(np.float32)
    # Rounded as the kernel rounds, so that black is exact.
    cubics[0, 3] = -np.polyval(cubics[0, :3], np.float32(BLACK_POSITION)) * np.float32(BLACK_POSITION)
    first = int(np.float32(BLACK_POSITION).view(np.int32)) >> (23 - PIECE_BITS)
    return np.ascontiguousarray(np.roll(cubics, first, axis=0).T)


@cache
def root_pieces(exponent: float, degree: int) -> np.ndarray:
    """For x^exponent under 4: a factor for each binary exponent of x, then a polynomial in its mantissa.

    The polynomial's first coefficient is 1, and is left out.
    """
    stops, nodes = np.arange(PIECES) + round(np.log2(_ROOT_FLOOR)), 1 + _NODES[degree]
    leading, *others = np.linalg.solve(np.vander(nodes), nodes**exponent)
    factors = np.zeros(PIECES)
    factors[(stops[1:] + 127) % PIECES] = leading * 2.0 ** (stops[1:] * exponent)
    return np.concatenate((factors, others / leading, np.zeros(3 - degree))).astype(np.float32)
