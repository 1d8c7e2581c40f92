"""The movie box of an MP4 or MOV file: reading what FFmpeg passes over, and adding what it cannot write.

Limits: those of `iso_boxes`, a movie box of 256 MiB, and 100,000 edits a track.
"""

import struct
from dataclasses import dataclass, field
from fractions import Fraction
from typing import BinaryIO, NamedTuple

from ...metadata.iso_boxes import Box, box, children, edit, find, join, spans
from .amendment import VIDEO_TRACK, Amendment

_MAX_MOVIE_BYTES, _MAX_EDITS = 256 << 20, 100_000
# Google's, or else Apple's. Given both, FFmpeg no longer knows how the eyes are packed.
_LAYOUT_BOXES = ((b"st3d", b"sv3d"), (b"vexu", b"hfov"))
_SAMPLE_TABLE = (b"mdia", b"minf", b"stbl", b"stsd")
_ENTRIES_AT, _VISUAL_FIELDS_BYTES = 8, 78
_NO_FLAGS = bytes(4)
BOXES_READ_AS_TAGS = (b"meta", b"chpl", b"loci", b"free", b"\xa9swr", b"\xa9too", b"\xa9enc")  # By FFmpeg.


@dataclass
class Movie:
    keys: dict[bytes, bytes] = field(default_factory=dict)  # Each name's `data` boxes, which state its type.
    user_data: list[Box] = field(default_factory=list)
    names: dict[int, str] = field(default_factory=dict)  # By track.
    languages: dict[int, str] = field(default_factory=dict)
    layout: bytes = b""  # Of the first track.
    has_xmp: bool = False  # Beside the movie box.


class Edit(NamedTuple):
    shown_from_s: Fraction
    length_s: Fraction
    media_ticks: int  # Where in the track's media it begins, or -1 for a pause.


def text_value(text: str) -> bytes:
    """A key's value, as UTF-8 for any language."""
    return box(b"data", (1).to_bytes(4) + bytes(4) + text.encode(errors="replace"))


def is_plain_value(value: bytes) -> bool:
    """Whether a key's value is UTF-8 or as short as a number, and so no picture or other file."""
    return all(body[:4] == (1).to_bytes(4) or len(body) <= 16 for _, body in children(value))


def read_movie_body(file: BinaryIO) -> bytes:
    return _top_level_body(file)[1]


def read_movie(file: BinaryIO) -> Movie:
    body = read_movie_body(file)
    movie = Movie(_keys(find(body, b"meta")), children(find(body, b"udta")))
    for kind, start, stop in spans(file):
        file.seek(start)
        movie.has_xmp |= kind == b"uuid" and stop - start > 16 and file.read(4) == b"\xbe\x7a\xcf\xcb"
    tracks = [track for kind, track in children(body) if kind == b"trak"]
    for track in tracks:
        if name := _text(find(track, b"udta", b"name")):
            movie.names[_number(track)] = name
        if language := _text(find(track, b"mdia", b"elng")[4:]):
            movie.languages[_number(track)] = language
    for _, entry in children(find(b"".join(tracks[:1]), *_SAMPLE_TABLE)[_ENTRIES_AT:])[:1]:
        described = children(entry[_VISUAL_FIELDS_BYTES:])
        for kinds in _LAYOUT_BOXES:
            movie.layout = movie.layout or join(each for each in described if each[0] in kinds)
    return movie


