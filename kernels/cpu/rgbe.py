"""Radiance's run-length coded pixels (Ward 1991). The bytes are untrusted, so every index is checked."""

import numpy as np

from .vector.jit import kernel, subroutine

_DAMAGED = -1


@subroutine
def _unpack_planar_runs(data: np.ndarray, position: int, line: np.ndarray) -> int:
    """The usual coding: each of the four bytes of a scanline in runs of its own."""
    width = line.shape[1]
    for component in range(4):
        x = 0
        while x < width:
            if position + 1 >= data.size:
                return _DAMAGED
            code = int(np.int64(data[position]))
            is_run = code > 128
            count = code - 128 if is_run else code
            stored = 1 if is_run else count
            if count == 0 or x + count > width or position + 1 + stored > data.size:
                return _DAMAGED
            step = 0 if is_run else 1
            for index in range(count):
                line[component, np.uint64(x + index)] = data[np.uint64(position + 1 + step * index)]
            position += 1 + stored
            x += count
    return position


@subroutine
def _unpack_pixel_runs(data: np.ndarray, position: int, line: np.ndarray) -> int:
    """Plain pixels, where (1, 1, 1, n) repeats the last; consecutive markers are higher bytes of n."""
    width = line.shape[1]
    x, shift = 0, 0
    while x < width:
        if position + 4 > data.size:
            return _DAMAGED
        if data[position] == 1 and data[position + 1] == 1 and data[position + 2] == 1:
            count = int(np.int64(data[position + 3])) << shift
            if shift > 16 or x + count > width:
                return _DAMAGED
            last = x - 1 if x else width - 1  # A run may continue from the line before.
            for component in range(4):
                for index in range(count):
                    line[component, x + index] = line[component, last]
            x += count
            shift += 8
        else:
            for component in range(4):
                line[component, x] = data[position + component]
            x += 1
            shift = 0
        position += 4
    return position


@kernel
def decode_rgbe(data: np.ndarray, scales: np.ndarray, line: np.ndarray, planes: np.ndarray) -> int:
    """Fill `planes` (3, rows, width), and return how many rows were whole.

    `scales` holds the value of one mantissa step for each exponent byte; `line` is (4, width) zeroed bytes.
    """
    rows, width = planes.shape[1:]
    position = 0
    for y in range(rows):
        if position + 4 > data.size:
            return y
        if (
            8 <= width < 0x8000
            and data[position] == 2
            and data[position + 1] == 2
            and data[position + 2] < 128
        ):
            if 256 * np.int64(data[position + 2]) + np.int64(data[position + 3]) != width:
                return y
            position = _unpack_planar_runs(data, position + 4, line)
        else:
            position = _unpack_pixel_runs(data, position, line)
        if position == _DAMAGED:
            return y
        # Radiance itself adds half a step. Other readers do not, and so pure colours stay pure.
        for component in range(3):
            for x in range(width):
                planes[component, y, x] = np.float32(line[component, x]) * scales[line[3, x]]
    return int(rows)
