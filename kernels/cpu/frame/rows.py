"""The kernels that walk a frame, each over a band of rows so that threads can share it."""

import numpy as np

from ..vector.jit import formula, kernel, span_loop, subroutine
from ..vector.lanes import LANES, larger, load, place_of, split, store, unsplit, where_greater
from ..vector.simd import f32, wide_vectors, wide_vectors_distinct_arrays
from .decode import (
    DECODE_ROWS,
    LOG_LUMINANCE,
    LUMINANCE,
    SPARE,
    Source,
    decode_span,
    linearise_span,
    log_span,
    read_span,
)
from .encode import ENCODE_ROWS, Target, encode_span
from .gains import GAIN_COUNT, fill_gains, has_gain_table
from .gamut import display_span
from .planes import SPAN_PX
from .tone import Tone, tone_span

_ROW_FLOATS = SPAN_PX + 3 * LANES
_MAX_DENSE_STEP = 3  # Up to here, linearising a whole row costs less than picking codes out of it.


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
    slab = np.zeros(widest + 2, np.float32)
    gains = np.zeros(GAIN_COUNT if has_gain_table(source, tone, target) else 0, np.float32)
    marks = np.empty((2, SPAN_PX // LANES), np.intp)
    _walk(source, tone, target, top, bottom, rows, slab, gains, marks)


@span_loop
def _walk(
    source: Source,
    tone: Tone,
    target: Target,
    top: int,
    bottom: int,
    rows: np.ndarray,
    slab: np.ndarray,
    gain_values: np.ndarray,
    marks: np.ndarray,
) -> None:
    wide_vectors()
    width = source.planes[0].width
    gains = fill_gains(source, tone, rows, slab, gain_values)
    together = 1 if target.planes[1].height == target.planes[0].height else 2
    for first in range(top, bottom, together):
        for x in range(0, width, SPAN_PX):
            count = min(SPAN_PX, width - x)
            for y in range(first, min(first + together, bottom)):
                decode_span(source, y, y + together, x, count, rows)
                if not len(gain_values):
                    log_span(source, count, rows)
                    tone_span(tone, y, x, count, rows, slab)
                display_span(target, gains, count, rows, marks)
                encode_span(target, y, x, count, rows)


@kernel
def log_luminance_rows(
    source: Source,
    step: int,
    origin: tuple[int, int],
    average: bool,
    black: float,
    out: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    """Fill rows top…bottom of the reduced plane. Single pixels are taken from `origin` on, which is under a step."""
    wide_vectors()
    width, height = source.planes[0].width, source.planes[0].height
    rows = _scratch_rows(DECODE_ROWS)
    padded = (out.shape[1] + 1) * step + LANES
    sums, counts = np.zeros(padded, np.float32), np.zeros(padded, np.float32)
    for row in range(top, bottom):
        if not average or step == 1:
            y = min(row * step + origin[1], height - 1)
            _sample_row(source, y, origin[0], step, f32(black), rows, out[row])
            continue
        for y in range(row * step, min((row + 1) * step, height)):
            for x in range(0, width, SPAN_PX):
                count = min(SPAN_PX, width - x)
                decode_span(source, y, y + 1, x, count, rows)
                log_span(source, count, rows)
                _add_lit(rows[LOG_LUMINANCE], black, count, sums[x:], counts[x:], y == row * step)
        _reduce_row(sums, counts, width, step, f32(black), out[row])


@span_loop
def _sample_row(
    source: Source, y: int, left: int, step: int, black: np.float32, rows: np.ndarray, out: np.ndarray
) -> None:
    wide_vectors()
    width, done, logs = source.planes[0].width, 0, rows[LOG_LUMINANCE]
    for x in range(0, width, SPAN_PX):
        count = min(SPAN_PX, width - x)
        kept = (len(out) if x + count == width else (x + count - left - 1) // step + 1) - done
        first, is_dense = done * step + left - x, step <= _MAX_DENSE_STEP
        if is_dense:
            decode_span(source, y, y + step, x, count, rows)
        else:
            read_span(source, y, x, count, rows)
            _draw_together(first, step, kept, count, rows)
            count = kept
            linearise_span(source, y + step, x, count, rows)
        log_span(source, count, rows)
        for i in range(0, count, LANES):
            store(logs, i, unsplit(load(logs, i)))
        for i in range(kept if is_dense and step > 1 else 0):
            logs[np.uint64(i)] = logs[np.uint64(min(first + i * step, count - 1))]
        for i in range(kept):
            out[np.uint64(done + i)] = max(logs[i], black)
        done += kept


@formula
def _draw_together(first: int, step: int, kept: int, count: int, rows: np.ndarray) -> None:
    """Moves the wanted pixels' codes to the start of their rows, so that no others are linearised."""
    for i in range(kept):
        at = np.uint64(place_of(min(first + i * step, count - 1)))
        for index in range(3):
            rows[SPARE + index, np.uint64(i)] = rows[index, at]
    for index in range(3):
        for i in range(0, kept, LANES):
            store(rows[index], i, split(load(rows[SPARE + index], i)))


@span_loop
def _add_lit(
    values: np.ndarray, black: float, count: int, sums: np.ndarray, counts: np.ndarray, restart: bool
) -> None:
    wide_vectors()
    for i in range(0, count, LANES):
        value = unsplit(load(values, i))
        lit = where_greater(value, black, 1.0, 0.0)
        store(sums, i, lit * value if restart else lit * value + load(sums, i))
        store(counts, i, lit if restart else lit + load(counts, i))


@span_loop
def _reduce_row(
    sums: np.ndarray, counts: np.ndarray, width: int, step: int, black: np.float32, out: np.ndarray
) -> None:
    wide_vectors_distinct_arrays()
    for x in range(width, len(sums)):
        sums[x] = counts[x] = 0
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
            decode_span(source, y, y + 1, x, count, rows)
            log_span(source, count, rows)
            for i in range(count):
                at = place_of(i)
                nits = np.exp2(min(rows[LOG_LUMINANCE, at], f32(120)))
                for channel in range(3):
                    out[y, x + i, channel] = rows[channel, at] / rows[LUMINANCE, at] * nits
