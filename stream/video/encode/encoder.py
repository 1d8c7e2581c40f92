"""Mapped frames to packets, with or without a container."""

import warnings
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av
from av import Packet, VideoFrame

from ....kernels.backend import Backend
from ....kernels.errors import OutputError, UsageError
from ....kernels.notices import Kind, Warn
from ...colour.hdr_metadata import DynamicMetadata, LightLevels
from ...frame import Frame
from ...options import OutputOptions
from ...picture import Picture
from ...source import Shape
from ..decode.alpha import flattening_warning
from ..hardware import ENCODER_FAMILIES, encoder_family
from ..out_of_memory import reporting_out_of_memory
from ..pixels import set_colour_tags
from ..pyav import flag_bits, keeping_priority, with_data
from ..syntax.captions import MAX_CAPTION_BYTES, with_captions
from ..syntax.rpu import with_rpu
from ..syntax.units import SEI_CODECS
from ..target import Target
from .canvases import HostCanvases
from .dolby import DolbyPassthrough
from .frame_clock import FrameClock
from .nvenc import direct_route
from .settings import bitrate_settings, encoder_settings, encoder_threads

_ENCODERS_WITH_CLOCKS = ("libx264", "libvpx-vp9", "libvpx")
_CAPTIONS_DROPPED = Kind.DROPPED(
    "The closed captions inside the picture are dropped: --codec h264 and hevc keep them."
)
_UNORDERED_FRAMES = 2  # In a stream no longer than this, x265's decoding times come from unset memory.
_ALPHA_PROFILES = ("4444", "4444xq", "4", "5")


