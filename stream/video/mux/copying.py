"""One stream's packets, from the source's timeline and units to the output's."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av import Packet
from av.container import OutputContainer

from ....kernels.notices import Kind, Warn
from ...source import SideStreams
from ..pyav import exact
from ..syntax.amendment import Amendment
from ..target import Target
from .selection import describe
from .tracks import TrackPlan

# Audio from just before the start lets a decoder settle, where an edit list can hide it.
_PREROLL_S = Fraction(1, 5)


class Output(NamedTuple):
    container: OutputContainer
    amendment: Amendment | None = None  # None where the header cannot be added to afterwards, as on a pipe.


class Route(NamedTuple):
    """What all of a conversion's tracks share."""

    source: SideStreams
    output: OutputContainer
    amendment: Amendment | None
    target: Target
    warn: Warn
    block_delays_s: dict[int, Fraction]  # By output stream: how much later Matroska stamps its packets.


class Track:
    """Copies a stream. Subclasses say what is in the time converted, and may convert it."""

    takes_hidden = False  # Packets that an edit list hides, and that a decoder needs to settle.

    def __init__(self, route: Route, plan: TrackPlan) -> None:
        self._route = route
        self._source: Any = plan.stream
        self._tick_s, end_s = exact(self._source.time_base), route.source.end_s
        self._end_ticks = math.inf if end_s is None else math.ceil(end_s / self._tick_s)
        self._next_ticks = 0
        self._is_stamped = True  # Whether the last packet came with a time.
        self._has_begun = False
        self._clock: _Clock | None = None
        self.stream: Any = self._add_stream(plan)

    def pass_through(self, packet: Packet | None) -> list[Packet]:
        """None ends the stream. Times are whole ticks, as TrueHD has 1,200 packets a second and fractions are slow."""
        if packet is not None:
            if not packet.is_discard:
                self._has_begun = True
            elif self._has_begun and not self.takes_hidden:  # Those before the start stay hidden.
                return []
            start = packet.pts
            self._is_stamped = start is not None
            if start is None:
                start = packet.pts = self._next_ticks if packet.dts is None else packet.dts
            self._next_ticks = start + (packet.duration or 0)
            if start >= self._end_ticks or not self._fit(packet, start, self._next_ticks):
                return []
        try:
            converted = self._convert(packet)
        except av.FFmpegError:
            self._note_damage()
            return []
        if converted and self._clock is None:  # The muxer has chosen its ticks by now.
            self._clock = _Clock(converted[0].time_base, self.stream, self._route)
        return self._clock.stamped(converted) if self._clock else []

    def opening(self) -> list[Packet]:
        """Whatever was held back until all that precedes the start had been seen."""
        return []

    def _warn(self, kind: Kind, template: str, **facts: object) -> None:
        self._route.warn(kind(template, index=self._source.index, what=describe(self._source), **facts))

    def _note_damage(self) -> None:
        self._warn(Kind.DAMAGED, "Part of stream {index} ({what}) is damaged, and was left out.")

    def _add_stream(self, _plan: TrackPlan) -> Any:
        return self._route.output.add_stream_from_template(self._source)

    def _fit(self, _packet: Packet, _start_ticks: int, _end_ticks: int) -> bool:
        return True

    def _convert(self, packet: Packet | None) -> list[Packet]:
        return [packet] if packet else []


class _Clock:
    """Gives a track's packets times that its muxer takes: in its own ticks, and rising."""

    def __init__(self, tick_s: Fraction, stream: Any, route: Route) -> None:
        traits, self._stream, self._time_base = route.target.traits, stream, stream.time_base
        self._scale = (exact(tick_s) / exact(stream.time_base)).as_integer_ratio()
        out_tick_s = exact(stream.time_base)
        delay_s = route.block_delays_s.get(stream.index, Fraction(0))
        earliest_s = -_PREROLL_S if traits.is_quicktime else -delay_s
        self._earliest_ticks = math.ceil(earliest_s / exact(tick_s))
        self._lead_ticks = round((max(route.block_delays_s.values(), default=0) - delay_s) / out_tick_s)
        # TrueHD has more packets than Matroska has ticks, and there they may share one.
        self._least_step = 0 if traits.is_matroska else 1
        self._least_pts = math.floor(earliest_s / out_tick_s)

    def stamped(self, packets: list[Packet]) -> list[Packet]:
        kept = []
        for packet in packets:
            if (pts := packet.pts) is None or pts < self._earliest_ticks:
                continue
            if self._scale != (1, 1):  # Setting a time base is slow.
                pts = rescaled(pts, *self._scale)
                packet.duration = rescaled(packet.duration or 0, *self._scale)
                packet.time_base = self._time_base
            pts = max(pts, self._least_pts)
            packet.pts, packet.dts, packet.stream = pts, pts - self._lead_ticks, self._stream
            self._least_pts = pts + self._least_step
            kept.append(packet)
        return kept


def rescaled(ticks: int, numerator: int, denominator: int) -> int:
    """Rounded as `round` does, to the even number at a tie."""
    whole, rest = divmod(ticks * numerator, denominator)
    return whole + (2 * rest + whole % 2 > denominator)
