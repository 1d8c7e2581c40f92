"""Choosing a container and an encoder from what the user asked for."""

import ctypes
import io
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import av

from ...kernels.errors import UsageError
from ...operators.display import SDR, Display
from ..colour.description import SRGB, Colour
from ..colour.display import display_for, video_colour
from ..options import Options, OutputOptions
from . import hardware
from .containers import Traits, traits_of
from .encode.settings import encoder_settings
from .pyav import trial_header

_ENCODERS = {
    **dict.fromkeys(("h264", "avc", "x264"), "libx264"),
    **dict.fromkeys(("hevc", "h265", "x265"), "libx265"),
    **{"av1": "libsvtav1", "vp9": "libvpx-vp9", "prores": "prores_ks"},
}
_FORMAT_ALIASES = {
    **{"mkv": "matroska", "ts": "mpegts", "m2ts": "mpegts", "mts": "mpegts", "y4m": "yuv4mpegpipe"},
    **{"m4v": "mp4", "qt": "mov", "264": "h264", "265": "hevc", "h265": "hevc", "yuv": "rawvideo"},
}
_INTERLEAVED = {"yuv420p": "nv12", "yuv420p10le": "p010le"}
# Their size follows from the picture and the profile.
_WITHOUT_RATE_CONTROL = ("prores", "ffv1", "rawvideo", "dnxhd", "v210", "cfhd")
_AUDIO_ENCODERS = {"aac": "aac", "opus": "libopus", "ac3": "ac3", "eac3": "eac3"}
_CODECS_WITH_TAGS = ("h264", "hevc", "av1")  # They state their transfer function themselves.
_ANY_SIZE = ("ffv1", "libvpx-vp9", "rawvideo", "utvideo", "png")


@dataclass(frozen=True)
class Target:
    """What will be written, settled before the input is opened."""

    format: str
    encoder: str
    pixel_format: str
    colour: Colour
    options: OutputOptions
    display: Display
    is_piped: bool = False
    first_pass_stats: str = ""  # For the second pass of an encoder that keeps no log.

    @property
    def codec(self) -> str:
        return av.Codec(self.encoder, "w").canonical_name

    @property
    def amends_header(self) -> bool:
        """Whether it can be added to once all is written."""
        return (self.is_quicktime or self.traits.is_matroska) and not self.is_piped

    @property
    def measures_light(self) -> bool:
        """For MaxCLL and MaxFALL. `expand` alone states its peak instead."""
        return self.options.to == "hdr10"

    @property
    def traits(self) -> Traits:
        return traits_of(self.format)

    @property
    def is_quicktime(self) -> bool:
        return self.traits.is_quicktime

    @property
    def encoder_pixel_format(self) -> str:
        """Hardware encoders may want interleaved chroma; PyAV repacks each frame for them."""
        offered = {each.name for each in av.Codec(self.encoder, "w").video_formats or ()}
        if hardware.encoder_family(self.encoder) == "mf":
            offered.discard("yuv420p")  # Only its software encoders take that.
        is_offered = not offered or self.pixel_format in offered
        return self.pixel_format if is_offered else _INTERLEAVED[self.pixel_format]

    @property
    def audio_encoder(self) -> str | None:
        """The one that was asked for by name."""
        return _AUDIO_ENCODERS.get(self.options.audio_codec)

    @property
    def keeps_aspect(self) -> bool:
        return self.is_quicktime or self.encoder in ("libx264", "libx265")

    @property
    def needs_even_size(self) -> bool:
        return self.encoder not in _ANY_SIZE and "444" not in self.pixel_format

    @property
    def needs_constant_rate(self) -> bool:
        return self.traits.needs_constant_rate or self.encoder in ("mpeg2video", "mpeg4")


def target_for(path: str, options: Options) -> Target:
    return plan_target(path, options.output, display_for(options.look, options.output))


