"""Adding metadata to coded pictures: SEI messages in H.264 and HEVC (Annex B), and metadata OBUs in AV1."""

import re
from collections.abc import Iterator

START_CODE = b"\0\0\0\1"
# The start of a picture's first slice, and the header of an SEI unit.
_NAL_CODECS = {
    "h264": (re.compile(rb"\x00?\x00\x00\x01[\x01\x21\x41\x61\x25\x45\x65]"), b"\x06"),
    "hevc": (re.compile(rb"\x00?\x00\x00\x01[\x00-\x3f]"), b"\x4e\x01"),
}
SEI_CODECS = tuple(_NAL_CODECS)
_END_OF_DATA = b"\x80"
_METADATA_OBU_HEADER, _FRAME_OBUS = 0x2A, (3, 6)
_HAS_EXTENSION, _HAS_SIZE = 4, 2


def escaped(data: bytes) -> bytes:
    """So that none of it is a start code."""
    return re.sub(rb"\x00\x00(?=[\x00-\x03])", b"\0\0\3", data)


def unescaped(data: bytes) -> bytes:
    return data.replace(b"\0\0\3", b"\0\0")


def sei_unit(codec: str, kind: int, body: bytes) -> bytes:
    """Without a start code. The kind and the body's length are below 255."""
    return _NAL_CODECS[codec][1] + escaped(bytes([kind, len(body)]) + body + _END_OF_DATA)


def metadata_obu(kind: int, body: bytes) -> bytes:
    size, header = len(body) + 2, bytearray([_METADATA_OBU_HEADER])
    while size > 127:
        header.append(size & 127 | 128)
        size >>= 7
    return bytes([*header, size, kind]) + body + _END_OF_DATA


def with_units(picture: bytes, codec: str, units: list[bytes]) -> bytes | None:
    """They go just ahead of the picture that is shown. None if the packet is not in a form known here."""
    if codec == "av1":  # Frames that are shown later come first.
        at = max((at for at in _obu_starts(picture) if picture[at] >> 3 in _FRAME_OBUS), default=None)
        return None if at is None else picture[:at] + b"".join(units) + picture[at:]
    found = _NAL_CODECS[codec][0].search(picture)
    if not found or not picture.startswith((START_CODE, START_CODE[1:])):
        return None
    return picture[: found.start()] + b"".join(START_CODE + unit for unit in units) + picture[found.start() :]


def has_like(picture: bytes, codec: str, unit: bytes) -> bool:
    """Whether the picture has a unit of this kind and length."""
    if codec == "av1":
        return any(picture.startswith(unit[:3], at) for at in _obu_starts(picture))
    return START_CODE[1:] + unit[: len(_NAL_CODECS[codec][1]) + 2] in picture


def _obu_starts(data: bytes) -> Iterator[int]:
    at = 0
    while at < len(data) and data[at] & _HAS_SIZE:
        yield at
        at, size = at + 1 + bool(data[at] & _HAS_EXTENSION), 0
        for index, byte in enumerate(data[at : at + 8]):
            at, size = at + 1, size | (byte & 127) << 7 * index
            if byte < 128:
                break
        at += size
