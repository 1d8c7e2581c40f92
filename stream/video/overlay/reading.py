"""Reading subtitles before the work starts, from the video's own streams or from a file."""

import io
import re
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.stream import Discard

from ....kernels.errors import InputError
from ....kernels.notices import Kind, Warn
from ...options import InputOptions
from ...source import SideStreams
from ..demux.opening import open_video
from ..demux.packets import PacketReader, has_broadcast_clock
from ..demux.trim import Trim
from ..pyav import LENIENT_TAGS
from .cues import Sample, Track

# Reading begins this far before a trim, for a cue that is still on show then, and goes this far past it.
_LEAD_BYTES, _LEAST_LEAD_S, _INTERLEAVING_S = 1 << 30, 60, 10
_TEXT_FORMATS = {
    ".srt": "srt",
    ".ass": "ass",
    ".ssa": "ass",
    ".vtt": "webvtt",
    ".smi": "sami",
    ".sami": "sami",
}
_TEXT_SUFFIXES = (*_TEXT_FORMATS, ".sub", ".sbv", ".txt")
_MAX_TEXT_BYTES = 256 << 20
_ENCODINGS = (
    "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1250 cp1251 cp1252 cp1253 cp1254 cp1255 cp1256 cp1257 "
    "cp1258 iso8859-2 koi8-r cp874 cp932 gb18030 big5hkscs cp949"
)
_TIME = r"[ \t]*-?(?:\d+:)?\d+:\d+[.,:]\d+[ \t]*"
# A cue whose times cannot be read. FFmpeg would pass over it in silence, or show it as more words of the cue before.
_BROKEN_CUE = re.compile(
    rf"^Dialogue:(?![^,\n]*,{_TIME},{_TIME},).*"
    rf"|^(?:\d+\n)?(?!{_TIME}-->{_TIME}|Dialogue:)(?=.*\d:\d\d).*-->.*(?:\n(?!.*-->).+)*",
    re.MULTILINE,
)
_GUESSED = "{name} is not UTF-8, and was read as {encoding}. If its letters come out wrong, save it as UTF-8."


def read_streams(source: SideStreams, indices: Iterable[int], end_s: float) -> dict[int, Track]:
    """In one reading of the part of the file that is converted."""
    with open_video(str(source.path)) as container:
        streams: Any = container.streams
        tracks = {index: _track_of(streams[index], f"stream {index}") for index in indices}
        for stream in () if has_broadcast_clock(container) else streams:  # There they show the clock's jumps.
            if stream.index not in (source.video.index, *tracks):
                stream.discard = Discard.all
        reader = PacketReader(container, streams[source.video.index], lambda _: None, True)
        from_s = source.origin_s - max(8 * _LEAD_BYTES // max(container.bit_rate or 0, 1), _LEAST_LEAD_S)
        stop_s = float(source.origin_s) + end_s + _INTERLEAVING_S
        for packet in reader.starting_at(from_s if from_s > reader.first_s else None):
            if packet.stream_index in tracks:
                _add(tracks[packet.stream_index], packet, source.origin_s)
            elif (
                packet.stream_index == source.video.index and packet.is_keyframe and reader.reached_s > stop_s
            ):
                break
    return tracks


def film_start_s(source: SideStreams) -> Fraction:
    """The time in the video's file from which a subtitle file counts."""
    first_s = PacketReader(source.container, source.video, lambda _: None, False).first_s
    return Trim(source.container, source.video, first_s, InputOptions(), lambda _: None).origin_s


def open_file(path: Path, rate: Fraction, warn: Warn) -> tuple[Any, bool]:
    """Its container, and whether some of its times or letters cannot be read. `rate` times MicroDVD's frames."""
    if path.suffix.lower() == ".sub":
        path = next(filter(Path.is_file, map(path.with_suffix, (".idx", ".IDX"))), path)
    options, suffix = {"protocol_whitelist": "file"}, path.suffix.lower()
    try:
        if suffix not in _TEXT_SUFFIXES:
            return av.open(f"file:{path}", options=options, **LENIENT_TAGS), False
        text, broken_cues = _BROKEN_CUE.subn("", _text_of(path, warn))
        is_damaged = broken_cues > 0 or "\N{REPLACEMENT CHARACTER}" in text
        data, options = text.encode(), options | {"subfps": str(rate)}
        try:
            return av.open(io.BytesIO(data), "r", options=options), is_damaged
        except av.FFmpegError:  # FFmpeg knows a format by its first lines, and a title may stand there.
            return av.open(io.BytesIO(data), "r", _TEXT_FORMATS.get(suffix), options=options), is_damaged
    except (av.FFmpegError, OSError) as error:
        remedy = (
            "Its .sub file must lie beside it." if suffix == ".idx" else "Check that a player shows them."
        )
        raise InputError(f"{path}: cannot be read as subtitles ({error.strerror}). {remedy}") from error


def read_file(stream: Any, name: str, origin_s: Fraction) -> Track:
    track = _track_of(stream, name)
    try:
        for packet in stream.container.demux(stream):
            if packet.size:
                _add(track, packet, origin_s)
            elif packet.pts is not None and track.codec == "dvdsub":  # Its index lists a missing cue.
                track.is_damaged = True
    except av.FFmpegError:
        track.is_damaged = True
    return track


def _track_of(stream: Any, name: str) -> Track:
    context = stream.codec_context
    return Track(name, context.name, bytes(context.extradata or b""))


def _add(track: Track, packet: av.Packet, origin_s: Fraction) -> None:
    """A packet without a time goes on from the last."""
    track.is_damaged |= packet.is_corrupt
    if packet.pts is not None:
        start_s = packet.pts * packet.time_base - origin_s
        length_s = (packet.duration or 0) * packet.time_base
        track.samples.append(Sample(float(start_s), float(length_s), bytes(packet)))
    elif track.samples:
        track.samples.append(track.samples[-1]._replace(data=bytes(packet)))


def _text_of(path: Path, warn: Warn) -> str:
    with path.open("rb") as file:
        data = file.read(_MAX_TEXT_BYTES)
    text = data.decode(_encoding_of(data, path, warn), "replace")
    return re.sub("\r*\n|\r", "\n", text.replace("\ufeff", "").replace("\0", "")).lstrip()


def _encoding_of(data: bytes, path: Path, warn: Warn) -> str:
    with suppress(UnicodeDecodeError):
        if "\0" not in data.decode()[:8]:  # UTF-16 without its mark can pass for UTF-8.
            return "utf-8"
    import chardet

    if not (encoding := chardet.detect(data, include_encodings=_ENCODINGS.split())["encoding"]):
        raise InputError(f"{path}: this is not text in a known encoding. Save it as UTF-8.")
    if not encoding.lower().startswith("utf"):
        warn(Kind.ASSUMED(_GUESSED, name=str(path), encoding=encoding))
    return encoding
