"""The words of an ASS event, for formats that cannot place, colour or draw.

Limit: the first 16 KiB of words in an event. A brace that is never closed is text.
"""

import re

_MAX_WORD_BYTES = 16 << 10
_FIELDS_BEFORE_TEXT = 8
_OVERRIDES, _OVERRIDES_AND_COMMENTS = (
    re.compile(rb"(?<!\\)\{(%s[^{}]*)\}" % start) for start in (rb"\\", b"")
)
_DRAWING, _EMPHASIS = re.compile(rb"\\p(\d+)"), re.compile(rb"\\([ibu])([01])(?!\d)")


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
