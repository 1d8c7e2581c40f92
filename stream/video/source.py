"""A video file as a source of pictures, with its audio and subtitles beside them."""

import threading
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import av
import numpy as np
from av import Packet, VideoFrame

from ...kernels.errors import InputError, UsageError
from ...kernels.notices import Kind, Warn
from ..colour.hdr_metadata import DynamicMetadata
from ..decimation import Decimation
from ..decoder_choice import SOFTWARE, DecoderChoice
from ..options import InputOptions
from ..picture import Item, Picture
from ..source import Geometry, SideStreams, Source
from .containers import traits_of
from .decode.alpha import AlphaReader, has_alpha
from .decode.bars import find_picture
from .decode.captions import CaptionQueue, captions_of
from .decode.decoder import Timed, VideoDecoder
from .decode.fields import may_have_fields, woven
from .decode.hdr_metadata import read_dynamic_metadata, read_source_hdr
from .decode.splices import decoded_frames
from .decode.tags import frame_facts, hdr_formats, hdr_side_data
from .demux.opening import HeadKeeper, file_version, open_video
from .demux.packets import PacketReader, has_broadcast_clock
from .demux.rate import counted_rate, is_steady, true_rate
from .demux.timeline import shift_packet, timed_frames
from .demux.trim import Trim, showing_from
from .pyav import exact
from .syntax.log_tags import read_log_tag
from .target import Target

_SIDE_BATCH = 256  # Packets, where no picture comes between them.
_INTERLEAVING_S = 10  # How far behind the video a file may keep its audio.


class Opening(NamedTuple):
    """What one pass over a video settles at its first frame."""

    origin_s: Fraction
    geometry: Geometry
    coded_size: tuple[int, int]
    decimation: Decimation | None


class EntryPoint(NamedTuple):
    """A point midway at which to start, keeping the times and the shape that the pictures have in one pass."""

    opening: Opening
    from_s: Fraction  # The first picture is the one showing then.
    key_s: Fraction | None  # The key frame to decode from, or None for the beginning.


class NothingAfterEntry(Exception):
    pass


