"""Elementary functions and the transfer functions, on lanes."""

import numpy as np

from ...signal import HLG, HLG_CONSTANTS, MAX_LOG_SIGNAL, POWER, PQ, PQ_CONSTANTS, SRGB
from .jit import formula
from .lanes import (
    CAN_PICK,
    PIECES,
    Lanes,
    from_pattern,
    larger,
    mantissa,
    pattern_of,
    polynomial,
    power_of_two,
    smaller,
    square_root,
    where_greater,
)
from .lookups import picker
from .pieces import BLACK_POSITION, PIECE_BITS, WHITE_POSITION

_PATTERN_UNIT = 2.0**23
# Minimax fits on the mantissa m, highest power first, exact at both ends: log2(m) - (m - 1), and 2^(m - 1).
_LOG_FINE = (-0.025841427, 0.276846402, -1.274515851, 3.303977082, -5.363823989, 5.127141635, -2.043783851)
_LOG_COARSE = (0.159220103, -1.059745726, 2.06469646, -1.164170837)
_EXP_FINE = (0.013555747, -0.002190619, 0.166617139, 0.312146712, 0.509871021)
_EXP_COARSE = (0.078267969, -0.008496226, 0.477612894, 0.452615362)
# sRGB's curve in the square root of light, from the end of its toe up; within 0.07 of an 8-bit code.
_SRGB_IN_ROOT = (-0.80057721, 2.98606106, -4.52853589, 3.66167824, -1.84838767, 1.57208714, -0.04232568)
# A rational fit to ST 2084's nits / signal; the error is under 0.00013 · (L + 0.02 nits).
_PQ_ABOVE = (19020.38324, 17238.31982, 15837.84698, 2777.543569, 31.98536382, 0.01631822743)
_PQ_BELOW = (-77.09749253, 296.2554756, -391.0457978, 176.3777936, 1.0)
_M1, _M2, _C1, _C2, _C3 = PQ_CONSTANTS
_HLG_A, _HLG_B, _HLG_C = HLG_CONSTANTS
_pick_by_exponent, _pick_by_position = picker(23), picker(23 - PIECE_BITS)


@formula
def bounded(x: Lanes, low: float, high: float) -> Lanes:
    return smaller(larger(x, low), high)


@formula
def log2(x: Lanes) -> Lanes:
    """Within 1e-5, for x ≥ +0."""
    return (pattern_of(x) * (1 / _PATTERN_UNIT) - 127.0) + polynomial(mantissa(x), _LOG_FINE)


@formula
def exp2(x: Lanes) -> Lanes:
    """Within 1e-5 relative, for x below 128."""
    rough = from_pattern(larger(x, -120.0) * _PATTERN_UNIT + 127 * _PATTERN_UNIT)
    return power_of_two(rough) * polynomial(mantissa(rough), _EXP_FINE)


@formula
def root(x: Lanes, exponent: float, pieces: np.ndarray, is_coarse: bool) -> Lanes:
    """x^exponent for an exponent under a half, within 0.0004 relative; 0.0006, a seventh of an 8-bit code, if coarse.

    x is at least LEAST_ROOTED, and `pieces` are of degree 2 if coarse and 3 if not.
    """
    if CAN_PICK:
        fraction = mantissa(x)
        curve = (fraction + pieces[PIECES]) * fraction + pieces[PIECES + 1]
        return _pick_by_exponent(pieces, x) * (curve if is_coarse else curve * fraction + pieces[PIECES + 2])
    scale, fraction = exponent * _PATTERN_UNIT, mantissa(x)
    a, b, c, d = _LOG_COARSE
    bend = ((fraction * (a * scale) + b * scale) * fraction + c * scale) * fraction
    rough = from_pattern(pattern_of(x) * exponent + (bend + (d * scale + 127 * (_PATTERN_UNIT - scale))))
    return power_of_two(rough) * polynomial(mantissa(rough), _EXP_COARSE)


@formula
def dot(weights: np.ndarray, first: Lanes, second: Lanes, third: Lanes) -> Lanes:
    return first * weights[0] + second * weights[1] + third * weights[2]


