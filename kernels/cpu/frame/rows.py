"""The kernels that walk a frame, each over a band of rows so that threads can share it."""

import numpy as np

from ..vector.arithmetic import larger, where_greater
from ..vector.hints import f32, wide_vectors, wide_vectors_distinct_arrays
from ..vector.jit import bare_kernel, kernel, stage
from ..vector.lanes import lane_of, load, store, unsplit
from ..vector.processor import LANES
from .decode import LOG_LUMINANCE, LUMINANCE, Source, decode_span, log_span
from .encode import Target, encode_span
from .gamut import display_span
from .planes import SPAN_PX
from .tone import Tone, tone_span


@bare_kernel
def apply_rows(
    source: Source,
    tone: Tone,
    target: Target,
    slab: np.ndarray,
    marks: np.ndarray,
    rows: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    """`top` is even."""
    wide_vectors()
    width = source.planes[0].width
    together = 1 if target.planes[1].height == target.planes[0].height else 2
    for first in range(top, bottom, together):
        for x in range(0, width, SPAN_PX):
            count = min(SPAN_PX, width - x)
            for y in range(first, min(first + together, bottom)):
                decode_span(source, y, y + together, x, count, rows)
                log_span(source, count, rows)
                tone_span(tone, y, x, count, rows, slab)
                display_span(target, count, rows, marks)
                encode_span(target, y, x, count, rows)


@bare_kernel
def dense_sample_rows(
    source: Source, step: int, black: float, out: np.ndarray, rows: np.ndarray, top: int, bottom: int
) -> None:
    """As `sample_rows` from the middle of each block, for steps so short that whole rows cost less."""
    wide_vectors()
    width, height, logs = source.planes[0].width, source.planes[0].height, rows[LOG_LUMINANCE]
    for row in range(top, bottom):
        y, done = min(row * step + step // 2, height - 1), 0
        for x in range(0, width, SPAN_PX):
            count, first = min(SPAN_PX, width - x), done * step + step // 2 - x
            kept = out.shape[1] - done if x + count == width else (count - first - 1) // step + 1
            decode_span(source, y, y + step, x, count, rows)
            log_span(source, count, rows)
            for i in range(0, count, LANES):
                store(logs, i, unsplit(larger(load(logs, i), black)))
            line = out[row, done:]
            for i in range(kept):
                line[i] = logs[np.uint64(min(first + i * step, count - 1))] if step > 1 else logs[i]
            done += kept


@kernel
def block_mean_rows(
    source: Source, step: int, black: float, out: np.ndarray, rows: np.ndarray, top: int, bottom: int
) -> None:
    """Fill rows top…bottom with the mean log2 nits of each block's lit pixels."""
    wide_vectors()
    width, height = source.planes[0].width, source.planes[0].height
    padded = (out.shape[1] + 1) * step + LANES
    sums, counts = np.zeros(padded, np.float32), np.zeros(padded, np.float32)
    for row in range(top, bottom):
        for y in range(row * step, min((row + 1) * step, height)):
            for x in range(0, width, SPAN_PX):
                count = min(SPAN_PX, width - x)
                decode_span(source, y, y + 1, x, count, rows)
                log_span(source, count, rows)
                _add_lit(rows[LOG_LUMINANCE], black, count, sums[x:], counts[x:], y == row * step)
        _reduce_row(sums, counts, width, step, f32(black), out[row])


@stage
def _add_lit(
    values: np.ndarray, black: float, count: int, sums: np.ndarray, counts: np.ndarray, restart: bool
) -> None:
    wide_vectors()
    for i in range(0, count, LANES):
        value = unsplit(load(values, i))
        lit = where_greater(value, black, 1.0, 0.0)
        store(sums, i, lit * value if restart else lit * value + load(sums, i))
        store(counts, i, lit if restart else lit + load(counts, i))


@stage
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


@bare_kernel
def linear_light_rows(source: Source, out: np.ndarray, rows: np.ndarray, top: int, bottom: int) -> None:
    """Fill a (height, width, 3) array with nits, in the source's primaries."""
    wide_vectors()
    width = out.shape[1]
    for y in range(top, bottom):
        for x in range(0, width, SPAN_PX):
            count = min(SPAN_PX, width - x)
            decode_span(source, y, y + 1, x, count, rows)
            log_span(source, count, rows)
            for i in range(count):
                at = lane_of(i)
                nits = np.exp2(min(rows[LOG_LUMINANCE, at], f32(120)))
                for channel in range(3):
                    out[y, x + i, channel] = rows[channel, at] / rows[LUMINANCE, at] * nits
