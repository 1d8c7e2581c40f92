"""Bringing chroma to every pixel: bilinear, from where the samples are sited, with the picture's edges repeated."""

import numpy as np

from ..vector.jit import inlined
from ..vector.lanes import first_halves, load
from ..vector.processor import HALF, LANES
from ..vector.traced import Lanes, traced
from ..vector.values import FLOAT, Array, Value
from .planes import Plane, Run, read_interleaved, read_samples, run_to_read


@inlined
def subsampled_extent(plane: Plane, x: int, count: int) -> tuple[int, int]:
    """The samples to read, counted from the span's first: with a neighbour on each side, where there is one."""
    return -1 if x else 0, min((count + 1) // 2 + 1, plane.width - x // 2)


@inlined
def chroma_runs(
    luma: Plane, siting_y: float, plane: Plane, y: int, x: int, count: int, spares: np.ndarray
) -> tuple[Run, Run, float]:
    """The rows above and below where the pixels lie, and the lower one's share."""
    position = max((y - siting_y) * 0.5, 0.0) if plane.height != luma.height else float(y)
    row = int(position)
    if plane.width != luma.width:
        start, stop = subsampled_extent(plane, x, count)
        x, count = x // 2 + start, stop - start
    above = run_to_read(plane, row, x, count, spares[0])
    if position == row:
        return above, above, 0.0
    return above, run_to_read(plane, min(row + 1, plane.height - 1), x, count, spares[1]), position - row


@inlined
def between(above: Run, below: Run, share: float, i: int, is_interleaved: bool) -> Lanes:
    if is_interleaved:
        near, far = read_interleaved(above, i), read_interleaved(below, i)
    else:
        near, far = read_samples(above, i), read_samples(below, i)
    return near + (far - near) * share


@inlined
def repeat_edges(padded: np.ndarray, start: int, stop: int) -> None:
    """`padded[LANES]` is the span's first sample."""
    padded[LANES + start - 1], padded[LANES + stop] = padded[LANES + start], padded[LANES + stop - 1]


@traced
def neighbour_shares(siting_x: Value) -> Lanes:
    """An even pixel takes this much of the sample to the left of its own, an odd one of that to the right."""
    even, odd = (share.to(FLOAT).spread(HALF) for share in (siting_x * 0.5, (1 - siting_x) * 0.5))
    return even.followed_by(odd)


@traced
def doubled(padded: Array, i: Value, shares: Lanes, added: Lanes) -> Lanes:
    """The split group of pixels from `i` on, plus `added`."""
    at = LANES + (i >> 1)
    own = load(padded, at)
    beside = first_halves(load(padded, at - 1), load(padded, at + 1))
    return beside * shares + (first_halves(own, own) * (1.0 - shares) + added)
