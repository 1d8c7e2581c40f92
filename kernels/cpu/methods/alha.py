"""ALHA's block histograms, block curves and bilateral weighting (Duan et al. 2010, section 4)."""

from functools import partial

import numpy as np

from ...mapping import LOG_MIN, STEPS_PER_STOP
from ..vector.jit import bare_kernel, kernel, span_loop
from ..vector.lanes import LANES, lane_numbers, load, store
from ..vector.simd import clamp, exp2, f32, wide_vectors, wide_vectors_distinct_arrays
from ..workers import Workers
from .grids import cell_of, first_sample
from .haleq import count_below, place_cuts

BINS = 512
# Six rounds of cuts: the last two of the paper's eight move a block's curve by about a code.
CUT_LEVELS = 64
UNIFORMITY_BINS = 20
# The share of D's range that those bins cover. Over all of it, most textures would fit in one bin.
UNIFORMITY_SPAN = 1 / 3
REACH_BLOCKS = 2  # Eq. 12 sums over 5×5 blocks.
_LOG2_E = 1.4426950408889634


def block_curves(
    workers: Workers,
    plane: np.ndarray,
    black: float,
    compact: np.ndarray,
    shape: tuple[int, int, int],
    limits: tuple[float, float, float],
) -> tuple[np.ndarray, np.ndarray]:
    """Each block's HALEQ curve at even values of D = compact(plane) from 0 to 1, and its mean D; all float32.

    `shape` is the rows, columns and levels, and `limits` is β, η and the most gain. A block with no sample
    above black has the identity and a mean of 0.
    """
    curves, means = np.empty(shape, np.float32), np.empty(shape[:2], np.float32)
    workers.in_bands(
        partial(_measure, plane, black, compact, limits, curves, means), len(means), 2 * plane.size
    )
    return curves, means


