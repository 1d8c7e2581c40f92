"""Where cameras name their log curve in an MP4 or MOV file. H.273 has no code for any of them.

Limits: those of `boxes`, and 1 MiB of a camera's XML, which is searched and never parsed.
"""

import re
from collections.abc import Mapping
from typing import BinaryIO, NamedTuple

from .boxes import read_description, read_file_xml, read_movie_body
from .canon_notes import read_log_info

_MAX_XML_BYTES, _MAX_NAME = 1 << 20, 60
# The makers' names in lower case, with only their letters and digits.
_CURVES = {
    **{"slog2": "s-log2", "slog3": "s-log3", "slog3cine": "s-log3", "vlog": "v-log", "vlogl": "v-log"},
    **{"canonlog2": "c-log2", "clog2": "c-log2", "canonlog3": "c-log3", "clog3": "c-log3", "nlog": "n-log"},
    **{"dlog": "d-log", "logc": "logc3", "logc3": "logc3", "logc4": "logc4", "rec2100hlg": "hlg"},
    **dict.fromkeys(("comapplerec2020applelog", "comappleapplewidegamutapplelog"), "apple-log"),
}
_GAMUTS = {
    **{"sgamut": "s-gamut", "sgamut3": "s-gamut3", "sgamut3cine": "s-gamut3-cine"},
    **{"rec709": "bt709", "rec2020": "bt2020", "cinemagamut": "cinema-gamut"},
    **{"comapplerec2020applelog": "bt2020", "comappleapplewidegamutapplelog": "apple-wide-gamut"},
}
_SONY_ITEM = re.compile(r'name="Capture(GammaEquation|ColorPrimaries)"\s{1,9}value="([^"<>]{1,40})"')
_SONY_USUAL_GAMUTS = {"s-log3": "sgamut3", "s-log3-cine": "sgamut3cine"}
_CANON_GAMUTS = {0: "rec709", 1: "rec2020", 2: "cinemagamut"}
_PANASONIC_KEY = "com.panasonic.semi-pro.metadata.xml"
_PANASONIC_CURVE = re.compile(r"<CaptureGamma>([^<]{1,40})</CaptureGamma>")
_CURVE_KEY = re.compile(r"com\.(\w{1,30})\..{0,60}gamma.{0,20}", re.IGNORECASE)
_DJI_KEY = "com.dji.camera.ColorGammaSxS"
_MAKERS = {"arri": "ARRI", "dji": "DJI"}


class LogTag(NamedTuple):
    title: str  # As the file has it.
    transfer: str | None  # None for a curve that we cannot decode.
    primaries: str | None
    origin: str
    # Converters copy a file's keys and user data, so a tag there may outlive the pictures that it described.
    may_be_stale: bool = False


def read_log_tag(file: BinaryIO, track: int, keys: Mapping[str, str]) -> LogTag | None:
    """Apple's, Sony's or Canon's, which FFmpeg passes over."""
    apple = read_description(file, track, b"logs").rstrip(b"\0").decode(errors="replace")
    if tag := _tag(apple, apple, "Apple's log tag"):
        return tag
    items = dict(_SONY_ITEM.findall(read_file_xml(file, _MAX_XML_BYTES).decode(errors="replace")))
    curve, gamut = items.get("GammaEquation", ""), _plain(items.get("ColorPrimaries", ""))
    if tag := _tag(
        curve, gamut if gamut in _GAMUTS else _SONY_USUAL_GAMUTS.get(curve.lower(), ""), "Sony's metadata"
    ):
        return tag
    if (canon := read_log_info(read_movie_body(file))) and 0 < canon.version < 10:
        curve, gamut = f"Canon Log {canon.version}", _CANON_GAMUTS.get(canon.gamut, "")
        return _tag(curve, gamut, "Canon's maker notes", _is_signed(keys))
    return None


def log_tag_in_keys(keys: Mapping[str, str]) -> LogTag | None:
    """Among the tags that FFmpeg has read: Panasonic's XML, or any maker's key for its gamma."""
    for key, value in keys.items():
        if tag := _tag_in_key(key, value):
            # DJI's cameras sign their files as a converter does, and tag HLG as such.
            is_trusted = key == _DJI_KEY and tag.transfer != "hlg"
            return tag._replace(may_be_stale=_is_signed(keys) and not is_trusted)
    return None


def without_log_tag(key: str, value: str) -> str:
    """What is left of a tag's value once the picture has been converted."""
    if _tag_in_key(key, value) is None:
        return value
    return _PANASONIC_CURVE.sub("", value) if key.lower() == _PANASONIC_KEY else ""


def _tag_in_key(key: str, value: str) -> LogTag | None:
    if key.lower() == _PANASONIC_KEY:
        found = _PANASONIC_CURVE.search(value[:_MAX_XML_BYTES])
        return _tag(found[1], "", "Panasonic's metadata") if found else None
    if found := _CURVE_KEY.fullmatch(key):
        return _tag(value, "", f"{_MAKERS.get(found[1].lower(), found[1].capitalize())}'s metadata")
    return None


def _tag(curve: str, gamut: str, origin: str, may_be_stale: bool = False) -> LogTag | None:
    title = "".join(filter(str.isprintable, curve[:_MAX_NAME])).strip()
    transfer = _CURVES.get(_plain(title))
    if transfer is None and "log" not in title.lower():
        return None
    return LogTag(title, transfer, _GAMUTS.get(_plain(gamut)), origin, may_be_stale)


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _is_signed(keys: Mapping[str, str]) -> bool:
    return any(key.lower() == "encoder" for key in keys)
