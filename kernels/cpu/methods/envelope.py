"""The floor and ceiling of a plane: its morphological opening and closing by a square."""

import numpy as np

from ..vector.hints import wide_vectors, wide_vectors_distinct_arrays
from ..vector.jit import inlined, kernel

# Columns that are filtered together. Two strips stay in cache, and loops of this length leave no scalar tail.
_STRIP = 128
_TOP, _SAME = np.uint16(0xFFFF), np.uint16(0)


@kernel
def envelope(plane: np.ndarray, side: int, upper: bool) -> np.ndarray:
    """A uint16 plane without the peaks, or with `upper` the pits, that a side × side square does not fit in.

    The square may hang over the border, so a step is kept however close to the border it lies.
    """
    wide_vectors()
    height, width = plane.shape
    margin, flip = side - 1, _TOP if upper else _SAME
    strips = -(-(width + margin) // _STRIP)
    wide = np.empty((height, strips * _STRIP), np.uint16)
    out = np.empty((height, width), np.uint16)
    size = max((strips + 1) * _STRIP + margin, (height + 2 * margin) * _STRIP) + margin
    line, spare = np.empty(size, np.uint16), np.empty(size, np.uint16)

    # A maximum is the minimum of the complements, so the four passes differ only in where bits are flipped.
    for y in range(height):
        line[:margin] = _TOP
        _copy(plane[y], line[margin:], width, flip)
        line[margin + width : strips * _STRIP + margin] = _TOP
        _slide_minimum(line, spare, strips * _STRIP, side, 1)
        _copy(line, wide[y], strips * _STRIP, _SAME)
    for left in range(0, strips * _STRIP, _STRIP):
        line[: margin * _STRIP] = _TOP
        for y in range(height):
            _copy(wide[y, left:], line[(margin + y) * _STRIP :], _STRIP, _SAME)
        line[(margin + height) * _STRIP : (height + 2 * margin) * _STRIP] = _TOP
        _slide_minimum(line, spare, height + margin, side, _STRIP)
        _copy(line, spare, (height + margin) * _STRIP, _TOP)
        _slide_minimum(spare, line, height, side, _STRIP)
        for y in range(height):
            _copy(spare[y * _STRIP :], wide[y, left:], _STRIP, _SAME)
    for y in range(height):
        _copy(wide[y], line, strips * _STRIP, _SAME)
        _slide_minimum(line, spare, width, side, 1)
        _copy(line, out[y], width, np.uint16(flip ^ _TOP))
    return out


@inlined
def _slide_minimum(values: np.ndarray, spare: np.ndarray, count: int, side: int, stride: int) -> None:
    """Each of the first `count` runs of `stride` values becomes the least of `side` runs from itself on."""
    covered = 1
    while covered < side:
        for source, target in ((values, spare), (spare, values)):
            shift = min(covered, side - covered)
            covered += shift
            length = -(-(count + side - covered) * stride // _STRIP) * _STRIP
            _minimum(source, source[shift * stride :], target, length)


@inlined
def _minimum(first: np.ndarray, second: np.ndarray, out: np.ndarray, count: int) -> None:
    wide_vectors_distinct_arrays()
    for i in range(count):
        out[i] = min(first[i], second[i])


@inlined
def _copy(source: np.ndarray, target: np.ndarray, count: int, flip: np.uint16) -> None:
    wide_vectors_distinct_arrays()
    for i in range(count):
        target[i] = source[i] ^ flip
