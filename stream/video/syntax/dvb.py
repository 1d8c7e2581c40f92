"""Broadcast subtitles (ETSI EN 300 743): the canvas, and the colours of the regions on a page.

Limit: reading stops at a segment that does not fit.
"""

import struct
from collections.abc import Iterator

import numpy as np

_SYNC, _PAGE, _REGION, _CLUT, _DISPLAY = 0x0F, 0x10, 0x11, 0x12, 0x14
_HEAD, _PLACE, _PAIR = struct.Struct(">BBHH"), struct.Struct(">BxHH"), struct.Struct(">HH")
_DEPTH_FLAGS = {2: 0x80, 4: 0x40, 8: 0x20}
_HAS_WINDOW, _STATE, _STANDS_ALONE = 0x08, 0x0C, (0x04, 0x08)

Entry = tuple[int, int, int, int]  # Y, Cr, Cb and alpha.


class Colours:
    """What FFmpeg's decoder does not tell of the last page."""

    def __init__(self) -> None:
        self.canvas = (720, 576)
        self._corner = (0, 0)  # Of the window that places count from.
        self._places: dict[tuple[int, int], int] = {}  # The region at each.
        self._regions: dict[int, tuple[int, int]] = {}  # Each one's table and depth.
        self._tables: dict[tuple[int, int], dict[int, Entry]] = {}

    def read(self, data: bytes) -> None:
        for kind, body in _segments(data):
            if kind == _DISPLAY and len(body) >= 5:
                width, height = _PAIR.unpack_from(body, 1)
                self.canvas, has_window = (width + 1, height + 1), body[0] & _HAS_WINDOW
                self._corner = (
                    (int.from_bytes(body[5:7]), int.from_bytes(body[9:11])) if has_window else (0, 0)
                )
            elif kind == _PAGE and len(body) >= 2:
                if body[1] & _STATE in _STANDS_ALONE:
                    self._tables.clear()
                listed = body[2 : len(body) - (len(body) - 2) % _PLACE.size]
                self._places = {(x, y): region for region, x, y in _PLACE.iter_unpack(listed)}
            elif kind == _REGION and len(body) >= 8:
                self._regions[body[0]] = body[7], 1 << (body[6] >> 2 & 7)
            elif kind == _CLUT:
                self._read_table(body)

    def region_at(self, x: int, y: int) -> tuple[int, dict[int, Entry]] | None:
        """Its bits a pixel, and the entries that take the place of `default_palette`'s."""
        region = self._regions.get(self._places.get((x - self._corner[0], y - self._corner[1]), -1))
        return (region[1], self._tables.get(region, {})) if region and region[1] in _DEPTH_FLAGS else None

    def _read_table(self, body: bytes) -> None:
        at = 2
        while at + 4 <= len(body):
            number, flags = body[at : at + 2]
            if not flags & 1:  # Six bits of Y, four of each chroma and two of transparency.
                packed, at = int.from_bytes(body[at + 2 : at + 4]), at + 4
                luma, red, blue, clear = (
                    packed >> 8 & 0xFC,
                    packed >> 2 & 0xF0,
                    packed << 2 & 0xF0,
                    packed % 4 * 85,
                )
            elif at + 6 <= len(body):
                (luma, red, blue, clear), at = body[at + 2 : at + 6], at + 6
            else:
                return
            for depth, flag in _DEPTH_FLAGS.items():
                if flags & flag:
                    entry = luma, red, blue, 255 - clear if luma else 0
                    self._tables.setdefault((body[0], depth), {})[number] = entry


def default_palette(depth: int) -> np.ndarray:
    """256 rows of R, G, B and alpha (clause 10)."""
    bits = np.arange(256)[:, None] >> np.arange(8) & 1
    low, high, is_half, is_dim = bits[:, :3], bits[:, 4:7], bits[:, 3:4], bits[:, 7:]
    palette = np.full((256, 4), 255)
    if depth == 2:
        palette[2:4, :3] = [[0], [127]]
    elif depth == 4:
        palette[:, :3] = low * np.where(is_half, 127, 255)
    else:
        palette[:, :3] = np.where(is_dim, 43 * low + 85 * high + 127 * (1 - is_half), 85 * low + 170 * high)
        palette[:, 3:] = np.where(is_half & (1 - is_dim), 127, 255)
        palette[:8, :3], palette[:8, 3] = 255 * low[:8], 63
    palette[0] = 0
    return palette.astype(np.uint8)


def _segments(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + _HEAD.size <= len(data):
        sync, kind, _, size = _HEAD.unpack_from(data, at)
        at += _HEAD.size + size
        if sync != _SYNC or at > len(data):
            return
        yield kind, data[at - size : at]
