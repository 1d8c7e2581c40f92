"""A video's frame rate, where FFmpeg's guess misleads."""

from fractions import Fraction
from functools import lru_cache
from itertools import islice, pairwise

from av.video.stream import VideoStream

from ...decimation import Decimation
from ..pyav import exact
from .packets import reread

_SAME_SHARE, _STEADY_SHARE = Fraction(1, 5000), Fraction(1, 200)
_ROUNDING_S = Fraction(3, 2000)  # Times that were once in milliseconds differ by one.
_REORDERING_S = 2
_SAMPLED_FRAMES, _RUN_FRAMES = 20_000, 8


def true_rate(stream: VideoStream, guessed: Fraction) -> Fraction:
    """For a rate that varies, the highest that it sustains. FFmpeg gives a multiple of them all: 120 for 24 and 30."""
    if not is_steady(stream, guessed) and (ticks := _indexed_ticks(stream)):
        run = min(_RUN_FRAMES, len(ticks) - 1)
        shortest = min(late - early for early, late in zip(ticks, ticks[run:], strict=False))
        sustained = run / (shortest * exact(stream.time_base))
        if sustained < guessed * 3 / 4 or guessed * 11 / 10 < sustained < guessed * 3:
            guessed = Fraction(max(round(sustained), 1))
    # Matroska states a frame's length in nanoseconds, from which 59.94 comes back as 19001/317.
    usual = (Fraction(round(guessed)), Fraction(round(guessed * Fraction(1001, 1000)) * 1000, 1001))
    return next((rate for rate in usual if abs(rate - guessed) < guessed * _SAME_SHARE), guessed)


def is_steady(stream: VideoStream, rate: Fraction) -> bool:
    """As far as the header tells."""
    steps = [late - early for early, late in pairwise(_indexed_ticks(stream))]
    is_even = not steps or (max(steps) - min(steps)) * exact(stream.time_base) < _ROUNDING_S
    return is_even and abs((exact(stream.average_rate) or rate) - rate) < rate * _STEADY_SHARE


@lru_cache(maxsize=8)  # Each segment asks.
def counted_rate(
    path: str,
    _version: object,
    index: int,
    origin_s: Fraction,
    end_s: Fraction | None,
    decimation: Decimation | None,
    stated: Fraction,
) -> Fraction:
    """The mean over the time converted, from the packets' times. `stated`, unless it is clearly another."""
    times_s = []
    with reread(path, index, origin_s) as packets:
        for packet in packets:
            if packet.stream_index == index and packet.pts is not None and not packet.is_discard:
                time_s = packet.pts * packet.time_base - origin_s
                if end_s is not None and time_s > end_s + _REORDERING_S:
                    break
                times_s += [time_s] * (time_s >= 0 and (end_s is None or time_s < end_s))
    times_s = sorted(set(times_s))
    times_s = decimation.kept_times(times_s) if decimation else times_s
    rate = (len(times_s) - 1) / (times_s[-1] - times_s[0]) if len(times_s) > 1 else stated
    return rate if abs(rate - stated) > stated * _STEADY_SHARE else stated


def _indexed_ticks(stream: VideoStream) -> list[int]:
    """The first frames' decoding times, if the file has an index of them all."""
    if not len(stream.index_entries) >= stream.frames > 1:
        return []
    ticks = [entry.timestamp for entry in islice(stream.index_entries, _SAMPLED_FRAMES)]
    return ticks if all(early < late for early, late in pairwise(ticks)) else []
