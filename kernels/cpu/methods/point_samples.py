"""A frame's luminance as operators see it. What only other kernels read, a back end may keep to itself."""

from collections.abc import Callable

import numpy as np

from ...backend import LoadedFrame
from ...mapping import LOG_MAX, LOG_MIN
from ..workers import Workers


def point_samples(
    frame: LoadedFrame,
    step_px: int,
    black_log_nits: float,
    gain_stops: float,
    cells: tuple[int, int, int, int],
) -> np.ndarray:
    """log2 nits with the gain added, at the centres of the step × step blocks in (top, bottom, left, right)."""
    top, bottom, left, right = cells
    plane = np.ascontiguousarray(frame.log_luminance(step_px, False, black_log_nits)[top:bottom, left:right])
    plane += np.float32(gain_stops)
    return np.clip(plane, LOG_MIN, LOG_MAX, out=plane)


def levelled(
    workers: Workers,
    plane: np.ndarray,
    black_log_nits: float,
    gain_stops: float,
    cells: tuple[int, int, int, int],
    squeeze: Callable[[np.ndarray], object] | None,
) -> np.ndarray:
    """In place: fills the black bars outside the cells with the picture's edge, adds the gain, and squeezes."""
    for lines, first, stop in ((plane, *cells[:2]), (plane.T, *cells[2:])):
        before, after = (
            np.flatnonzero(bar.max(axis=1) > black_log_nits) for bar in (lines[:first], lines[stop:])
        )
        first, stop = before.min(initial=first), stop + after.max(initial=-1) + 1
        lines[:first], lines[stop:] = lines[first], lines[stop - 1]

    def level(top: int, bottom: int) -> None:
        rows = plane[top:bottom]
        np.clip(np.add(rows, np.float32(gain_stops), out=rows), LOG_MIN, LOG_MAX, out=rows)
        if squeeze:
            squeeze(rows)

    workers.in_bands(level, len(plane), plane.size // 4)
    return plane


def every_pixel(
    workers: Workers,
    frame: LoadedFrame,
    size: tuple[int, int],
    black_log_nits: float,
    gain_stops: float,
    cells: tuple[int, int, int, int],
    squeeze: Callable[[np.ndarray], object] | None,
) -> np.ndarray:
    """The whole frame, `levelled`. A device also needs its size, and the squeeze as its knee, top and peak."""
    plane = frame.log_luminance(1, True, black_log_nits)
    return levelled(workers, plane, black_log_nits, gain_stops, cells, squeeze)