@kernel
def _measure(
    plane: np.ndarray,
    black: float,
    compact: np.ndarray,
    limits: tuple[float, float, float],
    curves: np.ndarray,
    means: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    (height, width), (rows, columns), (beta, threshold, max_gain) = plane.shape, means.shape, limits
    starts, places = np.empty(width, np.int32), np.empty(width, np.int32)
    for x in range(width):
        starts[x] = cell_of(x, columns, width) * BINS
    cumulative = np.zeros(BINS + 1, np.float32)
    cuts, scratch = np.empty(CUT_LEVELS + 1, np.float32), np.empty(CUT_LEVELS + 1, np.float32)
    for row in range(top, bottom):
        counts = np.zeros(columns * BINS + 1, np.int32)  # The spare entry takes the black samples.
        for y in range(first_sample(row, rows, height), first_sample(row + 1, rows, height)):
            _find_bins(plane[y], f32(black), compact, starts, np.int32(columns * BINS), places)
            _tally(places, counts)
        for column in range(columns):
            total, moment = 0, 0
            for index in range(BINS):
                total += counts[column * BINS + index]
                moment += counts[column * BINS + index] * (2 * index + 1)
                cumulative[index + 1] = total
            means[row, column] = moment / (2 * BINS * max(total, 1))
            score = _uniformity(cumulative, means[row, column])
            share = 1 - np.exp(min(score - UNIFORMITY_BINS, 0)) if score >= threshold else 1.0  # Eq. 10, 11
            place_cuts(cumulative, f32(beta * share), f32(max_gain), cuts, scratch)
            _tabulate(cuts, curves[row, column])


@span_loop
def _find_bins(
    values: np.ndarray,
    black: np.float32,
    compact: np.ndarray,
    starts: np.ndarray,
    spare: np.int32,
    places: np.ndarray,
) -> None:
    wide_vectors_distinct_arrays()
    following, top = compact[1:], f32(len(compact) - 1.001)
    for x in range(len(values)):
        position = clamp((values[x] - f32(LOG_MIN)) * f32(STEPS_PER_STOP), f32(0), top)
        point = np.int32(max(np.int32(position), np.int32(0)))
        level = compact[point] + (position - f32(point)) * (following[point] - compact[point])
        place = starts[x] + np.int32(clamp(level * f32(BINS), f32(0), f32(BINS) - f32(1)))
        places[x] = place if values[x] > black else spare


@span_loop
def _tally(places: np.ndarray, counts: np.ndarray) -> None:
    # Neighbours share a bin, and would wait for each other's sums: the row's quarters take turns.
    quarter = len(places) // 4
    for x in range(quarter):
        for part in range(4):
            counts[np.uint32(places[np.uint64(x + part * quarter)])] += 1
    for x in range(4 * quarter, len(places)):
        counts[np.uint32(places[x])] += 1


@span_loop
def _uniformity(cumulative: np.ndarray, mean: np.float32) -> float:
    """Eq. 9, scaled so that a block in one bin scores 20, with a bin centred on the block's mean.

    With fixed bins, a plain sky would count as texture wherever it crosses from one to the next.
    """
    even, total = 1 / UNIFORMITY_BINS, max(float(cumulative[len(cumulative) - 1]), 1.0)
    width = UNIFORMITY_SPAN * even
    first, before, excess = mean - (UNIFORMITY_BINS - 1) / 2 * width, 0.0, 0.0
    for index in range(1, UNIFORMITY_BINS + 1):  # The outer two bins take whatever lies beyond them.
        after = (
            float(count_below(cumulative, f32(first + index * width))) / total
            if index < UNIFORMITY_BINS
            else 1.0
        )
        excess += max(after - before - even, 0)  # Half of Σ|count − mean count|, as a share.
        before = after
    return float(UNIFORMITY_BINS * excess / (1 - even))


@span_loop
def _tabulate(cuts: np.ndarray, curve: np.ndarray) -> None:
    level, step = 0, f32(1 / (len(curve) - 1))
    for point in range(len(curve)):
        at = f32(point) * step
        while level < CUT_LEVELS - 1 and cuts[level + 1] < at:
            level += 1
        inside = (at - cuts[level]) / (cuts[level + 1] - cuts[level])
        curve[point] = (f32(level) + inside) * f32(1 / CUT_LEVELS)


def blend_curves(
    workers: Workers,
    curves: np.ndarray,
    means: np.ndarray,
    block_size: tuple[float, float],
    similarity: float,
    nodes: int,
) -> np.ndarray:
    """Eq. 12 at the centres of nodes × nodes equal parts of each block, as a float32 grid.

    The block's width and height are in units of σd; `similarity` is σs.
    """
    rows, columns, levels = curves.shape
    terms, near = _weights(curves, means, *block_size, similarity, nodes)
    grid = np.empty((rows * nodes, columns * nodes, terms.shape[3]), np.float32)
    workers.in_bands(partial(_blend, terms, near, grid), rows, 2 * grid.size)
    return np.ascontiguousarray(grid[..., :levels])


@kernel
def _weights(
    curves: np.ndarray,
    means: np.ndarray,
    block_width: float,
    block_height: float,
    similarity: float,
    nodes: int,
) -> tuple[np.ndarray, np.ndarray]:
    wide_vectors()
    rows, columns, levels = curves.shape
    # Eq. 14 and 15: each level's weight, and the curve times that. Rows are whole groups of lanes.
    terms = np.ones((rows, columns, 2, -(-levels // LANES) * LANES), np.float32)
    step, rate = f32(1 / (levels - 1)), f32(-_LOG2_E / similarity)
    for row in range(rows):
        for column in range(columns):
            for level in range(levels):
                alike = exp2(abs(f32(level) * step - means[row, column]) * rate)
                terms[row, column, 0, level] = alike
                terms[row, column, 1, level] = alike * curves[row, column, level]

    side = 2 * REACH_BLOCKS + 1
    near = np.empty((nodes, nodes, side, side), np.float32)  # Eq. 13
    for down, across, i, j in np.ndindex(near.shape):
        distance_y = (i - REACH_BLOCKS + 0.5 - (down + 0.5) / nodes) * block_height
        distance_x = (j - REACH_BLOCKS + 0.5 - (across + 0.5) / nodes) * block_width
        near[down, across, i, j] = np.exp(-min(np.hypot(distance_x, distance_y), 20.0))
    return terms, near


@bare_kernel
def _blend(terms: np.ndarray, near: np.ndarray, grid: np.ndarray, top: int, bottom: int) -> None:
    wide_vectors()
    rows, columns, nodes = terms.shape[0], terms.shape[1], len(near)
    for y in range(top * nodes, bottom * nodes):
        for x in range(columns * nodes):
            (row, down), (column, across) = divmod(y, nodes), divmod(x, nodes)
            for level in range(0, grid.shape[2], LANES):
                weights = total = lane_numbers() * 0.0
                for i in range(max(row - REACH_BLOCKS, 0), min(row + REACH_BLOCKS + 1, rows)):
                    for j in range(max(column - REACH_BLOCKS, 0), min(column + REACH_BLOCKS + 1, columns)):
                        below, beside = (
                            np.uint64(i - row + REACH_BLOCKS),
                            np.uint64(j - column + REACH_BLOCKS),
                        )
                        closeness, block = (
                            near[down, across, below, beside],
                            terms[np.uint64(i), np.uint64(j)],
                        )
                        weights = load(block[0], level) * closeness + weights
                        total = load(block[1], level) * closeness + total
                store(grid[y, x], level, total / weights)
