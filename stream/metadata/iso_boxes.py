"""The boxes that MP4, MOV, HEIF, AVIF, JPEG XL and JPEG 2000 files are built of (ISO 14496-12, 4.2).

A walk stops at the first box that does not fit, and after 65,536 boxes side by side unless it is given a limit.
"""

import io
import mmap
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO, NamedTuple

Box = tuple[bytes, bytes]  # Its type and its body.

MAX_BOXES = 65_536


class Span(NamedTuple):
    kind: bytes
    start: int  # Of the box's body.
    stop: int


def spans(data: bytes | mmap.mmap | BinaryIO, limit: int = MAX_BOXES) -> Iterator[Span]:
    """Where each box lies. Only headers are read, and the caller may move in a file between them."""
    file = io.BytesIO(data) if isinstance(data, bytes) else data
    file.seek(0, io.SEEK_END)
    at, end = 0, file.tell()
    for _ in range(limit):
        file.seek(at)
        header = file.read(16)
        size, header_bytes = int.from_bytes(header[:4]) or end - at, 8
        if size == 1:
            size, header_bytes = int.from_bytes(header[8:]), 16
        if not header_bytes <= size <= end - at:
            return
        yield Span(header[4:8], at + header_bytes, at + size)
        at += size


def children(data: bytes) -> list[Box]:
    return [(kind, data[start:stop]) for kind, start, stop in spans(data)]


def find(data: bytes, *path: bytes) -> bytes:
    """The body of the first box on a path of types; empty if there is none."""
    for wanted in path:
        data = next((data[start:stop] for kind, start, stop in spans(data) if kind == wanted), b"")
    return data


def edit(data: bytes, path: tuple[bytes, ...], change: Callable[[bytes], bytes]) -> bytes:
    """The first box on the path is changed. One that is missing is made, and one left empty goes."""
    if not path:
        return change(data)
    boxes = children(data)
    index = next((index for index, (kind, _) in enumerate(boxes) if kind == path[0]), len(boxes))
    body = edit(find(data, path[0]), path[1:], change)
    boxes[index : index + 1] = [(path[0], body)] if body else []
    return join(boxes)


def box(kind: bytes, body: bytes) -> bytes:
    return (len(body) + 8).to_bytes(4) + kind + body


def join(boxes: Iterable[Box]) -> bytes:
    return b"".join(box(*each) for each in boxes)
