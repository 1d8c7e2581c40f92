"""Quarter turns, as video from an upright phone needs. FFmpeg's filter moves one sample at a time."""

import numpy as np

from ...planes import Planes
from ..vector.arithmetic import smaller
from ..vector.jit import bare_kernel
from ..vector.traced import traced
from ..vector.values import Value
from .planes import INTEGERS, Plane, describe_plane

_TILE = 8  # Samples along each side of a square that is transposed in registers.
_STRIP_ROWS = 384  # Of the source: few enough to stay in cache, and enough for long runs of writes.


def transposed(planes: Planes, flip_x: bool, flip_y: bool) -> Planes:
    """New planes, which are transposed and then flipped."""
    results = []
    for plane in planes:
        results.append(np.empty(plane.shape[::-1], plane.dtype))
        source, target = plane[:: -1 if flip_x else 1], results[-1][:: -1 if flip_y else 1]
        if min(plane.shape) < _TILE:
            target[...] = source.T
        else:
            _transpose(describe_plane(source), describe_plane(target))
    return results[0], results[1], results[2]


@bare_kernel
def _transpose(source: Plane, target: Plane) -> None:
    """The last tile of a row or a column overlaps the one before."""
    for top in range(0, source.height, _STRIP_ROWS):
        for left in range(0, source.width, _TILE):
            x = smaller(left, source.width - _TILE)
            for row in range(top, smaller(top + _STRIP_ROWS, source.height), _TILE):
                y = smaller(row, source.height - _TILE)
                if source.sample_bytes == 2:
                    _transpose_tile(source, target, x, y, 2)
                elif source.sample_bytes == 1:
                    _transpose_tile(source, target, x, y, 1)
                else:
                    _transpose_tile(source, target, x, y, 4)


@traced
def _transpose_tile(source: Plane, target: Plane, x: Value, y: Value, sample_bytes: int) -> None:
    """Each round interleaves the upper rows with the lower, which moves one bit of a sample's row to its column."""
    corner = y * source.row_bytes + source.address + x * sample_bytes
    rows = [(corner + i * source.row_bytes).load(INTEGERS[sample_bytes], _TILE) for i in range(_TILE)]
    for _ in range(_TILE.bit_length() - 1):
        pairs = zip(rows[: _TILE // 2], rows[_TILE // 2 :], strict=True)
        rows = [half for upper, lower in pairs for half in upper.in_turn_with(lower).halves()]
    corner = x * target.row_bytes + target.address + y * sample_bytes
    for i, row in enumerate(rows):
        (corner + i * target.row_bytes).store(row)
