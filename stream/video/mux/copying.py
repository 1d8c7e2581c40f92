"""One stream's packets, from the source's timeline and units to the output's."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av import Packet
from av.container import OutputContainer

from ....kernels.notices import Kind, Warn
from ...source import SideStreams
from ..syntax.amendment import Amendment
from ..target import Target
from .tracks import TrackPlan, describe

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


class Track:
    """Copies a stream. Subclasses say what is in the time converted, and may convert it."""

    def __init__(self, route: Route, plan: TrackPlan) -> None:
        self._route, self._end_s = route, route.source.end_s
        self._source: Any = plan.stream
        self._earliest_s = -_PREROLL_S if route.target.is_quicktime else Fraction(0)
        self._last_dts: int | None = None
        self._next_s = Fraction(0)
        self._is_stamped = True  # Whether the last packet came with a time.
        self.stream: Any = self._add_stream(plan)

    def pass_through(self, packet: Packet | None) -> Iterator[Packet]:
        """None ends the stream."""
        if packet is not None:
            unit, self._is_stamped = packet.time_base, packet.pts is not None
            if packet.pts is None:
                packet.pts = round(self._next_s / unit) if packet.dts is None else packet.dts
            start_s, self._next_s = packet.pts * unit, (packet.pts + (packet.duration or 0)) * unit
            is_late = self._end_s is not None and start_s >= self._end_s
            if is_late or not self._fit(packet, start_s, self._next_s):
                return
        try:
            converted = self._convert(packet)
        except av.FFmpegError:
            self._warn(Kind.DAMAGED, "Part of stream {index} ({what}) is damaged, and was left out.")
            return
        for result in converted:
            if result.pts is not None and result.pts * result.time_base >= self._earliest_s:
                yield self._in_order(result)

    def opening(self) -> Iterator[Packet]:
        """Whatever was held back until all that precedes the start had been seen."""
        return iter(())

    def _warn(self, kind: Kind, template: str, **facts: object) -> None:
        self._route.warn(kind(template, index=self._source.index, what=describe(self._source), **facts))

    def _add_stream(self, _plan: TrackPlan) -> Any:
        return self._route.output.add_stream_from_template(self._source)

    def _fit(self, _packet: Packet, _start_s: Fraction, _end_s: Fraction) -> bool:
        return True

    def _convert(self, packet: Packet | None) -> list[Packet]:
        return [packet] if packet else []

    def _in_order(self, packet: Packet) -> Packet:
        """Muxers refuse a time that does not rise, in their own units."""
        scale = packet.time_base / self.stream.time_base
        dts = round((packet.pts or 0) * scale)
        if self._last_dts is not None and dts <= self._last_dts:
            # TrueHD has more packets than Matroska has ticks, and there they may share one.
            dts = self._last_dts + (not self._route.target.traits.is_matroska)
        packet.duration = round((packet.duration or 0) * scale)
        packet.time_base = self.stream.time_base
        packet.pts = packet.dts = self._last_dts = dts
        packet.stream = self.stream
        return packet