def plan_target(path: str, options: OutputOptions, display: Display = SDR) -> Target:
    if re.match(r"[A-Za-z][\w+.-]+://", path) and not os.path.isdir(Path(path).parent):
        raise UsageError(
            f"{path.partition('://')[0]}://…: an output is a file, not an address. "
            "To send it on, write - and pipe that to a program that can."
        )
    name = (options.format or ("matroska" if path == "-" else Path(path).suffix[1:])).lower()
    container = _trial_container(_FORMAT_ALIASES.get(name, name), path, options)
    format_name = container.format.name
    if format_name == "gif":
        raise UsageError(
            f"{path}: GIF is not written. Write .mp4 or .webm for a clip, .png for a picture, "
            "or frame.%04d.png for a GIF tool to read."
        )
    wanted = options.codec or _default_codec(format_name, display) or container.default_video_codec
    if container.default_video_codec == "none":
        raise UsageError(f"{path}: {format_name} holds no video. Write .mp4, .mkv, .mov or .webm.")
    codec = _encoder(wanted)
    if not takes_encoder(format_name, codec.name):
        raise UsageError(
            f"{path}: {format_name} cannot hold {wanted}. Write .mkv, or choose another --codec."
        )
    pixel_format = _pixel_format(codec, options.bit_depth, display)
    colour = SRGB if pixel_format.startswith("gbr") and not display.is_hdr else video_colour(display)
    target = Target(format_name, codec.name, pixel_format, colour, options, display, is_piped=path == "-")
    if options.to != "sdr":
        _check_hdr_tags(path, target)
    encoder_settings(target, None, 0)  # Refuses a wrong setting before any work.
    if options.rate_flag and (codec.canonical_name in _WITHOUT_RATE_CONTROL or not codec.lossy):
        raise UsageError(
            f"{wanted} has no bit rate to set. Leave out {options.rate_flag}, or choose another --codec."
        )
    if (audio := target.audio_encoder) and trial_header(format_name, audio) is None:
        raise UsageError(
            f"{path}: {format_name} cannot hold {options.audio_codec}. Write .mkv, or leave out --audio-codec."
        )
    return target


def _default_codec(format_name: str, display: Display) -> str | None:
    usual = traits_of(format_name).default_video
    names: tuple[str, ...] = (usual or "h264",)
    if display.is_hdr and usual != "rawvideo":  # PyAV's VP9 has only 8 bits.
        names = ("hevc", "av1")
    return next((name for name in names if takes_encoder(format_name, _encoder(name).name)), None)


def _check_hdr_tags(path: str, target: Target) -> None:
    traits = target.traits
    is_tagged = traits.states_colour or (traits.is_bare_stream and target.codec in _CODECS_WITH_TAGS)
    if not (is_tagged or traits.is_discarded):
        raise UsageError(
            f"{path}: {target.codec} in {target.format} cannot say that it is HDR. Write .mp4, .mkv or .mov."
        )


def _trial_container(name: str, path: str, options: OutputOptions) -> av.container.OutputContainer:
    for arguments in ({"format": name}, {}):
        memory = io.BytesIO()
        memory.name = f"trial.{name}"  # type: ignore[attr-defined]
        try:
            container = av.open(memory, "w", **arguments)  # type: ignore[call-overload]
        except (ValueError, av.FFmpegError):
            continue
        # Those that open files or devices of their own could not be written whole or not at all.
        if name and (traits_of(name).is_discarded or not container.format.no_file):
            return container  # type: ignore[no-any-return]
    asked = (
        f"Unknown --format {options.format!r}." if options.format else f"{path}: the name tells no format."
    )
    raise UsageError(
        f"{asked} Use mp4, mkv, mov, webm, ts or a picture format, as a suffix or with --format."
    )


def _encoder(name: str) -> av.Codec:
    try:
        codec = av.Codec(_ENCODERS.get(name.lower(), name), "w")
    except ValueError:
        codec = None
    if codec is None or codec.type != "video":
        raise UsageError(
            f"Unknown --codec {name!r}. Choose h264, hevc, av1, vp9, prores, ffv1 or an FFmpeg encoder."
        )
    if codec.name == "libsvtav1":
        _hide_svt_banner()
    return codec


def _hide_svt_banner() -> None:
    level = os.environ.setdefault("SVT_LOG", "0")
    if sys.platform == "win32":  # The encoder's C runtime is not Python's, and has its own environment.
        ctypes.cdll.msvcrt._putenv(f"SVT_LOG={level}".encode())


def takes_encoder(format_name: str, encoder: str) -> bool:
    if only_codecs := traits_of(format_name).only_codecs:
        return av.Codec(encoder, "w").canonical_name in only_codecs
    try:
        av.open(io.BytesIO(), "w", format_name).add_stream(encoder)
    except ValueError:
        return False
    return True


def _pixel_format(codec: av.Codec, bit_depth: int | None, display: Display) -> str:
    offered = {each.name for each in codec.video_formats or ()}
    depths = (bit_depth,) if bit_depth else (10,) if display.is_hdr else (8, 10)
    for depth in depths:
        for layout in ("yuv420p", "yuv422p", "yuv444p", "gbrp"):
            name = layout + (f"{depth}le" if depth > 8 else "")
            if {name, _INTERLEAVED.get(name)} & offered or (not offered and depth in (8, 10, 12, 16)):
                return name
    if bit_depth or display.is_hdr:
        raise UsageError(
            f"{codec.name} cannot write {depths[0]} bits. Choose another --bit-depth or --codec."
        )
    raise UsageError(f"{codec.name} takes no planar video. Choose h264, hevc, av1, vp9, prores or ffv1.")
