"""What `--strip` leaves of a picture's metadata."""

import re
from dataclasses import replace

from ...metadata.location import names_location, states_location
from ..exif import without_location
from ..still import Metadata
from . import xmp

# Text in base 64 can be a picture, a clip or a maker's notes, with a location of its own.
_ENCODED = re.compile(r"[A-Za-z0-9+/=\r\n]{128,}")
# IPTC's records and numbers for a destination, the locations of the content and of the picture, and a preview.
_IPTC_LOCATIONS = {(1, 5), *((2, number) for number in (26, 27, 90, 92, 95, 100, 101, 200, 201, 202))}


def stripped(metadata: Metadata, strip: str | None) -> Metadata:
    """What the user asked to leave out gets no warning."""
    if strip is None:
        return metadata
    if strip == "all":
        lost = tuple(loss for loss in metadata.lost if loss.is_content)
        return replace(metadata, exif=None, xmp=None, iptc=None, texts=(), lost=lost)
    return replace(
        metadata,
        exif=without_location(metadata.exif),
        xmp=metadata.xmp and xmp.without(metadata.xmp, _may_tell_location),
        iptc=_iptc_without_location(metadata.iptc or b"") or None,
        texts=tuple(text for text in metadata.texts if not _may_tell_location(*text)),
    )


def _may_tell_location(name: str, text: str) -> bool:
    return (
        names_location(name)
        or states_location(f"{name}: {text}".encode(errors="replace"))
        or bool(_ENCODED.fullmatch(text))
    )


def _iptc_without_location(block: bytes) -> bytes:
    """Whatever follows a damaged field cannot be checked, and goes too."""
    kept, position = [], 0
    while position + 5 <= len(block) and block[position] == 0x1C:
        start, size = position + 5, int.from_bytes(block[position + 3 : position + 5])
        if size & 0x8000:  # Then it gives the length of the length.
            start += size & 0x7FFF
            size = int.from_bytes(block[position + 5 : start])
        is_location = (block[position + 1], block[position + 2]) in _IPTC_LOCATIONS
        if start + size <= len(block) and not (is_location or states_location(block[start : start + size])):
            kept.append(block[position : start + size])
        position = start + size
    return b"".join(kept)
