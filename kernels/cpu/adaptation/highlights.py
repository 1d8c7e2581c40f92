"""Finding small bright things among a frame's samples, and painting them out."""

import numpy as np

from ...mapping import LOG_MIN, LOG_NITS, STEPS_PER_STOP
from ..vector.jit import formula, kernel
from ..vector.simd import clamp, f32

_BINS = len(LOG_NITS) - 1
_FLOOD_STEPS_PER_STOP, _FLOOD_LEVELS = 8, 256
_TRUST_IN_MIRROR = 0.7  # The rest of what is hidden is taken to be like the whole picture.


@kernel
def region_sizes(samples: np.ndarray, floor: float, depth_stops: float) -> np.ndarray:
    """For each sample, how many are joined to it by samples at most `depth_stops` darker, and above `floor`.

    Regions are flooded from the brightest level down, with a union–find. A sample whose region would reach
    below `floor` gets the size of the whole plane.
    """
    height, width = samples.shape
    floor = (
        np.ceil(floor * _FLOOD_STEPS_PER_STOP) / _FLOOD_STEPS_PER_STOP
    )  # So that no other level moves with it.
    depth, stride = round(depth_stops * _FLOOD_STEPS_PER_STOP), width + 1
    # A border of samples that never join spares the checks at the edges.
    parents = np.full((height + 2) * stride, -1, np.intp)
    counts, sizes = np.ones(len(parents), np.intp), np.full(len(parents), samples.size, np.intp)
    first_at_level, following = np.full(_FLOOD_LEVELS, -1, np.intp), np.empty(len(parents), np.intp)
    for y in range(height):
        for x in range(width):
            if samples[y, x] > f32(floor):
                level = min(int((samples[y, x] - f32(floor)) * f32(_FLOOD_STEPS_PER_STOP)), _FLOOD_LEVELS - 1)
                at = (y + 1) * stride + x
                following[at], first_at_level[level] = first_at_level[level], at
    for level in range(_FLOOD_LEVELS - 1, -1, -1):
        at = first_at_level[level]
        while at >= 0:
            parents[at] = at
            for neighbour in (at - 1, at + 1, at - stride, at + stride):
                if parents[neighbour] >= 0:
                    _join(parents, counts, _root(parents, at), _root(parents, neighbour))
            at = following[at]
        at = first_at_level[level + depth] if level + depth < _FLOOD_LEVELS else -1
        while at >= 0:
            sizes[at], at = counts[_root(parents, at)], following[at]
    return sizes.reshape((height + 2, stride))[1:-1, :-1]


@formula
def _root(parents: np.ndarray, at: int) -> int:
    while parents[at] != at:
        parents[at] = parents[parents[at]]
        at = parents[at]
    return at


@formula
def _join(parents: np.ndarray, counts: np.ndarray, first: int, second: int) -> None:
    if first != second:
        larger, smaller = (first, second) if counts[first] > counts[second] else (second, first)
        parents[smaller] = larger
        counts[larger] += counts[smaller]


@kernel
def painted_out_histogram(
    samples: np.ndarray, black: float, by_level: np.ndarray, by_place: np.ndarray
) -> np.ndarray:
    """As `log_histogram`, but a sample weighs the lesser of its bin's weight and its own.

    What that lacks of 1 goes to what it may hide, guessed by mirroring the samples on each side along its row.
    """
    counts, width = np.zeros(_BINS), samples.shape[1]
    painted = np.empty(width, np.float32)
    for y in range(samples.shape[0]):
        for is_leftward in (False, True):
            counted = 0
            for step in range(width):
                x = width - 1 - step if is_leftward else step
                value = samples[y, x]
                weight = min(by_level[_bin_of(value)], by_place[y, x]) if value > f32(black) else 1.0
                counts[_bin_of(value)] += weight / 2 if value > f32(black) else 0.0
                if weight < 1:
                    hidden = painted[max(2 * counted - step - 1, 0)] if counted else f32(black)
                    counts[_bin_of(hidden)] += (
                        _TRUST_IN_MIRROR * (1 - weight) / 2 if hidden > f32(black) else 0.0
                    )
                    value = value if weight >= 0.5 else hidden
                painted[step], counted = value, step + 1 if weight >= 0.5 else counted
    return counts


@formula
def _bin_of(log_nits: np.float32) -> np.uint32:
    return np.uint32(clamp((log_nits - f32(LOG_MIN)) * f32(STEPS_PER_STOP), f32(0), f32(_BINS - 1)))
