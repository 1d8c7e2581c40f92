"""Opening a video for reading, and choosing its picture stream."""

import os
import re
from typing import BinaryIO

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from ....kernels.errors import InputError, UsageError
from ...decoder_choice import SOFTWARE, DecoderChoice
from ...frame import MAX_SIDE_PX
from ..hardware import open_input
from ..pyav import LENIENT_TAGS, exact

MAX_VIDEO_PIXELS = 16384 * 8704  # A little over 16K.
_SNIFFED_BYTES, _MAX_HEAD_BYTES = 4 << 20, 256 << 20
# FFmpeg would show these as a picture of their text.
_TEXT_FORMATS = ("tty", "bin", "xbin", "idf", "adf")
_FIRST_BOXES = (b"ftyp", b"wide", b"mdat", b"free")  # Of an MP4 or a MOV.
RAW_REMEDY = (
    "Raw video needs a header that states its size: send Y4M or NUT, as FFmpeg's `-c:v rawvideo -f nut` does, "
    "and name its --transfer."
)


class HeadKeeper:
    """A pipe whose beginning is kept as it is read, for what FFmpeg passes over in a header."""

    def __init__(self, pipe: BinaryIO) -> None:
        self._pipe, self._head = pipe, bytearray()
        self._is_keeping = True

    def read(self, size: int) -> bytes:
        data = self._pipe.read(size)
        if self._is_keeping and len(self._head) < _MAX_HEAD_BYTES:
            self._head += data
        return data

    def take(self) -> bytes:
        head, self._head, self._is_keeping = self._head, bytearray(), False
        return bytes(head)


def open_video(
    path: str, pipe: HeadKeeper | None = None, decoder: DecoderChoice = SOFTWARE
) -> InputContainer:
    """`path` is always a local name, whatever it looks like, and the file cannot lead to the network."""
    if pipe is None:
        if not os.path.exists(path):
            remedy = "For a stream, use `tonestream live`." if "://" in path else "Check the name."
            raise InputError(f"{path}: no such file. {remedy}")
        if os.path.isdir(path):
            raise InputError(f"{path}: this is a folder. Use `tonestream batch` for folders.")
        if os.path.isfile(path) and not os.path.getsize(path):
            raise InputError(f"{path}: the file is empty. Copy or export it again.")
    options = {"protocol_whitelist": "file", "max_pixels": str(MAX_VIDEO_PIXELS)}
    options["merge_pmt_versions"] = "1"  # A broadcast's tracks go on under new PIDs.
    try:
        container = open_input(decoder, pipe or f"file:{path}", "r", options=options, **LENIENT_TAGS)
    except PermissionError as error:
        raise InputError(f"{path}: permission to read it is denied.") from error
    except av.FFmpegError as error:
        remedy = "Check that it plays." if os.path.isfile(path) and not pipe else RAW_REMEDY
        if pipe and pipe.take()[4:8] in _FIRST_BOXES:
            remedy = "An MP4 can come through a pipe only if its index is at the start."
        raise InputError(f"{path}: not a readable video or picture ({error.strerror}). {remedy}") from error
    if container.format.name in _TEXT_FORMATS:
        container.close()
        raise InputError(f"{path}: this is text, not a video or picture. Check the name.")
    if pipe or not os.path.isfile(path):
        check_piped_video(container, path)
    return container


def check_piped_video(container: InputContainer, name: str) -> None:
    """Raw pixels can pass for a headerless kind of audio. Closes the container if it has no video."""
    if not container.streams.video:
        container.close()
        raise InputError(f"{name}: no video was found in it. {RAW_REMEDY}")


def file_version(path: str) -> object:
    """For the key of a cache."""
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


def is_cover_art(stream: av.stream.Stream) -> bool:
    return bool(stream.disposition & Disposition.attached_pic)


def choose_video(container: InputContainer, path: str, wanted_index: int | None = None) -> VideoStream:
    """The stream asked for; otherwise a decodable one that lasts, marked as default if any is, and the largest."""
    videos = [stream for stream in container.streams.video if not is_cover_art(stream)]
    if not videos:
        raise InputError(f"{path}: the file holds no video. Give a video or a picture.")
    if wanted_index is not None:
        numbers = ", ".join(str(stream.index) for stream in videos)
        videos = [stream for stream in videos if stream.index == wanted_index]
        if not videos:
            raise UsageError(
                f"{path}: stream {wanted_index} is no video. Choose --video-track from {numbers}."
            )
    videos = [stream for stream in videos if stream.codec_context is not None]
    if not videos:
        if _mentions_dolby_av1(path):
            raise InputError(
                f"{path}: its video is Dolby Vision in AV1 (dav1), which the FFmpeg in PyAV {av.__version__} does "
                "not know. Upgrade to PyAV 19, which needs Python 3.12, or use an HDR10 or HLG version."
            )
        raise InputError(
            f"{path}: there is no decoder for its video. Export it as H.264, HEVC, AV1 or ProRes."
        )
    longest_s = max(map(_length_s, videos))
    chosen = max(
        videos,
        key=lambda s: (
            s.frames != 1
            and not 0 < _length_s(s) < longest_s / 2,  # A motion photo has its still as a track.
            bool(s.disposition & Disposition.default),
            s.codec_context.width * s.codec_context.height,
        ),
    )
    check_size(path, chosen.codec_context.width, chosen.codec_context.height)
    return chosen


def _length_s(stream: VideoStream) -> float:
    """Zero where the header does not say."""
    if tagged := re.fullmatch(r"(\d{1,4}):(\d\d):(\d\d\.?\d*)", stream.metadata.get("DURATION", "")):
        return 3600 * int(tagged[1]) + 60 * int(tagged[2]) + float(tagged[3])
    return float((stream.duration or 0) * exact(stream.time_base))


def check_size(path: str, width: int, height: int) -> None:
    if width * height > MAX_VIDEO_PIXELS or max(width, height) > MAX_SIDE_PX:
        raise InputError(
            f"{path}: {width}×{height} is above the limit of {MAX_VIDEO_PIXELS // 10**6} megapixels for video. "
            "If that size is wrong, the file is damaged."
        )


def unreadable_dolby_vision(path: str) -> InputError:
    return InputError(
        f"{path}: Dolby Vision with no compatible base layer and no readable metadata would come out in "
        "false colours. Use an HDR10 or HLG version."
    )


def _mentions_dolby_av1(path: str) -> bool:
    """PyAV tells nothing about a stream without a decoder, so look for its sample description."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        head = file.read(_SNIFFED_BYTES)
        file.seek(max(os.path.getsize(path) - _SNIFFED_BYTES, 0))
        return re.search(rb"stsd.{12}dav1", head + file.read(), re.DOTALL) is not None
