"""Display light to output planes, one span of a row at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..signal import DARKENING_SHARE, POWER, PQ, PQ_CONSTANTS, SRGB
from .decode import BLUE, GREEN, RED, SPARE
from .jit import span_loop, subroutine
from .planes import Plane, transform, write_samples
from .simd import clamp, exp2, f32, log2, wide_vectors, wide_vectors_distinct_arrays
from .tone import TONE_ROWS

_CHROMA_SUMS = TONE_ROWS
ENCODE_ROWS = TONE_ROWS + 2
_M1, _M2, _C1, _C2, _C3 = PQ_CONSTANTS


class Target(NamedTuple):
    planes: tuple[Plane, Plane, Plane]
    to_display: np.ndarray
    luminance_weights: np.ndarray
    dark_knee: float
    bright_knee: float
    transfer: int
    gamma: float
    light_scale: float
    to_codes: np.ndarray
    max_code: float
    dither: np.ndarray  # Eight rows, each a span long.


@span_loop
def encode_span(target: Target, y: int, x: int, count: int, rows: np.ndarray) -> None:
    """Spans come left to right; with 4:2:0, an even row's span comes just before the odd row's below it."""
    wide_vectors()
    red, green, blue = rows[RED], rows[GREEN], rows[BLUE]
    _fit_gamut(target, count, red, green, blue)
    for index in range(3):
        _to_signal(target.transfer, f32(1 / target.gamma), f32(target.light_scale), count, rows[index])
    transform(target.to_codes, count, red, green, blue)
    write_samples(target.planes[0], y, x, count, red, target.dither[y % 8], target.max_code)
    for index in range(1, 3):
        _write_chroma(target, target.planes[index], y, x, count, rows[index], rows[_CHROMA_SUMS + index - 1], rows[SPARE])


@subroutine
def _squeezed(excess: np.float32, room: np.float32) -> np.float32:
    """What a rational shoulder takes from an excess, so that the rest never fills the room."""
    return excess * excess / (room + excess + f32(1e-20))


@span_loop
def _fit_gamut(target: Target, count: int, red: np.ndarray, green: np.ndarray, blue: np.ndarray) -> None:
    """Move each colour within the plane through it and the grey axis, so its hue stays."""
    wide_vectors_distinct_arrays()
    matrix, weights = target.to_display, target.luminance_weights
    dark_knee, bright_knee = f32(target.dark_knee), f32(target.bright_knee)
    zero, one, tiny = f32(0), f32(1), f32(1e-15)
    for i in range(count):
        r = matrix[0, 0] * red[i] + matrix[0, 1] * green[i] + matrix[0, 2] * blue[i]
        g = matrix[1, 0] * red[i] + matrix[1, 1] * green[i] + matrix[1, 2] * blue[i]
        b = matrix[2, 0] * red[i] + matrix[2, 1] * green[i] + matrix[2, 2] * blue[i]
        grey = clamp(weights[0] * r + weights[1] * g + weights[2] * b, zero, one)
        depth = max(grey - min(r, g, b), tiny)
        purity = one - _squeezed(max(depth - dark_knee * grey, zero), (one - dark_knee) * grey) / depth
        height, room = max(purity * (max(r, g, b) - grey), tiny), one - grey
        over = _squeezed(max(height - bright_knee * room, zero), (one - bright_knee) * room)
        darkening = f32(DARKENING_SHARE) * grey * over / (grey + height)
        chroma = purity * (one - (over - darkening) / height)
        base = grey - darkening - chroma * grey
        red[i], green[i], blue[i] = base + chroma * r, base + chroma * g, base + chroma * b


@span_loop
def _to_signal(transfer: int, exponent: float, light_scale: float, count: int, row: np.ndarray) -> None:
    wide_vectors_distinct_arrays()
    if transfer == POWER:
        for i in range(count):
            row[i] = exp2(log2(max(row[i], f32(1e-20))) * exponent)
    elif transfer == SRGB:
        for i in range(count):
            x = max(row[i], f32(0))
            upper = f32(1.055) * exp2(log2(x) * f32(1 / 2.4)) - f32(0.055)
            row[i] = upper if x > f32(0.0031308) else f32(12.92) * x
    elif transfer == PQ:
        for i in range(count):
            power = exp2(log2(max(row[i] * light_scale, f32(1e-20))) * f32(_M1))
            row[i] = exp2(log2((f32(_C1) + f32(_C2) * power) / (f32(1) + f32(_C3) * power)) * f32(_M2))
    else:
        for i in range(count):
            row[i] = max(row[i], f32(0)) * light_scale


@span_loop
def _write_chroma(
    target: Target, plane: Plane, y: int, x: int, count: int, codes: np.ndarray, sums: np.ndarray, out: np.ndarray
) -> None:
    """Halved chroma is sited left, between the rows. `sums[0]` carries the last column of the span before."""
    wide_vectors_distinct_arrays()
    luma = target.planes[0]
    if plane.width == luma.width and plane.height == luma.height:
        write_samples(plane, y, x, count, codes, target.dither[y % 8], target.max_code)
        return
    paired = plane.height != luma.height
    if paired and y % 2:
        for i in range(count):
            sums[i + 1] = f32(0.5) * (sums[i + 1] + codes[i])
    else:
        for i in range(count):
            sums[i + 1] = codes[i]
        if paired and y + 1 < luma.height:
            return
    if x == 0:
        sums[0] = sums[1]
    sums[count + 1] = sums[count]
    half = (count + 1) // 2
    for i in range(half):
        out[i] = f32(0.25) * (sums[2 * i] + sums[2 * i + 2]) + f32(0.5) * sums[2 * i + 1]
    sums[0] = sums[count]
    row = y // 2 if paired else y
    write_samples(plane, row, x // 2, half, out, target.dither[row % 8], target.max_code)
