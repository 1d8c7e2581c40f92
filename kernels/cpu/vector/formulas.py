"""Colour matrices and transfer functions, on groups of pixels."""

import math

from ...signal import HLG, HLG_CONSTANTS, MAX_HLG_SIGNAL, MAX_LOG_SIGNAL, POWER, PQ, PQ_CONSTANTS, SRGB
from .arithmetic import (
    PATTERN_UNIT,
    clamp,
    exp2,
    larger,
    log2,
    mantissa,
    pattern_of,
    polynomial,
    power_at,
    smaller,
    where_greater,
)
from .jit import inlined
from .lookups import picked
from .pieces import BLACK_POSITION, PIECE_BITS, WHITE_POSITION
from .processor import CAN_PICK, PIECES
from .traced import Flag, Lanes, traced
from .values import FLOAT, INT, Array, Value, where

# Coarser fits than those of `log2` and `exp2`, in the same form.
_LOG_COARSE = (0.159220103, -1.059745726, 2.06469646, -1.164170837)
_EXP_COARSE = (0.078267969, -0.008496226, 0.477612894, 0.452615362)
_CUBE_ROOT_PATTERN = (4 / 3 * 127 - 0.066) * PATTERN_UNIT  # For a first guess that is within 3.5%.
# sRGB's curve in the square root of light, from the end of its toe up; within 0.07 of an 8-bit code.
_SRGB_IN_ROOT = (-0.80057721, 2.98606106, -4.52853589, 3.66167824, -1.84838767, 1.57208714, -0.04232568)
# A rational fit to ST 2084's nits / signal; the error is under 0.00013 · (L + 0.02 nits).
_PQ_ABOVE = (19020.38324, 17238.31982, 15837.84698, 2777.543569, 31.98536382, 0.01631822743)
_PQ_BELOW = (-77.09749253, 296.2554756, -391.0457978, 176.3777936, 1.0)
_M1, _M2, _C1, _C2, _C3 = PQ_CONSTANTS
_HLG_A, _HLG_B, _HLG_C = HLG_CONSTANTS


@traced
def root(x: Lanes, exponent: Value, pieces: Array, is_coarse: Flag) -> Lanes:
    """x^exponent for an exponent under a half, within 0.0004 relative; 0.0006, a seventh of an 8-bit code, if coarse.

    x is at least LEAST_ROOTED, and `pieces` are of degree 2 if coarse and 3 if not.
    """
    if CAN_PICK:
        fraction = mantissa(x)
        curve = (fraction + pieces[PIECES]) * fraction + pieces[PIECES + 1]
        return picked(pieces, x, 23) * where(is_coarse, curve, curve * fraction + pieces[PIECES + 2])
    scale, fraction = exponent * PATTERN_UNIT, mantissa(x)
    a, b, c, d = _LOG_COARSE
    bend = ((fraction * (a * scale) + b * scale) * fraction + c * scale) * fraction
    return power_at(
        pattern_of(x) * exponent + (bend + (d * scale + 127 * (PATTERN_UNIT - scale))), _EXP_COARSE
    )


def cube_root(x: Lanes) -> Lanes:
    """Within 3e-5 relative, for x above zero. Newton's steps toward its reciprocal need no division."""
    reciprocal, third = (_CUBE_ROOT_PATTERN - pattern_of(x) * (1 / 3)).to(INT).view(FLOAT), x * (1 / 3)
    for _ in range(2):
        reciprocal *= 4 / 3 - (third * reciprocal) * (reciprocal * reciprocal)
    return x * reciprocal * reciprocal


@traced
def dot(weights: Array, first: Lanes, second: Lanes, third: Lanes) -> Lanes:
    return first * weights[0] + second * weights[1] + third * weights[2]


