"""Source planes to linear RGB and log luminance, one span of a row at a time."""

from typing import NamedTuple

import numpy as np

from ...signal import CAMERA_LOG, LEAST_LUMINANCE_PER_BLUE, POWER
from ..vector.arithmetic import larger, log2
from ..vector.formulas import affine, dot, log_to_scene, piecewise, to_light
from ..vector.hints import wide_vectors, wide_vectors_distinct_arrays
from ..vector.jit import inlined, stage
from ..vector.lanes import load, store
from ..vector.processor import CAN_PICK, LANES
from ..vector.traced import Lanes, traced
from ..vector.values import Array, Value
from .chroma import between, chroma_runs, doubled, neighbour_shares, repeat_edges, subsampled_extent
from .constant_luminance import red_luma_blue, sdr_to_scene
from .dolby import reshape_span
from .planes import SPAN_PX, Plane, Run, prefetch, read_pixels, run_ahead, run_to_read

# Rows of the scratch array. Decoding fills those up to LUMINANCE, and uses the spare ones on the way.
RED, GREEN, BLUE, LUMINANCE, LOG_LUMINANCE, SPARE = range(6)
# Rows for the bytes of runs. No float is ever read from them, since it could be NaN and then become an index.
STAGING = SPARE + 3
# R'G'B', summed over the rows that share chroma. Each has one group ahead of the span.
SUMS = STAGING + 4
TONING = SUMS + 3  # Two more for the mapping's own use.
_ROW_COUNT, _ROW_FLOATS = TONING + 2, SPAN_PX + 3 * LANES
_LINE_BYTES = 64
_LEAST_LUMINANCE = 1e-32  # It is divided by, and its logarithm is taken.


class Source(NamedTuple):
    planes: list[Plane]
    siting_x: float
    siting_y: float
    to_signal: np.ndarray
    is_plain: bool  # The first plane counts alike in R'G'B', and that matrix is all there is.
    transfer: int
    gamma: float
    log_curve: np.ndarray
    has_pieces: bool
    light_pieces: np.ndarray
    has_lms: bool
    lms_to_rgb: np.ndarray  # 3×4
    luminance_weights: np.ndarray
    log_slope: float
    log_offset: float
    reshaping_count: int
    reshaping: np.ndarray
    reshaping_scale: float
    has_constant_luminance: bool
    constant_luminance: np.ndarray


def scratch_rows(count: int = _ROW_COUNT, length: int = _ROW_FLOATS, dtype: type = np.float32) -> np.ndarray:
    """Rows that start on cache lines: an access that straddles two costs double."""
    memory: np.ndarray = np.zeros(count * length + _LINE_BYTES, dtype)
    skip = -memory.ctypes.data % _LINE_BYTES // memory.itemsize
    return memory[skip : skip + count * length].reshape(count, length)


@inlined
def decode_span(source: Source, y: int, next_y: int, x: int, count: int, rows: np.ndarray) -> None:
    """Linear RGB and luminance. `x` starts a group. The same span of row `next_y` is prefetched."""
    if source.is_plain and source.planes[1].width != source.planes[0].width:
        _decode_subsampled(source, y, next_y, x, count, rows)
    else:
        read_span(source, y, x, count, rows)
        linearise_span(source, count, rows)


@stage
def read_span(source: Source, y: int, x: int, count: int, rows: np.ndarray) -> None:
    """Codes at every pixel, into the first three rows."""
    wide_vectors()
    for index in range(3):
        plane, out, padded = source.planes[index], rows[index], rows[SPARE]
        above, below, share = chroma_runs(
            source.planes[0], source.siting_y, plane, y, x, count, rows[STAGING:]
        )
        if plane.width == source.planes[0].width:
            for i in range(0, count, LANES):
                near = read_pixels(above, i)
                store(out, i, near + (read_pixels(below, i) - near) * share if share else near)
            continue
        start, stop = subsampled_extent(plane, x, count)
        if plane.step_bytes == plane.sample_bytes:
            for i in range(0, stop - start, LANES):
                store(padded, LANES + start + i, between(above, below, share, i, False))
        else:
            for i in range(0, stop - start, LANES):
                store(padded, LANES + start + i, between(above, below, share, i, True))
        repeat_edges(padded, start, stop)
        weights = neighbour_shares(source.siting_x)
        for i in range(0, count, LANES):
            store(out, i, doubled(padded, i, weights, 0.0))


@stage
def linearise_span(source: Source, count: int, rows: np.ndarray) -> None:
    """The codes in the first three rows become linear RGB, and give the luminance."""
    wide_vectors_distinct_arrays()
    if source.reshaping_count:
        reshape_span(source.reshaping, source.reshaping_count, source.reshaping_scale, count, rows)
    for i in range(0, count, LANES):
        r, g, b = affine(source.to_signal, load(rows[RED], i), load(rows[GREEN], i), load(rows[BLUE], i))
        if source.has_constant_luminance:
            r, g, b = red_luma_blue(source.constant_luminance, r, g, b)
        if source.has_constant_luminance and source.transfer == POWER:
            r, g, b = sdr_to_scene(r), sdr_to_scene(g), sdr_to_scene(b)
        else:
            r, g, b = _light(source, source.has_pieces, r, g, b)
        if source.has_lms:
            r, g, b = affine(source.lms_to_rgb, r, g, b)
            r, g, b = larger(r, 0.0), larger(g, 0.0), larger(b, 0.0)
        _store_light(source, rows, i, r, g, b)


