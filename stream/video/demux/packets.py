"""The packets of a file, from the right key frame for a start time to wherever they end."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from functools import lru_cache
from typing import cast

import av
from av import Packet
from av.container import InputContainer
from av.video.stream import VideoStream

from ....kernels.notices import Warn
from ..containers import traits_of
from ..pyav import exact, flag_bits
from ..syntax.ebml import ends_inside_an_element
from ..syntax.programmes import SEARCHED_BYTES, read_programmes
from .edit_list import spliced_tracks
from .endings import is_transport_stream_cut
from .last_of_pid import FrameOrder
from .opening import file_version, is_cover_art, open_video
from .timeline import ClockJumps

# A seek goes this much further back, to catch subtitles that are still showing. Nothing there is decoded.
_LEAD_S = 20
_MAX_READ_ERRORS = 100
_SAMPLES, _SAMPLE_BYTES = 32, 1 << 20
_ONE_TABLE_BYTES = 4 * 188


def is_raw_stream(container: InputContainer) -> bool:
    return bool(container.format.flags & flag_bits(av.format.Flags.no_timestamps))


def has_broadcast_clock(container: InputContainer) -> bool:
    return bool(container.format.flags & flag_bits(av.format.Flags.ts_discont))


def _file_of(container: InputContainer) -> str | None:
    path = container.name.removeprefix("file:")
    return path if path != container.name and os.path.isfile(path) else None


def _transport_file(container: InputContainer) -> str | None:
    return _file_of(container) if traits_of(container.format.name).is_transport_stream else None


@lru_cache(maxsize=4)
def _first_programmes(path: str, _version: object) -> dict[int, set[int]]:
    with open(path, "rb") as file:
        return read_programmes(file.read(SEARCHED_BYTES))


def other_programmes(container: InputContainer, video: VideoStream) -> set[int]:
    """The streams of a broadcast that belong to other channels than the video's."""
    if not (path := _transport_file(container)):
        return set()
    programmes = _first_programmes(path, file_version(path)).values()
    own = {pid for pids in programmes if video.id in pids for pid in pids}
    others = {pid for pids in programmes for pid in pids} - own
    return {stream.index for stream in container.streams if own and stream.id in others}


