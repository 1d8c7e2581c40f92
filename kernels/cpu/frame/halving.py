"""Bicubic scaling to exactly half the size, as from 4K to 1080p. One set of weights then serves every sample."""

from functools import cache

import numpy as np

from ...planes import Planes
from ..vector.arithmetic import clamp, smaller
from ..vector.hints import wide_vectors
from ..vector.jit import bare_kernel
from ..vector.processor import LANES
from ..vector.traced import traced
from ..vector.values import FLOAT, INT, WORD, Array, Value
from .planes import Plane, describe_plane, prefetch, run_ahead

LEAST_WIDTH_PX = 128  # A row of the result's chroma then fills a group on every processor.
# A step between flat areas can give exactly half a code, which the order of the sums must not decide.
ROUNDING = 0.502
_FIRST_TAP, _TAPS = -3, 8  # Counted from the first of the two samples that become one.
_MARGIN = 2  # Of the rows of even and odd samples.
_SHARPNESS = 0.6  # Keys's parameter, as FFmpeg has it.


def halved(planes: Planes, chroma_siting: tuple[float, float], bit_depth: int) -> Planes:
    """For uint16 planes with even sides. Chroma keeps its siting."""
    results = []
    for plane in planes:
        across, down = (
            _weights(0.5 if side == whole else (siting + 0.5) / 2)
            for side, whole, siting in zip(
                plane.shape[::-1], planes[0].shape[::-1], chroma_siting, strict=True
            )
        )
        out = np.empty((plane.shape[0] // 2, plane.shape[1] // 2), np.uint16)
        scratch = np.empty(_TAPS, np.int64), np.empty((2, out.shape[1] + 2 * _MARGIN), np.float32)
        _halve(describe_plane(plane), across, down, 2.0**bit_depth - 1, *scratch, out)
        results.append(out)
    return results[0], results[1], results[2]


@cache
def _weights(position: float) -> np.ndarray:
    """For a result that lies this far from the first of its two samples toward the second (Keys 1981)."""
    distance = np.abs(np.arange(_TAPS) + _FIRST_TAP - position) / 2
    near = ((2 - _SHARPNESS) * distance + _SHARPNESS - 3) * distance**2 + 1
    weights = np.where(distance < 1, near, -_SHARPNESS * (distance - 1) * (distance - 2) ** 2)
    return np.asarray(weights / weights.sum(), np.float32)


@bare_kernel
def _halve(
    source: Plane,
    across: np.ndarray,
    down: np.ndarray,
    max_code: float,
    addresses: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """A row's last group overlaps the one before."""
    wide_vectors()
    height, width = out.shape
    for y in range(height):
        for tap in range(_TAPS):
            row = clamp(2 * y + _FIRST_TAP + tap, 0, source.height - 1)
            addresses[tap] = source.address + row * source.row_bytes
        upper, lower = run_ahead(source, row + 1, 0), run_ahead(source, row + 2, 0)
        for x in range(0, width, LANES):
            prefetch(upper, 2 * x)
            prefetch(lower, 2 * x)
            _blend_down(addresses, down, smaller(x, width - LANES), sums)
        for edge in range(_MARGIN):
            sums[0, edge] = sums[1, edge] = sums[0, _MARGIN]
            sums[0, _MARGIN + width + edge] = sums[1, _MARGIN + width + edge] = sums[1, _MARGIN + width - 1]
        for x in range(0, width, LANES):
            _blend_across(sums, across, smaller(x, width - LANES), max_code, out, y)


def _weighted(groups: list[Value], weights: Array) -> Value:
    first, *others = (group * weights[tap] for tap, group in enumerate(groups))
    return sum(others, first)


@traced
def _blend_down(addresses: Array, weights: Array, x: Value, sums: Array) -> None:
    """Into a row of the even samples and one of the odd, which are the two halves of 32 bits."""
    pairs = [(addresses[tap] + x * 4).load(INT, LANES) for tap in range(_TAPS)]
    sums.at(0, x + _MARGIN).store(_weighted([(pair & 0xFFFF).to(FLOAT) for pair in pairs], weights))
    sums.at(1, x + _MARGIN).store(_weighted([(pair >> 16).to(FLOAT) for pair in pairs], weights))


@traced
def _blend_across(sums: Array, weights: Array, x: Value, max_code: Value, out: Array, y: Value) -> None:
    offsets = range(_FIRST_TAP, _FIRST_TAP + _TAPS)
    groups = [sums.at(offset % 2, x + (_MARGIN + offset // 2)).load(FLOAT, LANES) for offset in offsets]
    out.at(y, x).store(clamp(_weighted(groups, weights) + ROUNDING, 0.0, max_code).to(INT).to(WORD))
