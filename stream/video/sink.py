"""Muxing encoded pictures with the source's side streams."""

import io
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import av
from av import Packet

from ...kernels.backend import Backend
from ...kernels.errors import OutputError, UsageError
from ...kernels.notices import Warn
from ..colour.hdr_metadata import LightLevels
from ..frame import Frame
from ..output import cannot_write, whole_file
from ..picture import Picture
from ..sink import Sink
from ..source import Shape, SideStreams
from .encode.encoder import VideoEncoder
from .mux.copying import Output
from .mux.header import amend
from .mux.side_streams import SideStreamWriter
from .mux.static_hdr import StaticHdr
from .pyav import LENIENT_TAGS
from .syntax.amendment import Amendment
from .target import Target

_FRAGMENTED = {"movflags": "frag_keyframe+empty_moov+delay_moov+default_base_moof"}


@contextmanager
def open_container(path: str, target: Target, overwrite: bool) -> Iterator[Output]:
    """An output that gets its name, or on a pipe its trailer, only if the block succeeds."""
    is_piped = path == "-" and not target.traits.is_discarded
    if is_piped and sys.stdout.isatty():
        raise UsageError("Standard output is a terminal. Pipe it to a program, or name a file.")
    options = target.traits.muxer_options | (_FRAGMENTED if is_piped and target.is_quicktime else {})
    if target.measures_light and target.traits.is_matroska:
        options |= {"write_crc32": "0"}  # The key frames are amended too.
    with nullcontext() if is_piped or target.traits.is_discarded else whole_file(path, overwrite) as partial:
        pipe = _Pipe()
        where = f"file:{partial}" if partial else pipe
        container = av.open(where, "w", format=target.format, container_options=options, **LENIENT_TAGS)
        amendment = Amendment() if partial and target.amends_header else None
        try:
            yield Output(container, amendment)
            container.close()
            if partial and amendment:
                amend(partial, target, amendment)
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


@contextmanager
def trial_container(target: Target) -> Iterator[Output]:
    """In memory, to find what a sink would refuse or warn of."""
    container = av.open(io.BytesIO(), "w", format=target.format, **LENIENT_TAGS)
    try:
        yield Output(container, Amendment() if target.amends_header else None)
    finally:
        with suppress(av.FFmpegError):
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


class VideoSink(Sink):
    """Every conflict between source and container is settled on creation.

    `light_levels` are those of packets that were encoded elsewhere.
    """

    def __init__(
        self,
        output: Output,
        target: Target,
        shape: Shape,
        threads: int | None,
        warn: Warn,
        side_streams: SideStreams | None = None,
        detail: Callable[[str], None] = lambda _message: None,
        backend: Backend | None = None,
        light_levels: LightLevels | None = None,
    ) -> None:
        self._container, self.colour = output.container, target.colour
        self.encoder = VideoEncoder(target, shape, threads, warn, backend)
        self._side_writer: SideStreamWriter | None = None
        self._static_hdr = (
            StaticHdr(target, shape.hdr, output.amendment, light_levels) if target.display.is_hdr else None
        )
        if target.traits.is_discarded and not target.options.codec:
            return
        stream: Any = self._container.add_stream(target.encoder, shape.rate, hwaccel=self.encoder.accelerator)
        stream.set_display_matrix(shape.geometry.matrix)
        self.encoder.open(stream.codec_context)
        self._stream, stream.time_base = stream, self.encoder.context.time_base
        if output.amendment:
            output.amendment.dolby_record = self.encoder.dolby.record()
        if side_streams:
            self._side_writer = SideStreamWriter(side_streams, output, self._stream, target, warn, detail)
            self._side_writer.start()
        else:
            if output.amendment and not output.amendment.is_empty:
                self._stream.metadata["title"] = output.amendment.padded_title()
            self._container.start_encoding()

    def canvas(self, width: int, height: int) -> Frame:
        return self.encoder.canvas(width, height)

    def write(self, picture: Picture) -> None:
        self.write_encoded(self.encoder.encode(picture))

    def write_encoded(self, packets: Iterable[Packet]) -> None:
        for packet in map(self._static_hdr.label, packets) if self._static_hdr else packets:
            if self._side_writer:
                self._side_writer.write_video(packet)
            else:
                packet.stream = self._stream
                self._container.mux(packet)

    def write_packets(self, packets: list[Packet]) -> None:
        if self._side_writer:
            self._side_writer.write(packets)

    def finish(self) -> None:
        self.write_encoded(self.encoder.encode(None))
        if self._static_hdr:
            self._static_hdr.settle(self.encoder.light_levels)
        if self._side_writer:
            self._side_writer.finish()
