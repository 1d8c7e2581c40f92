"""Encoding mapped frames, and muxing them with what is carried over from the source."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import av
from av import Packet, VideoFrame
from av.container import OutputContainer

from ...kernels.errors import OutputError, UsageError
from ..frame import Frame
from ..options import Options
from ..output import cannot_write, whole_file
from ..pipeline import QUEUE_LENGTH, Picture
from ..report import Report
from .encoders import Target, encoder_settings
from .pixels import frame_of, set_colour_tags
from .pyav import LENIENT_TAGS
from .side_tracks import Carrier, copy_chapters, copy_tags
from .source import VideoSource
from .tracks import plan_tracks, track_warnings

if TYPE_CHECKING:
    from ..stills.sequence import SequenceSource

_FRAGMENTED = "frag_keyframe+empty_moov+delay_moov+default_base_moof"
_CANVASES = QUEUE_LENGTH + 3  # One more than can be between the mapper and the encoder.


@contextmanager
def open_container(path: str, target: Target, overwrite: bool) -> Iterator[OutputContainer]:
    """An output that gets its name, or on a pipe its trailer, only if the block succeeds."""
    is_piped = path == "-" and target.format != "null"
    if is_piped and sys.stdout.isatty():
        raise UsageError("Standard output is a terminal. Pipe it to a program, or name a file.")
    options = {"strict": "unofficial"} if target.format == "yuv4mpegpipe" else {}
    if target.is_quicktime:
        options = {"movflags": _FRAGMENTED if is_piped else "faststart", "movie_timescale": "90000"}
    with nullcontext() if is_piped or target.format == "null" else whole_file(path, overwrite) as partial:
        pipe = _Pipe()
        where = f"file:{partial}" if partial else pipe
        container = av.open(where, "w", format=target.format, container_options=options, **LENIENT_TAGS)
        try:
            yield container
            container.close()
        except OSError as error:
            raise cannot_write("standard output" if is_piped else path, error) from error
        except av.FFmpegError as error:
            raise OutputError(
                f"{path}: cannot write {target.format} ({error.strerror}). Try .mkv."
            ) from error
        finally:
            pipe.is_abandoned = True
            with suppress(av.FFmpegError, OSError):
                container.close()


class _Pipe:
    """Standard output, which takes nothing more once the job has failed."""

    is_abandoned = False

    def write(self, data: bytes) -> int:
        if not self.is_abandoned:
            try:
                sys.stdout.buffer.write(data)
                sys.stdout.buffer.flush()
            except OSError:
                self.is_abandoned = True
                raise
        return len(data)


def carry_over(
    container: OutputContainer,
    video: Any,
    source: VideoSource,
    target: Target,
    options: Options,
    report: Report,
) -> Carrier:
    """Give an output all that the source has beside its picture, and name what it cannot take."""
    plans = [] if target.format == "null" else plan_tracks(source.container, source.stream, target, options)
    for warning in track_warnings(plans):
        report.warn(warning)
    copy_tags(source.container, container)
    copy_tags(source.stream, video)
    video.disposition = source.stream.disposition.value
    if target.is_quicktime or target.format in ("matroska", "webm", "nut"):
        copy_chapters(source.container, container, source.origin_s, source.end_s)
    elif source.container.chapters() and target.format != "null":
        report.warn(f"The chapters are dropped: {target.format} cannot hold them.")
    return Carrier(container, target, plans, source.end_s, report.warn)


class VideoSink:
    """Every conflict between source and container is settled on creation. Call `finish` after the last frame."""

    def __init__(
        self,
        container: OutputContainer,
        target: Target,
        source: VideoSource | SequenceSource,
        options: Options,
        report: Report,
        *,
        picture_only: bool = False,
    ) -> None:
        self._container, self._target, self.colour = container, target, target.colour
        geometry = source.geometry
        self._size = (geometry.width, geometry.height)
        if target.needs_even_size and target.format != "null" and (geometry.width | geometry.height) % 2:
            self._size = (geometry.width + geometry.width % 2, geometry.height + geometry.height % 2)
            report.warn(
                f"{target.encoder} needs an even size: an edge is repeated to make {self._size[0]}×{self._size[1]}."
            )
        self._canvases: list[VideoFrame] = []
        self._durations: dict[int, int] = {}
        self._last_pts = -1
        self._time_base = (
            1 / source.rate if target.needs_constant_rate else min(source.time_base, Fraction(1, 1000))
        )
        if (source.time_base / self._time_base).denominator != 1 and not target.needs_constant_rate:
            self._time_base = source.time_base / -(-source.time_base // self._time_base)  # Keeps times exact.
        self._stream: Any = None
        self._carrier: Carrier | None = None
        if target.format == "null" and not options.codec:
            return
        self._stream = self._open_encoder(source, options)
        if isinstance(source, VideoSource) and not picture_only:
            self._carrier = carry_over(container, self._stream, source, target, options, report)
        container.start_encoding()

    def _open_encoder(self, source: VideoSource | SequenceSource, options: Options) -> Any:
        target, (width, height) = self._target, self._size
        settings = encoder_settings(target, options, width * height)
        stream: Any = self._container.add_stream(
            target.encoder, source.rate, dict(settings), width=width, height=height, time_base=self._time_base
        )
        context = stream.codec_context
        context.pix_fmt = target.encoder_pixel_format
        context.thread_type, context.thread_count = "AUTO", options.threads or 0
        context.sample_aspect_ratio = source.geometry.pixel_aspect
        set_colour_tags(context, target.colour)
        stream.set_display_matrix(source.geometry.matrix)
        if target.is_quicktime and context.codec.canonical_name == "hevc":
            context.codec_tag = "hvc1"  # Apple's players take no other.
        try:
            with warnings.catch_warnings(action="ignore"):  # PyAV 19 warns of unused options, as we do below.
                context.open()
        except (av.FFmpegError, ValueError) as error:
            raise _cannot_start(target.encoder, self._size, options, error) from error
        if context.options:
            raise UsageError(f"{target.encoder} has no option {', '.join(context.options)}. Leave it out.")
        return stream

    def canvas(self, width: int, height: int) -> tuple[Frame, VideoFrame]:
        reused = len(self._canvases) == _CANVASES
        canvas = self._canvases.pop(0) if reused else VideoFrame(*self._size, self._target.pixel_format)
        canvas.make_writable()  # Gives it new memory if the encoder still holds the old.
        self._canvases.append(canvas)
        whole = frame_of(canvas, self.colour)
        first, second, third = (
            plane[:height, :width] if plane.shape == self._size[::-1] else plane[:height]
            for plane in whole.planes
        )
        return Frame((first, second, third), self.colour, whole.bit_depth), canvas

    def write(self, picture: Picture) -> None:
        if self._stream is None:
            return
        canvas = picture.canvas
        if (picture.frame.width, picture.frame.height) != self._size:
            for whole, filled in zip(frame_of(canvas, self.colour).planes, picture.frame.planes, strict=True):
                rows, columns = filled.shape
                whole[:rows, columns:] = filled[:, -1:]
                whole[rows:] = whole[rows - 1]
        set_colour_tags(canvas, self.colour)
        canvas.time_base = self._time_base
        canvas.pts = self._last_pts = max(round(picture.time_s / self._time_base), self._last_pts + 1)
        self._durations[canvas.pts] = max(round(picture.duration_s / self._time_base), 1)
        self._mux_video(self._stream.encode(canvas))

    def write_packets(self, packets: list[Packet]) -> None:
        if self._carrier:
            for packet in packets:
                self._container.mux(list(self._carrier.carry(packet)))

    def finish(self) -> None:
        if self._stream is not None:
            self._mux_video(self._stream.encode(None))
        if self._carrier:
            self._container.mux(list(self._carrier.flush()))

    def _mux_video(self, packets: Iterable[Any]) -> None:
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts, packet.duration)  # Encoders lose it.
            self._container.mux(packet)


def _cannot_start(encoder: str, size: tuple[int, int], options: Options, error: Exception) -> Exception:
    cause = getattr(error, "strerror", None) or error
    if encoder.endswith("_nvenc"):
        return OutputError(
            f"{encoder} could not start ({cause}). It needs an NVIDIA GPU with NVENC and a current driver; "
            "without one, use --codec h264."
        )
    if options.encoder_options or options.preset or options.crf is not None:
        return UsageError(
            f"{encoder} refused its settings at {size[0]}×{size[1]} ({cause}). Check their values."
        )
    return OutputError(
        f"{encoder} could not start at {size[0]}×{size[1]} ({cause}). Choose another --codec or --size."
    )
