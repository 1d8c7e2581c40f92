"""Finding a font that has each character. Neither Pillow nor PyAV's libass for Linux looks for one."""

import io
import logging
import os
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

from fontTools.ttLib import TTCollection, TTFont
from PIL import Image, ImageFont

_SUFFIXES = (".ttf", ".otf", ".ttc", ".otc")
_USUAL = ("arial", "liberation sans", "helvetica", "noto sans", "dejavu sans", "segoe ui")
_FAMILY, _FULL_NAME, _POSTSCRIPT_NAME = 1, 4, 6
_WINDOWS_ENGLISH = 3, 1, 0x409
_TRIAL_EM_PX = 24
_BLANKS = re.compile("[\u034f\u115f\u1160\u2800\u3164\ufe00-\ufe0f\uffa0\U000e0100-\U000e01ef]")

logging.getLogger("fontTools").addHandler(logging.NullHandler())  # It remarks on harmless flaws.


class FontFile(NamedTuple):
    data: bytes
    number: int  # In a collection.

    def at_size(self, em_px: float) -> ImageFont.FreeTypeFont:
        return ImageFont.truetype(io.BytesIO(self.data), em_px, self.number)


@dataclass(frozen=True, eq=False)
class Face:
    source: Path | bytes
    number: int
    family: str
    names: frozenset[str]  # All that a script may call it, in lower case.
    oddness: int  # How far it is from upright and regular.
    _inked: set[str] = field(default_factory=set)

    def file(self) -> FontFile:
        return FontFile(
            self.source if isinstance(self.source, bytes) else self.source.read_bytes(), self.number
        )

    def has(self, characters: set[str]) -> bool:
        """A font may list a character and yet draw nothing for it, so each is tried once."""
        if not characters <= self._listed:
            return False
        try:
            for character in characters - self._inked:
                if not self._trial_font.getmask(character).getbbox():
                    return False
                self._inked.add(character)
        except (OSError, Image.DecompressionBombError):
            return False
        return True

    @cached_property
    def _listed(self) -> frozenset[str]:
        with suppress(Exception):  # A damaged font fails in many ways.
            return frozenset(
                map(chr, TTFont(io.BytesIO(self.file().data), fontNumber=self.number).getBestCmap())
            )
        return frozenset()

    @cached_property
    def _trial_font(self) -> ImageFont.FreeTypeFont:
        return self.file().at_size(_TRIAL_EM_PX)


class Fonts:
    """Those that came with the subtitles, and the system's. The latter are read only if they are needed."""

    def __init__(self, attached: Iterable[bytes]) -> None:
        self._attached = _in_order(face for data in attached for face in _faces(data))
        self._fallbacks: list[Face] = []

    @cached_property
    def _installed(self) -> list[Face]:
        return _faces_in(tuple(font_folders()))

    def named(self, name: str) -> Face | None:
        return next((face for face in self._all() if name.lower() in face.names), None)

    def having(self, text: str) -> Face | None:
        """The first with all its characters. One that has served before is preferred, so that cues look alike."""
        needed = needed_characters(text)
        for faces in (self._fallbacks, self._installed, self._attached):
            if face := next((face for face in faces if face.has(needed)), None):
                self._fallbacks += [face] * (faces is not self._fallbacks)
                return face
        return None

    def family_of(self, face: Face) -> list[FontFile]:
        """Itself, and then its bold and italic kin."""
        faces = self._attached if face in self._attached else self._installed
        return [face.file(), *(kin.file() for kin in faces if kin.family == face.family and kin is not face)]

    def _all(self) -> Iterator[Face]:
        yield from self._attached
        yield from self._installed


def needed_characters(text: str) -> set[str]:
    """Those that leave a mark. Spaces, controls, fillers and variation selectors do not."""
    characters = set(_BLANKS.sub("", text))
    return {each for each in characters if unicodedata.category(each) not in ("Zs", "Zl", "Zp", "Cc", "Cf")}


def font_folders() -> list[Path]:
    environment, home = os.environ, Path(os.path.expanduser("~"))
    if sys.platform == "win32":
        own = Path(environment.get("LOCALAPPDATA", home), "Microsoft", "Windows", "Fonts")
        return [own, Path(environment.get("WINDIR", "C:/Windows"), "Fonts")]
    if sys.platform == "darwin":
        return [home / "Library/Fonts", Path("/Library/Fonts"), Path("/System/Library/Fonts")]
    shared = (environment.get("XDG_DATA_DIRS") or "/usr/local/share:/usr/share").split(":")
    folders = (environment.get("XDG_DATA_HOME") or home / ".local/share", *filter(None, shared))
    return [home / ".fonts", *(Path(folder, "fonts") for folder in folders)]


@lru_cache(maxsize=1)  # Each file of a batch asks.
def _faces_in(folders: tuple[Path, ...]) -> list[Face]:
    paths = (path for folder in folders for path in sorted(folder.rglob("*")))
    return _in_order(face for path in paths if path.suffix.lower() in _SUFFIXES for face in _faces(path))


def _in_order(faces: Iterable[Face]) -> list[Face]:
    def rank(face: Face) -> tuple[object, ...]:
        family = face.family.lower()
        usual = _USUAL.index(family) if family in _USUAL else len(_USUAL)
        return face.oddness, usual, "sans" not in family, "mono" in family

    return sorted(faces, key=rank)


def _faces(source: Path | bytes) -> list[Face]:
    """None if it is damaged. Fonts without outlines cannot be scaled, and a last resort has only placeholders."""
    faces = []
    with suppress(Exception), io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
        is_collection = file.read(4) == b"ttcf"
        file.seek(0)
        for number, font in enumerate(
            TTCollection(file, lazy=True) if is_collection else [TTFont(file, lazy=True)]
        ):
            table, style = font["name"], font.get("OS/2")
            family = str(table.getName(_FAMILY, *_WINDOWS_ENGLISH) or table.getDebugName(_FAMILY))
            names = (each for each in table.names if each.nameID in (_FAMILY, _FULL_NAME, _POSTSCRIPT_NAME))
            spellings = frozenset(each.toUnicode("replace").lower() for each in names)
            oddness = abs(style.usWeightClass - 400) + 1000 * (style.fsSelection & 1) if style else 0
            has_outlines = ("glyf" in font or "CFF " in font or "CFF2" in font) and "sbix" not in font
            is_plain_name = family.isprintable() and not set(family) & set("\\{}()")
            if has_outlines and is_plain_name and "lastresort" not in family.lower().replace(" ", ""):
                faces.append(Face(source, number, family, spellings, oddness))
    return faces
