"""Blu-ray subtitles: their palettes, their positions, and where a cue begins and ends.

Limits: a packet's length never changes. Reading stops at a segment that does not fit.
"""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...colour.description import BT709, BT2020, HDR10, SDR_VIDEO
from ...framing import Box, shift_inside
from ...source import Margins

_PALETTE, _OBJECT, _COMPOSITION, _WINDOWS, _END = 0x14, 0x15, 0x16, 0x17, 0x80
_PAIR, _WINDOW = struct.Struct(">HH"), struct.Struct(">B4H")
_PLACED = struct.Struct(">HBBHH")  # An object's number, window, flags, x and y.
_IS_FIRST_PART = _IS_CROPPED = 0x80
_IS_FORCED, _STANDS_ALONE = 0x40, 0xC0
_CROPPING = struct.Struct(">4H")
_COMPOSITION_BYTES = 11
_ENTRY_BYTES = 5  # Its number, Y, Cr, Cb and alpha.
_OFFSETS, _SCALES = np.array([16, 128, 128]), np.array([219, 224, 224])
_SDR_LUMA = 200  # In PQ this is 2,200 nits. No disc has such text, so it came from an SDR edition.
_DIMMEST_WHITE_NITS = 100


def composition(data: bytes) -> tuple[bool, bool] | None:
    """Whether a packet's composition needs nothing before it, and whether it shows anything."""
    for kind, at, size in _segments(data):
        if kind == _COMPOSITION and size > 10:
            return bool(data[at + 7] & _STANDS_ALONE), bool(data[at + 10])
    return None


def with_sdr_palettes(data: bytes) -> bytes:
    """From BT.2020 PQ to BT.709, with the brightest colour at the display's top."""
    result = bytearray(data)
    for kind, at, size in _segments(data):
        if kind == _PALETTE and size >= 2 + _ENTRY_BYTES:
            count = (size - 2) // _ENTRY_BYTES
            entries = np.frombuffer(result, np.uint8, count * _ENTRY_BYTES, at + 2).reshape(count, -1)
            is_seen = entries[:, 4] > 0
            if entries[is_seen, 1].max(initial=0) < _SDR_LUMA:
                entries[:, [1, 3, 2]] = _to_sdr(entries[:, [1, 3, 2]], is_seen)
    return bytes(result)


def ends_display(data: bytes) -> bool:
    return any(kind == _END for kind, _, _ in _segments(data))


class Shown(NamedTuple):
    is_forced: bool
    part: Box | None  # Of its bitmap, where not all is shown.


class Colours:
    """What FFmpeg's decoder does not tell of the last display: its canvas, its palette, and its objects' flags."""

    def __init__(self) -> None:
        self.canvas = (0, 0)
        self.objects: list[Shown] = []
        self._palettes: dict[int, np.ndarray] = {}
        self._chosen = 0

    @property
    def palette(self) -> np.ndarray:
        """256 rows of Y, Cr, Cb and alpha."""
        return self._palettes.setdefault(self._chosen, np.zeros((256, 4), np.uint8))

    def read(self, data: bytes) -> None:
        for kind, at, size in _segments(data):
            body = memoryview(data)[at : at + size]
            if kind == _COMPOSITION and size >= _COMPOSITION_BYTES:
                self._compose(body)
            elif kind == _PALETTE and size >= 2:
                count = (size - 2) // _ENTRY_BYTES
                entries = np.frombuffer(body, np.uint8, count * _ENTRY_BYTES, 2).reshape(-1, _ENTRY_BYTES)
                palette = self._palettes.setdefault(body[0], np.zeros((256, 4), np.uint8))
                palette[entries[:, 0]] = entries[:, 1:]

    def _compose(self, body: memoryview) -> None:
        self.canvas, self._chosen, self.objects = _PAIR.unpack_from(body), body[9], []
        if body[7] & _STANDS_ALONE:
            self._palettes.clear()
        for at, (_, _, flags, _, _) in _placed_objects(body):
            part = None
            if flags & _IS_CROPPED and at + _PLACED.size + _CROPPING.size <= len(body):
                x, y, width, height = _CROPPING.unpack_from(body, at + _PLACED.size)
                part = Box(width, height, x, y)
            self.objects.append(Shown(bool(flags & _IS_FORCED), part))


