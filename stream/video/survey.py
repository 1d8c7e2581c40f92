"""What this machine's FFmpeg is, and which of its codecs really work."""

import io
from fractions import Fraction

import av
import numpy as np

from ...kernels.errors import BackendError, TonestreamError
from ..colour.description import SDR_VIDEO
from ..decoder_choice import SOFTWARE, DecoderChoice
from ..options import InputOptions, OutputOptions
from . import hardware
from .decode.decoder import VideoDecoder
from .encode.settings import encoder_settings
from .pixels import frame_of
from .target import plan_target

SOFTWARE_CODECS = ("h264", "hevc", "av1", "vp9", "prores", "ffv1")
_TRIAL_SIZE = (320, 240)  # Hardware refuses very small pictures.
_TRIAL_FRAMES = 3
_DECODER_TRIALS = (("h264", 8), ("hevc", 10))


def ffmpeg_version() -> str:
    return str(av.ffmpeg_version_info)


def hardware_encoders() -> list[str]:
    """Those in this FFmpeg. They are there even where they cannot start."""
    names = (f"{codec}_{family}" for family in hardware.ENCODER_FAMILIES for codec in hardware.CODECS)
    return [name for name in names if _can_encode(name)]


def _can_encode(name: str) -> bool:
    try:
        av.Codec(name, "w")
    except ValueError:
        return False
    return True


def encoder_fault(codec: str, bit_depth: int | None = None) -> str | None:
    """Why a `--codec` cannot encode a few frames here."""
    try:
        _trial_clip(codec, bit_depth)
    except TonestreamError:
        return f"cannot write {bit_depth} bits" if bit_depth else "not in this FFmpeg"
    except (av.FFmpegError, ValueError) as error:
        if family := hardware.encoder_family(codec):
            return f"needs {hardware.ENCODER_FAMILIES[family]}"
        return f"cannot start ({getattr(error, 'strerror', None) or error})"
    return None


def decoder_verdict(decoder: str) -> str:
    """Whether a `--decoder` gives the very pictures that software does."""
    if fault := hardware.device_fault(decoder):
        return fault
    verdicts = []
    for codec, bit_depth in _DECODER_TRIALS:
        clip = _trial_clip(codec, bit_depth)
        try:
            is_right = np.array_equal(
                _decoded_codes(clip, DecoderChoice(decoder)), _decoded_codes(clip, SOFTWARE)
            )
            verdict = "works" if is_right else "gives wrong pictures"
        except (BackendError, av.FFmpegError):
            verdict = "is refused"
        verdicts.append(f"{bit_depth}-bit {codec} {verdict}")
    return ", ".join(verdicts)


def _trial_clip(codec: str, bit_depth: int | None) -> bytes:
    target, memory = plan_target("trial.mkv", OutputOptions(codec=codec, bit_depth=bit_depth)), io.BytesIO()
    with av.open(memory, "w", format=target.format) as container:
        settings = encoder_settings(target, 1, _TRIAL_SIZE[0] * _TRIAL_SIZE[1])
        stream = container.add_stream(target.encoder, 24, settings)
        assert isinstance(stream, av.VideoStream)
        context = stream.codec_context
        context.width, context.height, context.pix_fmt = *_TRIAL_SIZE, target.encoder_pixel_format
        packets = []
        for number in range(_TRIAL_FRAMES):
            picture = av.VideoFrame(*_TRIAL_SIZE, target.pixel_format)
            picture.pts, picture.time_base = number, Fraction(1, 24)
            for index, plane in enumerate(frame_of(picture, SDR_VIDEO).planes):
                plane[...] = (np.arange(plane.shape[1]) + 8 * number + 50 * index) % 200
            packets += stream.encode(picture)
        packets += stream.encode(None)
        if not packets:
            raise ValueError("it gave nothing")
        container.mux(packets)
    return memory.getvalue()


def _decoded_codes(clip: bytes, device: DecoderChoice) -> np.ndarray:
    with hardware.open_input(device, io.BytesIO(clip), "r") as container:
        decoder = VideoDecoder("trial", container, InputOptions(), 1, lambda _: None, device)
        pictures = [
            picture for packet in container.demux(decoder.stream) for picture in decoder.decode(packet)
        ]
    frames = (frame_of(picture, SDR_VIDEO) for picture in pictures)
    return np.array([np.concatenate(frame.planes, axis=None) >> frame.padding_bits for frame in frames])
