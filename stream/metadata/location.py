"""Recognising a location in any text, for `--strip location` on pictures and video alike."""

import html
import re
from collections.abc import Iterator
from urllib.parse import unquote

# Makers and programs invent their own names, so a location is known by any of these words in its name.
_NAME = re.compile(
    r"gps|latitude|longt?itude|altitude|(?<!\bal)location|locality|country|province|postal|coordinat|geo(?!m)"
    r"|iso.?6709|landmark|(?<![a-z])(lat|lon|lng|loci|place|city|state|county|continent|municipality|island"
    r"|address|adr|street|venue|coverage)(?![a-z])"
    r"|rating region|drone-dji|/cell/|/photos/dd/",  # The last three are namespaces: flights, masts and poses.
    re.IGNORECASE,
)
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_")

# The signs that stand in for degrees, minutes, seconds and minus.
_PLAIN_SIGNS = str.maketrans("º˚′’‘´`ʹ″”“ʺ−–，．", "°°''''''\"\"\"\"--,.")
_START = r"(?<![\d.])(?<!\d:)"  # Not within a longer number, a date or a time.
_DECIMAL = r"[-+]?\d{1,3}[.,]\d{1,20}"
_ANGLE = r"\d{1,5}(?:[.,]\d|\s?°|[ :-]\d)[\d\s.,:°'\"-]{0,24}"
_NORTH, _EAST = r"(?:[NS]|(?i:north|south))", r"(?:[EWO]|(?i:east|west))"
_AFTER_LABEL = r"[\s\"':=(\[>]{0,6}[NSEW]?\s?"
# Each of these says by its form or its label that it is a location. It is slow to compile, and seldom needed.
_STATED = "|".join(
    (
        rf"{_START}[+-]\d{{1,6}}\.\d{{2,20}}[+-]\d{{1,7}}\.\d\d",  # ISO 6709
        rf"{_START}[+-]\d{{2,6}}(?:\.\d)?[+-]\d{{3,7}}(?:\.\d)?(?:[+-][\d.]{{1,12}})?/(?!\d)",
        r"\$G[A-Z](?:RMC|GGA|GLL),",  # NMEA
        r"(?i:\d\s?(?:°|deg|d)\s?\d{1,2}(?:[.,]\d{1,9})?\s?')",
        rf"\d degrees,? [\d.]{{1,9}} minutes,?(?: [\d.]{{1,9}} seconds)? {_NORTH}\b",
        rf"\d[.,](?:\d{{2,20}}\s?°|\d{{4,20}})\s?(?:{_NORTH}|{_EAST})\b",
        rf"(?<![A-Za-z]){_NORTH}\s?{_ANGLE}[;/]?\s?{_EAST}\s?{_ANGLE}",
        rf"{_START}{_ANGLE}{_NORTH}[\s,;/]{{0,3}}{_ANGLE}{_EAST}\b",
        rf"(?i:latitude|\blat)(?:{_AFTER_LABEL}{_DECIMAL}(?:\d|\W{{1,4}}(?i:lo?n))|\"?\s?[:=]\s?{_DECIMAL})",
        rf"(?i:longt?itude|\blon|\blng){_AFTER_LABEL}{_DECIMAL}",
        rf"(?i:gps|\bgeo|coord|location)[^\s\d]{{0,12}}{_AFTER_LABEL}{_DECIMAL}[\s,;/]{{1,3}}{_DECIMAL}",
        rf"(?i:gps)[^\s\d]{{0,12}}{_AFTER_LABEL}{_DECIMAL}\d{{3}}",
        r"\b[2-9C][2-9CFGHJMPQRV][2-9CFGHJMPQRVWX]{6}\+[2-9CFGHJMPQRVWX]{2}",  # A plus code
        r"\b[1-6]?\d[C-X] (?:\d{6} ?m?E? \d{7}|[A-Z]{2} \d{4,5} ?\d{4,5})(?!\d)",  # UTM and MGRS
    )
)
_NUMBER = r"(\d{1,3})([.,])(\d{3,20})(?!\.?\d)"
_BARE_PAIR = re.compile(rf"{_START}(?={_NUMBER}(\D{{1,24}}){_NUMBER})")
# What may stand between bare coordinates of three decimals, by their decimal sign. Lists of thousands have commas.
_SEPARATORS = {
    ".": re.compile(r"°?\s?[NSns]?[\s,;/]{1,3}(?:[-+]|[EWew] ?)?"),
    ",": re.compile(r"°?;? [-+]?|;[-+]?|°?, ?-|°, ?"),
}
_MAX_WORDS_BETWEEN = 2  # Such as a label in another language, or the tags of XML.


def names_location(name: str) -> bool:
    return _NAME.search(_WORD_START.sub(" ", name)) is not None


def states_location(text: bytes) -> bool:
    """In numbers, whatever the encoding. A location in words, such as "Paris", is not recognised."""
    return any(
        re.search(_STATED, reading)
        or any(_are_coordinates(*pair.groups()) for pair in _BARE_PAIR.finditer(reading))
        for reading in _readings(text)
    )


def _readings(text: bytes) -> Iterator[str]:
    """Metadata seldom says how its text is encoded, and a link or a page escapes its signs."""
    for encoding in ("utf-8", *["cp1252"] * (not text.isascii()), *["utf-16-le", "utf-16-be"] * (0 in text)):
        # Python refuses to read a very long number, which an escape could hold.
        reading = re.sub(r"&#\d{8,}", "", unquote(text.decode(encoding, "replace")))
        yield html.unescape(reading).translate(_PLAIN_SIGNS)


def _are_coordinates(*parts: str) -> bool:
    """Two numbers with no label, each as its whole part, decimal sign and decimals, and what lies between."""
    first, sign, first_decimals, between, second, second_sign, second_decimals = parts
    smaller, larger = sorted((int(first), int(second)))
    # Pairs below 1 are shares and chromaticities, and would lie in the open sea.
    if sign != second_sign or smaller > 90 or not 1 <= larger <= 180:
        return False
    if first_decimals.endswith("00") and second_decimals.endswith("00") and len(first_decimals) == 3:
        return False  # Round thousands.
    if min(len(first_decimals), len(second_decimals)) > 3:
        return len(re.findall(r"\w+", between)) <= _MAX_WORDS_BETWEEN
    return _SEPARATORS[sign].fullmatch(between) is not None