@formula
def affine(matrix: np.ndarray, first: Lanes, second: Lanes, third: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A 3×4 matrix applied."""
    return (
        first * matrix[0, 0] + matrix[0, 3] + second * matrix[0, 1] + third * matrix[0, 2],
        first * matrix[1, 0] + matrix[1, 3] + second * matrix[1, 1] + third * matrix[1, 2],
        first * matrix[2, 0] + matrix[2, 3] + second * matrix[2, 1] + third * matrix[2, 2],
    )


@formula
def _pq_to_nits(r: Lanes, g: Lanes, b: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    r, g, b = bounded(r, 0.0, 1.0), bounded(g, 0.0, 1.0), bounded(b, 0.0, 1.0)
    below_r, below_g, below_b = (
        polynomial(r, _PQ_BELOW),
        polynomial(g, _PQ_BELOW),
        polynomial(b, _PQ_BELOW),
    )
    # One division serves all three, because it costs as much as thirty multiplications.
    below_rg = below_r * below_g
    inverse = 1.0 / (below_rg * below_b)
    inverse_rg = inverse * below_b
    return (
        r * polynomial(r, _PQ_ABOVE) * (inverse_rg * below_g),
        g * polynomial(g, _PQ_ABOVE) * (inverse_rg * below_r),
        b * polynomial(b, _PQ_ABOVE) * (inverse * below_rg),
    )


@formula
def _hlg_to_scene(signal: Lanes) -> Lanes:
    x = bounded(signal, 0.0, 1.0)
    stops_per_unit = 1.44269504 / _HLG_A
    upper = exp2(x * stops_per_unit - _HLG_C * stops_per_unit) * (1 / 12) + _HLG_B / 12
    return where_greater(x, 0.5, upper, x * x * (1 / 3))


@formula
def _sdr_to_light(signal: Lanes, transfer: int, gamma: float) -> Lanes:
    x = bounded(signal, 0.0, 1.0)
    if transfer == SRGB:
        return where_greater(x, 0.04045, exp2(log2(x * (1 / 1.055) + 0.055 / 1.055) * 2.4), x * (1 / 12.92))
    return where_greater(x, 1e-5, exp2(log2(x) * gamma), 0.0)


@formula
def log_to_scene(curve: np.ndarray, signal: Lanes) -> Lanes:
    """`curve` holds the fields of a LogCurve."""
    x = bounded(signal, curve[0], MAX_LOG_SIGNAL)
    rise = x - curve[0]
    toe = ((rise * curve[4] + curve[3]) * rise + curve[2]) * rise
    return where_greater(x, curve[1], exp2(x * curve[5] + curve[6]) - curve[7], toe)


@formula
def piecewise(pieces: np.ndarray, position: Lanes) -> Lanes:
    """`to_light` for one channel, from `light_pieces`."""
    x = bounded(position, BLACK_POSITION, WHITE_POSITION)
    total = _pick_by_position(pieces[0], x)
    for row in range(1, 4):
        total = total * x + _pick_by_position(pieces[row], x)
    return total * total


@formula
def to_light(transfer: int, gamma: float, r: Lanes, g: Lanes, b: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Nits for PQ, scene light in 0…1 for HLG, display light in 0…1 for SDR."""
    if transfer == PQ:
        return _pq_to_nits(r, g, b)
    if transfer == HLG:
        return _hlg_to_scene(r), _hlg_to_scene(g), _hlg_to_scene(b)
    if transfer in (POWER, SRGB):
        return (
            _sdr_to_light(r, transfer, gamma),
            _sdr_to_light(g, transfer, gamma),
            _sdr_to_light(b, transfer, gamma),
        )
    return larger(r, 0.0), larger(g, 0.0), larger(b, 0.0)


@formula
def _with_srgb_toe(light: Lanes, its_root: Lanes) -> Lanes:
    return where_greater(light, 0.0031308, its_root * 1.055 - 0.055, light * 12.92)


@formula
def coarse_srgb(light: Lanes, pieces: np.ndarray) -> Lanes:
    """For 8-bit output. `pieces` are as `root` takes them."""
    if CAN_PICK:
        return _with_srgb_toe(light, root(light, 1 / 2.4, pieces, False))
    return smaller(light * 12.92, polynomial(square_root(larger(light, 0.0031308)), _SRGB_IN_ROOT))


@formula
def to_signal(light: Lanes, transfer: int, scale: float) -> Lanes:
    """For all but POWER, which `root` serves."""
    x = light * scale
    if transfer == SRGB:
        return _with_srgb_toe(x, exp2(log2(x) * (1 / 2.4)))
    if transfer == PQ:
        power = exp2(log2(x) * _M1)
        return exp2(log2((power * _C2 + _C1) / (power * _C3 + 1.0)) * _M2)
    return x
