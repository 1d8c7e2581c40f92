"""Source planes to linear RGB and log luminance, one span of a row at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..signal import PIECE_COEFFICIENTS, PIECE_COMPONENT, PIECE_IS_MMR, PIECE_START
from .formulas import affine, bounded, dot, log2, piecewise, to_light
from .jit import formula, span_loop
from .lanes import (
    CAN_PICK,
    LANES,
    Lanes,
    first_halves,
    larger,
    load,
    pixel_numbers,
    shifted_pattern,
    smaller,
    store,
    where_greater,
)
from .planes import Plane, Run, prefetch, read_pixels, read_samples, run_ahead, run_to_read
from .simd import wide_vectors, wide_vectors_distinct_arrays

# Rows of the scratch array. Decoding fills those up to STEP, and uses the spare ones on the way.
RED, GREEN, BLUE, LUMINANCE, STEP, LOG_LUMINANCE, SPARE = range(7)
DECODE_ROWS = SPARE + 4
# A luminance's step is its bit pattern, cut to this many bits of mantissa.
STEP_BITS = 9
_step_of = shifted_pattern(23 - STEP_BITS)


class Source(NamedTuple):
    planes: tuple[Plane, Plane, Plane]
    siting_x: float
    siting_y: float
    to_signal: np.ndarray
    is_plain: bool  # The first plane counts alike in R'G'B', and there is no reshaping and no LMS.
    transfer: int
    gamma: float
    light_pieces: np.ndarray
    lms_to_rgb: np.ndarray  # 3×4, or no rows.
    luminance_weights: np.ndarray
    stepped_range: tuple[float, float]  # Luminances beyond these take their steps.
    log_slope: float
    log_offset: float
    reshaping: np.ndarray
    reshaping_scale: float


@formula
def decode_span(source: Source, y: int, next_y: int, x: int, count: int, rows: np.ndarray) -> None:
    """Linear RGB, luminance and its step. `x` starts a group. The same span of row `next_y` is prefetched."""
    if source.is_plain and source.planes[1].width != source.planes[0].width:
        _decode_halved(source, y, next_y, x, count, rows)
    else:
        read_span(source, y, x, count, rows)
        linearise_span(source, next_y, x, count, rows)


@span_loop
def read_span(source: Source, y: int, x: int, count: int, rows: np.ndarray) -> None:
    """Codes at every pixel, into the first three rows."""
    wide_vectors()
    for index in range(3):
        plane, out, padded = source.planes[index], rows[index], rows[SPARE]
        above, below, share = _chroma_runs(source, plane, y, x, count, rows[SPARE + 1 :])
        if plane.width == source.planes[0].width:
            for i in range(0, count, LANES):
                near = read_pixels(above, i)
                store(out, i, near + (read_pixels(below, i) - near) * share if share else near)
            continue
        start, stop = _halved_extent(plane, x, count)
        for i in range(0, stop - start, LANES):
            store(padded, LANES + start + i, _between(above, below, share, i))
        _repeat_edges(padded, start, stop)
        weights = _neighbour_shares(source)
        for i in range(0, count, LANES):
            store(out, i, _doubled(padded, i, weights, pixel_numbers() * 0.0))


@span_loop
def linearise_span(source: Source, next_y: int, x: int, count: int, rows: np.ndarray) -> None:
    """The rest of `decode_span`."""
    wide_vectors_distinct_arrays()
    if len(source.reshaping):
        _reshape(source.reshaping, source.reshaping_scale, count, rows)
    luma_ahead, chroma_ahead = _runs_ahead(source, next_y, x)
    for i in range(0, count, LANES):
        prefetch(luma_ahead, i)
        prefetch(chroma_ahead, i)
        r, g, b = affine(source.to_signal, load(rows[RED], i), load(rows[GREEN], i), load(rows[BLUE], i))
        r, g, b = _light(source, len(source.light_pieces) > 0, r, g, b)
        if len(source.lms_to_rgb):
            r, g, b = affine(source.lms_to_rgb, r, g, b)
            r, g, b = larger(r, 0.0), larger(g, 0.0), larger(b, 0.0)
        store_light(source, rows, i, r, g, b)


@span_loop
def _decode_halved(source: Source, y: int, next_y: int, x: int, count: int, rows: np.ndarray) -> None:
    """Chroma's part of the matrix is applied before doubling it, and the rest is one loop."""
    wide_vectors_distinct_arrays()
    matrix = source.to_signal
    blue_above, blue_below, share = _chroma_runs(source, source.planes[1], y, x, count, rows[RED:])
    red_above, red_below, _ = _chroma_runs(source, source.planes[2], y, x, count, rows[BLUE:])
    start, stop = _halved_extent(source.planes[1], x, count)
    for i in range(0, stop - start, LANES):
        blue, red = _between(blue_above, blue_below, share, i), _between(red_above, red_below, share, i)
        for index in range(3):
            part = blue * matrix[index, 1] + matrix[index, 3] + red * matrix[index, 2]
            store(rows[SPARE + index], LANES + start + i, part)
    for index in range(3):
        _repeat_edges(rows[SPARE + index], start, stop)
    luma = run_to_read(source.planes[0], y, x, count, rows[SPARE + 3])
    if len(source.light_pieces) > 0 and luma.sample_bytes == 2:
        _add_luma(source, Run(luma.address, 2), True, next_y, x, count, rows)
    else:
        _add_luma(source, luma, len(source.light_pieces) > 0, next_y, x, count, rows)


