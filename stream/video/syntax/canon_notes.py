"""Canon's maker note 0x4026, in the EXIF of a movie's thumbnail. Its layout is as ExifTool documents it.

Limit: the first 1 MiB of the thumbnail.
"""

from typing import Literal, NamedTuple

from ...metadata.iso_boxes import children, find

THUMBNAIL_BOX = b"CNTH"
_CANON_UUID = bytes.fromhex("85c0b687820f11e08111f4ce462b6a48")
_MAX_BYTES = 1 << 20
_EXIF_DIRECTORY, _MAKER_NOTES, _LOG_INFO = 0x8769, 0x927C, 0x4026
_GAMUT_FIELD, _VERSION_FIELD = 9, 11


class LogInfo(NamedTuple):
    version: int  # Of Canon Log; 0 if it is off.
    gamut: int  # 0 is BT.709, 1 BT.2020 and 2 Cinema Gamut.


def read_log_info(movie: bytes) -> LogInfo | None:
    """From the body of the movie box. MOV has the thumbnail among its user data, and MP4 in a box of Canon's."""
    own = next(
        (body[16:] for kind, body in children(movie) if kind == b"uuid" and body[:16] == _CANON_UUID), b""
    )
    for holder in (find(movie, b"udta"), own):
        exif = find(holder, THUMBNAIL_BOX, b"CNDA")[:_MAX_BYTES].partition(b"Exif\0\0")[2]
        if info := _log_info(exif, _EXIF_DIRECTORY, _MAKER_NOTES, _LOG_INFO):
            return info
    return _log_info(find(own, b"CMT3")[:_MAX_BYTES], _LOG_INFO)  # Newer models keep the maker notes apart.


def _log_info(tiff: bytes, *path: int) -> LogInfo | None:
    order: Literal["little", "big"] = "little" if tiff.startswith(b"II") else "big"

    def number(at: int, size: int = 4) -> int:
        return int.from_bytes(tiff[at : at + size], order)

    at, count = number(4), 0
    for tag in path:
        entries = range(at + 2, min(at + 2 + 12 * number(at, 2), len(tiff)), 12)
        if (entry := next((entry for entry in entries if number(entry, 2) == tag), None)) is None:
            return None
        at, count = number(entry + 8), number(entry + 4)
    if count <= _VERSION_FIELD:
        return None
    return LogInfo(number(at + 4 * _VERSION_FIELD), number(at + 4 * _GAMUT_FIELD))
