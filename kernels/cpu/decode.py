"""Source planes to linear RGB and log luminance, one span of a row at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..signal import (
    HLG,
    PIECE_COEFFICIENTS,
    PIECE_COMPONENT,
    PIECE_IS_MMR,
    PIECE_START,
    POWER,
    PQ,
    SRGB,
)
from .jit import span_loop, subroutine
from .planes import Plane, read_samples, transform
from .simd import clamp, exp2, f32, log2, wide_vectors, wide_vectors_distinct_arrays

# Rows of the scratch array. Decoding fills the first five, and uses the spare ones on the way.
RED, GREEN, BLUE, LUMINANCE, LOG_LUMINANCE, SPARE = range(6)
DECODE_ROWS = SPARE + 3


class Source(NamedTuple):
    planes: tuple[Plane, Plane, Plane]
    siting_x: float
    siting_y: float
    to_signal: np.ndarray
    transfer: int
    gamma: float
    lms_to_rgb: np.ndarray  # 3×4, or no rows.
    luminance_weights: np.ndarray
    log_slope: float
    log_offset: float
    reshaping: np.ndarray
    reshaping_scale: float


@span_loop
def decode_span(source: Source, y: int, x: int, count: int, rows: np.ndarray) -> None:
    """`x` is even."""
    wide_vectors()
    red, green, blue = rows[RED], rows[GREEN], rows[BLUE]
    read_samples(source.planes[0], y, x, count, red)
    for index in range(1, 3):
        _read_chroma(source, source.planes[index], y, x, count, rows[index], rows[SPARE], rows[SPARE + 1])
    if len(source.reshaping):
        _reshape(source.reshaping, f32(source.reshaping_scale), count, rows)
    transform(source.to_signal, count, red, green, blue)
    for index in range(3):
        _linearise(source.transfer, f32(source.gamma), count, rows[index])
    if len(source.lms_to_rgb):
        transform(source.lms_to_rgb, count, red, green, blue)
    _measure(source, count, red, green, blue, rows[LUMINANCE], rows[LOG_LUMINANCE])


@span_loop
def _read_chroma(
    source: Source, plane: Plane, y: int, x: int, count: int, out: np.ndarray, near: np.ndarray, far: np.ndarray
) -> None:
    luma = source.planes[0]
    if plane.width == luma.width and plane.height == luma.height:
        read_samples(plane, y, x, count, out)
        return
    halved = plane.width != luma.width
    # A halved row is read with a neighbour on each side, repeated at the picture's edges.
    start, stop = (x // 2 - 1, (x + count + 1) // 2 + 1) if halved else (x, x + count)
    first, last = max(start, 0), min(stop, plane.width)
    blended = near[first - start :] if halved else out
    position = max((y - source.siting_y) / 2, 0.0) if plane.height != luma.height else float(y)
    above = int(position)
    read_samples(plane, above, first, last - first, blended)
    if position > above and above + 1 < plane.height:
        read_samples(plane, above + 1, first, last - first, far)
        _blend(blended, far, f32(position - above), last - first)
    if halved:
        near[0], near[stop - start - 1] = blended[0], blended[last - first - 1]
        _double(near, f32(source.siting_x), (count + 1) // 2, out)


@span_loop
def _blend(row: np.ndarray, other: np.ndarray, share: float, count: int) -> None:
    wide_vectors_distinct_arrays()
    for i in range(count):
        row[i] += share * (other[i] - row[i])


@span_loop
def _double(padded: np.ndarray, siting: float, pairs: int, out: np.ndarray) -> None:
    wide_vectors_distinct_arrays()
    left_share, right_share = siting * f32(0.5), (f32(1) - siting) * f32(0.5)
    for i in range(pairs):
        centre = padded[i + 1]
        out[2 * i] = centre + left_share * (padded[i] - centre)
        out[2 * i + 1] = centre + right_share * (padded[i + 2] - centre)


@span_loop
def _reshape(pieces: np.ndarray, scale: float, count: int, rows: np.ndarray) -> None:
    """Dolby Vision's piecewise reshaping. Each piece overwrites the pixels at or above its start."""
    wide_vectors()
    for index in range(3):
        codes, signal = rows[index], rows[SPARE + index]
        for i in range(count):
            signal[i] = min(codes[i] * scale, f32(1))
    for index in range(len(pieces)):
        piece = pieces[index]
        component = int(piece[PIECE_COMPONENT])
        own, start, weights = rows[SPARE + component], piece[PIECE_START], piece[PIECE_COEFFICIENTS:]
        if piece[PIECE_IS_MMR]:
            _mmr(weights, start, count, own, rows[SPARE], rows[SPARE + 1], rows[SPARE + 2], rows[component])
        else:
            _quadratic(weights, start, count, own, rows[component])