class VideoEncoder:
    """Until it is opened, it gives canvases and discards them."""

    def __init__(
        self,
        target: Target,
        shape: Shape,
        threads: int | None,
        warn: Warn,
        backend: Backend | None = None,
        *,
        host_only: bool = False,
    ) -> None:
        is_kept = not target.traits.is_discarded
        if shape.has_alpha and is_kept:
            if not (holding := with_alpha(target)):
                warn(flattening_warning(f"this {target.encoder} output"))
            target = holding or target
        self._warn, self._codec = warn, target.codec
        if shape.has_captions and self._codec not in SEI_CODECS and is_kept:
            warn(_CAPTIONS_DROPPED)
        self._target, self._shape, self._threads, self.colour = target, shape, threads, target.colour
        self._size = size = width, height = shape.geometry.width, shape.geometry.height
        if target.needs_even_size and is_kept and (width | height) % 2:
            self._size = width, height = width + width % 2, height + height % 2
            template = "{encoder} needs an even size: an edge is repeated to make {width}×{height}."
            warn(Kind.CHANGED(template, encoder=target.encoder, width=width, height=height))
        self._on_host = HostCanvases(target, size, self._size, backend)
        route = None if host_only or shape.has_alpha else direct_route(target, size, backend)
        self._on_device, self.accelerator = route and route.canvases, route and route.accelerator
        self._durations: dict[int, int] = {}
        self._captions: dict[int, bytes] = {}
        self._frames = 0
        self._rpus: dict[int, bytes] = {}
        self.dolby, self.light_levels, self._backend = DolbyPassthrough(target, shape), LightLevels(), backend
        self._warn_of_dynamic(shape.hdr.dynamic)
        self._last_pts, self._clock = -1, FrameClock(target, shape)
        self._time_base = self._clock.time_base
        self.context: Any = None

    def open(self, context: Any = None, share: float = 1.0) -> None:
        """In the context of a container's stream, or else in one of its own that is set up as that would be.

        It aims at this `share` of any bit rate that was asked for.
        """
        target = self._target
        if context is None:
            context = av.CodecContext.create(target.encoder, "w", self.accelerator)
            context.bit_rate, context.bit_rate_tolerance = 0, 128_000
            if av.ContainerFormat(target.format, "w").flags & flag_bits(av.format.Flags.global_header):
                context.flags |= av.codec.context.Flags.global_header
        context.width, context.height = self._size
        context.pix_fmt, context.time_base, context.framerate = (
            self._on_device.pixel_format if self._on_device else target.encoder_pixel_format,
            self._time_base,
            self._shape.rate,
        )
        context.thread_type = "AUTO"
        context.thread_count = encoder_threads(target, self._threads, *self._size)
        context.sample_aspect_ratio = self._shape.geometry.pixel_aspect
        settings = encoder_settings(target, self._threads, context.width * context.height)
        context.options = self._bitrate_settings(share) | settings
        if target.first_pass_stats:
            context.stats_in = target.first_pass_stats
        set_colour_tags(context, target.colour)
        if target.is_quicktime and context.codec.canonical_name == "hevc":
            context.codec_tag = "hvc1"  # Apple's players take no other.
        try:
            # PyAV 19 warns of unused options, as we do below.
            with (
                warnings.catch_warnings(action="ignore"),
                keeping_priority(),
                reporting_out_of_memory(target.encoder, *self._size),
            ):
                context.open()
        except (av.FFmpegError, ValueError) as error:
            raise _cannot_start(target.encoder, self._size, target.options, error) from error
        if context.options:
            raise UsageError(f"{target.encoder} has no option {', '.join(context.options)}. Leave it out.")
        self.context = context

    def counted_rate(self) -> Fraction | None:
        """The mean frame rate, for an encoder whose rate control takes no heed of the frames' times."""
        return None if self._target.encoder in _ENCODERS_WITH_CLOCKS else self._shape.mean_rate()

    def _bitrate_settings(self, share: float) -> dict[str, str]:
        bitrate, encoder = self._target.options.bitrate, self._target.encoder
        if not bitrate:
            return {}
        if counted_rate := self.counted_rate():  # It gives each frame its share at the rate that is stated.
            bitrate = round(bitrate * self._shape.rate / counted_rate)
        return bitrate_settings(encoder, bitrate, share)

    def canvas(self, width: int, height: int) -> Frame:
        return (self._on_device or self._on_host).take()

    def encode(self, picture: Picture | None) -> list[Packet]:
        """None ends the stream."""
        if self.context is None:
            return []
        with reporting_out_of_memory(self._target.encoder, *self._size):
            packets: list[Any] = self.context.encode(picture and self._filled(picture))
        self._frames += picture is not None
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts, packet.duration)  # Encoders lose it.
            if self._target.encoder == "libx265" and self._frames <= _UNORDERED_FRAMES and not picture:
                packet.dts = packet.pts
        return [self._with_rpu(self._captioned(packet)) for packet in packets]

    def _with_rpu(self, packet: Packet) -> Packet:
        if not (rpu := self._rpus.pop(packet.pts or 0, b"")):
            return packet
        if data := with_rpu(bytes(packet), self._codec, rpu):
            return with_data(packet, data)
        self._shape.hdr.dynamic.warn_of_dropped(self._warn, "this encoder's packets have no place for it")
        return packet

    def _warn_of_dynamic(self, dynamic: DynamicMetadata) -> None:
        """SDR has no use for it."""
        if self._target.display.is_hdr and not self._target.traits.is_discarded:
            dynamic.warn_of_dropped(self._warn, self.dolby.obstacle)

    def _captioned(self, packet: Packet) -> Packet:
        captions = self._captions.pop(packet.pts or 0, b"")
        if not captions:
            return packet
        if self._codec in SEI_CODECS and (data := with_captions(bytes(packet), self._codec, captions)):
            if len(captions) > MAX_CAPTION_BYTES:
                self._warn(
                    Kind.DROPPED("Some closed captions are dropped: so few frames cannot hold them all.")
                )
            return with_data(packet, data)
        self._warn(_CAPTIONS_DROPPED)
        return packet

    def _filled(self, picture: Picture) -> VideoFrame:
        if self._on_device and picture.frame.is_on_device:
            canvas = self._on_device.wrapped(picture.frame)
        else:
            canvas = self._on_host.for_encoder(picture)
        set_colour_tags(canvas, self.colour)
        canvas.time_base = self._time_base
        start, length = self._clock.ticks(picture.time_s, picture.duration_s)
        canvas.pts = self._last_pts = max(start, self._last_pts + 1)
        self._durations[canvas.pts], self._captions[canvas.pts] = length, picture.captions
        self._rpus[canvas.pts] = self.dolby.rpu_of(picture.dynamic)
        self._warn_of_dynamic(picture.dynamic)
        if self._target.measures_light:
            frame = picture.frame.on_host(self._backend) if self._backend else picture.frame
            measured = LightLevels.of(frame, self._target.display.peak_nits)
            self.light_levels = LightLevels.highest((self.light_levels, measured))
        return canvas


def with_alpha(target: Target) -> Target | None:
    """None if its encoder cannot hold any."""
    if (
        target.encoder == "prores_ks"
        and target.options.encoder_options.get("profile", "4444") in _ALPHA_PROFILES
    ):
        options = replace(
            target.options, encoder_options={"profile": "4444", **target.options.encoder_options}
        )
        return replace(target, pixel_format="yuva444p10le", options=options)
    wanted = target.pixel_format.replace("yuv", "yuva")
    if target.encoder == "ffv1" and wanted in {
        each.name for each in av.Codec("ffv1", "w").video_formats or ()
    }:
        return replace(target, pixel_format=wanted)
    return None


def _cannot_start(encoder: str, size: tuple[int, int], options: OutputOptions, error: Exception) -> Exception:
    cause = getattr(error, "strerror", None) or error
    if family := encoder_family(encoder):
        return OutputError(
            f"{encoder} could not start ({cause}). It needs {ENCODER_FAMILIES[family]}; "
            "without one, use --codec h264."
        )
    if options.encoder_options or options.preset or options.bitrate or options.crf is not None:
        return UsageError(
            f"{encoder} refused its settings at {size[0]}×{size[1]} ({cause}). Check their values."
        )
    return OutputError(
        f"{encoder} could not start at {size[0]}×{size[1]} ({cause}). Choose another --codec or --size."
    )
