"""ASS events: their words alone, for formats that cannot place, colour or draw, and their pieces, to be drawn.

Limit: the first 16 KiB of words in an event. A brace that is never closed is text.
"""

import re
import unicodedata
from typing import NamedTuple

_MAX_WORD_BYTES = 16 << 10
_FIELDS_BEFORE_TEXT = 8
_OVERRIDES, _OVERRIDES_AND_COMMENTS = (
    re.compile(rb"(?<!\\)\{(%s[^{}]*)\}" % start) for start in (rb"\\", b"")
)
_DRAWING, _EMPHASIS = re.compile(rb"\\p(\d+)"), re.compile(rb"\\([ibu])([01])(?!\d)")
_PLAIN_TAG = re.compile(r"\\(?:([ibu])([01])(?!\d)|1?c(?![a-z])(?:&H([0-9a-fA-F]{1,6}))?|an[1-9])")
_ALIGNMENT = re.compile(r"\\an([1-9])")
_ESCAPES = {r"\N": "\n", r"\n": " ", r"\h": "\N{NO-BREAK SPACE}", r"\{": "{", r"\}": "}", "\t": " "}
_ESCAPE = re.compile(r"\\[Nnh{}]|[\x00-\x1f\x7f-\x9f\u2060\ufeff]")
_WHITE = (255, 255, 255)


class Piece(NamedTuple):
    overrides: str  # Those that come before its words, without their braces.
    words: str  # As they are shown, with no escapes.
    is_drawing: bool = False


class Event(NamedTuple):
    fields: list[str]  # Its layer, style, speaker, three margins and effect.
    pieces: list[Piece]

    @property
    def style(self) -> str:
        return self.fields[1].strip().lstrip("*")


class Emphasis(NamedTuple):
    """All the style that plain text has."""

    is_italic: bool = False
    is_bold: bool = False
    is_underlined: bool = False
    colour: tuple[int, int, int] = _WHITE

    def changed_by(self, overrides: str) -> "Emphasis":
        flags, colour = dict(zip("ibu", self[:3], strict=True)), self.colour
        for tag in _PLAIN_TAG.finditer(overrides):
            if tag[1]:
                flags[tag[1]] = tag[2] == "1"
            elif not _ALIGNMENT.match(tag[0]):
                red, green, blue = int(tag[3] or "ffffff", 16).to_bytes(3, "little")
                colour = red, green, blue
        return Emphasis(flags["i"], flags["b"], flags["u"], colour)

    def overrides(self) -> str:
        colour = bytes(self.colour[::-1]).hex()
        return rf"\i{self.is_italic:d}\b{self.is_bold:d}\u{self.is_underlined:d}\c&H{colour}&"


def event_text(event: bytes) -> bytes:
    return event.split(b",", _FIELDS_BEFORE_TEXT)[-1].replace(b"\0", b"")


def plain_text(event: bytes, has_comments: bool = False) -> bytes:
    """Italic, bold and underline stay, and end with the event. Empty if it has no words."""
    text = event_text(event)
    parts = (_OVERRIDES_AND_COMMENTS if has_comments else _OVERRIDES).split(text)
    result, room, is_drawing, has_words = [], _MAX_WORD_BYTES, False, False
    wanted: dict[bytes, bytes] = {}
    shown: dict[bytes, bytes] = {}
    for overrides, words in zip([b"", *parts[1::2]], parts[::2], strict=True):
        for scale in _DRAWING.findall(overrides):
            is_drawing = bool(scale.strip(b"0"))
        wanted |= dict(_EMPHASIS.findall(overrides))
        if words and not is_drawing and room > 0:
            words = words[:room].decode(errors="ignore").encode()
            result += [b"{\\%s%s}" % pair for pair in wanted.items() if shown.get(pair[0], b"0") != pair[1]]
            result.append(words.replace(b"\\h", "\N{NO-BREAK SPACE}".encode()))
            shown, room = dict(wanted), room - len(words)
            has_words |= bool(re.sub(rb"\\[Nnh]", b"", words).strip())
    result += [b"{\\%s0}" % name for name, value in shown.items() if value == b"1"]
    return b"".join(result) if has_words else b""


def parse_event(event: bytes, has_comments: bool, keeps_styles: bool) -> Event:
    """Without `keeps_styles`, drawings go, and only emphasis, colour and alignment stay."""
    fields = re.sub(rb"[\0\r\n]", b"", event).split(b",", _FIELDS_BEFORE_TEXT)[1:-1]
    text = event_text(event).replace(rb"\{{}", rb"\{")  # FFmpeg's way to write a brace.
    parts = (_OVERRIDES_AND_COMMENTS if has_comments else _OVERRIDES).split(text)
    pieces, room, is_drawing = [], _MAX_WORD_BYTES, False
    for tags, given in zip([b"", *parts[1::2]], parts[::2], strict=True):
        for scale in _DRAWING.findall(tags):
            is_drawing = bool(scale.strip(b"0"))
        overrides = re.sub("[\r\n]", "", tags.decode(errors="ignore"))
        if not is_drawing:
            given, room = given[:room], max(room - len(given), 0)
        words = _ESCAPE.sub(lambda found: _ESCAPES.get(found[0], ""), given.decode(errors="ignore"))
        if keeps_styles:
            pieces.append(Piece(overrides, words, is_drawing))
        else:
            overrides = "".join(tag[0] for tag in _PLAIN_TAG.finditer(overrides))
            pieces.append(Piece(overrides, "" if is_drawing else unicodedata.normalize("NFC", words)))
    named = [field.decode(errors="ignore") for field in fields]
    return Event((named + [""] * _FIELDS_BEFORE_TEXT)[: _FIELDS_BEFORE_TEXT - 1], pieces)


def as_markup(words: str) -> str:
    """So that libass shows them as they are."""
    return words.replace("\\", "\\\u2060").replace("{", r"\{").replace("}", r"\}").replace("\n", r"\N")


def alignment(overrides: str) -> int:
    """As on a numeric keypad."""
    return int(found[1]) if (found := _ALIGNMENT.search(overrides)) else 2


def style_fonts(header: str) -> dict[str, str]:
    """The font of each style in a script's header."""
    columns, fonts = ["name", "fontname"], {}
    for line in header.splitlines():
        kind, _, rest = line.strip().partition(":")
        values = [value.strip() for value in rest.split(",")]
        if kind == "Format":
            columns = [value.lower() for value in values]
        elif kind == "Style":
            style = dict(zip(columns, values, strict=False))
            fonts[style.get("name", "").lstrip("*")] = style.get("fontname", "")
    return fonts
