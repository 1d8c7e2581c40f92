"""A finished segment on disk: the encoder's packets, a JSON summary, and a checksum of both.

No container keeps every codec's timestamps exactly and starts wherever it is told to, so none is used.
"""

import json
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from av import Packet

from ...video.pyav import packet_of

_PACKET = struct.Struct("<qqI?")  # Time, duration, length in bytes, whether it is a key frame.
_FOOTER = struct.Struct("<QI")  # Where the summary starts; the CRC-32 of all before the footer.
_CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class Seam:
    """The first frame of a segment, which the segment before it also maps, for comparison."""

    time: str  # Exact seconds, as a fraction.
    level: float  # Mean of its first plane, in 8-bit codes.


@dataclass
class SegmentSummary:
    first: Seam | None = None  # None past the last frame.
    following: Seam | None = None
    frames: int = 0
    pts_range: list[int] = field(default_factory=list)  # In the encoder's time base, as are all ticks.
    early_dts: list[int] = field(default_factory=list)  # Those that the encoder put before its first frame.
    reorder_depth: int = 0  # The most positions by which a frame is stored later than it is shown.
    video_bytes: int = 0
    bitrate_share: float = 1.0  # What its encoder was asked for.
    light_levels: tuple[int, int] = (0, 0)  # MaxCLL and MaxFALL, if they are measured.
    lost_frames: int = 0
    is_damaged: bool = False
    report: dict[str, Any] = field(default_factory=dict)


class SegmentWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._checksum = file, 0
        self._video_bytes = 0
        self._pts: list[int] = []
        self._dts: list[int] = []

    def add(self, packets: list[Packet]) -> None:
        for packet in packets:
            pts = packet.pts or 0
            self._video_bytes += packet.size
            self._pts.append(pts)
            self._dts.append(pts if packet.dts is None else packet.dts)
            self._write(_PACKET.pack(pts, packet.duration or 0, packet.size, packet.is_keyframe))
            self._write(memoryview(packet))

    def finish(self, summary: SegmentSummary) -> None:
        if shown := sorted(range(len(self._pts)), key=self._pts.__getitem__):
            summary.pts_range = [self._pts[shown[0]], self._pts[shown[-1]]]
            summary.reorder_depth = max(stored - position for position, stored in enumerate(shown))
            if len(shown) > 2:  # x265 makes them up for fewer frames.
                summary.early_dts = sorted({dts for dts in self._dts if dts < summary.pts_range[0]})
        summary.video_bytes, summary_at = self._video_bytes, self._file.tell()
        self._write(json.dumps(asdict(summary)).encode())
        self._file.write(_FOOTER.pack(summary_at, self._checksum))

    def _write(self, data: bytes | memoryview) -> None:
        self._checksum = zlib.crc32(data, self._checksum)
        self._file.write(data)


def read_summary(path: Path, *, verify: bool = False) -> SegmentSummary | None:
    """None for a segment that is missing or damaged. `verify` reads all of it."""
    try:
        with path.open("rb") as file:
            summary_at, footer_at, checksum = _read_footer(file)
            if verify and _checksum(file, footer_at) != checksum:
                return None
            file.seek(summary_at)
            fields = json.loads(file.read(max(footer_at - summary_at, 0)))
        seams = {name: fields[name] and Seam(**fields[name]) for name in ("first", "following")}
        return SegmentSummary(**fields | seams)
    except (OSError, ValueError, TypeError, KeyError, OverflowError):
        return None


def read_packets(path: Path) -> Iterator[Packet]:
    """They have no stream, time base or decoding time."""
    with path.open("rb") as file:
        summary_at, _, _ = _read_footer(file)
        while file.tell() < summary_at:
            pts, duration, length, is_key = _PACKET.unpack(file.read(_PACKET.size))
            packet = packet_of(file.read(length))
            packet.pts, packet.duration, packet.is_keyframe = pts, duration, is_key
            yield packet


def _read_footer(file: BinaryIO) -> tuple[int, int, int]:
    footer_at = file.seek(-_FOOTER.size, os.SEEK_END)
    summary_at, checksum = _FOOTER.unpack(file.read())
    file.seek(0)
    return summary_at, footer_at, checksum


def _checksum(file: BinaryIO, length: int) -> int:
    checksum = 0
    for at in range(0, length, _CHUNK_BYTES):
        checksum = zlib.crc32(file.read(min(_CHUNK_BYTES, length - at)), checksum)
    return checksum
