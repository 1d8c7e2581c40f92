"""What this machine's FFmpeg is, and which of its encoders really start."""

from fractions import Fraction

import av

from ...kernels.errors import TonestreamError
from ..options import OutputOptions
from .target import encoder_settings, plan_target

SOFTWARE_CODECS = ("h264", "hevc", "av1", "vp9", "prores", "ffv1")
NVENC_CODECS = ("h264_nvenc", "hevc_nvenc", "av1_nvenc")
_TRIAL_SIZE = (320, 240)  # NVENC refuses very small pictures.


def ffmpeg_version() -> str:
    return str(av.ffmpeg_version_info)


def encoder_fault(codec: str) -> str | None:
    """Why a `--codec` cannot be used here. Hardware encoders are listed even where they cannot start."""
    try:
        target = plan_target("trial.mkv", OutputOptions(codec=codec))
    except TonestreamError:
        return "not in this FFmpeg"
    context = av.VideoCodecContext.create(target.encoder, "w")
    assert isinstance(context, av.VideoCodecContext)
    context.width, context.height = _TRIAL_SIZE
    context.pix_fmt, context.time_base = target.encoder_pixel_format, Fraction(1, 24)
    context.options = dict(encoder_settings(target, 1, context.width * context.height))
    try:
        context.open()
        context.encode(None)  # Some encoders complain if they are closed without an end of stream.
    except (av.FFmpegError, ValueError) as error:
        if codec in NVENC_CODECS:
            return "needs an NVIDIA GPU with this NVENC codec, and a current driver"
        return f"cannot start ({getattr(error, 'strerror', None) or error})"
    return None