def unlisted_pids(container: InputContainer, video: VideoStream) -> set[int]:
    """Tracks that come and go in the middle of a broadcast, of which PyAV shows nothing. The file is sampled."""
    if not (path := _transport_file(container)):
        return set()
    foreign, size = other_programmes(container, video), os.path.getsize(path)
    known = {stream.id for stream in container.streams if stream.index not in foreign}

    def beyond_known(data: bytes) -> set[int]:
        """A programme with no more PIDs than are known has only moved a track."""
        programmes = read_programmes(data).values()
        return {
            pid for pids in programmes if video.id in pids and len(pids) > len(known) for pid in pids - known
        }

    unlisted: set[int] = set()
    with open(path, "rb") as file:
        for at in range(0, size, max(size // _SAMPLES, _SAMPLE_BYTES)):
            file.seek(at)
            # A sample that spans a move lists the PIDs of both sides, so its tables are then taken singly.
            if beyond_known(sample := file.read(_SAMPLE_BYTES)) - unlisted:
                for start in range(0, len(sample), _ONE_TABLE_BYTES // 2):
                    unlisted |= beyond_known(sample[start : start + _ONE_TABLE_BYTES])
    return unlisted


@contextmanager
def reread(path: str, video_index: int, origin_s: Fraction | None) -> Iterator[Iterator[Packet]]:
    """A file's packets from this time on, without warnings, for a survey beside the reading that converts."""
    with open_video(path) as container:
        video = cast(VideoStream, container.streams[video_index])
        reader = PacketReader(container, video, lambda _: None, True)
        yield reader.starting_at(origin_s if origin_s is not None and origin_s > reader.first_s else None)


class PacketReader:
    def __init__(self, container: InputContainer, video: VideoStream, warn: Warn, seekable: bool) -> None:
        self._container, self._video, self._warn, self._seekable = container, video, warn, seekable
        self._traits = traits_of(container.format.name)
        self.first_s = Fraction(container.start_time or 0, av.time_base)
        foreign = other_programmes(container, video)
        self._streams = [
            stream
            for stream in container.streams
            if stream.type in ("video", "audio", "subtitle") and stream.index not in foreign
        ]
        if foreign:  # Each programme has a clock of its own.
            starts_s = (s.start_time * exact(s.time_base) for s in self._streams if s.start_time is not None)
            self.first_s = min(starts_s, default=self.first_s)
        self.covers: dict[int, Packet] = {}  # By stream. They come before all other packets.
        self._tick_s = {stream.index: exact(stream.time_base) for stream in self._streams}
        self._reached_ticks: dict[int, int] = {}  # Whole numbers, since fractions are slow.
        self._paused: set[int] = set()
        self.is_damaged = False
        path = self._path = _file_of(container)
        self._first_size = path and container.size
        self.spliced = spliced_tracks(path, file_version(path)) if path and self._traits.is_quicktime else {}

    @property
    def reached_s(self) -> Fraction:
        """The latest time of any packet so far."""
        ends_s = (ticks * self._tick_s[index] for index, ticks in self._reached_ticks.items())
        return max([self.first_s, *ends_s])

    @property
    def has_grown(self) -> bool:
        return self._path is not None and self._container.size != self._first_size

    def in_ticks(self, time_s: Fraction) -> dict[int, int]:
        """By stream."""
        return {index: round(time_s / tick_s) for index, tick_s in self._tick_s.items()}

    def starting_at(self, start_s: Fraction | None) -> Iterator[Packet]:
        """Video begins with the last key frame that is not after the start; other streams may begin earlier."""
        if start_s is None:
            yield from self._read()
            return
        lead_s = _LEAD_S
        while True:
            sought = self._seek(start_s - lead_s, force=lead_s > _LEAD_S)
            packets = self._read()
            held, found_key = self._skip_to(packets, start_s)
            if found_key or not sought:
                break
            lead_s *= 4  # Seeking in a transport stream takes no heed of key frames.
        yield from held
        yield from packets

    def _seek(self, time_s: Fraction, force: bool) -> bool:
        """Whether reading now starts anywhere but at the beginning."""
        wanted = time_s > self.first_s and self._container.start_time is not None
        if not self._seekable or not (wanted or force):
            return False
        try:
            self._container.seek(int(max(time_s, self.first_s - 1) * av.time_base))
        except av.FFmpegError:
            return False
        return wanted

    def _skip_to(self, packets: Iterator[Packet], start_s: Fraction) -> tuple[list[Packet], bool]:
        video: list[Packet] = []
        others: list[Packet] = []
        found_key = False
        for packet in packets:
            if packet.stream_index != self._video.index:
                if (
                    packet.pts is None
                    or (packet.stream.type == "subtitle" and not packet.duration)  # Shown until the next.
                    or (packet.pts + (packet.duration or 0)) * packet.time_base > start_s - 1
                ):
                    others.append(packet)
                continue
            is_early = packet.pts is not None and packet.pts * packet.time_base <= start_s
            if packet.is_keyframe and is_early:
                video, found_key = [], True
            video.append(packet)
            if not is_early:
                break
        return others + video, found_key

    def _read(self) -> Iterator[Packet]:
        container = self._container
        jumps = ClockJumps(self._streams, self._warn) if has_broadcast_clock(container) else None
        cover_indices = {stream.index for stream in container.streams if is_cover_art(stream)}
        # Other videos only count toward the length, which the header states for them all.
        wanted = {self._video.index, *(stream.index for stream in self._streams if stream.type != "video")}
        reached = self._reached_ticks
        for _ in range(_MAX_READ_ERRORS):
            try:
                packets = container.demux(*self._streams)
                for packet in self._in_order(packets) if self._traits.is_transport_stream else packets:
                    index = packet.stream_index
                    if not packet.size:
                        continue
                    if index in cover_indices:
                        self.covers[index] = packet
                        continue
                    if jumps:
                        jumps.mend(packet)
                    elif index in self.spliced and self._is_in_pause(packet):
                        continue
                    if (pts := packet.pts) is not None and not packet.is_discard:
                        end = pts + (packet.duration or 0)
                        if end >= reached.get(index, end):
                            reached[index] = end
                    if index in wanted:
                        yield packet
                self.is_damaged |= self._is_cut_off()
                return
            except av.FFmpegError:
                self.is_damaged = True

    def _is_in_pause(self, packet: Packet) -> bool:
        """Retimes a spliced track's packet. Those that follow a pause cannot be decoded until a key frame."""
        index = packet.stream_index
        if not self.spliced[index].retime(packet):
            self._paused.add(index)
        elif packet.is_keyframe:
            self._paused.discard(index)
        return index in self._paused

    def _in_order(self, packets: Iterator[Packet]) -> Iterator[Packet]:
        order = FrameOrder(self._path)
        # At the end PyAV may look for a stream that appeared after it had listed them.
        with suppress(IndexError):
            for packet in packets:
                self.is_damaged |= packet.is_corrupt
                yield from order(packet) if packet.stream_index == self._video.index else [packet]
        self.is_damaged |= order.has_lost_one

    def _is_cut_off(self) -> bool:
        """Recordings state no length, so how they end is the one sign."""
        if self._path is None:
            return False
        with open(self._path, "rb") as file:
            if self._traits.is_transport_stream:
                return is_transport_stream_cut(file, self._video.id, {stream.id for stream in self._streams})
            return self._traits.is_matroska and ends_inside_an_element(file)
