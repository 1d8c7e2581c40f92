"""A video's frame rate, where FFmpeg's guess misleads."""

from fractions import Fraction
from itertools import islice, pairwise

from av.video.stream import VideoStream

from ..pyav import exact

_SAME_SHARE, _STEADY_SHARE = Fraction(1, 5000), Fraction(1, 200)
_SAMPLED_FRAMES, _RUN_FRAMES = 20_000, 8


def true_rate(stream: VideoStream, guessed: Fraction) -> Fraction:
    """For a rate that varies, the highest that it sustains. FFmpeg gives a multiple of them all: 120 for 24 and 30."""
    if not is_steady(stream, guessed) and len(stream.index_entries) >= stream.frames > 1:
        ticks = [entry.timestamp for entry in islice(stream.index_entries, _SAMPLED_FRAMES)]
        run = min(_RUN_FRAMES, len(ticks) - 1)
        shortest = min(late - early for early, late in zip(ticks, ticks[run:], strict=False))
        if all(early < late for early, late in pairwise(ticks)):
            sustained = run / (shortest * exact(stream.time_base))
            guessed = Fraction(max(round(sustained), 1)) if sustained < guessed * 3 / 4 else guessed
    # Matroska states a frame's length in nanoseconds, from which 59.94 comes back as 19001/317.
    usual = (Fraction(round(guessed)), Fraction(round(guessed * Fraction(1001, 1000)) * 1000, 1001))
    return next((rate for rate in usual if abs(rate - guessed) < guessed * _SAME_SHARE), guessed)


def is_steady(stream: VideoStream, rate: Fraction) -> bool:
    """As far as the header tells."""
    return abs((exact(stream.average_rate) or rate) - rate) < rate * _STEADY_SHARE
