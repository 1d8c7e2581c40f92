"""BT.2020's constant-luminance Y'CbCr, as `ConstantLuminance` in kernels/signal.py describes it."""

from ...signal import CAMERA_ALPHA, CAMERA_BETA
from ..vector.arithmetic import clamp, exp2, log2, where_greater
from ..vector.formulas import dot
from ..vector.traced import Lanes, traced
from ..vector.values import Array


@traced
def red_luma_blue(fields: Array, r: Lanes, g: Lanes, b: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """From the R'G'B' that the usual matrix gives."""
    luma = dot(fields, r, g, b)
    red, blue = (
        luma + (signal - luma) * where_greater(signal, luma, luma.like(fields[at + 1]), luma.like(fields[at]))
        for signal, at in ((r, 3), (b, 5))
    )
    return red, luma, blue


@traced
def sdr_to_scene(signal: Lanes) -> Lanes:
    x = clamp(signal, 0.0, 1.0)
    upper = exp2(log2((x + (CAMERA_ALPHA - 1)) * (1 / CAMERA_ALPHA)) * (1 / 0.45))
    return where_greater(x, 4.5 * CAMERA_BETA, upper, x * (1 / 4.5))
