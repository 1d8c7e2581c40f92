"""A video file as a source of pictures, with its audio and subtitles beside them."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import av
import numpy as np
from av import Packet, VideoFrame

from ...kernels.errors import InputError, UsageError
from ..decimation import Decimation, limited_rate
from ..decoder_choice import SOFTWARE, DecoderChoice
from ..options import InputOptions
from ..picture import Item, Picture
from ..source import SideStreams, Source, exact_seconds
from .containers import traits_of
from .decode.alpha import AlphaReader, has_alpha
from .decode.bars import find_picture
from .decode.decoder import Timed, VideoDecoder
from .decode.fields import captions_of, woven
from .decode.splices import Retagger, SpliceWatch
from .decode.tags import display_matrix, hdr_formats, hdr_side_data
from .demux.opening import HeadKeeper, file_version, open_video
from .demux.packets import PacketReader, has_broadcast_clock
from .demux.rate import counted_rate, is_steady, true_rate
from .demux.timeline import shift_packet, timed_frames
from .pyav import exact
from .syntax.log_tags import read_log_tag

_LATE_START_S = 60  # A file that starts later than this was cut from something longer.
_INTERLEAVING_S = 10  # How far behind the video a file may keep its audio.
_GLIMPSE_S = Fraction(1, 1000)  # A frame with less than this left at the start has gone.


@dataclass(frozen=True)
class EntryPoint:
    """A place midway at which to start, keeping the times that the pictures have in one pass."""

    origin_s: Fraction  # As one pass settled it.
    from_s: Fraction  # The first picture is the one showing then.
    key_s: Fraction | None  # The key frame to decode from, or None for the beginning.
    decimation: Decimation | None = None  # As one pass settled it.


class NothingAfterEntry(Exception):
    pass


class VideoSource(Source):
    """Times are on the output's timeline, which is 0 at `options.start`.

    With an `entry` there are only pictures, and damage is left to `take_damage`.
    """

    origin_s: Fraction
    end_s: Fraction | None
    rate: Fraction
    time_base: Fraction
    _declared_end_s: Fraction | None
    _slack_s: Fraction
    _may_have_fields: bool
    _reader: PacketReader
    _frames: Iterator[Timed]

    def __init__(
        self,
        path: str,
        options: InputOptions,
        warn: Callable[[str], None],
        threads: int | None = None,
        *,
        pipe: BinaryIO | None = None,
        keeps_matrix: bool = False,
        keeps_aspect: bool = False,
        entry: EntryPoint | None = None,
        decoder: DecoderChoice = SOFTWARE,
    ) -> None:
        is_file = pipe is None and Path(path).is_file()
        if options.crop == "auto" and is_file:
            options = replace(options, crop=find_picture(path, options, threads))
        self.path, self.files, self._options, self._warn = path, {1: Path(path)}, options, warn
        self._entry, self._is_being_read, self._threads = entry, False, threads
        self._side_packets: list[Packet] = []
        self._captions: deque[tuple[Fraction, bytes]] = deque()
        head = None if pipe is None else HeadKeeper(pipe)
        self.container = open_video(path, head, decoder)
        self._traits = traits_of(self.container.format.name)
        try:
            self._decoder = VideoDecoder(path, self.container, options, threads, warn, decoder)
            if is_file and self._traits.is_quicktime:
                self._heed_log_boxes()
            self._prepare(pipe is None)
            timed = next(self._frames, None)
            if timed is None:
                raise NothingAfterEntry() if entry else self._nothing_to_show()
            self._frames, first = chain([timed], self._frames), timed[0]
            self.colour, self.colour_facts = self._decoder.read_colour(first), self._decoder.read_colour.facts
            self.coded_size, self._first_facts = (first.width, first.height), _frame_facts(first)
            self._hdr_side_data = hdr_side_data(first)
            self.geometry = self._decoder.plan_geometry(first, keeps_matrix, keeps_aspect)
            if entry is None and self._traits.states_colour:
                self._decoder.read_colour.name_conflict()
        except BaseException:
            self.container.close()
            raise
        self.has_alpha, self.has_captions = has_alpha(first), bool(captions_of(first))
        if is_steady(self.stream, self.rate) and not self._decoder.is_raw:
            self.grid_time_s = (self.stream.start_time or 0) * self.time_base - self.origin_s
        rate = exact(self.stream.average_rate) or self.rate
        if self._may_have_fields and first.interlaced_frame and timed[2] * self.rate > Fraction(3, 2):
            self.rate, rate = self.rate / 2, rate / 2  # The header counted fields.
        self.side_streams = SideStreams(
            self.container,
            self.stream,
            options.video_track is not None,
            self.origin_s,
            self.end_s,
            path if is_file else None,
            self.rate,
            self.colour.transfer == "pq",
            self._reader.covers,
            self.geometry.margins,
            limited_rate(self.rate, options.max_fps),
            head.take() if head else b"",
        )
        self.decimation = entry.decimation if entry else self._plan_decimation(timed[1])
        self._frames = self._noting_captions(self._frames)
        if self.decimation:
            self._frames = self.decimation(self._frames)
            self.rate, rate = self.decimation.kept_rate, min(rate, self.decimation.kept_rate)
            self.grid_time_s = self.grid_time_s if self.decimation.keeps_times else self.decimation.first_s
        if entry and entry.decimation:
            self._frames = _showing_from(entry.from_s, self._frames)
        left_s = (
            None if self._declared_end_s is None else max(self._declared_end_s - self.origin_s, Fraction(0))
        )
        self.duration_s = min((span for span in (left_s, self.end_s) if span is not None), default=None)
        self.frame_estimate = None if self.duration_s is None else max(round(self.duration_s * rate), 1)

    def _heed_log_boxes(self) -> None:
        with suppress(OSError), open(self.path, "rb") as file:
            if tag := read_log_tag(file, self._decoder.stream.id):
                self._decoder.read_colour.log_tag = tag

    def _plan_decimation(self, first_s: Fraction) -> Decimation | None:
        limit, is_even = self._options.max_fps, self.grid_time_s is not None or self._decoder.is_raw
        return Decimation(self.rate, limit, is_even, first_s) if limit else None

    def _noting_captions(self, frames: Iterator[Timed]) -> Iterator[Timed]:
        """They are one running text, so those of a frame that is dropped go with one that is not."""
        for timed in frames:
            if captions := captions_of(timed[0]):
                self._captions.append((timed[1], captions))
            yield timed

    def _prepare(self, seekable: bool) -> None:
        container, options, is_raw = self.container, self._options, self._decoder.is_raw
        stream = self.stream = self._decoder.stream
        self.rate = self._decoder.rate if is_raw else true_rate(stream, self._decoder.rate)
        self._may_have_fields = stream.codec_context.codec.canonical_name == "hevc"
        is_tagging = self._traits.states_colour
        if is_tagging or is_raw or self._traits.is_transport_stream:
            self._decoder.read_colour.separate_container(stream.codec_context, is_tagging)
        if options.fps and not is_raw:
            self._warn("--fps was ignored, since the video has timestamps of its own.")
        self.time_base = 1 / self.rate if is_raw else exact(stream.time_base)
        # Containers round their times, so a frame within a tick of a limit counts as being on it.
        self._slack_s = min(self.time_base, Fraction(1, 1000)) / 2

        self._reader = PacketReader(container, stream, self._warn, seekable and not is_raw)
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
                self._warn("The video starts at a negative time, so everything was moved to start at 0.")
        self.end_s = None if options.duration is None else exact_seconds(options.duration)
        self._declared_end_s = (
            first_s + Fraction(container.duration, av.time_base) if container.duration else None
        )
        if self._traits.is_matroska and container.duration:
            self._declared_end_s = Fraction(container.duration, av.time_base)  # Counted from 0 there.
        self._packets = self._reader.starting_at(self.origin_s if options.start and not is_raw else None)
        self._frames = self._in_range()
        if self._entry:
            self._enter(self._entry)

    def _enter(self, entry: EntryPoint) -> None:
        if entry.key_s is not None:
            self.origin_s = entry.origin_s
            self._packets = self._reader.starting_at(entry.origin_s + entry.key_s)
        self._packets = (packet for packet in self._packets if packet.stream_index == self.stream.index)
        if not entry.decimation:  # Which needs the frames before, and is cut afterwards.
            self._frames = _showing_from(entry.from_s, self._frames)

    def mean_rate(self) -> Fraction:
        tracks = self.side_streams
        if not (tracks and tracks.path) or self._decoder.is_raw:
            return self.rate
        # A segment's anchor changes no count, and would only spoil the cache.
        decimation = self.decimation and replace(self.decimation, anchor_s=None)
        span = (self.origin_s, self.end_s)
        return counted_rate(
            tracks.path, file_version(tracks.path), self.stream.index, *span, decimation, self.rate
        )

    def facts(self) -> dict[str, Any]:
        return {
            "kind": "video",
            "format": self.container.format.name,
            "video_track": self.stream.index,
            "codec": self.stream.codec_context.codec.canonical_name,
            "fps": float(self.side_streams.rate if self.side_streams else self.rate),
            "seconds": None if self.duration_s is None else float(self.duration_s),
            "pixel_aspect": float(self.stream.sample_aspect_ratio or 1),
            "chapters": len(self.container.chapters()),
            "hdr_formats": hdr_formats(self.container, self._hdr_side_data, self.colour),
            "crop": self._options.crop and ":".join(map(str, self._options.crop)),
            **self._first_facts,
        }

    def close(self) -> None:
        if not self._is_being_read:  # Or a thread is stuck in a read, and must find the container there.
            self.container.close()

    def items(self) -> Generator[Item, None, None]:
        self._is_being_read = True
        try:
            for picture in self._pictures():
                yield from self._take_side_packets()
                yield picture
            if self._entry is None:
                has_others = self.container.streams.audio or self.container.streams.subtitles
                yield from (packets for _, packets in (self.side_packets() if has_others else ()))
                self.report_damage(*self.take_damage())
        except av.FFmpegError as error:
            raise InputError(f"{self.path}: its pictures cannot be converted ({error.strerror}).") from error
        finally:
            self._is_being_read = False

    def _pictures(self) -> Iterator[Picture]:
        read_alpha = AlphaReader(self.geometry, self._threads)
        alphas: deque[np.ndarray | None] = deque()

        def frames() -> Iterator[Timed]:
            for timed in self._frames:
                alphas.append(read_alpha(timed[0]))
                yield timed

        for picture in self._decoder.pictures(frames(), self.geometry):
            captions = b""
            while (
                self._captions and self._captions[0][0] < picture.time_s + picture.duration_s - self._slack_s
            ):
                captions += self._captions.popleft()[1]
            yield replace(picture, alpha=alphas.popleft(), captions=captions)

    def _in_range(self) -> Iterator[Timed]:
        """From the frame that is on show at the start."""
        frames = timed_frames(self._decode(), exact(self.stream.time_base), 1 / self.rate, self._warn)
        for count, (frame, time_s, duration_s) in enumerate(
            woven(frames) if self._may_have_fields else frames
        ):
            time_s -= self.origin_s
            if self.end_s is not None and time_s >= self.end_s - self._slack_s:
                if count or (self._entry and self._entry.key_s is not None):
                    return
                self._warn(
                    f"The picture begins {float(time_s):.2f} s later, so --duration counts from there."
                )
                self.origin_s, time_s = self.origin_s + time_s, Fraction(0)
            if not self._options.start and time_s < 0:
                self.origin_s, time_s = self.origin_s + time_s, Fraction(0)
            until_s = time_s + duration_s if self.end_s is None else min(time_s + duration_s, self.end_s)
            if time_s >= 0 or until_s >= _GLIMPSE_S:
                time_s = Fraction(0) if time_s < _GLIMPSE_S and self._options.start else time_s
                yield frame, time_s, until_s - time_s

    def _decode(self) -> Iterator[VideoFrame]:
        cut_short: list[Packet] = []
        splices, retagged = SpliceWatch(self.stream), Retagger()
        for packet in self._packets:
            if packet.stream_index != self.stream.index:
                self._side_packets.append(packet)
                continue
            # A broken last packet is left out: its error would cost the frames still inside the decoder.
            ready, cut_short = (cut_short, [packet]) if packet.is_corrupt else ([*cut_short, packet], [])
            for each in ready:
                if new_tags := splices.new_tags(each):
                    yield from retagged(self._decoder.decode(None))
                    self.stream.codec_context.flush_buffers()
                    retagged.tags = new_tags
                yield from retagged(self._decoder.decode(each))
        self._decoder.lost_packets += len(cut_short)
        yield from retagged(self._decoder.decode(None))

    def _take_side_packets(self) -> Iterator[list[Packet]]:
        packets, self._side_packets = self._side_packets, []
        for packet in packets:
            shift_packet(packet, -self.origin_s)
        if packets:
            yield packets

    def side_packets(self) -> Iterator[tuple[Fraction, list[Packet]]]:
        """Nothing is decoded. After a trim's last picture, its audio may still be to come."""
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
        damage = self._decoder.lost_packets, self._decoder.met_damage or self._reader.is_damaged
        self._decoder.lost_packets, self._decoder.met_damage, self._reader.is_damaged = 0, False, False
        return damage

    def report_damage(self, lost_frames: int, is_damaged: bool) -> None:
        reached_s = self._reader.reached_s - self.origin_s
        expected_s = self.duration_s
        # A broadcast's length is itself a measurement, and --duration alone promises nothing.
        is_stated = self._declared_end_s is not None and not has_broadcast_clock(self.container)
        if (
            is_stated
            and expected_s is not None
            and expected_s - reached_s > max(3 / self.rate, Fraction(1, 4))
        ):
            self._warn(
                f"The file is cut off: only {float(reached_s):.2f} s of {float(expected_s):.2f} s could be read."
            )
        elif lost_frames:
            self._warn(f"The file is damaged or cut off: {lost_frames} video frame(s) were lost.")
        elif is_damaged or self._reader.is_damaged:
            self._warn("The file is damaged or cut off; some frames may be missing or show errors.")

    def _nothing_to_show(self) -> Exception:
        length_s = self._reader.reached_s - self._reader.first_s
        if (self._options.start or self.end_s is not None) and not self._decoder.lost_packets:
            return UsageError(
                f"{self.path}: no frame lies in the time asked for; it runs {float(length_s):.2f} s."
            )
        return InputError(
            f"{self.path}: no frame could be decoded. The file is damaged, or its pictures are above the size limit."
        )


def _frame_facts(frame: VideoFrame) -> dict[str, Any]:
    a, b, _, c, d, *_ = display_matrix(frame) or (1, 0, 0, 0, 1)
    return {
        "width": frame.width,
        "height": frame.height,
        "pixel_format": frame.format.name,
        "rotation_degrees": round(math.degrees(math.atan2(-c, d))) % 360,  # Clockwise.
        "mirrored": a * d < b * c,
        "interlaced": bool(frame.interlaced_frame),
    }


def _showing_from(time_s: Fraction, frames: Iterator[Timed]) -> Iterator[Timed]:
    held: list[Timed] = []
    for timed in frames:
        if timed[1] > time_s:
            held.append(timed)
            break
        held = [timed]
    while held:
        yield held.pop(0)
    yield from frames
