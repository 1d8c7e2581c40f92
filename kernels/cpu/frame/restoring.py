"""The kernel that restores an HDR copy's chroma, as kernels/chroma.py defines it."""

import numpy as np

from ...chroma import Restoring
from ..vector.arithmetic import clamp, larger, truncate
from ..vector.formulas import affine
from ..vector.hints import wide_vectors
from ..vector.jit import bare_kernel, inlined
from ..vector.lanes import load, store
from ..vector.processor import LANES
from ..vector.traced import Lanes, traced
from ..vector.values import Array, Value
from .chroma import between, repeat_edges, subsampled_extent
from .decode import STAGING, Source
from .encode import Target
from .planes import SPAN_PX, finish_run, read_pixels, read_samples, run_to_read, run_to_write, write_samples

# Rows of scratch: the brighter luma of the rows that share chroma; Cb and Cr; and those two, blurred downward.
_LUMA, _OWN, _BLURRED = 0, 1, 3


@bare_kernel
def restore_chroma(
    source: Source, target: Target, restoring: Restoring, rows: np.ndarray, top: int, bottom: int
) -> None:
    """In rows of pixels that have been mapped. `top` is even."""
    wide_vectors()
    luma, scale = source.planes[0], restoring.code_scale
    shift = int(source.planes[1].height != luma.height)
    for y in range(top >> shift, (bottom + shift) >> shift):
        dither = load(target.dither[y % 8], 0)
        for x in range(0, luma.width, SPAN_PX):
            count = min(SPAN_PX, luma.width - x)
            upper = run_to_read(luma, y << shift, x, count, rows[STAGING])
            lower = run_to_read(luma, min((y << shift) + shift, luma.height - 1), x, count, rows[STAGING + 1])
            for i in range(0, count, LANES):
                store(rows[_LUMA], i, larger(read_pixels(upper, i), read_pixels(lower, i)))
            for which in range(2):
                _read_chroma(source, which, y, shift, x, count, rows)
            first, samples = x // 2, (count + 1) // 2
            for i in range(0, samples, LANES):  # Each weight takes the place of luma that has been used.
                blue, red = load(rows[_OWN], LANES + i), load(rows[_OWN + 1], LANES + i)
                r, g, b = affine(source.to_signal, _brighter_of_pairs(rows[_LUMA], 2 * i), blue, red)
                room = restoring.peak_signal - larger(larger(r, g), b)
                store(rows[_LUMA], i, clamp(room * restoring.weight_per_signal, 0.0, 1.0))
            for which in range(2):
                plane, own, padded = target.planes[1 + which], rows[_OWN + which], rows[_BLURRED + which]
                mapped = run_to_read(plane, y, first, samples, rows[STAGING])
                run = run_to_write(plane, y, first, samples, rows[STAGING + 1])
                for i in range(0, samples, LANES):
                    at = LANES + i
                    blurred = load(padded, at) * 0.75 + (load(padded, at - 1) + load(padded, at + 1)) * 0.125
                    # Both are rounded as the mapped codes were, so that the dither cancels.
                    lost = truncate(load(own, at) * scale + dither) - truncate(blurred * scale + dither)
                    codes = read_samples(mapped, i) + lost * load(rows[_LUMA], i) + 0.5
                    write_samples(run, i, codes, target.max_code)
                finish_run(plane, y, first, samples, run)


@inlined
def _read_chroma(
    source: Source, which: int, y: int, reach: int, x: int, count: int, rows: np.ndarray
) -> None:
    plane = source.planes[1 + which]
    start, stop = subsampled_extent(plane, x, count)
    first, is_interleaved = x // 2 + start, plane.step_bytes != plane.sample_bytes
    above = run_to_read(plane, max(y - reach, 0), first, stop - start, rows[STAGING])
    own = run_to_read(plane, y, first, stop - start, rows[STAGING + 1])
    # The last sample of an odd height covers one row of pixels, which takes only from the sample above.
    next_y = y - reach if 2 * y + 1 == source.planes[0].height else y + reach
    below = run_to_read(plane, min(max(next_y, 0), plane.height - 1), first, stop - start, rows[STAGING + 2])
    for i in range(0, stop - start, LANES):
        codes, beside = (
            between(own, own, 0.0, i, is_interleaved),
            between(above, below, 0.5, i, is_interleaved),
        )
        store(rows[_OWN + which], LANES + start + i, codes)
        store(rows[_BLURRED + which], LANES + start + i, codes * 0.75 + beside * 0.25)
    repeat_edges(rows[_BLURRED + which], start, stop)


@traced
def _brighter_of_pairs(row: Array, at: Value) -> Lanes:
    """Two split groups of pixels become one of chroma samples."""
    first, second = (larger(*load(row, start).halves()) for start in (at, at + LANES))
    return first.followed_by(second)
