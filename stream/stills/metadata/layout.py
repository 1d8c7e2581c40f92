"""The pieces that picture files are built of. Each walk stops at the first piece that does not fit the file."""

import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ...metadata.iso_boxes import spans

Data = bytes | mmap.mmap

MAX_PIECES = 1_000_000
TRAILER = "trailer"  # The name of the last piece, if bytes are left over.
_NEXT_JPEG_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_JPEG_END = 0xD9


class Piece(NamedTuple):
    name: str
    start: int  # Of its content.
    stop: int


@contextmanager
def mapped(path: Path) -> Iterator[Data]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data


def jpeg_segments(data: Data, first: int = 0) -> Iterator[Piece]:
    """Only APP0 to APP15 and COM, as the others make up the picture. That begins at `first`."""
    position = first + 2
    for _ in range(MAX_PIECES):
        if not (found := _NEXT_JPEG_MARKER.search(data, position)):
            return
        position = found.end()
        marker = data[position - 1]
        if marker == _JPEG_END:
            break
        start, position = position + 2, position + max(int.from_bytes(data[position : position + 2]), 2)
        if position > len(data):
            return
        if 0xE0 <= marker <= 0xEF or marker == 0xFE:
            yield Piece("COM" if marker == 0xFE else f"APP{marker - 0xE0}", start, position)
    yield from _trailer(data, position)


def jpeg_segment(app_number: int, content: bytes) -> bytes:
    return bytes((0xFF, 0xE0 + app_number)) + (2 + len(content)).to_bytes(2) + content


def png_chunks(data: Data) -> Iterator[Piece]:
    position = 8
    for _ in range(MAX_PIECES):
        stop = position + 8 + int.from_bytes(data[position : position + 4])
        if stop + 4 > len(data):
            break
        piece = Piece(data[position + 4 : position + 8].decode("latin-1"), position + 8, stop)
        position = stop + 4
        if piece.name == "IEND":
            break
        yield piece
    yield from _trailer(data, position)


def riff_chunks(data: Data) -> Iterator[Piece]:
    position, end = 12, min(8 + int.from_bytes(data[4:8], "little"), len(data))
    for _ in range(MAX_PIECES):
        size = int.from_bytes(data[position + 4 : position + 8], "little")
        if position + 8 + size > end:
            break
        yield Piece(data[position : position + 4].decode("latin-1"), position + 8, position + 8 + size)
        position += 8 + size + size % 2
    yield from _trailer(data, position)


def boxes(data: Data) -> Iterator[Piece]:
    """The top level of HEIF, AVIF, JPEG XL and JPEG 2000."""
    stop = 0
    for kind, start, stop in spans(data):
        yield Piece(kind.decode("latin-1"), start, stop)
    yield from _trailer(data, stop)


def _trailer(data: Data, position: int) -> Iterator[Piece]:
    if position < len(data):
        yield Piece(TRAILER, position, len(data))