@formula
def _add_luma(
    source: Source, luma: Run, by_pieces: bool, next_y: int, x: int, count: int, rows: np.ndarray
) -> None:
    weights = _neighbour_shares(source)
    luma_ahead, chroma_ahead = _runs_ahead(source, next_y, x)
    for i in range(0, count, LANES):
        prefetch(luma_ahead, i)
        prefetch(chroma_ahead, i)
        grey = read_pixels(luma, i) * source.to_signal[0, 0]
        r = _doubled(rows[SPARE], i, weights, grey)
        g = _doubled(rows[SPARE + 1], i, weights, grey)
        b = _doubled(rows[SPARE + 2], i, weights, grey)
        r, g, b = _light(source, by_pieces, r, g, b)
        store_light(source, rows, i, r, g, b)


@formula
def _light(source: Source, by_pieces: bool, r: Lanes, g: Lanes, b: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    if CAN_PICK and by_pieces:
        pieces = source.light_pieces
        return piecewise(pieces, r), piecewise(pieces, g), piecewise(pieces, b)
    return to_light(source.transfer, source.gamma, r, g, b)


@formula
def store_light(source: Source, rows: np.ndarray, i: int, r: Lanes, g: Lanes, b: Lanes) -> None:
    luminance = dot(source.luminance_weights, r, g, b)
    store(rows[RED], i, r)
    store(rows[GREEN], i, g)
    store(rows[BLUE], i, b)
    store(rows[LUMINANCE], i, luminance)
    store(rows[STEP], i, _step_of(bounded(luminance, source.stepped_range[0], source.stepped_range[1])))


@formula
def _runs_ahead(source: Source, y: int, x: int) -> tuple[Run, Run]:
    """Of luma and chroma, both counted in pixels. Rows take the chroma planes in turn."""
    luma, chroma = source.planes[0], source.planes[1] if y & 1 else source.planes[2]
    chroma_y, shift = y if chroma.height == luma.height else y // 2 + 1, int(chroma.width != luma.width)
    ahead = run_ahead(chroma, chroma_y, x >> shift)
    return run_ahead(luma, y, x), Run(ahead.address, ahead.sample_bytes >> shift)


@span_loop
def log_span(source: Source, count: int, rows: np.ndarray) -> None:
    """Luminance to log2 nits. It is also lifted off zero."""
    wide_vectors_distinct_arrays()
    for i in range(0, count, LANES):
        luminance = larger(load(rows[LUMINANCE], i), 1e-32)
        store(rows[LUMINANCE], i, luminance)
        store(rows[LOG_LUMINANCE], i, log2(luminance) * source.log_slope + source.log_offset)


@formula
def _halved_extent(plane: Plane, x: int, count: int) -> tuple[int, int]:
    """The samples to read, counted from the span's first: with a neighbour on each side, where there is one."""
    return -1 if x else 0, min((count + 1) // 2 + 1, plane.width - x // 2)


@formula
def _chroma_runs(
    source: Source, plane: Plane, y: int, x: int, count: int, spares: np.ndarray
) -> tuple[Run, Run, float]:
    """The rows above and below where the pixels lie, and the lower one's share."""
    luma = source.planes[0]
    position = max((y - source.siting_y) * 0.5, 0.0) if plane.height != luma.height else float(y)
    row = int(position)
    if plane.width != luma.width:
        start, stop = _halved_extent(plane, x, count)
        x, count = x // 2 + start, stop - start
    above = run_to_read(plane, row, x, count, spares[0])
    if position == row:
        return above, above, 0.0
    return above, run_to_read(plane, min(row + 1, plane.height - 1), x, count, spares[1]), position - row


@formula
def _between(above: Run, below: Run, share: float, i: int) -> Lanes:
    near = read_samples(above, i)
    return near + (read_samples(below, i) - near) * share


@formula
def _repeat_edges(padded: np.ndarray, start: int, stop: int) -> None:
    """`padded[LANES]` is the span's first sample."""
    padded[LANES + start - 1], padded[LANES + stop] = padded[LANES + start], padded[LANES + stop - 1]


@formula
def _neighbour_shares(source: Source) -> Lanes:
    """An even pixel takes this much of the sample to the left of its own, an odd one of that to the right."""
    zero = pixel_numbers() * 0.0
    return first_halves(zero + source.siting_x * 0.5, zero + (1 - source.siting_x) * 0.5)


@formula
def _doubled(padded: np.ndarray, i: int, shares: Lanes, added: Lanes) -> Lanes:
    at = LANES + (i >> 1)
    own = load(padded, at)
    beside = first_halves(load(padded, at - 1), load(padded, at + 1))
    return beside * shares + (first_halves(own, own) * (1.0 - shares) + added)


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
