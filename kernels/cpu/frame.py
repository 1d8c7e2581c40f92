"""The kernels that walk a frame, each over a band of rows so that threads can share it."""

from __future__ import annotations

import numpy as np

from .decode import DECODE_ROWS, LOG_LUMINANCE, LUMINANCE, Source, decode_span
from .encode import ENCODE_ROWS, Target, encode_span
from .jit import kernel, span_loop, subroutine
from .lanes import LANES, larger, load, store, where_greater
from .planes import SPAN_PX
from .simd import f32, wide_vectors, wide_vectors_distinct_arrays
from .tone import Tone, tone_span

_ROW_FLOATS = SPAN_PX + 2 * LANES


@subroutine
def _scratch_rows(count: int) -> np.ndarray:
    """Rows that start on cache lines: a 512-bit access that straddles two costs double."""
    memory = np.zeros(count * _ROW_FLOATS + 16, np.float32)
    skip = np.intp((64 - np.intp(memory.ctypes.data) % 64) % 64 // 4)
    return memory[skip : skip + count * _ROW_FLOATS].reshape((count, _ROW_FLOATS))


@kernel
def apply_rows(source: Source, tone: Tone, target: Target, top: int, bottom: int) -> None:
    """`top` is even."""
    wide_vectors()
    rows = _scratch_rows(ENCODE_ROWS)
    widest = max(tone.offset.values.shape[1], 2 * tone.grid.values.shape[1])
    _walk(source, tone, target, top, bottom, rows, np.zeros(widest + 2, np.float32))


@span_loop
def _walk(
    source: Source, tone: Tone, target: Target, top: int, bottom: int, rows: np.ndarray, slab: np.ndarray
) -> None:
    wide_vectors()
    width = source.planes[0].width
    together = 1 if target.planes[1].height == target.planes[0].height else 2
    for first in range(top, bottom, together):
        for x in range(0, width, SPAN_PX):
            count = min(SPAN_PX, width - x)
            for y in range(first, min(first + together, bottom)):
                decode_span(source, y, x, count, rows, together)
                tone_span(tone, y, x, count, rows, slab)
                encode_span(target, y, x, count, rows)


@kernel
def log_luminance_rows(
    source: Source, step: int, average: bool, black: float, out: np.ndarray, top: int, bottom: int
) -> None:
    """Fill rows top…bottom of the reduced plane."""
    wide_vectors()
    width, height = source.planes[0].width, source.planes[0].height
    rows = _scratch_rows(DECODE_ROWS)
    padded = (out.shape[1] + 1) * step + LANES
    sums, counts = np.zeros(padded, np.float32), np.zeros(padded, np.float32)
    for row in range(top, bottom):
        centre = min(row * step + step // 2, height - 1)
        first, last = (row * step, min((row + 1) * step, height)) if average else (centre, centre + 1)
        for y in range(first, last):
            for x in range(0, width, SPAN_PX):
                count = min(SPAN_PX, width - x)
                decode_span(source, y, x, count, rows, 1 if average else step)
                _add_lit(rows[LOG_LUMINANCE], black, count, sums[x:], counts[x:], y == first)
        _reduce_row(sums, counts, width, step, average, f32(black), out[row])


@span_loop
def _add_lit(
    values: np.ndarray, black: float, count: int, sums: np.ndarray, counts: np.ndarray, restart: bool
) -> None:
    wide_vectors()
    for i in range(0, count, LANES):
        lit = where_greater(load(values, i), black, 1.0, 0.0)
        store(sums, i, lit * load(values, i) if restart else lit * load(values, i) + load(sums, i))
        store(counts, i, lit if restart else lit + load(counts, i))


@span_loop
def _reduce_row(
    sums: np.ndarray,
    counts: np.ndarray,
    width: int,
    step: int,
    average: bool,
    black: np.float32,
    out: np.ndarray,
) -> None:
    wide_vectors_distinct_arrays()
    if step == 1:
        for x in range(width):
            out[x] = sums[x] if counts[x] else black
    elif not average:
        for column in range(len(out)):
            centre = np.uint64(min(column * step + step // 2, width - 1))
            out[column] = sums[centre] if counts[centre] else black
    else:
        sums[width:], counts[width:] = 0, 0
        # Running along the whole row vectorises; adding up each short block in turn does not.
        for x in range(0, len(out) * step, LANES):
            total, lit = load(sums, x), load(counts, x)
            for offset in range(1, step):
                total, lit = total + load(sums, x + offset), lit + load(counts, x + offset)
            store(sums, x, where_greater(lit, 0.0, total / larger(lit, 1.0), black))
        for column in range(len(out)):
            out[column] = sums[np.uint64(column * step)]


@kernel
def linear_light_rows(source: Source, out: np.ndarray, top: int, bottom: int) -> None:
    """Fill a (height, width, 3) array with nits, in the source's primaries."""
    wide_vectors()
    rows, width = _scratch_rows(DECODE_ROWS), out.shape[1]
    for y in range(top, bottom):
        for x in range(0, width, SPAN_PX):
            count = min(SPAN_PX, width - x)
            decode_span(source, y, x, count, rows, np.intp(1))
            for i in range(count):
                nits = np.exp2(min(rows[LOG_LUMINANCE, i], f32(120)))
                for channel in range(3):
                    out[y, x + i, channel] = rows[channel, i] / rows[LUMINANCE, i] * nits
