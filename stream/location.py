"""Recognising a place in metadata, for `--strip location` on pictures and video alike."""

import re

# Makers and programs invent their own names, so a place is known by any of these words in its name.
_PLACE_NAME = re.compile(
    r"gps|latitude|longt?itude|altitude|(?<!\bal)location|locality|country|province|postal|coordinat|geo(?!m)"
    r"|iso.?6709|landmark|(?<![a-z])(lat|lon|lng|loci|place|city|state|county|continent|municipality|island"
    r"|address|adr|street|venue|coverage)(?![a-z])"
    r"|rating region|drone-dji|/cell/|/photos/dd/",  # The last three are namespaces: flights, masts and poses.
    re.IGNORECASE,
)
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_")
_PLACE_TEXT = re.compile(
    rb"[+-]\d{1,6}(\.\d{1,20}[+-]\d{1,7}\.\d|[+-]\d{3,7}/)"  # ISO 6709
    rb"|\d\.\d{4,20}[^\d\n]{1,24}\d{1,5}\.\d{4}"  # Two numbers as fine as coordinates are.
    rb"|(gps|latitude|longitude|\blat\b|\blon\b|\bhome\b)[^\s\d]{0,12}\s{0,3}[:=(>]?\s{0,3}[\"(]?[-+NSEW]?\d{1,3}[.,]\d"
    rb"|\$G[A-Z](RMC|GGA|GLL),"  # NMEA
    rb"|\d ?(\xc2\xb0|deg) ?\d{1,2}(\.\d{1,9})? ?('|\xe2\x80\xb2)",
    re.IGNORECASE,
)


def names_location(name: str) -> bool:
    return _PLACE_NAME.search(_WORD_START.sub(" ", name)) is not None


def states_location(text: bytes) -> bool:
    """In numbers. A place in words, such as "Paris", is not recognised."""
    return _PLACE_TEXT.search(text) is not None
