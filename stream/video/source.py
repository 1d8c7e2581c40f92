"""A video file as a source of pictures, with its sound and subtitles beside them."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import BinaryIO, Self

import av
from av import Packet, VideoFrame

from ...kernels.errors import InputError, UsageError
from ..options import Options
from ..pipeline import Item, Picture
from ..priority import thread_ids
from ..report import Report
from .opening import MAX_VIDEO_PIXELS, check_size, choose_video, open_video
from .packets import PacketReader, has_broadcast_clock, is_raw_stream
from .pyav import exact
from .shaping import Shaper, plan_geometry
from .tags import ColourReader, display_matrix
from .timeline import shift_packet, timed_frames
from .track_header import read_track_header

DEFAULT_RATE = Fraction(24)
_LATE_START_S = 60  # A file that starts later than this was cut from something longer.
_INTERLEAVING_S = 10  # How far behind the video a file may keep its sound.
_Timed = tuple[VideoFrame, Fraction, Fraction]  # With its time and duration.


def exact_seconds(seconds: float) -> Fraction:
    return Fraction(seconds).limit_denominator(10**6)


@dataclass(frozen=True)
class Entry:
    """A place midway at which to start, keeping the times that the pictures have in one pass."""

    origin_s: Fraction  # As one pass settled it.
    from_s: Fraction  # The first picture is the one showing then.
    key_s: Fraction | None  # The key frame to decode from, or None for the beginning.


class NothingAfterEntry(Exception):
    pass


class VideoSource:
    """Opening decodes the first frame, so that its size and colour are known before any output exists.

    Times are on the output's timeline, which is 0 at `options.start`. With an `entry` there are only
    pictures, and damage is left to `take_damage`.
    """

    _frames: Iterator[_Timed]

    def __init__(
        self,
        path: str,
        options: Options | None = None,
        report: Report | None = None,
        *,
        pipe: BinaryIO | None = None,
        keeps_matrix: bool = False,
        keeps_aspect: bool = False,
        entry: Entry | None = None,
    ) -> None:
        self.path, self._options, self._report = path, options or Options(), report or Report()
        self._entry, self._is_being_read = entry, False
        self._side_packets: list[Packet] = []
        self._lost_packets = 0
        self.container = open_video(path, pipe)
        try:
            self._prepare(pipe is None)
            earlier_threads = thread_ids()
            first = next(self._frames, None)
            self.threads = thread_ids() - earlier_threads
            if first is None:
                raise NothingAfterEntry() if entry else self._nothing_to_show()
            self._frames = chain([first], self._frames)
            self.colour = self._read_colour(first[0])
            self.colour_facts = self._read_colour.facts
            self.pixel_format, self.coded_size = first[0].format.name, (first[0].width, first[0].height)
            self.display_matrix, self.is_interlaced = (
                display_matrix(first[0]),
                bool(first[0].interlaced_frame),
            )
            self.geometry = plan_geometry(
                first[0],
                self._options,
                self._header.crop_px,
                exact(self.stream.sample_aspect_ratio) or Fraction(1),
                self.display_matrix,
                keeps_matrix=keeps_matrix,
                keeps_aspect=keeps_aspect,
            )
        except BaseException:
            self.container.close()
            raise

    def _prepare(self, seekable: bool) -> None:
        container, options, report = self.container, self._options, self._report
        stream = self.stream = choose_video(container, self.path, options.video_track)
        self._header = read_track_header(stream)
        self._read_colour = ColourReader(self.path, options, report.warn, stream.codec_context, self._header)
        stream.codec_context.thread_type = "AUTO"
        stream.codec_context.thread_count = options.threads or 0
        stream.codec_context.options = {"max_pixels": str(MAX_VIDEO_PIXELS)}

        is_raw = is_raw_stream(container)
        rates = map(exact, (stream.guessed_rate, stream.average_rate))
        self.rate = (options.fps if is_raw else None) or next(
            (r for r in rates if 0 < r <= 1000), DEFAULT_RATE
        )
        if options.fps and not is_raw:
            report.warn("--fps was ignored, since the video has timestamps of its own.")
        self.time_base = 1 / self.rate if is_raw else exact(stream.time_base)

        self._reader = PacketReader(container, stream, report, seekable and not is_raw)
        first_s = Fraction(0) if is_raw else self._reader.first_s
        video_first_s = (stream.start_time or 0) * exact(stream.time_base)
        # The source's time that becomes 0. An ordinary file keeps its own times.
        if options.start:
            self.origin_s = first_s + exact_seconds(options.start)
        elif has_broadcast_clock(container) or first_s > _LATE_START_S:
            self.origin_s = first_s
        else:
            self.origin_s = Fraction(0) if is_raw else min(video_first_s, Fraction(0))
            if self.origin_s:
                report.warn("The video starts at a negative time, so everything was moved to start at 0.")
        self.end_s = None if options.duration is None else exact_seconds(options.duration)
        self._declared_end_s = (
            first_s + Fraction(container.duration, av.time_base) if container.duration else None
        )
        if container.format.name.startswith("matroska") and container.duration:
            self._declared_end_s = Fraction(container.duration, av.time_base)  # Counted from 0 there.
        self._packets = self._reader.starting_at(self.origin_s if options.start and not is_raw else None)
        self._frames = self._in_range(is_raw)
        if self._entry:
            self._enter(self._entry)

    def _enter(self, entry: Entry) -> None:
        if entry.key_s is not None:
            self.origin_s = entry.origin_s
            self._packets = self._reader.starting_at(entry.origin_s + entry.key_s)
        self._packets = (packet for packet in self._packets if packet.stream_index == self.stream.index)
        self._frames = _showing_from(entry.from_s, self._frames)

    @property
    def duration_s(self) -> Fraction | None:
        """Of what will be read, going by the header."""
        left = (
            None if self._declared_end_s is None else max(self._declared_end_s - self.origin_s, Fraction(0))
        )
        return min((span for span in (left, self.end_s) if span is not None), default=None)

    @property
    def frame_estimate(self) -> int | None:
        rate = exact(self.stream.average_rate) or self.rate
        return None if self.duration_s is None else max(round(self.duration_s * rate), 1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._is_being_read:  # Or a thread is stuck in a read, and must find the container there.
            self.container.close()

    def pictures(self) -> Generator[Picture, None, None]:
        """The pictures alone, for a caller that wants no sound."""
        yield from (item for item in self.items() if isinstance(item, Picture))

    def items(self) -> Generator[Item, None, None]:
        shaper: Shaper[tuple[Fraction, Fraction]] = Shaper(
            self.geometry, self._report.warn, self._options.threads
        )
        self._is_being_read = True
        try:
            for decoded, *timing in self._frames:
                check_size(self.path, decoded.width, decoded.height)
                yield from self._take_side_packets()
                for frame, times in shaper.push(decoded, self._read_colour(decoded), (timing[0], timing[1])):
                    yield Picture.at(frame, *times)
            yield from (Picture.at(frame, *times) for frame, times in shaper.flush())
            if self._entry is None:
                has_others = self.container.streams.audio or self.container.streams.subtitles
                yield from (packets for _, packets in (self.side_packets() if has_others else ()))
                self.report_damage(*self.take_damage())
        except av.FFmpegError as error:
            raise InputError(f"{self.path}: its pictures cannot be converted ({error.strerror}).") from error
        finally:
            self._is_being_read = False

    def _in_range(self, is_raw: bool) -> Iterator[_Timed]:
        # Containers round their times, so a frame within a tick of a limit counts as being on it.
        slack_s = min(self.time_base, Fraction(1, 1000)) / 2
        unit = exact(self.stream.time_base)
        for frame, time_s, duration_s in timed_frames(
            self._decode(is_raw), unit, 1 / self.rate, self._report.warn
        ):
            time_s -= self.origin_s
            if self.end_s is not None and time_s >= self.end_s - slack_s:
                return
            if not self._options.start and time_s < 0:
                self.origin_s, time_s = self.origin_s + time_s, Fraction(0)
            if time_s >= -slack_s:
                duration_s = duration_s if self.end_s is None else min(duration_s, self.end_s - time_s)
                yield frame, max(time_s, Fraction(0)), duration_s

    def _decode(self, is_raw: bool) -> Iterator[VideoFrame]:
        cut_short: list[Packet] = []
        for packet in self._packets:
            if packet.stream_index != self.stream.index:
                self._side_packets.append(packet)
                continue
            if is_raw:
                packet.pts = packet.dts = None  # FFmpeg's guesses, at its own rate.
            # A broken last packet is left out: its error would cost the frames still inside the decoder.
            ready, cut_short = (cut_short, [packet]) if packet.is_corrupt else ([*cut_short, packet], [])
            for each in ready:
                yield from self._decode_packet(each)
        self._lost_packets += len(cut_short)
        yield from self._decode_packet(None)

    def _decode_packet(self, packet: Packet | None) -> list[VideoFrame]:
        try:
            frames = self.stream.codec_context.decode(packet)
        except av.FFmpegError:
            self._lost_packets += 1
            return []
        self._reader.is_damaged |= any(frame.is_corrupt for frame in frames) or bool(
            packet and packet.is_corrupt
        )
        return frames

    def _take_side_packets(self) -> Iterator[list[Packet]]:
        packets, self._side_packets = self._side_packets, []
        for packet in packets:
            shift_packet(packet, -self.origin_s)
        if packets:
            yield packets

    def side_packets(self) -> Iterator[tuple[Fraction, list[Packet]]]:
        """The sound and subtitles still unread, each lot with the time that the video has reached.

        Nothing is decoded. After a trim's last picture, its sound may still be to come.
        """
        reached_s = Fraction(0)
        stop_s = None if self.end_s is None else self.origin_s + self.end_s + _INTERLEAVING_S
        for packet in self._packets:
            if stop_s is not None and self._reader.reached_s > stop_s:
                break
            if packet.stream_index != self.stream.index:
                self._side_packets.append(packet)
            elif packet.pts is not None:
                reached_s = packet.pts * packet.time_base - self.origin_s
            yield from ((reached_s, packets) for packets in self._take_side_packets())
        yield from ((reached_s, packets) for packets in self._take_side_packets())

    def take_damage(self) -> tuple[int, bool]:
        """The frames lost, and whether anything was damaged, since the last call."""
        damage = self._lost_packets, self._reader.is_damaged
        self._lost_packets, self._reader.is_damaged = 0, False
        return damage

    def report_damage(self, lost_frames: int, is_damaged: bool) -> None:
        """Once all packets are read, with what the decoders found."""
        reached_s = self._reader.reached_s - self.origin_s
        expected_s = self.duration_s
        is_stated = not has_broadcast_clock(self.container)  # Otherwise it is itself a measurement.
        if (
            is_stated
            and expected_s is not None
            and expected_s - reached_s > max(3 / self.rate, Fraction(1, 4))
        ):
            self._report.warn(
                f"The file is cut off: only {float(reached_s):.2f} s of {float(expected_s):.2f} s could be read."
            )
        elif lost_frames:
            self._report.warn(f"The file is damaged or cut off: {lost_frames} video frame(s) were lost.")
        elif is_damaged or self._reader.is_damaged:
            self._report.warn("The file is damaged or cut off; some frames may be missing or show errors.")

    def _nothing_to_show(self) -> Exception:
        length_s = self._reader.reached_s - self._reader.first_s
        if (self._options.start or self.end_s is not None) and not self._lost_packets:
            return UsageError(
                f"{self.path}: no frame lies in the time asked for; it runs {float(length_s):.2f} s."
            )
        return InputError(
            f"{self.path}: no frame could be decoded. The file is damaged, or its pictures are above the size limit."
        )


def _showing_from(time_s: Fraction, frames: Iterator[_Timed]) -> Iterator[_Timed]:
    held: list[_Timed] = []
    for timed in frames:
        if timed[1] > time_s:
            held.append(timed)
            break
        held = [timed]
    while held:
        yield held.pop(0)
    yield from frames
