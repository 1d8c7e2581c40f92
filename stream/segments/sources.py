"""The ordinary sources, entered midway, with the times and geometry that they have in one pass."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from av import Packet, VideoFrame

from ..options import Options
from ..report import Report
from ..sequence import SequenceSource
from ..video.encoders import Target
from ..video.shaping import Geometry
from ..video.source import VideoSource

_INTERLEAVING_S = 10  # How far behind the video a file may keep its sound.
_Timed = tuple[VideoFrame, Fraction, Fraction]


@dataclass(frozen=True)
class Opening:
    """What one pass settles at its first frame."""

    origin_s: Fraction
    geometry: Geometry
    coded_size: tuple[int, int]


class NoFrames(Exception):
    """Nothing decodes from the place asked for onward."""


class WholeVideo(VideoSource):
    """For the joining: everything but the pictures."""

    def __init__(self, path: str, options: Options, report: Report, target: Target) -> None:
        super().__init__(
            path, options, report, keeps_matrix=target.is_quicktime, keeps_aspect=target.keeps_aspect
        )
        self.opening = Opening(self.origin_s, self.geometry, self.coded_size)

    def side_packets(self) -> Iterator[tuple[Fraction, list[Packet]]]:
        """Sound and subtitles on the output's timeline, each lot with the time that the video has reached."""
        reached_s = Fraction(0)
        for packet in self._packets:
            if packet.stream_index != self.stream.index:
                self._side_packets.append(packet)
            elif packet.pts is not None:
                reached_s = packet.pts * packet.time_base - self.origin_s
            yield from ((reached_s, packets) for packets in self._take_side_packets())
            if (
                self.end_s is not None
                and self._reader.reached_s > self.origin_s + self.end_s + _INTERLEAVING_S
            ):
                break
        yield from ((reached_s, packets) for packets in self._take_side_packets())

    def report_damage(self, lost_frames: int, is_damaged: bool) -> None:
        """Once the side packets are read, with what the segments' decoders found."""
        self._lost_packets = lost_frames
        self._reader.is_damaged |= is_damaged
        self._report_damage()


class VideoPart(VideoSource):
    """Pictures from the one showing at `from_s`, decoded from the key frame at `seek_s`, if given."""

    def __init__(
        self,
        path: str,
        options: Options,
        report: Report,
        opening: Opening,
        from_s: Fraction,
        seek_s: Fraction | None,
    ) -> None:
        self._opening, self._from_s, self._seek_s = opening, from_s, seek_s
        super().__init__(path, options, report)
        self.geometry = opening.geometry
        if self.coded_size != opening.coded_size:  # The container's crop is for the size it began with.
            self.geometry = replace(self.geometry, crop_px=(0, 0, 0, 0))

    def take_damage(self) -> tuple[int, bool]:
        """The frames lost, and whether anything was damaged, since the last call."""
        damage = self._lost_packets, self._reader.is_damaged
        self._lost_packets, self._reader.is_damaged = 0, False
        return damage

    def _prepare(self, *arguments: object) -> None:
        super()._prepare(*arguments)  # type: ignore[arg-type]
        if self._seek_s is not None:
            self.origin_s = self._opening.origin_s
            self._packets = self._reader.starting_at(self.origin_s + self._seek_s)
        self._packets = (packet for packet in self._packets if packet.stream_index == self.stream.index)
        self._frames = _from(self._from_s, self._frames)

    def _report_damage(self) -> None:
        """The joining does, for the whole file."""

    def _nothing_to_show(self) -> Exception:
        return NoFrames()


def _from(time_s: Fraction, frames: Iterator[_Timed]) -> Iterator[_Timed]:
    held: list[_Timed] = []
    for timed in frames:
        if timed[1] > time_s:
            held.append(timed)
            break
        held = [timed]
    while held:
        yield held.pop(0)
    yield from frames


class SequencePart(SequenceSource):
    """Pictures from the one showing at `from_s`."""

    def __init__(self, path: str, options: Options, report: Report, from_s: Fraction = Fraction(0)) -> None:
        super().__init__(path, options, report)
        self.opening = Opening(Fraction(0), self.geometry, (self.geometry.width, self.geometry.height))
        self.times_s = [time_s for _, time_s, _ in self._timed]
        if (skipped := sum(time_s <= from_s for time_s in self.times_s) - 1) > 0:
            self._timed, self._first = self._timed[skipped:], None

    def take_damage(self) -> tuple[int, bool]:
        return 0, False
