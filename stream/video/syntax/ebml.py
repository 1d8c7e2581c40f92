"""The track list of a Matroska file: reading what FFmpeg passes over, and adding what it cannot write.

Limits: a track list of 16 MiB, and 4,096 elements side by side. Reading stops at one that does not fit.
"""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from .amendment import VIDEO_TRACK, Amendment

Element = tuple[int, bytes]

_MAX_TRACKS_BYTES, _MAX_ELEMENTS = 16 << 20, 4096
_SEGMENT, _TRACKS, _ENTRY, _VIDEO, _CRC, _VOID = 0x18538067, 0x1654AE6B, 0xAE, 0xE0, 0xBF, 0xEC
_NUMBER, _TYPE, _NAME, _FULL_LANGUAGE = 0xD7, 0x83, 0x536E, 0x22B59D
_STEREO, _PROJECTION, _PROJECTION_TYPE = 0x53B8, 0x7670, 0x7671
_COLOUR, _ADDITION_MAPPING = 0x55B0, 0x41E4
_ADDITION_TYPE, _ADDITION_DATA = 0x41E7, 0x41ED
_MAX_CLL, _MAX_FALL, _MASTERING = 0x55BC, 0x55BD, 0x55D0
_STREAM_TYPES = (1, 2, 0x11, 0x21)  # Video, audio, subtitles and metadata: those that FFmpeg numbers.
_CRC_BYTES, _VOID_HEADER_BYTES = 6, 9


def read_languages(file: BinaryIO) -> dict[int, str]:
    """BCP 47 tags, by stream."""
    streams = [entry for entry in _entries(file) if int.from_bytes(entry.get(_TYPE, b"")) in _STREAM_TYPES]
    return {
        index: entry[_FULL_LANGUAGE].partition(b"\0")[0].decode(errors="replace")
        for index, entry in enumerate(streams)
        if _FULL_LANGUAGE in entry
    }


def read_layout(file: BinaryIO) -> bytes:
    """The first track's stereo mode and projection. A flat projection only states a rotation."""
    video = _children(read_track_fields(file).get(_VIDEO, b""))
    return _join(
        (kind, body)
        for kind, body in video
        if (kind == _STEREO and any(body))
        or (kind == _PROJECTION and any(dict(_children(body)).get(_PROJECTION_TYPE, b"")))
    )


def read_track_fields(file: BinaryIO) -> dict[int, bytes]:
    """The first track's elements, with those of its picture, its colour and its block additions among them."""
    fields = next(iter(_entries(file)), {})
    for parent in (_VIDEO, _COLOUR, _ADDITION_MAPPING):
        fields |= dict(_children(fields.get(parent, b"")))
    return fields


def amend_tracks(file: BinaryIO, amendment: Amendment) -> bool:
    """In place, within the room that the padded title kept. False, with nothing changed, if there is none."""
    at, old = _tracks_body(file)
    new = _join((kind, _amend_entry(body, amendment)) for kind, body in _children(old) if kind == _ENTRY)
    spare = len(old) - len(new) - _CRC_BYTES - _VOID_HEADER_BYTES
    if spare < 0:
        return False
    new += bytes([_VOID, 1]) + spare.to_bytes(7) + bytes(spare)
    file.seek(at)
    file.write(_join([(_CRC, zlib.crc32(new).to_bytes(4, "little"))]) + new)
    return True


def _amend_entry(entry: bytes, amendment: Amendment) -> bytes:
    fields = _children(entry)
    number = int.from_bytes(dict(fields).get(_NUMBER, b""))
    if number in amendment.languages:
        fields.append((_FULL_LANGUAGE, amendment.languages[number].encode()))
    if number == VIDEO_TRACK:
        fields = [
            (kind, _amend_video(body, amendment) if kind == _VIDEO else body)
            for kind, body in fields
            if kind != _NAME
        ]
        fields += [(_NAME, amendment.title.encode())] if amendment.title else []
        if amendment.dolby_record:
            mapping = _join([(_ADDITION_TYPE, b"dvvC"), (_ADDITION_DATA, amendment.dolby_record)])
            fields.append((_ADDITION_MAPPING, mapping))
    return _join(fields)


def _amend_video(video: bytes, amendment: Amendment) -> bytes:
    fields = dict(_children(video)) | dict(_children(amendment.layout))
    if amendment.mastering and amendment.light_levels:
        primaries, *range_nits = amendment.mastering
        values = (*primaries.red, *primaries.green, *primaries.blue, *primaries.white, *range_nits)
        # Its elements are numbered on from its own identifier, in this order.
        mastering = _join(enumerate((struct.pack(">d", value) for value in values), _MASTERING + 1))
        levels = zip(
            (_MAX_CLL, _MAX_FALL), (nits.to_bytes(2) for nits in amendment.light_levels), strict=True
        )
        fields[_COLOUR] = fields.get(_COLOUR, b"") + _join([*levels, (_MASTERING, mastering)])
    return _join(fields.items())


def _entries(file: BinaryIO) -> list[dict[int, bytes]]:
    return [dict(_children(body)) for kind, body in _children(_tracks_body(file)[1]) if kind == _ENTRY]


def _tracks_body(file: BinaryIO) -> tuple[int, bytes]:
    for kind, at, size in _spans(file):
        if kind == _TRACKS and size <= _MAX_TRACKS_BYTES:
            file.seek(at)
            return at, file.read(size)
    return 0, b""


def ends_inside_an_element(file: BinaryIO) -> bool:
    """A recording states no sizes for its segment and its clusters, so those are walked through to the end."""
    at, end = 0, file.seek(0, io.SEEK_END)
    while at < end:
        if (header := _header(file, at)) is None:
            return True
        kind, start, size = header
        if kind == _SEGMENT and size:
            return start + size > end
        at = start + (size or 0)
    return at > end


def _header(file: BinaryIO, at: int) -> tuple[int, int, int | None] | None:
    """An element's identifier, and the offset and any stated size of its body. None if there is no element."""
    file.seek(at)
    header = file.read(12)
    size_at = 9 - header[0].bit_length() if header else 9  # Leading zeros give a number's length.
    if size_at > 4 or size_at >= len(header) or not header[size_at]:
        return None
    size_bytes = 9 - header[size_at].bit_length()
    unknown = (1 << 7 * size_bytes) - 1
    size = int.from_bytes(header[size_at : size_at + size_bytes]) & unknown
    return int.from_bytes(header[:size_at]), at + size_at + size_bytes, None if size == unknown else size


def _spans(file: BinaryIO) -> Iterator[tuple[int, int, int]]:
    """As `_header` gives them. A segment is entered."""
    at, end = 0, file.seek(0, io.SEEK_END)
    for _ in range(_MAX_ELEMENTS):
        if (header := _header(file, at)) is None:
            return
        kind, at, size = header
        if kind != _SEGMENT:
            if size is None or at + size > end:
                return
            yield kind, at, size
            at += size


def _children(data: bytes) -> list[Element]:
    return [(kind, data[at : at + size]) for kind, at, size in _spans(io.BytesIO(data))]


def _join(elements: Iterable[Element]) -> bytes:
    return b"".join(
        kind.to_bytes((kind.bit_length() + 7) // 8) + _size(len(body)) + body for kind, body in elements
    )


def _size(size: int) -> bytes:
    length = ((size + 1).bit_length() + 6) // 7  # All ones would mean an unknown size.
    return (size | 1 << 7 * length).to_bytes(length)
