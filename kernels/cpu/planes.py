"""Reading and writing runs of samples in planes of any type.

Planes travel as addresses with the type as a value, so that one compiled kernel serves every pixel format.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .jit import span_loop
from .simd import (
    bits_float,
    clamp,
    f32,
    float32_pointer,
    int32_pointer,
    uint8_pointer,
    uint16_pointer,
    wide_vectors_distinct_arrays,
)

# Pixels handled at a time: few enough that every working row stays in the first-level cache.
SPAN_PX = 512

_TINY_BITS, _HUGE_BITS, _INFINITY_BITS = (int(f32(value).view(np.int32)) for value in (1e-30, 1e30, np.inf))


class Plane(NamedTuple):
    address: int
    row_bytes: int
    sample_bytes: int
    width: int
    height: int


def describe_plane(array: np.ndarray) -> Plane:
    """The caller keeps the array alive while a kernel uses the result."""
    if array.dtype not in (np.uint8, np.uint16, np.float32):
        raise TypeError(f"planes are uint8, uint16 or float32, not {array.dtype}")
    height, width = array.shape
    if width > 1 and array.strides[1] != array.itemsize:
        raise ValueError("each row of a plane must be contiguous")
    return Plane(array.ctypes.data, array.strides[0], array.itemsize, width, height)


@span_loop
def read_samples(plane: Plane, y: int, x: int, count: int, out: np.ndarray) -> None:
    wide_vectors_distinct_arrays()
    address = plane.address + y * plane.row_bytes + x * plane.sample_bytes
    if plane.sample_bytes == 2:
        words = uint16_pointer(address)
        for i in range(count):
            out[i] = words[i]
    elif plane.sample_bytes == 1:
        octets = uint8_pointer(address)
        for i in range(count):
            out[i] = octets[i]
    else:
        # Cleaned as integers, since fastmath drops NaN tests: NaN and negatives give 0, infinity 1e30.
        patterns = int32_pointer(address)
        for i in range(count):
            bits = patterns[i]
            usable = (bits >= _TINY_BITS) & (bits <= _INFINITY_BITS)
            out[i] = bits_float(np.int32(min(bits, _HUGE_BITS) if usable else 0))


@span_loop
def write_samples(
    plane: Plane, y: int, x: int, count: int, codes: np.ndarray, dither: np.ndarray, max_code: float
) -> None:
    wide_vectors_distinct_arrays()
    address = plane.address + y * plane.row_bytes + x * plane.sample_bytes
    top = f32(max_code)
    if plane.sample_bytes == 1:
        octets = uint8_pointer(address)
        for i in range(count):
            octets[i] = np.int32(clamp(codes[i] + dither[i], f32(0), top))
    elif plane.sample_bytes == 2:
        words = uint16_pointer(address)
        for i in range(count):
            words[i] = np.int32(clamp(codes[i] + dither[i], f32(0), top))
    else:
        floats = float32_pointer(address)
        for i in range(count):
            floats[i] = codes[i]


@span_loop
def transform(matrix: np.ndarray, count: int, first: np.ndarray, second: np.ndarray, third: np.ndarray) -> None:
    """Apply a 3×4 affine matrix in place."""
    wide_vectors_distinct_arrays()
    for i in range(count):
        a, b, c = first[i], second[i], third[i]
        first[i] = matrix[0, 3] + matrix[0, 0] * a + matrix[0, 1] * b + matrix[0, 2] * c
        second[i] = matrix[1, 3] + matrix[1, 0] * a + matrix[1, 1] * b + matrix[1, 2] * c
        third[i] = matrix[2, 3] + matrix[2, 0] * a + matrix[2, 1] * b + matrix[2, 2] * c