@span_loop
def _quadratic(weights: np.ndarray, start: float, count: int, own: np.ndarray, out: np.ndarray) -> None:
    wide_vectors_distinct_arrays()
    for i in range(count):
        value = clamp((weights[2] * own[i] + weights[1]) * own[i] + weights[0], f32(0), f32(1))
        out[i] = value if own[i] >= start else out[i]


@span_loop
def _cubic(weights: np.ndarray, term: int, value: np.float32) -> np.float32:
    return ((weights[term + 14] * value + weights[term + 7]) * value + weights[term]) * value


@span_loop
def _mmr(
    weights: np.ndarray,
    start: float,
    count: int,
    own: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    third: np.ndarray,
    out: np.ndarray,
) -> None:
    """Multivariate multiple regression: a constant, then three orders of the components' seven products."""
    wide_vectors_distinct_arrays()
    for i in range(count):
        a, b, c = first[i], second[i], third[i]
        value = weights[0] + _cubic(weights, 1, a) + _cubic(weights, 2, b) + _cubic(weights, 3, c)
        value += _cubic(weights, 4, a * b) + _cubic(weights, 5, a * c) + _cubic(weights, 6, b * c)
        value = clamp(value + _cubic(weights, 7, a * b * c), f32(0), f32(1))
        out[i] = value if own[i] >= start else out[i]


@subroutine
def _pq_nits(x: np.float32) -> np.float32:
    """A rational fit to ST 2084: the error is under 0.00013 · (L + 0.02 nits)."""
    above = ((f32(19020.38324) * x + f32(17238.31982)) * x + f32(15837.84698)) * x + f32(2777.543569)
    above = (above * x + f32(31.98536382)) * x + f32(0.01631822743)
    below = ((f32(-77.09749253) * x + f32(296.2554756)) * x + f32(-391.0457978)) * x + f32(176.3777936)
    return x * above / (below * x + f32(1))


@span_loop
def _linearise(transfer: int, gamma: float, count: int, row: np.ndarray) -> None:
    wide_vectors_distinct_arrays()
    zero, one = f32(0), f32(1)
    if transfer == PQ:
        for i in range(count):
            row[i] = _pq_nits(clamp(row[i], zero, one))
    elif transfer == HLG:  # BT.2100's inverse OETF
        for i in range(count):
            x = clamp(row[i], zero, one)
            upper = (exp2((x - f32(0.55991073)) * f32(1.44269504 / 0.17883277)) + f32(0.28466892)) * f32(1 / 12)
            row[i] = upper if x > f32(0.5) else x * x * f32(1 / 3)
    elif transfer == POWER:
        for i in range(count):
            x = min(row[i], one)
            row[i] = exp2(log2(x) * gamma) if x > f32(1e-5) else zero
    elif transfer == SRGB:
        for i in range(count):
            x = clamp(row[i], zero, one)
            upper = exp2(log2((x + f32(0.055)) * f32(1 / 1.055)) * f32(2.4))
            row[i] = upper if x > f32(0.04045) else x * f32(1 / 12.92)
    else:
        for i in range(count):
            row[i] = max(row[i], zero)


@span_loop
def _measure(
    source: Source,
    count: int,
    red: np.ndarray,
    green: np.ndarray,
    blue: np.ndarray,
    luminance: np.ndarray,
    log_luminance: np.ndarray,
) -> None:
    wide_vectors_distinct_arrays()
    weights, slope, offset = source.luminance_weights, f32(source.log_slope), f32(source.log_offset)
    for i in range(count):
        value = max(weights[0] * red[i] + weights[1] * green[i] + weights[2] * blue[i], f32(1e-32))
        luminance[i] = value
        log_luminance[i] = log2(value) * slope + offset
