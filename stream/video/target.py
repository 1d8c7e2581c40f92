"""Choosing a container, an encoder and its settings from what the user asked for."""

import ctypes
import io
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import av

from ...kernels.cores import usable_cores
from ...kernels.errors import UsageError
from ...operators.display import SDR, Display
from ..colour.description import SRGB, Colour
from ..colour.display import video_colour
from ..options import OutputOptions
from . import hardware
from .containers import Traits, traits_of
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
_SPEEDS = (
    "placebo",
    "veryslow",
    "slower",
    "slow",
    "medium",
    "fast",
    "faster",
    "veryfast",
    "superfast",
    "ultrafast",
)
# The option that takes the speed, and its value for each of _SPEEDS.
_SPEED_SCALES: dict[str, tuple[str, tuple[object, ...]]] = {
    "libsvtav1": ("preset", (1, 2, 4, 5, 7, 8, 9, 10, 11, 12)),
    "libvpx-vp9": ("cpu-used", (0, 0, 1, 1, 2, 3, 4, 5, 5, 5)),
    **hardware.SPEED_SCALES,
}
_DEFAULT_CRF = {"libx264": 20, "libx265": 22, "libsvtav1": 28, "libvpx-vp9": 28}
_INTERLEAVED = {"yuv420p": "nv12", "yuv420p10le": "p010le"}
_BUFFER_S, _MAX_SETTING = 2, 2**31 - 1
# Their size follows from the picture and the profile.
_WITHOUT_RATE_CONTROL = ("prores", "ffv1", "rawvideo", "dnxhd", "v210", "cfhd")
_AUDIO_ENCODERS = {"aac": "aac", "opus": "libopus"}
_DEFAULT_SPEED = "fast"
_ANY_SIZE = ("ffv1", "libvpx-vp9", "rawvideo", "utvideo", "png")
# Above this many pixels the encoders' look-ahead is most of the memory in use.
_SHORT_LOOKAHEAD_PIXELS, _SHORT_LOOKAHEAD = 5_000_000, 6
_SMALL_FRAME_PIXELS, _SPARE_THREADS = 1_000_000, 2


@dataclass(frozen=True)
class Target:
    """What will be written, settled before the input is opened."""

    format: str
    encoder: str
    pixel_format: str
    colour: Colour
    options: OutputOptions
    display: Display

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
        return (
            _INTERLEAVED[self.pixel_format]
            if offered and self.pixel_format not in offered
            else self.pixel_format
        )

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
    wanted = options.codec or traits_of(format_name).default_video or ("hevc" if display.is_hdr else "h264")
    if not options.codec and not takes_encoder(format_name, _encoder(wanted).name):
        wanted = container.default_video_codec
    if container.default_video_codec == "none":
        raise UsageError(f"{path}: {format_name} holds no video. Write .mp4, .mkv, .mov or .webm.")
    codec = _encoder(wanted)
    if not takes_encoder(format_name, codec.name):
        raise UsageError(
            f"{path}: {format_name} cannot hold {wanted}. Write .mkv, or choose another --codec."
        )
    pixel_format = _pixel_format(codec, options.bit_depth, display)
    colour = SRGB if pixel_format.startswith("gbr") and not display.is_hdr else video_colour(display)
    target = Target(format_name, codec.name, pixel_format, colour, options, display)
    encoder_settings(target, None, 0)  # Refuses a wrong setting before any work.
    if options.bitrate and (codec.canonical_name in _WITHOUT_RATE_CONTROL or not codec.lossy):
        raise UsageError(f"{wanted} has no bit rate to set. Leave out --bitrate, or choose another --codec.")
    if (audio := target.audio_encoder) and trial_header(format_name, audio) is None:
        raise UsageError(
            f"{path}: {format_name} cannot hold {options.audio_codec}. Write .mkv, or leave out --audio-codec."
        )
    return target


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


