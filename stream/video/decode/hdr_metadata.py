"""Reading a decoded frame's HDR metadata, for an output that stays HDR."""

import struct

from av import VideoFrame, VideoStream

from ....kernels.signal import PQ_PEAK_NITS
from ...colour.description import Colour, Primaries
from ...colour.hdr_metadata import DOLBY_VISION, DynamicMetadata, Mastering, SourceHdr
from ..demux.track_header import read_track_header
from .dolby import parse_bars
from .tags import side_data

_DYNAMIC_FORMATS = {
    "DOVI_METADATA": DOLBY_VISION,
    "DOVI_RPU_BUFFER": DOLBY_VISION,
    "DYNAMIC_HDR_PLUS": "HDR10+",
    "DYNAMIC_HDR_VIVID": "HDR Vivid",
}
_MASTERING, _AMBIENT = struct.Struct("22i"), struct.Struct("6i")  # Fractions, and then the first's two flags.
_DISC_PROFILE = "7"
_LEAST_PEAK_NITS, _MAX_BLACK_NITS = 100, 5


def read_source_hdr(first: VideoFrame, colour: Colour, dolby_profile: str, stream: VideoStream) -> SourceHdr:
    """A disc's Dolby Vision is declared on a second video track."""
    others = (each for each in stream.container.streams.video if each.index != stream.index)
    if not dolby_profile and any(read_track_header(each).dolby_profile == _DISC_PROFILE for each in others):
        dolby_profile = _DISC_PROFILE
    attached, dynamic = side_data(first), read_dynamic_metadata(first)
    if dolby_profile and DOLBY_VISION not in dynamic.formats:
        dynamic = dynamic._replace(formats=(DOLBY_VISION, *dynamic.formats))
    return SourceHdr(
        colour,
        (first.width, first.height),
        _mastering(bytes(attached.get("MASTERING_DISPLAY_METADATA") or b"")),
        _ambient(bytes(attached.get("AMBIENT_VIEWING_ENVIRONMENT") or b"")),
        dolby_profile,
        dynamic,
    )


def read_dynamic_metadata(frame: VideoFrame) -> DynamicMetadata:
    attached = side_data(frame)
    return DynamicMetadata(
        tuple(dict.fromkeys(title for name, title in _DYNAMIC_FORMATS.items() if name in attached)),
        bytes(attached.get("DOVI_RPU_BUFFER") or b""),
        parse_bars(bytes(attached.get("DOVI_METADATA") or b"")),
    )


def _fractions(layout: struct.Struct, data: bytes) -> list[float]:
    numbers = layout.unpack_from(data.ljust(layout.size, b"\0"))
    return [above / below if below else 0.0 for above, below in zip(numbers[::2], numbers[1::2], strict=True)]


def _mastering(data: bytes) -> Mastering | None:
    """None unless it could be a real display's. Files state zeros, and values in the wrong unit or order."""
    *coordinates, black_nits, peak_nits, _ = _fractions(_MASTERING, data)
    red, green, blue, white = zip(coordinates[::2], coordinates[1::2], strict=True)
    is_ordered = red[0] > green[0] and green[1] > red[1] > blue[1]
    has_range = _LEAST_PEAK_NITS <= peak_nits <= PQ_PEAK_NITS and 0 <= black_nits <= _MAX_BLACK_NITS
    if not (is_ordered and has_range and all(0 < each < 1 for each in coordinates)):
        return None
    return Mastering(Primaries(red, green, blue, white), peak_nits, black_nits)


def _ambient(data: bytes) -> bytes:
    lux, x, y = _fractions(_AMBIENT, data)
    if not (0 < lux < 400_000 and 0 < x < 1 and 0 < y < 1):
        return b""
    return struct.pack(">I2H", round(lux * 10_000), round(x * 50_000), round(y * 50_000))
