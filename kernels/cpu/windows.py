"""Sums over the square window around every pixel, cut off at the frame's edge.

All work on differences from the window's centre pixel. Running sums would be quicker for large windows,
but in float32 they lose a dark region's detail beside a bright one.
"""

from __future__ import annotations

import numpy as np

from .jit import kernel, span_loop, subroutine
from .simd import f32, wide_vectors_distinct_arrays


@subroutine
def _reach(position: int, radius: int, length: int) -> np.float32:
    return f32(np.int32(min(position + radius + 1, length) - max(position - radius, 0)))


@span_loop
def _sum_row(
    guide: np.ndarray, x: np.ndarray, radius: int, y: int, total: np.ndarray, moment: np.ndarray
) -> None:
    """Σ Δx and Σ Δx·Δguide for the windows of one row."""
    wide_vectors_distinct_arrays()
    height, width = guide.shape
    for i in range(width):
        total[i] = moment[i] = 0
    for row in range(max(y - radius, 0), min(y + radius + 1, height)):
        for dx in range(-radius, radius + 1):
            if dx == 0 and row == y:
                continue
            here, there = max(-dx, 0), max(dx, 0)
            own, own_guide, far, far_guide = x[y, here:], guide[y, here:], x[row, there:], guide[row, there:]
            totals, moments = total[here:], moment[here:]
            for i in range(width - abs(dx)):
                step = far[i] - own[i]
                totals[i] += step
                moments[i] += step * (far_guide[i] - own_guide[i])


@kernel
def window_moments(guide: np.ndarray, radius: int, rise: np.ndarray, variance: np.ndarray) -> None:
    """Each window's mean less its centre pixel, and its variance."""
    height, width = guide.shape
    for y in range(height):
        _sum_row(guide, guide, radius, y, rise[y], variance[y])
        rows = _reach(y, radius, height)
        for i in range(width):
            share = f32(1) / (rows * _reach(i, radius, width))
            rise[y, i] *= share
            variance[y, i] = max(variance[y, i] * share - rise[y, i] * rise[y, i], f32(0))


@kernel
def fit_windows(
    guide: np.ndarray,
    guide_rise: np.ndarray,
    compliance: np.ndarray,
    radius: int,
    x: np.ndarray,
    fits: np.ndarray,
) -> None:
    """Each window's best line: fits[0] is its value at the centre pixel less x there, fits[1] its slope."""
    _fit_rows(guide, guide_rise, compliance, radius, x[0], fits[0], fits[1])


@span_loop
def _fit_rows(
    guide: np.ndarray,
    guide_rise: np.ndarray,
    compliance: np.ndarray,
    radius: int,
    x: np.ndarray,
    gap: np.ndarray,
    slope: np.ndarray,
) -> None:
    wide_vectors_distinct_arrays()
    height, width = guide.shape
    for y in range(height):
        _sum_row(guide, x, radius, y, gap[y], slope[y])
        rows = _reach(y, radius, height)
        for i in range(width):
            slope[y, i] = (slope[y, i] - gap[y, i] * guide_rise[y, i]) * compliance[y, i]
            gap[y, i] = gap[y, i] / (rows * _reach(i, radius, width)) - slope[y, i] * guide_rise[y, i]


@kernel
def sum_misfits(
    guide: np.ndarray, weight: np.ndarray, radius: int, x: np.ndarray, fits: np.ndarray, out: np.ndarray
) -> None:
    """How far each pixel lies above the lines of the windows that hold it (Shan et al. 2010, eq. 15)."""
    _misfit_rows(guide, weight, radius, x[0], fits[0], fits[1], out[0])


@span_loop
def _misfit_rows(
    guide: np.ndarray,
    weight: np.ndarray,
    radius: int,
    x: np.ndarray,
    gap: np.ndarray,
    slope: np.ndarray,
    out: np.ndarray,
) -> None:
    wide_vectors_distinct_arrays()
    height, width = guide.shape
    for y in range(height):
        for i in range(width):
            out[y, i] = -weight[y, i] * gap[y, i]
        for row in range(max(y - radius, 0), min(y + radius + 1, height)):
            for dx in range(-radius, radius + 1):
                if dx == 0 and row == y:
                    continue
                here, there = max(-dx, 0), max(dx, 0)
                own, own_guide, far, far_guide = (
                    x[y, here:],
                    guide[y, here:],
                    x[row, there:],
                    guide[row, there:],
                )
                gaps, slopes, weights = gap[row, there:], slope[row, there:], weight[row, there:]
                totals = out[y, here:]
                for i in range(width - abs(dx)):
                    totals[i] += weights[i] * (
                        own[i] - far[i] - gaps[i] - slopes[i] * (own_guide[i] - far_guide[i])
                    )