def encoder_threads(target: Target, threads: int | None, width: int, height: int) -> int:
    """0 leaves it to the encoder. In small frames x264's threads often wait for each other, and leave cores idle."""
    is_small_x264 = target.encoder == "libx264" and width * height <= _SMALL_FRAME_PIXELS
    if threads or not is_small_x264 or target.options.encoder_options:
        return threads or 0
    # x264's own choice is 1.5 for each core, and at most one for every 32 rows.
    return min(usable_cores() * 3 // 2 + _SPARE_THREADS, height // 32)


def encoder_settings(target: Target, threads: int | None, pixels: int) -> dict[str, str]:
    options = target.options
    family = hardware.encoder_family(target.encoder)
    encoder = family or target.encoder
    speed = options.preset or _DEFAULT_SPEED
    settings = hardware.fixed_settings(target.encoder, "10" in target.pixel_format) if family else {}
    if encoder in ("libx264", "libx265"):
        if speed not in _SPEEDS:
            raise UsageError(f"Unknown --preset {speed!r}. Choose from {', '.join(reversed(_SPEEDS))}.")
        if (options.crf or 0) > 51:
            raise UsageError(f"--crf must be from 0 to 51 for {encoder}.")
        settings["preset"] = speed
    elif encoder in _SPEED_SCALES:
        key, scale = _SPEED_SCALES[encoder]
        settings[key] = scale[_SPEEDS.index(speed)] if speed in _SPEEDS else speed
    elif options.preset:
        settings["preset"] = options.preset
    default_crf = hardware.default_crf(target.encoder) if family else _DEFAULT_CRF.get(encoder)
    crf = default_crf if options.crf is None else options.crf
    # A bit rate that the user asks for replaces our default quality.
    if crf is not None and (
        options.crf is not None or not (options.bitrate or "b" in options.encoder_options)
    ):
        settings |= hardware.quality_settings(target.encoder, crf, pixels) if family else {"crf": f"{crf:g}"}

    is_large = pixels > _SHORT_LOOKAHEAD_PIXELS and speed in _SPEEDS[3:7]
    if encoder == "libx264" and is_large:
        settings["rc-lookahead"] = _SHORT_LOOKAHEAD
    elif encoder == "libx265":
        ours = ["log-level=none", *[f"rc-lookahead={_SHORT_LOOKAHEAD}"] * is_large]
        ours += [f"pools={threads}"] * bool(threads)
        settings["x265-params"] = ":".join(ours + _hdr10_parameters(target.display))
    elif encoder == "libvpx-vp9":
        settings["row-mt"] = 1
    elif encoder == "ffv1":
        # Version 3 has threads and checksums, but refuses tiny frames.
        settings |= {"level": 3, "g": 1} if pixels >= 4096 else {"g": 1}
    elif encoder == "prores_ks":
        settings["profile"] = "hq"
    for key, value in options.encoder_options.items():
        settings[key] = f"{settings[key]}:{value}" if key == "x265-params" and key in settings else value
    return {key: str(value) for key, value in settings.items()}


def bitrate_settings(encoder: str, bitrate: int, share: float) -> dict[str, str]:
    """In one pass, x264 and x265 miss by half on a clip that turns hard or easy, unless a buffer holds them.

    The buffer sets the level, which all segments have in common, so `share` leaves it alone.
    """
    settings = {"b": bitrate * share}
    if encoder in ("libx264", "libx265"):
        settings = {"b": bitrate * min(share, 1), "maxrate": bitrate, "bufsize": bitrate * _BUFFER_S}
    elif encoder == "libvpx-vp9":
        settings |= dict.fromkeys(("minrate", "maxrate"), settings["b"])
    return {key: str(min(round(value), _MAX_SETTING)) for key, value in settings.items()}


def _hdr10_parameters(display: Display) -> list[str]:
    if not display.is_hdr:
        return []
    peak, black = round(display.peak_nits), round(display.black_nits * 10_000)
    mastering = f"G(8500,39850)B(6550,2300)R(35400,14600)WP(15635,16450)L({peak * 10_000},{black})"
    return ["hdr10=1", "repeat-headers=1", f"master-display={mastering}", f"max-cll={peak},0"]
