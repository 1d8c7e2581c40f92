"""Text subtitles, which FFmpeg decodes to ASS events. Every character is given a font that has it."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import av
from PIL import features

from ....kernels.errors import InputError
from ....kernels.notices import Kind, Warn
from ..pyav import packet_of
from ..syntax.styled_text import Event, Piece, parse_event, style_fonts
from .cues import Cues, Painter, Size, Track
from .fonts import Face, FontFile, Fonts, needed_characters
from .lettering import Lettering, Line
from .libass import Libass, has_libass

_UNSTATED_LENGTH_S = 5.0
_FONT_TAG = re.compile(r"\\(fn|r)([^\\]*)")
_NEEDS_SHAPING = re.compile("[\u0590-\u08ff\u0900-\u109f\u1780-\u17ff\ufb1d-\ufdff\ufe70-\ufefc]")
_UPGRADE = "PyAV 19.1, which needs Python 3.12,"
_AS_PLAIN = "The subtitles in {name} are drawn as plain text, without their styles and drawings. " + _UPGRADE
_SUBSTITUTED = "The subtitles in {name} ask for the font {wanted}, which is not here, so {used} is used."


@dataclass
class TextCues(Cues):
    lines: list[Line]
    fonts: dict[str, list[FontFile]]  # By family.
    header: str | None  # Of an ASS script whose styles are drawn.
    uses_libass: bool

    def __post_init__(self) -> None:
        self.fills_crop = self.header is None

    @property
    def spans_s(self) -> list[tuple[float, float]]:
        return [(line.start_s, line.end_s) for line in self.lines]

    def painter(self, canvas: Size) -> Painter:
        if self.uses_libass:
            return Libass(self.lines, self.fonts, self.header, canvas)
        return Lettering(self.lines, self.fonts, canvas)


def decode_text(track: Track, attached_fonts: list[bytes], end_s: float, warn: Warn) -> TextCues:
    """Those that show between 0 and `end_s`."""
    is_script, uses_libass = track.codec in ("ass", "ssa"), has_libass()
    header = track.header.decode(errors="replace").replace("\0", "") if is_script and uses_libass else None
    if is_script and not uses_libass:
        warn(Kind.CHANGED(_AS_PLAIN + " draws them all.", name=track.name))
    setter = _Typesetter(track.name, Fonts(attached_fonts), style_fonts(header or ""), warn)
    lines = []
    for start_s, stop_s, data in _events(track):
        if max(start_s, 0) < min(stop_s, end_s):
            event = parse_event(data, has_comments=is_script, keeps_styles=header is not None)
            if any(piece.is_drawing or needed_characters(piece.words) for piece in event.pieces):
                lines.append(Line(start_s, stop_s, event.fields, list(setter.with_fonts(event))))
    words = "".join(piece.words for line in lines for piece, _ in line.pieces)
    if not uses_libass and _NEEDS_SHAPING.search(words) and not features.check("raqm"):
        raise InputError(
            f"{track.name}: the letters of this script must be joined or reordered. Install the FriBiDi library; "
            f"{_UPGRADE} has it built in."
        )
    return TextCues(lines, setter.files(), header, uses_libass)


def _events(track: Track) -> Iterator[tuple[float, float, bytes]]:
    decoder = track.decoder()
    for start_s, length_s, data in track.samples:
        try:
            events = decoder.decode2(packet_of(data)) or ()
        except av.FFmpegError:
            track.is_damaged = True
            continue
        end_s = start_s + (_UNSTATED_LENGTH_S if length_s < 0 else length_s)
        # Scripts count in hundredths of a second.
        yield from ((round(start_s, 2), round(end_s, 2), each.ass) for each in events)


class _Typesetter:
    def __init__(self, name: str, fonts: Fonts, styles: dict[str, str], warn: Warn) -> None:
        self._name, self._fonts, self._styles, self._warn = name, fonts, styles, warn
        self._named: dict[str, Face | None] = {"": None}
        self._used: dict[str, Face] = {}

    def files(self) -> dict[str, list[FontFile]]:
        return {family: self._fonts.family_of(face) for family, face in self._used.items()}

    def with_fonts(self, event: Event) -> Iterator[tuple[Piece, str]]:
        """Each piece with its font's family. One is split where no single font has all of it."""
        wanted = own = self._styles.get(event.style, self._styles.get("Default", ""))
        for piece in event.pieces:
            for tag, value in _FONT_TAG.findall(piece.overrides):
                wanted = (value.strip() or own) if tag == "fn" else self._styles.get(value.strip(), own)
            for count, (face, words) in enumerate(self._runs(piece, wanted.removeprefix("@"))):
                self._used.setdefault(face.family, face)
                yield Piece("" if count else piece.overrides, words, piece.is_drawing), face.family

    def _runs(self, piece: Piece, wanted: str) -> list[tuple[Face, str]]:
        text = "" if piece.is_drawing else piece.words
        if wanted not in self._named:
            self._named[wanted] = self._fonts.named(wanted)
            if not self._named[wanted]:
                used = (self._fonts.having(text) or self._face_for("")).family
                self._warn(Kind.CHANGED(_SUBSTITUTED, name=self._name, wanted=wanted, used=used))
        own = self._named[wanted]
        is_enough = own and own.has(needed_characters(text))
        if face := own if is_enough else None if own else self._fonts.having(text):
            return [(face, piece.words)]
        faces, face = [], own or self._face_for("")
        for character in text:
            if needed_characters(character):
                face = own if own and own.has({character}) else self._face_for(character)
            faces.append((face, character))
        return [(key, "".join(each for _, each in run)) for key, run in groupby(faces, lambda pair: pair[0])]

    def _face_for(self, character: str) -> Face:
        if face := self._fonts.having(character):
            return face
        if not character:
            raise InputError(
                f"{self._name}: these subtitles are text, and no font is installed. "
                "Install one, such as DejaVu Sans or Noto Sans."
            )
        raise InputError(
            f"{self._name}: no font here has the character U+{ord(character):04X} "
            f"({unicodedata.name(character, 'unnamed')}). Install one that does, such as a Noto font."
        )