@stage
def _decode_subsampled(source: Source, y: int, next_y: int, x: int, count: int, rows: np.ndarray) -> None:
    """Chroma's part of the matrix is applied before doubling it, and the rest is one loop."""
    wide_vectors_distinct_arrays()
    blue_above, blue_below, share = chroma_runs(
        source.planes[0], source.siting_y, source.planes[1], y, x, count, rows[STAGING:]
    )
    red_above, red_below, _ = chroma_runs(
        source.planes[0], source.siting_y, source.planes[2], y, x, count, rows[STAGING + 2 :]
    )
    start, stop = subsampled_extent(source.planes[1], x, count)
    runs = (blue_above, blue_below, red_above, red_below)
    if source.planes[1].step_bytes == source.planes[1].sample_bytes:  # A loop for each layout.
        _store_chroma_parts(source.to_signal, runs, share, False, start, stop, rows)
    else:
        _store_chroma_parts(source.to_signal, runs, share, True, start, stop, rows)
    for index in range(3):
        repeat_edges(rows[SPARE + index], start, stop)
    luma = run_to_read(source.planes[0], y, x, count, rows[STAGING])
    if CAN_PICK and source.has_pieces and luma.sample_bytes == 2:
        _add_luma(source, Run(luma.address, 2), True, next_y, x, count, rows)
    else:
        _add_luma(source, luma, source.has_pieces, next_y, x, count, rows)


@inlined
def _store_chroma_parts(
    matrix: np.ndarray,
    runs: tuple[Run, Run, Run, Run],
    share: float,
    is_interleaved: bool,
    start: int,
    stop: int,
    rows: np.ndarray,
) -> None:
    blue_above, blue_below, red_above, red_below = runs
    for i in range(0, stop - start, LANES):
        blue = between(blue_above, blue_below, share, i, is_interleaved)
        red = between(red_above, red_below, share, i, is_interleaved)
        for index in range(3):
            part = blue * matrix[index, 1] + matrix[index, 3] + red * matrix[index, 2]
            store(rows[SPARE + index], LANES + start + i, part)


@inlined
def _add_luma(
    source: Source, luma: Run, by_pieces: int, next_y: int, x: int, count: int, rows: np.ndarray
) -> None:
    weights = neighbour_shares(source.siting_x)
    luma_ahead, chroma_ahead = runs_ahead(source, next_y, x)
    for i in range(0, count, LANES):
        prefetch(luma_ahead, i)
        prefetch(chroma_ahead, i)
        grey = read_pixels(luma, i) * source.to_signal[0, 0]
        r = doubled(rows[SPARE], i, weights, grey)
        g = doubled(rows[SPARE + 1], i, weights, grey)
        b = doubled(rows[SPARE + 2], i, weights, grey)
        r, g, b = _light(source, by_pieces, r, g, b)
        _store_light(source, rows, i, r, g, b)


@inlined
def _light(source: Source, by_pieces: int, r: Lanes, g: Lanes, b: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    if CAN_PICK and by_pieces:
        pieces = source.light_pieces
        return piecewise(pieces, r), piecewise(pieces, g), piecewise(pieces, b)
    if source.transfer == CAMERA_LOG:
        curve = source.log_curve
        r, g, b = log_to_scene(curve, r), log_to_scene(curve, g), log_to_scene(curve, b)
        white = larger(b * LEAST_LUMINANCE_PER_BLUE - dot(source.luminance_weights, r, g, b), 0.0)
        return r + white, g + white, b + white
    return to_light(source.transfer, source.gamma, r, g, b)


@traced
def _store_light(source: Source, rows: Array, i: Value, r: Lanes, g: Lanes, b: Lanes) -> None:
    luminance = larger(dot(source.luminance_weights, r, g, b), _LEAST_LUMINANCE)
    store(rows[RED], i, r)
    store(rows[GREEN], i, g)
    store(rows[BLUE], i, b)
    store(rows[LUMINANCE], i, luminance)


@inlined
def runs_ahead(source: Source, y: int, x: int) -> tuple[Run, Run]:
    """Of luma and chroma, both counted in pixels. Rows take the chroma planes in turn."""
    luma, chroma = source.planes[0], source.planes[1] if y & 1 else source.planes[2]
    chroma_y, shift = y if chroma.height == luma.height else y // 2 + 1, int(chroma.width != luma.width)
    ahead = run_ahead(chroma, chroma_y, x >> shift)
    return run_ahead(luma, y, x), Run(ahead.address, ahead.sample_bytes >> shift)


@stage
def log_span(source: Source, count: int, rows: np.ndarray) -> None:
    """Luminance to log2 nits."""
    wide_vectors_distinct_arrays()
    slope, offset = source.log_slope, source.log_offset
    for i in range(0, count, LANES):
        store(rows[LOG_LUMINANCE], i, log2(load(rows[LUMINANCE], i)) * slope + offset)
