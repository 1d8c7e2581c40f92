"""Local histograms of a picture and of its smooth parts, and the curve that each neighbourhood gets from them."""

import numpy as np

from ...mapping import LOG_MIN, STEPS_PER_STOP
from ..vector.arithmetic import any_greater, clamp, larger, smaller, where_greater
from ..vector.hints import f32, wide_vectors
from ..vector.jit import bare_kernel, kernel
from ..vector.lanes import load, store
from ..vector.processor import LANES
from .grids import cell_of, first_sample

LEAST_SLOPE = 0.3  # The share of the global curve's slope that a local curve keeps.
_PASSES, _HOLDING_WEIGHT, _SLACK = 6, 1e6, 0.01


@kernel
def box_mean(plane: np.ndarray) -> np.ndarray:
    """Over 3×3, with the edge repeated."""
    wide_vectors()
    height, width = plane.shape
    out, padded = np.empty_like(plane), np.empty(width + 2, np.float32)
    sums, after = padded[1:], padded[2:]
    for y in range(height):
        above, own, below, means = plane[max(y - 1, 0)], plane[y], plane[min(y + 1, height - 1)], out[y]
        for x in range(width):
            sums[x] = above[x] + own[x] + below[x]
        padded[0], sums[width] = sums[0], sums[width - 1]
        for x in range(width):
            means[x] = (padded[x] + sums[x] + after[x]) * f32(1 / 9)
    return out


@kernel
def level_counts(
    plane: np.ndarray, smoothness: np.ndarray, positions: np.ndarray, cells: np.ndarray, top: int, bottom: int
) -> None:
    """Add to rows of (rows, columns, 2, levels) float32: how many samples are textured, and how many are smooth.

    `positions` places each point of LOG_NITS below the last level. A sample is shared between the two nearest
    levels, and falls in one cell.
    """
    (height, width), (rows, columns, _, levels) = plane.shape, cells.shape
    starts = np.empty(width, np.uint64)
    for x in range(width):
        starts[x] = cell_of(x, columns, width) * 2 * levels
    one, to_smooth, last_point = np.uint64(1), np.uint64(levels), f32(len(positions) - 1)
    for y in range(first_sample(top, rows, height), first_sample(bottom, rows, height)):
        band = cells[cell_of(y, rows, height)].ravel()
        for x in range(width):
            point = (plane[y, x] - f32(LOG_MIN)) * f32(STEPS_PER_STOP) + f32(0.5)
            position = positions[np.uint32(clamp(point, f32(0), last_point))]
            level, smooth = np.uint32(position), smoothness[y, x]
            upper, at = position - f32(level), starts[x] + level
            band[at] += (f32(1) - upper) * (f32(1) - smooth)
            band[at + one] += upper * (f32(1) - smooth)
            band[at + to_smooth] += (f32(1) - upper) * smooth
            band[at + to_smooth + one] += upper * smooth


def departures(ties: np.ndarray, weights: np.ndarray, wanted: np.ndarray, most: np.ndarray) -> np.ndarray:
    """For each row, the d that minimises Σ ties·d² + Σ weights·(Δd − wanted)², as float32.

    It is added to levels that are 1 apart. Where Δd would pass `most`, or flatten them too far, it is held at
    that limit and the row is solved again.
    """
    count, levels = ties.shape
    # The rows are solved side by side, in the lanes. The last level has no step above it.
    tie, weight, pull, out = np.zeros((4, levels, count + -count % LANES), np.float32)
    tie[:, :count], weight[:-1, :count], pull[:-1, :count] = ties.T, weights.T, (weights * wanted).T
    tie[:, count:] = 1
    _solve_departures(tie, weight, pull, most, np.empty((levels, LANES), np.float32), out)
    return np.ascontiguousarray(out[:, :count].T)


@bare_kernel
def _solve_departures(
    tie: np.ndarray,
    weight: np.ndarray,
    pull: np.ndarray,
    most: np.ndarray,
    carried: np.ndarray,
    d: np.ndarray,
) -> None:
    wide_vectors()
    levels, count = tie.shape
    for i in range(0, count, LANES):
        for _ in range(_PASSES):
            # The first two are what the levels below pass on, by Thomas's algorithm.
            stiffness = force = worst_excess = load(tie[0], i) * 0.0
            for at in range(levels):
                held, own_weight, own_pull = (
                    load(tie[at], i) + stiffness,
                    load(weight[at], i),
                    load(pull[at], i),
                )
                inverse = 1.0 / (held + own_weight)
                store(carried[at], 0, own_weight * inverse)
                store(d[at], i, (force - own_pull) * inverse)
                stiffness, force = (
                    own_weight * held * inverse,
                    (own_weight * force + own_pull * held) * inverse,
                )
            for at in range(levels - 2, -1, -1):
                above, own_weight = load(d[at + 1], i), load(weight[at], i)
                store(d[at], i, load(d[at], i) + load(carried[at], 0) * above)
                change = above - load(d[at], i)
                allowed = clamp(change, LEAST_SLOPE - 1, most[at])
                excess = where_greater(
                    own_weight, _HOLDING_WEIGHT / 2, 0.0, larger(change - allowed, allowed - change)
                )
                store(weight[at], i, where_greater(excess, _SLACK, _HOLDING_WEIGHT, own_weight))
                store(
                    pull[at], i, where_greater(excess, _SLACK, allowed * _HOLDING_WEIGHT, load(pull[at], i))
                )
                worst_excess = larger(worst_excess, excess)
            if not any_greater(worst_excess, _SLACK):
                break
        for at in range(levels - 2, -1, -1):  # Whatever the passes have left, no two levels change places.
            store(d[at], i, smaller(load(d[at], i), load(d[at + 1], i) + 1.0))