class Cropper:
    """Cuts the canvas as the picture is cut, and moves inside it whatever lay in the margins. No bitmap changes."""

    def __init__(self, margins: Margins) -> None:
        self._margins = margins
        # Both last from one display to the next, by number.
        self._sizes: dict[int, tuple[int, int]] = {}
        self._windows: dict[int, Box] = {}

    def __call__(self, packets: list[bytes]) -> list[bytes]:
        """Those of one display: its composition comes before the objects whose sizes decide it."""
        results = [bytearray(data) for data in packets]
        parts = [
            (kind, memoryview(data)[at : at + size])
            for data in results
            for kind, at, size in _segments(bytes(data))
        ]
        for kind, body in parts:
            if kind == _OBJECT and len(body) >= 11 and body[3] & _IS_FIRST_PART:
                self._sizes[int.from_bytes(body[:2])] = _PAIR.unpack_from(body, 7)
        canvas = None
        for kind, body in parts:
            if kind == _COMPOSITION and len(body) >= _COMPOSITION_BYTES:
                canvas = self._compose(body)
            elif kind == _WINDOWS and canvas:
                self._place_windows(body, canvas)
        return list(map(bytes, results))

    def _compose(self, body: memoryview) -> Box:
        kept, placed = Box.within(self._margins, *_PAIR.unpack_from(body)), {}
        for at, (number, window, _, x, y) in _placed_objects(body):
            placed[at] = window, Box(*self._sizes.get(number, (0, 0)), x - kept.x, y - kept.y)
        # Lines in the same half move as one, or both would come to rest on the same edge.
        groups: dict[bool, list[int]] = {}
        for at, (_, box) in placed.items():
            groups.setdefault(2 * box.y + box.height > kept.height, []).append(at)
        spans = [Box.around(placed[at][1] for at in group) for group in groups.values()]
        # Players scale the canvas to the picture, so a larger one shrinks a line that is too long.
        growth = max(
            [
                1.0,
                *(max(span.width / max(kept.width, 1), span.height / max(kept.height, 1)) for span in spans),
            ]
        )
        canvas = Box(*(min(math.ceil(side * growth), 0xFFFF) for side in kept[:2]))
        _PAIR.pack_into(body, 0, *canvas[:2])
        shown: dict[int, list[Box]] = {}
        for group, span in zip(groups.values(), spans, strict=True):
            right, down = shift_inside(span, canvas, growth)
            for at in group:
                window, box = placed[at]
                box = box._replace(x=min(box.x + right, 0xFFFF), y=min(box.y + down, 0xFFFF))
                _PAIR.pack_into(body, at + 4, box.x, box.y)
                shown.setdefault(window, []).append(box)
        self._windows |= {window: Box.around(boxes) for window, boxes in shown.items()}
        return canvas

    def _place_windows(self, body: memoryview, canvas: Box) -> None:
        for at in range(1, len(body) - _WINDOW.size + 1, _WINDOW.size):
            box = self._windows.get(body[at], canvas)
            width, height = min(box.width, canvas.width), min(box.height, canvas.height)
            x, y = min(box.x, canvas.width - width), min(box.y, canvas.height - height)
            _WINDOW.pack_into(body, at, body[at], x, y, width, height)


def _placed_objects(composition: memoryview) -> Iterator[tuple[int, tuple[int, ...]]]:
    at = _COMPOSITION_BYTES
    while at + _PLACED.size <= len(composition):
        yield at, (fields := _PLACED.unpack_from(composition, at))
        at += _PLACED.size + _CROPPING.size * bool(fields[2] & _IS_CROPPED)


def _to_sdr(codes: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
    signal = np.clip((codes - _OFFSETS) / _SCALES @ np.linalg.inv(HDR10.rgb_to_components()).T, 0, 1)
    power = signal ** (32 / 2523)  # SMPTE ST 2084
    nits = 10_000 * (np.maximum(power - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * power)) ** (8192 / 1305)
    nits = nits @ BT2020.to(BT709).T
    light = np.clip(nits / nits[is_seen].max(initial=_DIMMEST_WHITE_NITS), 0, 1)
    return np.asarray(np.rint(light ** (1 / 2.4) @ SDR_VIDEO.rgb_to_components().T * _SCALES + _OFFSETS))


def _segments(data: bytes) -> Iterator[tuple[int, int, int]]:
    at = 0
    while at + 3 <= len(data) and at + 3 + (size := int.from_bytes(data[at + 1 : at + 3])) <= len(data):
        yield data[at], at + 3, size
        at += 3 + size
