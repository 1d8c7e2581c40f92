"""Sums over the square window around every pixel, cut off at the frame's edge.

All work on differences from the window's centre pixel. Running sums would be quicker for large windows,
but in float32 they lose a dark region's detail beside a bright one.
"""

from typing import Any

import numpy as np

from ...solvers.steps import Rows
from ..vector.hints import f32, wide_vectors_distinct_arrays
from ..vector.jit import inlined, kernel, subroutine


@subroutine
def _shares(radius: int, length: int) -> np.ndarray:
    """Along one axis, 1 over the pixels that each window spans."""
    shares = np.empty(length, np.float32)
    for at in range(length):
        shares[at] = 1 / (min(at + radius + 1, length) - max(at - radius, 0))
    return shares


@subroutine
def _is_unrolled(radius: int, y: int, height: int, width: int) -> bool:
    """Whole 3×3 windows are summed in registers, four times as fast as one neighbour at a time."""
    return radius == 1 and 0 < y < height - 1 and width > 2


@subroutine
def _other_columns(unrolled: bool, width: int) -> tuple[tuple[int, int], tuple[int, int]]:
    return ((0, 1), (width - 1, width)) if unrolled else ((0, width), (0, 0))


@inlined
def _sum_row(
    guide: np.ndarray, x: np.ndarray, radius: int, y: int, total: np.ndarray, moment: np.ndarray
) -> None:
    """Σ Δx and Σ Δx·Δguide for the windows of one row."""
    wide_vectors_distinct_arrays()
    height, width = guide.shape
    unrolled = _is_unrolled(radius, y, height, width)
    for i in range(width - 2 if unrolled else 0):
        steps = products = f32(0)
        for dy in range(-1, 2):
            for dx in range(3):
                step = x[y + dy, i + dx] - x[y, i + 1]
                steps += step
                products += step * (guide[y + dy, i + dx] - guide[y, i + 1])
        total[i + 1], moment[i + 1] = steps, products
    for first, stop in _other_columns(unrolled, width):
        for i in range(first, stop):
            total[i] = moment[i] = 0
        for row in range(max(y - radius, 0), min(y + radius + 1, height)):
            for dx in range(-radius, radius + 1):
                for at in range(max(first, -dx), min(stop, width - dx)):
                    own, far = np.uint64(at), np.uint64(at + dx)
                    step = x[row, far] - x[y, own]
                    total[own] += step
                    moment[own] += step * (guide[row, far] - guide[y, own])


@kernel
def window_moments(guide: np.ndarray, radius: int, rise: np.ndarray, variance: np.ndarray) -> None:
    """Each window's mean less its centre pixel, and its variance."""
    height, width = guide.shape
    down, across = _shares(radius, height), _shares(radius, width)
    for y in range(height):
        _sum_row(guide, guide, radius, y, rise[y], variance[y])
        for i in range(width):
            share = down[y] * across[i]
            rise[y, i] *= share
            variance[y, i] = max(variance[y, i] * share - rise[y, i] * rise[y, i], f32(0))


@subroutine
def fit_windows(
    x: np.ndarray,
    guide: np.ndarray,
    guide_rise: np.ndarray,
    compliance: np.ndarray,
    gap: np.ndarray,
    slope: np.ndarray,
    radius: int,
    rows: Rows,
) -> None:
    """Each window's best line: its value at the centre pixel less x there, and its slope."""
    wide_vectors_distinct_arrays()
    height, width = guide.shape
    down, across = _shares(radius, height), _shares(radius, width)
    for y in range(*rows):
        _sum_row(guide, x, radius, y, gap[y], slope[y])
        for i in range(width):
            slope[y, i] = (slope[y, i] - gap[y, i] * guide_rise[y, i]) * compliance[y, i]
            gap[y, i] = gap[y, i] * down[y] * across[i] - slope[y, i] * guide_rise[y, i]


@inlined
def sum_misfits(
    x: np.ndarray,
    guide: np.ndarray,
    weight: np.ndarray,
    gap: np.ndarray,
    slope: np.ndarray,
    out: np.ndarray,
    radius: int,
    rows: Rows,
) -> None:
    """How far each pixel lies above the lines of the windows that hold it (Shan et al. 2010, eq. 15)."""
    wide_vectors_distinct_arrays()
    height, width = guide.shape

    def misfit(y: int, i: Any, row: int, column: Any) -> Any:
        line = gap[row, column] + slope[row, column] * (guide[y, i] - guide[row, column])
        return weight[row, column] * ((x[y, i] - x[row, column]) - line)

    for y in range(height):
        if (
            not rows[0] <= y < rows[1]
        ):  # With a loop over the band alone, LLVM would round the sums otherwise.
            continue
        unrolled = _is_unrolled(radius, y, height, width)
        for i in range(width - 2 if unrolled else 0):
            total = f32(0)
            for dy in range(-1, 2):
                for dx in range(3):
                    total += misfit(y, i + 1, y + dy, i + dx)
            out[y, i + 1] = total
        for first, stop in _other_columns(unrolled, width):
            for i in range(first, stop):
                out[y, i] = 0
            for row in range(max(y - radius, 0), min(y + radius + 1, height)):
                for dx in range(-radius, radius + 1):
                    for at in range(max(first, -dx), min(stop, width - dx)):
                        out[y, np.uint64(at)] += misfit(y, np.uint64(at), row, np.uint64(at + dx))
