"""ALHA's block histograms, block curves and bilateral weighting (Duan et al. 2010, section 4)."""

from functools import partial

import numpy as np

from ...mapping import LOG_MIN, STEPS_PER_STOP
from ..vector.arithmetic import clamp, fine_exp2
from ..vector.hints import f32, wide_vectors, wide_vectors_distinct_arrays
from ..vector.jit import bare_kernel, inlined, kernel
from ..vector.lanes import lane_numbers, load, store
from ..vector.processor import LANES
from ..workers import Workers
from .grids import cell_of, first_sample
from .haleq import count_below, place_cuts

BINS = 512
# The grid has NODES × NODES in each block. An odd count puts one on its centre, where eq. 13 peaks.
NODES, LEVELS = 3, 128
# Six rounds of cuts: the last two of the paper's eight move a block's curve by about a code.
CUT_LEVELS = 64
UNIFORMITY_BINS = 20
# The share of D's range that those bins cover. Over all of it, most textures would fit in one bin.
UNIFORMITY_SPAN = 1 / 3
REACH_BLOCKS = 2  # Eq. 12 sums over 5×5 blocks.
_LOG2_E = 1.4426950408889634


def block_grid(
    workers: Workers,
    plane: np.ndarray,
    black: float,
    compact: np.ndarray,
    blocks: tuple[int, int],
    settings: tuple[float, ...],
) -> np.ndarray:
    """Eq. 12 at even values of D = compact(plane) from 0 to 1, for samples above black. Arrays are float32.

    The settings are β, η, the most gain, σs, and a block's height and width in units of σd.
    """
    parts, steps = (np.arange(NODES) + 0.5) / NODES, np.arange(-REACH_BLOCKS, REACH_BLOCKS + 1) + 0.5
    down, across = ((steps - parts[:, None]) * side for side in settings[4:])
    distances = np.hypot(across[None, :, None, :], down[:, None, :, None])
    near = np.exp(-np.minimum(distances, 20)).astype(np.float32)  # Eq. 13
    terms = np.empty((*blocks, 2, LEVELS), np.float32)
    grid = np.empty((blocks[0] * NODES, blocks[1] * NODES, LEVELS), np.float32)
    workers.in_bands(partial(_measure, plane, black, compact, settings, terms), blocks[0], 2 * plane.size)
    workers.in_bands(partial(_blend, terms, near, grid), blocks[0], 2 * grid.size)
    return grid


@kernel
def _measure(
    plane: np.ndarray,
    black: float,
    compact: np.ndarray,
    settings: tuple[float, ...],
    terms: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    """Each block's weight for each level, and its HALEQ curve times that. An empty block has the identity."""
    wide_vectors()
    (height, width), (rows, columns) = plane.shape, terms.shape[:2]
    beta, threshold, max_gain, similarity = settings[:4]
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
            mean = f32(moment / (2 * BINS * max(total, 1)))
            score = _uniformity(cumulative, mean)
            share = 1 - np.exp(min(score - UNIFORMITY_BINS, 0)) if score >= threshold else 1.0  # Eq. 10, 11
            place_cuts(cumulative, f32(beta * share), f32(max_gain), cuts, scratch)
            alike, curve = terms[row, column, 0], terms[row, column, 1]
            _tabulate(cuts, curve)
            for level in range(LEVELS):  # Eq. 14 and 15
                distance = abs(f32(level) * f32(1 / (LEVELS - 1)) - mean)
                alike[level] = fine_exp2(distance * f32(-_LOG2_E / similarity))
                curve[level] *= alike[level]


@inlined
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


@inlined
def _tally(places: np.ndarray, counts: np.ndarray) -> None:
    # Neighbours share a bin, and would wait for each other's sums: the row's quarters take turns.
    quarter = len(places) // 4
    for x in range(quarter):
        for part in range(4):
            counts[np.uint32(places[np.uint64(x + part * quarter)])] += 1
    for x in range(4 * quarter, len(places)):
        counts[np.uint32(places[x])] += 1


@inlined
def _uniformity(cumulative: np.ndarray, mean: np.float32) -> float:
    """Eq. 9, scaled so that a block in one bin scores 20, with a bin centred on the block's mean.

    With fixed bins, a plain sky would count as texture wherever it crosses from one to the next.
    """
    even, total = 1 / UNIFORMITY_BINS, max(float(cumulative[len(cumulative) - 1]), 1.0)
    width = UNIFORMITY_SPAN * even
    first, before, excess = mean - (UNIFORMITY_BINS - 1) / 2 * width, 0.0, 0.0
    for index in range(1, UNIFORMITY_BINS + 1):  # The outer two bins take whatever lies beyond them.
        below = float(count_below(cumulative, f32(first + index * width)))
        after = below / total if index < UNIFORMITY_BINS else 1.0
        excess += max(after - before - even, 0)  # Half of Σ|count − mean count|, as a share.
        before = after
    return float(UNIFORMITY_BINS * excess / (1 - even))


@inlined
def _tabulate(cuts: np.ndarray, curve: np.ndarray) -> None:
    level, step = 0, f32(1 / (len(curve) - 1))
    for point in range(len(curve)):
        at = f32(point) * step
        while level < CUT_LEVELS - 1 and cuts[level + 1] < at:
            level += 1
        inside = (at - cuts[level]) / (cuts[level + 1] - cuts[level])
        curve[point] = (f32(level) + inside) * f32(1 / CUT_LEVELS)


@bare_kernel
def _blend(terms: np.ndarray, near: np.ndarray, grid: np.ndarray, top: int, bottom: int) -> None:
    wide_vectors()
    rows, columns = terms.shape[:2]
    for y in range(top * NODES, bottom * NODES):
        for x in range(columns * NODES):
            row, column, own = (
                y // NODES - REACH_BLOCKS,
                x // NODES - REACH_BLOCKS,
                near[y % NODES, x % NODES],
            )
            for level in range(0, LEVELS, LANES):
                weights = total = lane_numbers() * 0.0
                for i in range(max(row, 0), min(row + len(own), rows)):
                    for j in range(max(column, 0), min(column + len(own), columns)):
                        closeness = own[np.uint64(i - row), np.uint64(j - column)]
                        block = terms[np.uint64(i), np.uint64(j)]
                        weights = load(block[0], level) * closeness + weights
                        total = load(block[1], level) * closeness + total
                store(grid[y, x], level, total / weights)
