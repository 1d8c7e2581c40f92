"""Blu-ray subtitles: their palettes, and where a cue begins and ends.

Limits: one packet at a time, whose length never changes. Reading stops at a segment that does not fit.
"""

from collections.abc import Iterator

import numpy as np

from ...colour import BT709, BT2020, HDR10, SDR_VIDEO

_PALETTE, _COMPOSITION = 0x14, 0x16
_ENTRY_BYTES = 5  # Its number, Y, Cr, Cb and alpha.
_OFFSETS, _SCALES = np.array([16, 128, 128]), np.array([219, 224, 224])
_SDR_LUMA = 200  # In PQ this is 2,200 nits. No disc has such text, so it came from an SDR edition.
_DIMMEST_WHITE_NITS = 100


def composition(data: bytes) -> tuple[bool, bool] | None:
    """Whether a packet's composition needs nothing before it, and whether it shows anything."""
    for kind, at, size in _segments(data):
        if kind == _COMPOSITION and size > 10:
            return bool(data[at + 7] & 0xC0), bool(data[at + 10])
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