def read_edits(file: BinaryIO) -> dict[int, list[Edit]]:
    """The parts of its media that each track shows, by the track's number."""
    body = _top_level_body(file)[1]
    ticks_per_s, edits = _after_dates(find(body, b"mvhd")), dict[int, list[Edit]]()
    for track in (track for kind, track in children(body) if kind == b"trak" and ticks_per_s > 0):
        table, start = find(track, b"edts", b"elst"), 0
        entry = struct.Struct(">Qq4x" if table.startswith(b"\1") else ">Ii4x")
        count = min(int.from_bytes(table[4:8]), len(table[_ENTRIES_AT:]) // entry.size, _MAX_EDITS)
        shown = edits[_number(track)] = []
        for length, media_ticks in entry.iter_unpack(table[_ENTRIES_AT:][: count * entry.size]):
            if shown or media_ticks >= 0:  # A pause at the start only delays the track.
                shown.append(Edit(Fraction(start, ticks_per_s), Fraction(length, ticks_per_s), media_ticks))
            start += length
    return edits


def read_description(file: BinaryIO, track: int, wanted: bytes) -> bytes:
    """A box of a video track's first sample description; empty if it has none."""
    for kind, body in children(read_movie_body(file)):
        if kind == b"trak" and _number(body) == track:
            for _, entry in children(find(body, *_SAMPLE_TABLE)[_ENTRIES_AT:])[:1]:
                return find(entry[_VISUAL_FIELDS_BYTES:], wanted)
    return b""


def read_file_xml(file: BinaryIO, max_bytes: int) -> bytes:
    """From a `meta` box beside the movie box, unless that is larger than `max_bytes`."""
    return find(_top_level_body(file, b"meta", max_bytes)[1].removeprefix(_NO_FLAGS), b"xml ")


def amend_movie(file: BinaryIO, amendment: Amendment) -> bool:
    """In place, within the room that the padded title kept. False, with nothing changed, if there is none."""
    at, old = _top_level_body(file)
    new = join(
        (kind, _amend_track(body, amendment) if kind == b"trak" else body)
        for kind, body in children(old)
        if kind != b"free"
    )
    present = {kind for kind, _ in children(find(new, b"udta"))}
    if missing := join(each for each in amendment.user_data if each[0] not in present):
        new = edit(new, (b"udta",), lambda body: body + missing)
    new += _key_table(amendment.keys) if amendment.keys else b""
    if len(new) + 8 > len(old):
        return False
    file.seek(at)
    file.write(new + box(b"free", bytes(len(old) - len(new) - 8)))
    return True


def _amend_track(track: bytes, amendment: Amendment) -> bytes:
    number = _number(track)
    if number in amendment.disabled:
        track = edit(track, (b"tkhd",), lambda body: body[:3] + bytes([body[3] & ~1]) + body[4:])
    if number in amendment.languages:
        added = (b"elng", _NO_FLAGS + amendment.languages[number].encode() + b"\0")
        track = edit(track, (b"mdia",), lambda body: join([*children(body)[:2], added, *children(body)[2:]]))
    if number == VIDEO_TRACK:
        title = box(b"name", amendment.title.encode()) if amendment.title else b""
        track = edit(
            track, (b"udta",), lambda body: title + join(b for b in children(body) if b[0] != b"name")
        )
        if described := amendment.layout + _hdr_boxes(amendment):
            track = edit(track, _SAMPLE_TABLE, lambda body: _with_boxes(body, described))
    return track


def _hdr_boxes(amendment: Amendment) -> bytes:
    bodies = {
        b"mdcv": amendment.mastering.packed() if amendment.mastering else b"",
        b"clli": amendment.light_levels.packed() if amendment.light_levels else b"",
        b"amve": amendment.ambient,
        b"dvvC": amendment.dolby_record,
    }
    return join(each for each in bodies.items() if each[1])


def _with_boxes(table: bytes, added: bytes) -> bytes:
    return table[:_ENTRIES_AT] + join(
        (kind, entry[:_VISUAL_FIELDS_BYTES] + join(children(entry[_VISUAL_FIELDS_BYTES:])) + added)
        for kind, entry in children(table[_ENTRIES_AT:])
    )


def _keys(meta: bytes) -> dict[bytes, bytes]:
    meta = meta.removeprefix(_NO_FLAGS)  # ISO's has them, and Apple's has not.
    values = {int.from_bytes(kind): body for kind, body in children(find(meta, b"ilst"))}
    names = enumerate(children(find(meta, b"keys")[_ENTRIES_AT:]), 1)
    return {name: values[index] for index, (_, name) in names if index in values}


def _key_table(keys: dict[bytes, bytes]) -> bytes:
    """Where Apple's and Android's libraries look. FFmpeg's own table is elsewhere, and displaces the title."""
    names = _NO_FLAGS + len(keys).to_bytes(4) + join((b"mdta", name) for name in keys)
    values = join((index.to_bytes(4), value) for index, value in enumerate(keys.values(), 1))
    return box(
        b"meta", join([(b"hdlr", bytes(8) + b"mdta" + bytes(14)), (b"keys", names), (b"ilst", values)])
    )


def _number(track: bytes) -> int:
    return _after_dates(find(track, b"tkhd"))


def _after_dates(header: bytes) -> int:
    """A track's number, or the movie's time scale."""
    at = 20 if header.startswith(b"\1") else 12  # Version 1 has longer dates.
    return int.from_bytes(header[at : at + 4]) if len(header) >= at + 4 else -1


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode(errors="replace")


def _top_level_body(
    file: BinaryIO, wanted: bytes = b"moov", max_bytes: int = _MAX_MOVIE_BYTES
) -> tuple[int, bytes]:
    """With its offset in the file."""
    for kind, start, stop in spans(file):
        if kind == wanted and stop - start <= max_bytes:
            file.seek(start)
            return start, file.read(stop - start)
    return 0, b""
