"""The span of a file that is converted, and where the output's timeline lies on the file's."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import av
from av import VideoStream
from av.container import InputContainer

from ....kernels.notices import Kind, Warn
from ...options import InputOptions
from ...source import exact_seconds
from ..containers import traits_of
from ..pyav import exact
from .packets import has_broadcast_clock, is_raw_stream
from .timeline import Timed

_LATE_START_S = 60  # A file that starts later than this was cut from something longer.
_GLIMPSE_S = Fraction(1, 1000)  # A frame with less than this left at the start has gone.


class Trim:
    """`origin_s` is the file's time that becomes 0, and the first frame settles it. `end_s` counts from there."""

    def __init__(
        self,
        container: InputContainer,
        video: VideoStream,
        first_s: Fraction,
        options: InputOptions,
        warn: Warn,
    ) -> None:
        self._has_start, self._warn = bool(options.start), warn
        is_raw = is_raw_stream(container)
        first_s = Fraction(0) if is_raw else first_s
        if options.start or is_raw or has_broadcast_clock(container) or first_s > _LATE_START_S:
            self.origin_s = first_s + exact_seconds(options.start)
        else:  # An ordinary file keeps its own times.
            self.origin_s = min((video.start_time or 0) * exact(video.time_base), Fraction(0))
            if self.origin_s:
                message = "The video starts at a negative time, so everything was moved to start at 0."
                warn(Kind.CHANGED(message))
        self.end_s = None if options.duration is None else exact_seconds(options.duration)
        counted_from_s = 0 if traits_of(container.format.name).is_matroska else first_s
        length_s = Fraction(container.duration or 0, av.time_base)
        self.declared_end_s = counted_from_s + length_s if length_s else None

    @property
    def duration_s(self) -> Fraction | None:
        if self.declared_end_s is None:
            return self.end_s
        left_s = max(self.declared_end_s - self.origin_s, Fraction(0))
        return left_s if self.end_s is None else min(left_s, self.end_s)

    def __call__(self, frames: Iterable[Timed], slack_s: Fraction, is_midway: bool) -> Iterator[Timed]:
        """From the frame that is on show at the start. One within `slack_s` of the end counts as being on it."""
        for count, (frame, time_s, duration_s) in enumerate(frames):
            time_s -= self.origin_s
            if self.end_s is not None and time_s >= self.end_s - slack_s:
                if count or is_midway:
                    return
                message = "The picture begins {late_s:.2f} s later, so --duration counts from there."
                self._warn(Kind.CHANGED(message, late_s=float(time_s)))
                self.origin_s, time_s = self.origin_s + time_s, Fraction(0)
            if not self._has_start and time_s < 0:
                self.origin_s, time_s = self.origin_s + time_s, Fraction(0)
            until_s = time_s + duration_s if self.end_s is None else min(time_s + duration_s, self.end_s)
            if time_s >= 0 or until_s >= _GLIMPSE_S:
                time_s = Fraction(0) if time_s < _GLIMPSE_S and self._has_start else time_s
                yield frame, time_s, until_s - time_s


def showing_from(time_s: Fraction, frames: Iterator[Timed]) -> Iterator[Timed]:
    held: list[Timed] = []
    for timed in frames:
        if timed[1] > time_s:
            held.append(timed)
            break
        held = [timed]
    while held:
        yield held.pop(0)
    yield from frames
