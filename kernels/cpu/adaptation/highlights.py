"""Finding small bright things among a frame's samples, and painting them out."""

import numpy as np

from ...mapping import LOG_MIN, STEPS_PER_STOP
from ..vector.arithmetic import larger, smaller
from ..vector.hints import f32, intp
from ..vector.jit import bare_kernel, inlined
from .statistics import BINS, bin_at

_FLOOD_STEPS_PER_STOP, _FLOOD_LEVELS = 8, 256
_TRUST_IN_MIRROR = 0.7  # The rest of what is hidden is taken to be like the whole picture.


def region_sizes(samples: np.ndarray, floor: float, depth_stops: float, enough: float = np.inf) -> np.ndarray:
    """For each sample, how many are joined to it by samples at most `depth_stops` darker, and above `floor`.

    Regions are flooded from the brightest level down, with a union–find. A sample whose region would reach
    below `floor` gets the size of the whole plane. Counting may stop at `enough`, which spares most of the flood.
    """
    # On a level, so that no other moves with it.
    floor = float(np.ceil(floor * _FLOOD_STEPS_PER_STOP) / _FLOOD_STEPS_PER_STOP)
    # A border of samples that never join spares the checks at the edges.
    bordered = np.zeros((samples.shape[0] + 2, samples.shape[1] + 1), np.uint8)
    bordered[1:-1, :-1] = np.clip(np.ceil((samples - floor) * _FLOOD_STEPS_PER_STOP), 0, _FLOOD_LEVELS - 1)
    levels = bordered.ravel()
    order = np.argsort(levels, kind="stable")[::-1][: np.count_nonzero(levels)].astype(np.uint32)
    parents, counts, sizes = (np.full(levels.size, each, np.uint32) for each in (0, 1, samples.size))
    depth = round(depth_stops * _FLOOD_STEPS_PER_STOP)
    _flood(levels, order, bordered.shape[1], depth, float(min(enough, levels.size)), parents, counts, sizes)
    return sizes.reshape(bordered.shape)[1:-1, :-1]


@bare_kernel
def _flood(
    levels: np.ndarray,
    order: np.ndarray,
    stride: int,
    depth: int,
    enough: float,
    parents: np.ndarray,
    counts: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """A parent of 0 is a sample that the flood has not reached."""
    flooded = measured = 0
    for level in range(_FLOOD_LEVELS - 1, 0, -1):
        for at in order[flooded:]:
            if levels[at] < level:
                break
            parents[at], own, flooded = at, at, flooded + 1
            for step in (-1, 1, -stride, stride):
                parent = parents[np.uint32(at + step)]
                if parent:
                    own = _joined(parents, counts, own, _root(parents, parent))
        for done in order[measured:flooded]:
            if levels[done] <= depth:
                return
            size = counts[_root(parents, done)]
            if levels[done] < level + depth and size < enough:
                break
            sizes[done], measured = size, measured + 1


@inlined
def _root(parents: np.ndarray, at: int) -> int:
    while parents[at] != at:
        parents[at] = parents[parents[at]]
        at = parents[at]
    return at


@inlined
def _joined(parents: np.ndarray, counts: np.ndarray, first: int, second: int) -> int:
    if first == second:
        return first
    kept, absorbed = (first, second) if counts[first] > counts[second] else (second, first)
    parents[absorbed] = kept
    counts[kept] += counts[absorbed]
    return kept


def painted_out_histogram(
    samples: np.ndarray, black: float, by_level: np.ndarray, by_place: np.ndarray
) -> np.ndarray:
    """As `log_histogram`, but a sample weighs the lesser of its bin's weight and its own.

    What that lacks of 1 goes to what it may hide, guessed by mirroring the samples on each side along its row.
    """
    counts = np.zeros(BINS)
    _paint_out(samples, f32(black), by_level, by_place, np.empty(samples.shape[1], np.float32), counts)
    return counts


@bare_kernel
def _paint_out(
    samples: np.ndarray,
    black: np.float32,
    by_level: np.ndarray,
    by_place: np.ndarray,
    painted: np.ndarray,
    counts: np.ndarray,
) -> None:
    width, hides = samples.shape[1], False
    for turn in range(2 * samples.shape[0]):
        y, is_return, counted = turn >> 1, turn & 1, intp(0)
        if is_return and not hides:
            continue
        hides = False
        for step in range(width):
            x = np.uint64(width - 1 - step if is_return else step)
            value, weight = samples[y, x], 1.0
            if value > black:
                weight = smaller(by_level[_bin_of(value)], by_place[y, x])
                if not is_return:
                    counts[_bin_of(value)] += weight
            if weight < 1:
                hides = True
                hidden = painted[larger(2 * counted - step - 1, intp(0))] if counted else black
                if hidden > black:
                    counts[_bin_of(hidden)] += _TRUST_IN_MIRROR * (1 - weight) / 2
                value = value if weight >= 0.5 else hidden
            painted[step], counted = value, step + 1 if weight >= 0.5 else counted


@inlined
def _bin_of(log_nits: np.float32) -> np.uint32:
    return bin_at((log_nits - f32(LOG_MIN)) * f32(STEPS_PER_STOP))