@traced
def affine(matrix: Array, first: Lanes, second: Lanes, third: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A 3×4 matrix applied."""
    r, g, b = (
        first * row[0] + row[3] + second * row[1] + third * row[2]
        for row in (matrix[0], matrix[1], matrix[2])
    )
    return r, g, b


@traced
def _pq_to_nits(r: Lanes, g: Lanes, b: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    r, g, b = (clamp(signal, 0.0, 1.0) for signal in (r, g, b))
    below_r, below_g, below_b = (polynomial(signal, _PQ_BELOW) for signal in (r, g, b))
    # One division serves all three, because it costs as much as thirty multiplications.
    below_rg = below_r * below_g
    inverse = 1.0 / (below_rg * below_b)
    inverse_rg = inverse * below_b
    return (
        r * polynomial(r, _PQ_ABOVE) * (inverse_rg * below_g),
        g * polynomial(g, _PQ_ABOVE) * (inverse_rg * below_r),
        b * polynomial(b, _PQ_ABOVE) * (inverse * below_rg),
    )


@traced
def _hlg_to_scene(signal: Lanes) -> Lanes:
    x = clamp(signal, 0.0, MAX_HLG_SIGNAL)
    stops_per_unit = 1 / (_HLG_A * math.log(2))
    upper = exp2(x * stops_per_unit - _HLG_C * stops_per_unit) * (1 / 12) + _HLG_B / 12
    return where_greater(x, 0.5, upper, x * x * (1 / 3))


@inlined
def _sdr_to_light(signal: Lanes, transfer: int, gamma: float) -> Lanes:
    x = clamp(signal, 0.0, 1.0)
    if transfer == SRGB:
        return where_greater(x, 0.04045, exp2(log2(x * (1 / 1.055) + 0.055 / 1.055) * 2.4), x * (1 / 12.92))
    return where_greater(x, 1e-5, exp2(log2(x) * gamma), 0.0)


@traced
def log_to_scene(curve: Array, signal: Lanes) -> Lanes:
    """`curve` holds the fields of a LogCurve."""
    x = clamp(signal, curve[0], MAX_LOG_SIGNAL)
    rise = x - curve[0]
    toe = ((rise * curve[4] + curve[3]) * rise + curve[2]) * rise
    return where_greater(x, curve[1], exp2(x * curve[5] + curve[6]) - curve[7], toe)


@traced
def piecewise(pieces: Array, position: Lanes) -> Lanes:
    """`to_light` for one channel, from `light_pieces`."""
    x = clamp(position, BLACK_POSITION, WHITE_POSITION)
    a, b, c, d = (picked(pieces[row], x, 23 - PIECE_BITS) for row in range(4))
    fourth_root = ((a * x + b) * x + c) * x + d
    square_root = fourth_root * fourth_root
    return square_root * square_root


@inlined
def to_light(transfer: int, gamma: float, r: Lanes, g: Lanes, b: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Nits for PQ, scene light with a peak of 1 for HLG, display light in 0…1 for SDR."""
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


@traced
def _with_srgb_toe(light: Lanes, its_root: Lanes) -> Lanes:
    return where_greater(light, 0.0031308, its_root * 1.055 - 0.055, light * 12.92)


@traced
def coarse_srgb(light: Lanes, pieces: Array) -> Lanes:
    """For 8-bit output. `pieces` are as `root` takes them."""
    if CAN_PICK:
        return _with_srgb_toe(light, root(light, 1 / 2.4, pieces, False))
    return smaller(light * 12.92, polynomial(larger(light, 0.0031308).square_root(), _SRGB_IN_ROOT))


@traced
def _light_to_pq(light: Lanes) -> Lanes:
    """A power of 79 would magnify the error of `log2` to half a 10-bit code, so the logarithm is a series.

    It is 2·artanh(z), in which z = (ratio − 1) / (ratio + 1) is never below −0.09.
    """
    power = exp2(log2(light) * _M1)
    z = (power * (_C2 - _C3) + (_C1 - 1)) / (power * (_C2 + _C3) + (_C1 + 1))
    return exp2(polynomial(z * z, (1 / 5, 1 / 3, 1.0)) * z * (2 * _M2 / math.log(2)))


@traced
def _scene_to_hlg(light: Lanes) -> Lanes:
    upper = log2(larger(light * 12.0, 1.0) - _HLG_B) * (_HLG_A * math.log(2)) + _HLG_C
    return where_greater(light, 1 / 12, upper, (larger(light, 0.0) * 3.0).square_root())


@inlined
def to_signal(light: Lanes, transfer: int, scale: float) -> Lanes:
    """For all but POWER, which `root` serves."""
    x = light * scale
    if transfer == SRGB:
        return _with_srgb_toe(x, exp2(log2(x) * (1 / 2.4)))
    if transfer == PQ:
        return _light_to_pq(x)
    if transfer == HLG:
        return _scene_to_hlg(x)
    return x
