"""Each encoder's own options, from the user's quality, speed and bit rate."""

from typing import TYPE_CHECKING

from ....kernels.cores import usable_cores
from ....kernels.errors import UsageError
from .. import hardware

if TYPE_CHECKING:
    from ..target import Target

_SPEED_NAMES = "placebo veryslow slower slow medium fast faster veryfast superfast ultrafast"
_SPEEDS = _SPEED_NAMES.split()
_DEFAULT_SPEED = "fast"
# The option that takes the speed, and its value for each of _SPEEDS.
_SPEED_SCALES: dict[str, tuple[str, tuple[object, ...]]] = {
    "libsvtav1": ("preset", (1, 2, 4, 5, 7, 8, 9, 10, 11, 12)),
    "libvpx-vp9": ("cpu-used", (0, 0, 1, 1, 2, 3, 4, 5, 5, 5)),
    **hardware.SPEED_SCALES,
}
_DEFAULT_CRF = {"libx264": 20, "libx265": 22, "libsvtav1": 28, "libvpx-vp9": 28}
_BUFFER_S, _MAX_SETTING = 2, 2**31 - 1
# Above this many pixels the encoders' look-ahead is most of the memory in use.
_LARGE_FRAME_PIXELS, _SHORT_LOOKAHEAD = 5_000_000, 6
_SMALL_FRAME_PIXELS, _SPARE_THREADS, _ENOUGH_THREADS = 1_000_000, 2, 16


def encoder_threads(target: "Target", threads: int | None, width: int, height: int) -> int:
    """0 leaves it to the encoder. x264's own choice is 1.5 for each core, and at most one for every 32 rows."""
    if threads or target.encoder != "libx264" or target.options.encoder_options:
        return threads or 0
    cores, pixels = usable_cores(), width * height
    if pixels <= _SMALL_FRAME_PIXELS:  # Its threads then often wait for each other, and leave cores idle.
        return min(cores * 3 // 2 + _SPARE_THREADS, height // 32)
    if pixels > _LARGE_FRAME_PIXELS:
        # Each thread holds 60 MB at 4K, and the other stages fill what they leave idle.
        return min(cores * 3 // 2, max(cores, _ENOUGH_THREADS), height // 32)
    return 0


def encoder_settings(target: "Target", threads: int | None, pixels: int) -> dict[str, str]:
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

    is_large = pixels > _LARGE_FRAME_PIXELS and speed in _SPEEDS[3:7]
    if encoder == "libx264" and is_large:
        settings["rc-lookahead"] = _SHORT_LOOKAHEAD
    elif encoder == "libx265":
        ours = ["log-level=none", *[f"rc-lookahead={_SHORT_LOOKAHEAD}"] * is_large]
        ours += [f"pools={threads}"] * bool(threads)
        settings["x265-params"] = ":".join(ours + ["repeat-headers=1"] * target.display.is_hdr)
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
