"""Photoshop's image resources, in which JPEG and PSD keep IPTC."""

import struct
from collections.abc import Iterator

SIGNATURE = b"Photoshop 3.0\0"
IPTC, EXIF, XMP, IPTC_DIGEST = 0x404, 0x422, 0x424, 0x425
_MAX_RESOURCES = 4096


def resources(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each one's number and content, up to the first that does not fit."""
    position = 0
    for _ in range(_MAX_RESOURCES):
        if data[position : position + 4] != b"8BIM" or position + 12 > len(data):
            return
        number, name_bytes = struct.unpack_from(">HB", data, position + 4)
        start = position + 6 + (name_bytes + 2) // 2 * 2 + 4
        size = int.from_bytes(data[start - 4 : start])
        if start + size > len(data):
            return
        yield number, data[start : start + size]
        position = start + size + size % 2


def iptc_resource(iptc: bytes) -> bytes:
    return struct.pack(">4sHHI", b"8BIM", IPTC, 0, len(iptc)) + iptc + bytes(len(iptc) % 2)
