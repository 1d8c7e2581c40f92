"""DVD subtitles: their colours, and giving a cue another bitmap and area.

Limits: a cue of 65,535 bytes and a canvas of 4,095 pixels a side, as the format has them, and 256 control
sequences. A cue that changes its colours by region is not understood.
"""

import re
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...framing import Box

_SIZE_LINE = re.compile(rb"^size: *(\d{1,4})x(\d{1,4})[^\n]*\n?", re.MULTILINE)
_PALETTE_LINE = re.compile(rb"^palette:((?:[ ,]+[0-9a-fA-F]{6}){16})", re.MULTILINE)
_FORCED_START, _COLOURS, _ALPHAS, _AREA, _ROWS_AT, _END = 0, 3, 4, 5, 6, 0xFF
_ARGUMENT_BYTES = {_FORCED_START: 0, 1: 0, 2: 0, _COLOURS: 2, _ALPHAS: 2, _AREA: 6, _ROWS_AT: 4}
_HEAD_BYTES, _MAX_BYTES, _MAX_SIDE_PX, _MAX_SEQUENCES, _MAX_RUN = 4, 0xFFFF, 0xFFF, 256, 255


def canvas_size(header: bytes) -> tuple[int, int] | None:
    found = _SIZE_LINE.search(header)
    return (int(found[1]), int(found[2])) if found and int(found[1]) * int(found[2]) else None


def palette(header: bytes) -> np.ndarray | None:
    """16 rows of R, G and B."""
    found = _PALETTE_LINE.search(header)
    return (
        np.frombuffer(bytes.fromhex(found[1].replace(b",", b" ").decode()), np.uint8).reshape(16, 3)
        if found
        else None
    )


class Colours(NamedTuple):
    """Of a cue's four colour numbers."""

    entries: list[int]  # In the palette.
    alphas: list[int]  # From 0 to 255.
    is_forced: bool


def colours(cue: bytes) -> Colours | None:
    """A cue that fades is taken at its most opaque. None if it is not understood."""
    commands = [command for _, sequence in _sequences(cue) for command in sequence]
    entries, alphas = (
        [[int(digit, 16) for digit in given.hex()[::-1]] for kind, given in commands if kind == wanted]
        for wanted in (_COLOURS, _ALPHAS)
    )
    if not commands:
        return None
    strongest = [17 * alpha for alpha in max(alphas, key=sum, default=[0] * 4)]
    return Colours(next(iter(entries), [0] * 4), strongest, (_FORCED_START, b"") in commands)


def with_canvas_size(header: bytes, width: int, height: int) -> bytes:
    return b"size: %dx%d\n" % (width, height) + _SIZE_LINE.sub(b"", header)


def with_bitmap(cue: bytes, bitmap: np.ndarray, area: Box) -> bytes | None:
    """Its times and colours stay. The bitmap holds colour numbers from 0 to 3. None if the cue is not understood."""
    sequences, right, bottom = _sequences(cue), area.x + area.width - 1, area.y + area.height - 1
    upper, lower = (b"".join(map(_coded_row, bitmap[field::2].tolist())) for field in (0, 1))
    start = _HEAD_BYTES + len(upper) + len(lower)
    if not sequences or start + len(cue) > _MAX_BYTES or max(right, bottom) > _MAX_SIDE_PX:
        return None
    changed = {
        _AREA: (area.x << 36 | right << 24 | area.y << 12 | bottom).to_bytes(6),
        _ROWS_AT: _HEAD_BYTES.to_bytes(2) + (_HEAD_BYTES + len(upper)).to_bytes(2),
    }
    control = b""
    for count, (delay, commands) in enumerate(sequences, 1):
        body = b"".join(bytes([kind]) + changed.get(kind, given) for kind, given in commands) + bytes([_END])
        following = (
            start + len(control) + (4 + len(body)) * (count < len(sequences))
        )  # The last names itself.
        control += delay + following.to_bytes(2) + body
    return (start + len(control)).to_bytes(2) + start.to_bytes(2) + upper + lower + control


def _sequences(cue: bytes) -> list[tuple[bytes, list[tuple[int, bytes]]]]:
    """Each one's delay, and its commands with their arguments."""
    sequences: list[tuple[bytes, list[tuple[int, bytes]]]] = []
    start, at = int.from_bytes(cue[2:4]), _HEAD_BYTES
    while start >= at and len(sequences) < _MAX_SEQUENCES:
        commands, at = [], start + 4
        while at < len(cue) and cue[at] in _ARGUMENT_BYTES:
            end = at + 1 + _ARGUMENT_BYTES[cue[at]]
            commands.append((cue[at], cue[at + 1 : end]))
            at = end
        if cue[at : at + 1] != bytes([_END]):
            return []
        sequences.append((cue[start : start + 2], commands))
        start, at = int.from_bytes(cue[start + 2 : start + 4]), at + 1
    return sequences


def _coded_row(row: list[int]) -> bytes:
    """A run takes one to four hexadecimal digits, by its length."""
    digits = ""
    for colour, run in groupby(row):
        whole, rest = divmod(len(list(run)), _MAX_RUN)
        for length in [_MAX_RUN] * whole + [rest] * bool(rest):
            digits += f"{length << 2 | colour & 3:0{(length.bit_length() + 1) // 2}x}"
    return bytes.fromhex(digits + "0" * (len(digits) % 2))
