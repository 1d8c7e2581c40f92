"""Dropping frames to stay at or under `--max-fps`."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import TypeVar

Thing = TypeVar("Thing")
Timed = tuple[Thing, Fraction, Fraction]  # A frame with its time and duration.
_EVEN_SHARE = Fraction(4, 5)  # Of the limit. Down to this, even motion is worth more than frames.
_ROUNDING_S = Fraction(1, 500)  # How far containers' clocks move a frame.
_EARLY_SHARE = Fraction(7, 16)  # Of a frame. Not a half, where the grids of usual rates would tie.


def limited_rate(rate: Fraction, limit: Fraction | None) -> Fraction:
    """That of every second or third frame and so on, unless that lies far below the limit."""
    if limit is None or rate <= limit:
        return rate
    divided = rate / math.ceil(rate / limit)
    return divided if divided >= _EVEN_SHARE * limit else limit


@dataclass(frozen=True)
class Decimation:
    rate: Fraction  # The source's, as it states it.
    limit: Fraction
    is_steady: bool = True
    first_s: Fraction | None = None  # The first frame's time, if reading may begin after it.
    anchor_s: Fraction | None = None  # The time of a later frame that is known to be kept.

    @property
    def kept_rate(self) -> Fraction:
        return limited_rate(self.rate, self.limit)

    @property
    def keeps_times(self) -> bool:
        """Uneven frames do, where that does not cost many more of them. Others are put on a new constant-rate grid."""
        is_even = self.is_steady and self.rate > self.limit
        return not is_even and (self.rate / self.kept_rate).denominator == 1

    def __call__(self, frames: Iterable[Timed[Thing]]) -> Iterator[Timed[Thing]]:
        """A frame that is kept lasts until the next that is, and so is given only then."""
        held = None
        for kept in self.choose(frames):
            if held:
                yield held[0], held[1], kept[1] - held[1]
            held = kept
        if held:
            yield held

    def kept_times(self, times_s: Iterable[Fraction]) -> list[Fraction]:
        """From the frames' times alone. The last, whose duration is not known, is left out."""
        frames = ((None, early, late - early) for early, late in pairwise(times_s))
        return [time_s for _, time_s, _ in self.choose(frames)]

    def choose(self, frames: Iterable[Timed[Thing]]) -> Iterator[Timed[Thing]]:
        """At once, and so with the least duration that each can have."""
        first_s, last_s, period_s = self.first_s, None, 1 / self.kept_rate
        gap_s = 1 / self.limit - min(_ROUNDING_S, max(1 / self.limit / 16, _ROUNDING_S / 2))
        for frame, time_s, duration_s in frames:
            first_s = time_s if first_s is None else first_s
            if self.keeps_times:
                is_kept = last_s is None or time_s - last_s >= gap_s or time_s == self.anchor_s
                kept_s, duration_s = time_s, max(duration_s, 1 / self.limit)
            else:  # Each slot of the grid takes the frame that begins nearest, wherever reading began.
                early_s = time_s - _EARLY_SHARE / self.rate
                kept_s = first_s + math.ceil((early_s - first_s) / period_s) * period_s
                slots = math.ceil((early_s + duration_s - kept_s) / period_s)
                is_kept = (slots > 0 or time_s == first_s) and (last_s is None or kept_s > last_s)
                duration_s = max(slots, 1) * period_s
            if is_kept:
                last_s = kept_s
                yield frame, kept_s, duration_s
