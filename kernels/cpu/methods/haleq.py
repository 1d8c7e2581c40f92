"""HALEQ's recursive binary cuts (Duan et al. 2010, section 3), for a whole picture or one block."""

import numpy as np

from ..vector.arithmetic import clamp
from ..vector.hints import f32
from ..vector.jit import inlined, kernel

_MAX_GAIN = 1000  # Only keeps the cuts apart.


@inlined
def count_below(cumulative: np.ndarray, position: np.float32) -> np.float32:
    """`cumulative` counts the pixels below each of evenly spaced points from D = 0 to 1."""
    bins = len(cumulative) - 1
    at = clamp(position, f32(0), f32(1)) * f32(bins)
    index = min(int(at), bins - 1)
    return f32(cumulative[index] + (at - f32(index)) * (cumulative[index + 1] - cumulative[index]))


@inlined
def _position_of(cumulative: np.ndarray, count: np.float32, low: np.float32, high: np.float32) -> np.float32:
    """The inverse of `count_below`, known to lie between `low` and `high`."""
    bins = len(cumulative) - 1
    index = min(int(low * f32(bins)), bins - 1)
    length = min(int(high * f32(bins)), bins - 1) - index + 1
    while length > 1:
        half = length >> 1
        index += half if cumulative[np.uint64(index + half)] < count else 0
        length -= half
    inside = (count - cumulative[index]) / max(cumulative[index + 1] - cumulative[index], f32(1e-20))
    return f32((f32(index) + clamp(inside, f32(0), f32(1))) / f32(bins))


@inlined
def place_cuts(
    cumulative: np.ndarray, beta: np.float32, max_gain: np.float32, cuts: np.ndarray, below: np.ndarray
) -> None:
    """Fill `cuts`, of length 2ⁿ + 1, with the D at which each display level starts. `below` is scratch.

    No level is narrower than 1 / max_gain of an even share.
    """
    levels, total = len(cuts) - 1, cumulative[len(cumulative) - 1]
    cuts[0], cuts[levels], below[0], below[levels] = 0, 1, 0, total
    half = levels >> 1
    while half:
        least = f32(half) / (f32(levels) * max_gain)
        for middle in range(half, levels, 2 * half):
            low, high = cuts[middle - half], cuts[middle + half]
            before, after = below[middle - half], below[middle + half]
            cut = f32(0.5) * (low + high)
            if after - before > f32(1e-6) * total:
                median = _position_of(cumulative, f32(0.5) * (before + after), low, high)
                cut = clamp(cut + beta * (median - cut), low + least, high - least)  # Eq. 5
                before = count_below(cumulative, cut)
            cuts[middle], below[middle] = cut, before
        half >>= 1


@kernel
def haleq_cuts(cumulative: np.ndarray, beta: float, levels: int) -> np.ndarray:
    """The edges of the display's levels on the scale of D, from a float32 cumulative histogram of D."""
    cuts = np.empty(levels + 1, np.float32)
    place_cuts(cumulative, f32(beta), f32(_MAX_GAIN), cuts, np.empty_like(cuts))
    return cuts
