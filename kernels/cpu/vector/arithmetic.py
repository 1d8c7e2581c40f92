"""Elementary functions without branches, for kernels and traced functions alike."""

from collections.abc import Sequence
from functools import reduce

from .processor import CAN_PICK
from .traced import Alike, Flag, Float32, Int32, Lanes, traced
from .values import FLOAT, INT, WORD, Value, instruction, where

PATTERN_UNIT = 2.0**23
# Minimax fits on the mantissa m, highest power first, exact at both ends: log2(m) - (m - 1), and 2^(m - 1).
_LOG = (-0.025841427, 0.276846402, -1.274515851, 3.303977082, -5.363823989, 5.127141635, -2.043783851)
_EXP = (0.013555747, -0.002190619, 0.166617139, 0.312146712, 0.509871021)
# Series for log2(1 + x) / x about zero, and for 2^x from 0 to 1.
_FINE_LOG = (-0.20659410, 0.32215935, -0.36749072, 0.47934762, -0.72113181, 1.44271349)
_FINE_EXP = (0.01342690, 0.05224213, 0.24128037, 0.69304482, 1.0)


@traced
def smaller(value: Alike, limit: Alike) -> Alike:
    """This and `larger` give the limit for NaN, so `clamp` makes any value safe as an index."""
    return where(value < limit, value, limit)


@traced
def larger(value: Alike, limit: Alike) -> Alike:
    return where(value > limit, value, limit)


@traced
def clamp(value: Alike, low: Alike, high: Alike) -> Alike:
    return smaller(larger(value, low), high)


@traced
def where_greater(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return where(a > b, then, otherwise)


@traced
def any_greater(a: Lanes, b: Lanes) -> Flag:
    return (a > b).bits() > 0


@traced
def truncate(x: Lanes) -> Lanes:
    return x.to(INT).to(FLOAT)


@traced
def unfused(product: Lanes) -> Lanes:
    """Rounded before it is added to. Otherwise its last bit would depend on how LLVM arranges the loop."""
    return instruction(f"arithmetic.fence.v{product.count}f32", product.ir.type, product)


@traced
def float_bits(x: Float32) -> Int32:
    return x.view(INT)


@traced
def bits_float(bits: Int32) -> Float32:
    return bits.view(FLOAT)


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """The highest power comes first."""
    return reduce(lambda total, each: total * x + each, coefficients[1:], x.like(coefficients[0]))


def mantissa(x: Lanes) -> Lanes:
    """Of a positive float: from 1 to 2."""
    if not CAN_PICK:
        return (x.view(INT) & 0x007FFFFF | 0x3F800000).view(FLOAT)
    low, high = (
        instruction("x86.avx512.mask.getmant.ps.512", half.ir.type, half, INT(4), half, WORD(-1), INT(4))
        for half in x.halves()
    )
    return low.followed_by(high)


def pattern_of(x: Lanes) -> Lanes:
    """A float's bits as a number: a piecewise linear PATTERN_UNIT · (log2 x + 127)."""
    return x.view(INT).to(FLOAT)


def power_at(pattern: Lanes, coefficients: Sequence[float]) -> Lanes:
    """2^(pattern / PATTERN_UNIT - 127), given a polynomial for 2^(mantissa - 1)."""
    bits = pattern.to(INT)
    return (bits & 0x7F800000).view(FLOAT) * polynomial(mantissa(bits.view(FLOAT)), coefficients)


@traced
def log2(x: Lanes) -> Lanes:
    """Within 1e-5, for x ≥ +0."""
    return (pattern_of(x) * (1 / PATTERN_UNIT) - 127.0) + polynomial(mantissa(x), _LOG)


@traced
def exp2(x: Lanes) -> Lanes:
    """Within 1e-5 relative, for x below 128."""
    return power_at(larger(x, -120.0) * PATTERN_UNIT + 127 * PATTERN_UNIT, _EXP)


@traced
def fine_log2(value: Float32) -> Float32:
    """Within 3e-6 for positive normal numbers; zero gives -127."""
    exponent = (value.view(INT) - 0x3F3504F3).signed_shift(23)  # Centres the mantissa on 1.
    x = (value.view(INT) - (exponent << 23)).view(FLOAT) - 1.0
    return polynomial(x, _FINE_LOG) * x + exponent


@traced
def fine_exp2(value: Float32) -> Float32:
    """Within 4e-6 relative; arguments below -126 give 2^-126."""
    value = larger(value, -126.0)
    whole = value.floor()
    return (polynomial(value - whole, _FINE_EXP).view(INT) + (whole.to(INT) << 23)).view(FLOAT)
