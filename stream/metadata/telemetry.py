"""Telling the subtitles that a drone or a dashboard camera writes, with its location, from dialogue."""

import re
from collections import Counter
from collections.abc import Iterable

from .location import states_location

_STYLING = re.compile(
    rb"\{\\[^{}]{0,400}\}|</?(?:font|[biu])\b[^<>]{0,200}>"
)  # Its positions can pass for coordinates.
_NUMBER = re.compile(rb"\d+(?:[.,]\d+)?")
_PHRASE = re.compile(rb"[a-z\x80-\xff],? [a-z'\x80-\xff]{1,40},? [a-z\x80-\xff]", re.IGNORECASE)
_MIN_REPEATS = 3


def unstyled(cue: bytes) -> bytes:
    return _STYLING.sub(b"", cue).replace(rb"\N", b"\n").strip()


def is_telemetry_log(cues: Iterable[bytes]) -> bool:
    """From the cues' texts, without their times. Dialogue is no log, even if someone in it reads out coordinates.

    A log states a location, and either repeats that cue with other numbers or is mostly readings.
    """
    count = readings = 0
    forms = Counter[bytes]()
    for cue in cues:
        text = unstyled(cue)
        form, numbers = _NUMBER.subn(b"", text)
        count += bool(text)
        readings += numbers >= 2 and not _PHRASE.search(text)
        if states_location(text):
            forms[form] += 1
    return bool(forms) and (max(forms.values()) >= _MIN_REPEATS or 2 * readings >= count)
