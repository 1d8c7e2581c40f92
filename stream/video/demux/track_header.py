"""Facts about a stream that FFmpeg knows and PyAV does not show: crop, chroma siting, Dolby profile, codec delay.

FFmpeg writes them all into a Matroska header, so we have it write one to memory and read them there.
"""

import io
from dataclasses import dataclass
from fractions import Fraction

from av.stream import Stream
from av.video.stream import VideoStream

from ..pyav import trial_header
from ..syntax.ebml import read_track_fields

_CROP_LEFT_RIGHT_TOP_BOTTOM = (0x54CC, 0x54DD, 0x54BB, 0x54AA)
_SITING_X, _SITING_Y, _ADDITION_TYPE, _ADDITION_DATA = 0x55B7, 0x55B8, 0x41E7, 0x41ED
_CODEC_DELAY = 0x56AA
_SITINGS = {b"\x01": 0.0, b"\x02": 0.5}


@dataclass(frozen=True)
class TrackHeader:
    crop_px: tuple[int, ...] = (0, 0, 0, 0)  # Left, right, top, bottom.
    chroma_siting: tuple[float, float] = (0.0, 0.5)
    needs_dolby_reshaping: bool = False  # Dolby Vision with no compatible base layer.
    dolby_profile: str = ""  # As Dolby writes it: 5, 7, or 8.4 where the base layer's kind is part of it.


def read_track_header(stream: VideoStream) -> TrackHeader:
    return parse_track_header(write_track_header(stream))


def codec_delay_s(audio: Stream) -> Fraction:
    """The audio before its start, which a decoder needs and a player skips."""
    fields = read_track_fields(io.BytesIO(write_track_header(audio)))
    return Fraction(int.from_bytes(fields.get(_CODEC_DELAY, b"")), 10**9)


def write_track_header(stream: Stream) -> bytes:
    return trial_header("matroska", stream) or b""  # A codec that Matroska refuses leaves the defaults.


def parse_track_header(data: bytes) -> TrackHeader:
    found = read_track_fields(io.BytesIO(data))
    record = found.get(_ADDITION_DATA, b"") if found.get(_ADDITION_TYPE, b"").startswith(b"dv") else b""
    profile, base = (record[2] >> 1, record[4] >> 4) if len(record) > 4 else (0, 0)
    return TrackHeader(
        tuple(int.from_bytes(found.get(side, b"")[-4:]) for side in _CROP_LEFT_RIGHT_TOP_BOTTOM),
        (_SITINGS.get(found.get(_SITING_X, b""), 0.0), _SITINGS.get(found.get(_SITING_Y, b""), 0.5)),
        profile in (5, 10, 20) and base == 0,
        f"{profile}.{base}" if profile in (8, 10) else str(profile or ""),
    )
