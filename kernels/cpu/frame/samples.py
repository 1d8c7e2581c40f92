"""The luminance of single pixels on a sparse lattice, from which every frame is analysed."""

import numpy as np

from ..vector.jit import formula, rolled_kernel, span_loop
from ..vector.simd import at_most, f32
from .decode import LOG_LUMINANCE, Source, linearise_span, log_span
from .planes import SPAN_PX, Plane, prefetch, read_sample, run_ahead


@rolled_kernel
def sample_rows(
    source: Source,
    step: int,
    origin: tuple[int, int],
    black: float,
    out: np.ndarray,
    rows: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    """Fill rows top…bottom of `out` with log2 nits. Points beyond the frame are moved onto its edge."""
    luma, columns = source.planes[0], out.shape[1]
    for row in range(top, bottom):
        y = at_most(row * step + origin[1], luma.height - 1)
        for first in range(0, columns, SPAN_PX):
            count = at_most(columns - first, SPAN_PX)
            for index in range(3):
                _read_codes(
                    source, source.planes[index], y, first * step + origin[0], step, count, rows[index]
                )
            linearise_span(source, count, rows)
            log_span(source, count, rows)
            logs, line = rows[LOG_LUMINANCE], out[row, first:]
            for i in range(count):
                line[i] = logs[i] if logs[i] > f32(black) else f32(black)


@span_loop
def _read_codes(
    source: Source, plane: Plane, y: int, left: int, step: int, count: int, out: np.ndarray
) -> None:
    width, height = source.planes[0].width, source.planes[0].height
    if plane.width == width and plane.height == height:
        ahead = run_ahead(plane, y + step, left)
        for i in range(count):
            prefetch(ahead, i * step)
            out[i] = read_sample(plane, y, at_most(left + i * step, width - 1))
        return
    above, below, down = _neighbours(y, source.siting_y, plane.height, height)
    next_above, next_below, _ = _neighbours(y + step, source.siting_y, plane.height, height)
    for i in range(count):
        near, far, across = _neighbours(
            at_most(left + i * step, width - 1), source.siting_x, plane.width, width
        )
        prefetch(run_ahead(plane, next_above, 0), near)
        prefetch(run_ahead(plane, next_below, 0), near)
        code = _mixed(read_sample(plane, above, near), read_sample(plane, below, near), down)
        if across:
            code = _mixed(
                code, _mixed(read_sample(plane, above, far), read_sample(plane, below, far), down), across
            )
        out[i] = code


@formula
def _neighbours(pixel: int, siting: float, samples: int, pixels: int) -> tuple[int, int, np.float32]:
    """The samples on each side of a pixel, and the second one's share."""
    if samples == pixels or pixel == 0:
        return pixel, pixel, f32(0)
    position = (f32(pixel) - f32(siting)) * f32(0.5)
    before = np.intp(position)
    return before, at_most(before + 1, samples - 1), position - f32(before)  # type: ignore[return-value, arg-type]


@formula
def _mixed(first: np.float32, second: np.float32, share: np.float32) -> np.float32:
    return first + (second - first) * share
