"""The luminance of single pixels on a sparse lattice, from which every frame is analysed."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..vector.arithmetic import smaller
from ..vector.hints import f32
from ..vector.jit import bare_kernel
from ..vector.lanes import store
from ..vector.processor import LANES
from ..vector.traced import traced
from ..vector.values import FLOAT, Array, Value, folded, side_by_side
from .decode import LOG_LUMINANCE, Source, linearise_span, log_span
from .planes import INTEGERS, SPAN_PX, as_floats

_POINTS_AT_ONCE = 8


class Taps(NamedTuple):
    """A point's code is a weighted sum of one to four samples of each plane. Each of those is a tap."""

    planes: np.ndarray
    # Two rows for each tap: one for the lattice's columns, padded to whole groups, and one for its rows.
    indices: np.ndarray
    weights: np.ndarray


@lru_cache(maxsize=16)
def lattice_taps(
    plane_shapes: tuple[tuple[int, ...], ...],
    siting: tuple[float, float],
    shape: tuple[int, ...],
    step_px: int,
    origin_px: tuple[int, int],
) -> Taps:
    """For a lattice of this shape. Points beyond the frame are moved onto its edge."""
    steps, planes, axes = np.arange(max(shape) + _POINTS_AT_ONCE) * step_px, [], []
    for index, plane_shape in enumerate(plane_shapes):
        sizes = zip(plane_shape[::-1], plane_shapes[0][::-1], siting, origin_px, strict=True)
        choices = [_neighbours(steps + first, samples, pixels, at) for samples, pixels, at, first in sizes]
        for across, down in product(*choices):
            planes.append(index)
            axes += [across, down]
    indices, weights = zip(*axes, strict=True)
    return Taps(np.array(planes, np.int32), np.array(indices, np.int32), np.array(weights, np.float32))


def _neighbours(at_px: np.ndarray, samples: int, pixels: int, siting: float) -> list[tuple[np.ndarray, ...]]:
    """The samples on each side of some pixels, with their weights. A side that never counts is left out."""
    at_px = np.minimum(at_px, pixels - 1)
    positions = at_px if samples == pixels else np.clip((at_px - siting) / 2, 0, samples - 1)
    before, share = np.divmod(positions, 1)
    sides = (before, 1 - share), (np.minimum(before + 1, samples - 1), share)
    return [side for side in sides if side[1].any()]


@traced
def _add_tap(
    codes: Array,
    count: Value,
    plane_at: Value,
    row_bytes: Value,
    step_bytes: Value,
    sample_bytes: int,
    indices: Array,
    weights: Array,
    tap: Value,
    first: Value,
    row: Value,
) -> None:
    """Adds one tap's share to the codes of `count` points of a row, from the `first`."""
    line, next_line = (plane_at + indices[2 * tap + 1, row + step] * row_bytes for step in (0, 1))
    share = weights[2 * tap + 1, row]

    def add(at: Value) -> list[Value]:
        offsets = [indices[2 * tap, first + at + lane] * step_bytes for lane in range(_POINTS_AT_ONCE)]
        for offset in offsets[::2]:
            (next_line + offset).prefetch()
        samples = side_by_side([(line + offset).load(INTEGERS[sample_bytes]) for offset in offsets])
        weighted = as_floats(samples) * weights.at(2 * tap, first + at).load(FLOAT, _POINTS_AT_ONCE) * share
        codes.at(at).store(codes.at(at).load(FLOAT, _POINTS_AT_ONCE) + weighted)
        return []

    folded(0, count, _POINTS_AT_ONCE, [], add)


@bare_kernel
def sample_rows(
    source: Source,
    planes: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    black: float,
    out: np.ndarray,
    rows: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    """Fill rows top…bottom of `out` with log2 nits. The three arrays after the source are `Taps`."""
    columns = out.shape[1]
    for row in range(top, bottom):
        for first in range(0, columns, SPAN_PX):
            count = smaller(columns - first, SPAN_PX)
            for i in range(0, count, LANES):
                for index in range(3):
                    store(rows[index], i, 0.0)
            for tap in range(len(planes)):
                plane, codes = source.planes[planes[tap]], rows[planes[tap]]
                at, row_bytes, step_bytes = plane.address, plane.row_bytes, plane.step_bytes
                if plane.sample_bytes == 2:
                    _add_tap(codes, count, at, row_bytes, step_bytes, 2, indices, weights, tap, first, row)
                elif plane.sample_bytes == 1:
                    _add_tap(codes, count, at, row_bytes, step_bytes, 1, indices, weights, tap, first, row)
                else:
                    _add_tap(codes, count, at, row_bytes, step_bytes, 4, indices, weights, tap, first, row)
            linearise_span(source, count, rows)
            log_span(source, count, rows)
            logs, line = rows[LOG_LUMINANCE], out[row, first:]
            for i in range(count):
                line[i] = logs[i] if logs[i] > f32(black) else f32(black)