class VideoSource(Source):
    """Times are on the output's timeline, which is 0 at `options.start`.

    With an `entry` there are only pictures, and damage is left to `take_damage`.
    """

    def __init__(
        self,
        path: str,
        options: InputOptions,
        warn: Warn,
        threads: int | None = None,
        *,
        pipe: BinaryIO | None = None,
        target: Target | None = None,
        entry: EntryPoint | None = None,
        decoder: DecoderChoice = SOFTWARE,
    ) -> None:
        is_file = pipe is None and Path(path).is_file()
        # A silent pipe must not hold the writer up.
        self._turn = threading.Lock() if is_file else nullcontext()
        if options.crop == "auto" and is_file and not entry:
            options = replace(options, crop=find_picture(path, options, threads))
        self.path, self._options, self._warn = path, options, warn
        self._entry, self._is_being_read, self._threads = entry, False, threads
        self._side_packets: list[Packet] = []
        head = None if pipe is None else HeadKeeper(pipe)
        self.container = open_video(path, head, decoder)
        self._traits = traits_of(self.container.format.name)
        try:
            self._decoder = VideoDecoder(path, self.container, options, threads, warn, decoder)
            self.stream, is_raw = self._decoder.stream, self._decoder.is_raw
            self.rate = self._decoder.rate if is_raw else true_rate(self.stream, self._decoder.rate)
            self.time_base = 1 / self.rate if is_raw else exact(self.stream.time_base)
            # Containers round their times, so a frame within a tick of a limit counts as being on it.
            self._slack_s = min(self.time_base, Fraction(1, 1000)) / 2
            self._read_container_colour(is_file)
            frames = self._start_reading(is_seekable=pipe is None and not is_raw)
            if (first := next(frames, None)) is None:
                raise NothingAfterEntry() if entry else self._nothing_to_show()
            self._describe(first[0], target)
        except BaseException:
            self.container.close()
            raise
        self.origin_s, self.end_s = self._trim.origin_s, self._trim.end_s
        self.duration_s = self._trim.duration_s
        self._origin_ticks = self._reader.in_ticks(self.origin_s)
        self._captions = CaptionQueue()
        self._frames = self._captions.noting(chain([first], frames))
        self._source_rate = self._settle_rate(first)
        self.opening = Opening(self.origin_s, self.geometry, self.hdr.coded_size, self.decimation)
        self.side_streams = SideStreams(
            self.container,
            self.stream,
            options.video_track is not None,
            self.origin_s,
            self.end_s,
            path if is_file else None,
            self._source_rate,
            self.colour,
            self._reader.covers,
            self.geometry.margins,
            self.rate,
            head.take() if head else b"",
            frozenset(self._reader.spliced),
            turn=self._turn,
        )

    def _read_container_colour(self, is_file: bool) -> None:
        read_colour, traits = self._decoder.read_colour, self._traits
        if is_file and traits.is_quicktime:
            with suppress(OSError), open(self.path, "rb") as file:
                tag = read_log_tag(file, self.stream.id, self.container.metadata)
                read_colour.log_tag = tag or read_colour.log_tag
        if traits.states_colour or traits.is_transport_stream or self._decoder.is_raw:
            read_colour.separate_container(self.stream.codec_context, traits.states_colour)

    def _start_reading(self, is_seekable: bool) -> Iterator[Timed]:
        options, entry, is_raw = self._options, self._entry, self._decoder.is_raw
        if options.fps and not is_raw:
            self._warn(Kind.IGNORED("--fps was ignored, since the video has timestamps of its own."))
        self._reader = PacketReader(self.container, self.stream, self._warn, is_seekable)
        self._trim = Trim(self.container, self.stream, self._reader.first_s, options, self._warn)
        start_s = self._trim.origin_s if options.start and not is_raw else None
        if entry and entry.key_s is not None:
            self._trim.origin_s, start_s = entry.opening.origin_s, entry.opening.origin_s + entry.key_s
        self._packets = self._reader.starting_at(start_s)
        decoded = decoded_frames(self._video_packets(), self._decoder)
        frames = timed_frames(decoded, exact(self.stream.time_base), 1 / self.rate, self._warn)
        frames = woven(frames) if may_have_fields(self.stream) else frames
        frames = self._trim(frames, self._slack_s, is_midway=bool(entry and entry.key_s is not None))
        # Decimation needs the frames before, and is cut afterwards.
        return showing_from(entry.from_s, frames) if entry and not entry.opening.decimation else frames

    def _describe(self, first: VideoFrame, target: Target | None) -> None:
        self.colour, self.colour_facts = self._decoder.read_colour(first), self._decoder.read_colour.facts
        self._first_facts, self._hdr_side_data = frame_facts(first), hdr_side_data(first)
        self.hdr = read_source_hdr(first, self.colour, self._decoder.header.dolby_profile, self.stream)
        self.has_alpha, self.has_captions = has_alpha(first), bool(captions_of(first))
        if entry := self._entry:
            is_same_size = self.hdr.coded_size == entry.opening.coded_size
            # The container's crop is for the size that it began with.
            self.geometry = entry.opening.geometry
            self.geometry = self.geometry if is_same_size else replace(self.geometry, crop_px=(0, 0, 0, 0))
            return
        keeps_matrix = bool(target and (target.is_quicktime or target.traits.is_discarded))
        self.geometry = self._decoder.plan_geometry(first, keeps_matrix, bool(target and target.keeps_aspect))
        if self._traits.states_colour:
            self._decoder.read_colour.warn_of_conflict()

    def _settle_rate(self, first: Timed) -> Fraction:
        """Applies --max-fps, and returns the rate before it."""
        (frame, first_s, length_s), limit, is_raw = first, self._options.max_fps, self._decoder.is_raw
        if is_steady(self.stream, self.rate) and not is_raw:
            self.grid_time_s = (self.stream.start_time or 0) * self.time_base - self.origin_s
        rate, mean_rate = self.rate, exact(self.stream.average_rate) or self.rate
        if may_have_fields(self.stream) and frame.interlaced_frame and length_s * rate > Fraction(3, 2):
            rate, mean_rate = rate / 2, mean_rate / 2  # The header counted fields.
        self.rate = rate
        planned = Decimation(rate, limit, self.grid_time_s is not None or is_raw, first_s) if limit else None
        self.decimation = self._entry.opening.decimation if self._entry else planned
        if self.decimation:
            self._frames = self.decimation(self._frames)
            self._frames = showing_from(self._entry.from_s, self._frames) if self._entry else self._frames
            self.rate, mean_rate = self.decimation.kept_rate, min(mean_rate, self.decimation.kept_rate)
            self.grid_time_s = self.grid_time_s if self.decimation.keeps_times else self.decimation.first_s
        self.frame_estimate = None if self.duration_s is None else max(round(self.duration_s * mean_rate), 1)
        return rate

    @property
    def is_hardware(self) -> bool:
        return self._decoder.is_hardware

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
        doubt = self.colour.doubt
        return {
            "kind": "video",
            "format": self.container.format.name,
            "video_track": self.stream.index,
            "codec": self.stream.codec_context.codec.canonical_name,
            "fps": float(self._source_rate),
            "seconds": None if self.duration_s is None else float(self.duration_s),
            "pixel_aspect": float(self.stream.sample_aspect_ratio or 1),
            "chapters": len(self.container.chapters()),
            "hdr_formats": hdr_formats(self.container, self._hdr_side_data, self.colour),
            "crop": self._options.crop and ":".join(map(str, self._options.crop)),
            **({"unread_log": doubt.facts["curve"]} if doubt and "curve" in doubt.facts else {}),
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
        beside: deque[tuple[np.ndarray | None, DynamicMetadata]] = deque()

        def frames() -> Iterator[Timed]:
            for timed in self._frames:
                beside.append((read_alpha(timed[0]), read_dynamic_metadata(timed[0])))
                yield timed

        for picture in self._decoder.pictures(frames(), self.geometry):
            captions = self._captions.take_before(picture.time_s + picture.duration_s - self._slack_s)
            alpha, dynamic = beside.popleft()
            yield replace(picture, alpha=alpha, captions=captions, dynamic=dynamic)

    def _video_packets(self) -> Iterator[Packet]:
        while (packet := self._next_video_packet()) is not None:
            yield packet

    def _next_video_packet(self) -> Packet | None:
        with self._turn:
            for packet in self._packets:
                if packet.stream_index == self.stream.index:
                    return packet
                if self._entry is None:
                    self._side_packets.append(packet)
        return None

    def _take_side_packets(self) -> Iterator[list[Packet]]:
        packets, self._side_packets = self._side_packets, []
        for packet in packets if self.origin_s else ():
            shift_packet(packet, -self._origin_ticks[packet.stream_index])
        if packets:
            yield packets

    def side_packets(self) -> Iterator[tuple[Fraction, list[Packet]]]:
        """The audio and subtitles still unread, each lot with the time that the video has reached.

        Nothing is decoded. After a trim's last picture, its audio may still be to come.
        """
        reached_s = Fraction(0)
        stop_s = None if self.end_s is None else self.origin_s + self.end_s + _INTERLEAVING_S
        for packet in self._packets:
            is_video = packet.stream_index == self.stream.index
            if not is_video:
                self._side_packets.append(packet)
            if is_video or len(self._side_packets) >= _SIDE_BATCH:
                yield from ((reached_s, packets) for packets in self._take_side_packets())
                if stop_s is not None and self._reader.reached_s > stop_s:
                    break
            if is_video and packet.pts is not None and not packet.is_discard:
                reached_s = packet.pts * packet.time_base - self.origin_s
        yield from ((reached_s, packets) for packets in self._take_side_packets())

    def take_damage(self) -> tuple[int, bool]:
        """The frames lost, and whether anything was damaged, since the last call."""
        damage = self._decoder.lost_packets, self._decoder.met_damage or self._reader.is_damaged
        self._decoder.lost_packets, self._decoder.met_damage, self._reader.is_damaged = 0, False, False
        return damage

    def report_damage(self, lost_frames: int, is_damaged: bool) -> None:
        """Once all packets are read, with what the decoders found."""
        reached_s, expected_s = self._reader.reached_s - self.origin_s, self.duration_s or 0
        # A broadcast's length is itself a measurement, and --duration alone promises nothing.
        is_stated = self._trim.declared_end_s is not None and not has_broadcast_clock(self.container)
        if self._reader.has_grown and (self.end_s is None or reached_s < self.end_s):
            message = "The file is still being written, so the result is cut off after {reached_s:.2f} s."
            self._warn(Kind.DAMAGED(message, reached_s=float(reached_s)))
        elif is_stated and expected_s - reached_s > max(3 / self.rate, Fraction(1, 4)):
            message = "The file is cut off: only {reached_s:.2f} s of {expected_s:.2f} s could be read."
            self._warn(Kind.DAMAGED(message, reached_s=float(reached_s), expected_s=float(expected_s)))
        elif lost_frames:
            message = "The file is damaged or cut off: {frames} video frame(s) were lost."
            self._warn(Kind.DAMAGED(message, frames=lost_frames))
        elif is_damaged or self._reader.is_damaged:
            message = "The file is damaged or cut off; some frames may be missing or show errors."
            self._warn(Kind.DAMAGED(message))

    def _nothing_to_show(self) -> Exception:
        length_s = self._reader.reached_s - self._reader.first_s
        if (self._options.start or self._trim.end_s is not None) and not self._decoder.lost_packets:
            return UsageError(
                f"{self.path}: no frame lies in the time asked for; it runs {float(length_s):.2f} s."
            )
        return InputError(
            f"{self.path}: no frame could be decoded. The file is damaged, or its pictures are above the size limit."
        )
