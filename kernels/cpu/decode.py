"""Source planes to linear RGB and log luminance, one span of a row at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..signal import PIECE_COEFFICIENTS, PIECE_COMPONENT, PIECE_IS_MMR, PIECE_START
from .formulas import affine, bounded, dot, log2, piecewise, to_light
from .jit import formula, span_loop
from .lanes import CAN_PICK, LANES, Lanes, interleave, larger, load, smaller, store, where_greater
from .planes import Plane, prefetch, read_lanes
from .simd import wide_vectors, wide_vectors_distinct_arrays

# Rows of the scratch array. Decoding fills the first five, and uses the spare ones on the way.
RED, GREEN, BLUE, LUMINANCE, LOG_LUMINANCE, SPARE = range(6)
DECODE_ROWS = SPARE + 2


class Source(NamedTuple):
    planes: tuple[Plane, Plane, Plane]
    siting_x: float
    siting_y: float
    to_signal: np.ndarray
    transfer: int
    gamma: float
    light_pieces: np.ndarray
    lms_to_rgb: np.ndarray  # 3×4, or no rows.
    luminance_weights: np.ndarray
    log_slope: float
    log_offset: float
    reshaping: np.ndarray
    reshaping_scale: float


@span_loop
def read_span(source: Source, y: int, x: int, count: int, rows: np.ndarray) -> None:
    """Codes at every pixel, into the first three rows. `x` is even."""
    wide_vectors_distinct_arrays()
    for i in range(0, count, LANES):
        store(rows[RED], i, read_lanes(source.planes[0], y, x + i))
    for index in range(1, 3):
        _read_chroma(source, source.planes[index], y, x, count, rows[index], rows[SPARE])


@span_loop
def linearise_span(source: Source, next_y: int, x: int, count: int, rows: np.ndarray) -> None:
    """Codes to linear RGB. The same span of row `next_y` is prefetched."""
    wide_vectors_distinct_arrays()
    red, green, blue = rows[RED], rows[GREEN], rows[BLUE]
    if len(source.reshaping):
        _reshape(source.reshaping, source.reshaping_scale, count, rows)
    luma, chroma = source.planes[0], source.planes[1 + next_y % 2]
    chroma_y = next_y * chroma.height // luma.height + 1
    chroma_shift = 0 if chroma.width == luma.width else 1
    for i in range(0, count, LANES):
        # Asked for here, where there is arithmetic to do while they come.
        prefetch(luma, next_y, x + i)
        prefetch(chroma, chroma_y, (x + i) >> chroma_shift)
        r, g, b = affine(source.to_signal, load(red, i), load(green, i), load(blue, i))
        store(red, i, r)
        store(green, i, g)
        store(blue, i, b)
    if CAN_PICK and len(source.light_pieces):
        for index in range(3):
            for i in range(0, count, LANES):
                store(rows[index], i, piecewise(source.light_pieces, load(rows[index], i)))
    else:
        for i in range(0, count, LANES):
            r, g, b = to_light(source.transfer, source.gamma, load(red, i), load(green, i), load(blue, i))
            store(red, i, r)
            store(green, i, g)
            store(blue, i, b)
    for i in range(0, count if len(source.lms_to_rgb) else 0, LANES):
        r, g, b = affine(source.lms_to_rgb, load(red, i), load(green, i), load(blue, i))
        store(red, i, larger(r, 0.0))
        store(green, i, larger(g, 0.0))
        store(blue, i, larger(b, 0.0))


@formula
def luminance_at(source: Source, rows: np.ndarray, i: int) -> Lanes:
    return dot(source.luminance_weights, load(rows[RED], i), load(rows[GREEN], i), load(rows[BLUE], i))


@span_loop
def log_span(source: Source, count: int, rows: np.ndarray) -> None:
    """Linear RGB to luminance, and that to log2 nits."""
    wide_vectors_distinct_arrays()
    for i in range(0, count, LANES):
        luminance = larger(luminance_at(source, rows, i), 1e-32)
        store(rows[LUMINANCE], i, luminance)
        store(rows[LOG_LUMINANCE], i, log2(luminance) * source.log_slope + source.log_offset)


@formula
def _read_chroma(
    source: Source, plane: Plane, y: int, x: int, count: int, out: np.ndarray, padded: np.ndarray
) -> None:
    """Bilinear, from where the samples are sited; the picture's edges are repeated."""
    luma = source.planes[0]
    position = max((y - source.siting_y) * 0.5, 0.0) if plane.height != luma.height else float(y)
    above = int(position)
    below, share = min(above + 1, plane.height - 1), position - above
    if plane.width == luma.width:
        for i in range(0, count, LANES):
            near = read_lanes(plane, above, x + i)
            store(out, i, near + (read_lanes(plane, below, x + i) - near) * share if share else near)
        return
    # `padded[LANES]` is the span's first sample, and there is a neighbour on each side.
    first, pairs = x // 2, (count + 1) // 2
    for i in range(-LANES if first else 0, min(pairs + 1, plane.width - first), LANES):
        near = read_lanes(plane, above, first + i)
        store(padded, LANES + i, near + (read_lanes(plane, below, first + i) - near) * share)
    if first == 0:
        padded[LANES - 1] = padded[LANES]
    if first + pairs == plane.width:
        padded[LANES + pairs] = padded[LANES + pairs - 1]
    left_share, right_share = source.siting_x * 0.5, (1 - source.siting_x) * 0.5
    for i in range(0, pairs, LANES):
        centre = load(padded, LANES + i)
        even = centre + (load(padded, LANES + i - 1) - centre) * left_share if left_share else centre
        low, high = interleave(even, centre + (load(padded, LANES + i + 1) - centre) * right_share)
        store(out, 2 * i, low)
        store(out, 2 * i + LANES, high)


@span_loop
def _reshape(pieces: np.ndarray, scale: float, count: int, rows: np.ndarray) -> None:
    """Dolby Vision's piecewise reshaping. Each piece overwrites the pixels above its start."""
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
