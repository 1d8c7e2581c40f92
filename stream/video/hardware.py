"""Hardware codecs: opening a decoder by name, and each maker's words for quality and speed."""

import platform
from contextlib import suppress
from typing import Any

import av
from av.codec.hwaccel import HWAccel, hwdevices_available
from av.container import InputContainer

from ...kernels.errors import BackendError, UsageError
from ..decoder_choice import DecoderChoice
from .device_frames import SharedContext, shared_contexts

# What each decoder needs, and each family of encoders, whose name ends theirs.
DECODERS = {
    "cuda": "an NVIDIA GPU and a current driver",
    "videotoolbox": "a Mac",
    "d3d11va": "Windows and a GPU with a current driver",
}
ENCODER_FAMILIES = {
    "nvenc": "an NVIDIA GPU with NVENC for this codec, and a current driver",
    "videotoolbox": "a Mac with a media engine for this codec",
    "qsv": "an Intel GPU with Quick Sync for this codec, and a current driver",
    "amf": "an AMD GPU with an encoder for this codec, and a current driver",
    "mf": "a GPU whose driver offers this codec to Media Foundation",
}
# The option that takes the speed, and its value for each of x264's ten presets, slowest first.
SPEED_SCALES: dict[str, tuple[str, tuple[object, ...]]] = {
    "nvenc": ("preset", ("p7", "p7", "p7", "p6", "p5", "p4", "p3", "p2", "p1", "p1")),
    "videotoolbox": ("prio_speed", (0,) * 6 + (1,) * 4),
    "qsv": ("preset", ("veryslow",) * 2 + ("slower", "slow", "medium", "fast", "faster") + ("veryfast",) * 3),
    "amf": ("quality", ("quality",) * 4 + ("balanced",) * 3 + ("speed",) * 3),
    "mf": ("compression_level", (100, 100, 90, 75, 60, 50, 35, 20, 10, 0)),
}
CODECS = ("h264", "hevc", "av1")
_KEY_INTERVAL_FRAMES = 250  # As x264's. Some would otherwise take FFmpeg's 12.
_QP_TO_LAMBDA = 118  # The unit of FFmpeg's `global_quality` with the qscale flag.
_BITS_PER_PIXEL_AT_CRF_23, _USUAL_RATE = 0.1, 30


def open_input(choice: DecoderChoice, *arguments: Any, **keywords: Any) -> InputContainer:
    """`av.open` for reading. A decoder that may not fall back is used or refused, never swapped."""
    decoder = choice.name
    if not choice.is_software:
        if accelerator := find_accelerator(choice):
            keywords["hwaccel"] = accelerator
        elif not choice.may_fall_back:
            raise BackendError(
                f"--decoder {decoder} needs {DECODERS[decoder]}. Leave it out to decode in software."
            )
    try:
        return av.open(*arguments, **keywords)  # type: ignore[no-any-return]
    except RuntimeError as error:
        if choice.is_software or isinstance(error, av.FFmpegError):
            raise
        raise cannot_decode(decoder, "this video's codec") from error


def find_accelerator(choice: DecoderChoice) -> HWAccel | None:
    """Tried apart from any file, since a missing device gives the same errors as a missing or forbidden file."""
    contexts = shared_contexts() if choice.keeps_on_device else [SharedContext(None, {})]
    for device, options in contexts:
        accelerator = HWAccel(
            choice.name, device, choice.may_fall_back, options, is_hw_owned=choice.keeps_on_device
        )
        if can_open(choice.name, accelerator):
            return accelerator
    return None


def can_open(decoder: str, accelerator: HWAccel) -> bool:
    with suppress(av.FFmpegError):
        return decoder in hwdevices_available() and bool(av.CodecContext.create("h264", "r", accelerator))
    return False


def device_fault(decoder: str) -> str | None:
    return None if find_accelerator(DecoderChoice(decoder)) else f"needs {DECODERS[decoder]}"


def cannot_decode(decoder: str, what: str) -> BackendError:
    return BackendError(f"--decoder {decoder} cannot decode {what} here. Leave it out to decode in software.")


def encoder_family(encoder: str) -> str | None:
    """None for software, and for codecs such as ProRes that have no scale of quality."""
    codec, _, family = encoder.partition("_")
    return family if codec in CODECS and family in ENCODER_FAMILIES else None


def default_crf(encoder: str) -> float:
    return 28 if encoder.startswith("av1") else 23


def fixed_settings(encoder: str, is_10_bit: bool) -> dict[str, object]:
    family = encoder_family(encoder)
    settings: dict[str, object] = {"hw_encoding": 1} if family == "mf" else {}  # Or it encodes in software.
    if family in ("videotoolbox", "mf"):
        settings["g"] = _KEY_INTERVAL_FRAMES
    if is_10_bit and encoder.startswith("hevc") and family != "nvenc":  # NVENC follows the pixel format.
        settings["profile"] = "main10"
    return settings


def quality_settings(encoder: str, crf: float, pixels: int) -> dict[str, object]:
    """`crf` is on the software encoder's scale for that codec. Each maker's scale is matched end to end."""
    family, worst = encoder_family(encoder), 63 if encoder.startswith("av1") else 51
    if crf > worst:
        raise UsageError(f"--crf must be from 0 to {worst} for {encoder}.")
    share = crf / worst
    percent = max(round(100 * (1 - share)), 1)
    if family == "nvenc":
        return {"cq": f"{max(crf, 1):g}", "b": 0}  # To NVENC and Quick Sync, 0 means automatic.
    if family == "qsv":
        return {"global_quality": max(round(51 * share), 1)}
    if family == "amf":
        frame_kinds = "ipb" if encoder.startswith("h264") else "ip"
        step = round(share * (255 if encoder.startswith("av1") else 51))
        return {"rc": "cqp", **{f"qp_{kind}": step for kind in frame_kinds}}
    if family == "mf":
        return {"rate_control": "quality", "quality": percent}
    if platform.machine() == "arm64":
        return {"flags": "+qscale", "global_quality": percent * _QP_TO_LAMBDA}
    # An Intel Mac has no constant quality. Six steps of CRF halve the bit rate.
    return {"b": round(pixels * _USUAL_RATE * _BITS_PER_PIXEL_AT_CRF_23 * 2 ** ((23 - crf) / 6))}
