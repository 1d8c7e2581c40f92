"""Loading, storing and rearranging groups of floats. No bounds are checked: rows are padded to whole groups.

A group of pixels is kept *split*: its even pixels in the first half of the lanes, its odd ones in the second.
Each half then lines up with the samples of a subsampled chroma plane, and nothing needs interleaving.
"""

from .processor import HALF, LANES
from .traced import Lanes, traced
from .values import FLOAT, Array, Value, as_value

_PIXEL_OF_LANE = [*range(0, LANES, 2), *range(1, LANES, 2)]


@traced
def load(row: Array, i: Value) -> Lanes:
    return row.at(i).load(FLOAT, LANES)


@traced
def store(row: Array, i: Value, group: Lanes) -> None:
    row.at(i).store(group)


@traced
def lane_numbers() -> Lanes:
    return as_value(range(LANES))


@traced
def pixel_numbers() -> Lanes:
    return as_value(_PIXEL_OF_LANE)


@traced
def lane_of(pixel: Value) -> Value:
    """Where a pixel lies in a row of split groups."""
    return (pixel & -LANES) + (pixel & 1) * HALF + ((pixel & (LANES - 1)) >> 1)


@traced
def split(group: Lanes) -> Lanes:
    return group.pick(_PIXEL_OF_LANE)


@traced
def unsplit(group: Lanes) -> Lanes:
    return group.pick([_PIXEL_OF_LANE.index(pixel) for pixel in range(LANES)])


def first_halves(first: Lanes, second: Lanes) -> Lanes:
    return first.pick([*range(HALF), *range(LANES, LANES + HALF)], second)
