"""Plain text, drawn by Pillow: white with a black edge, wrapped to the picture, with its emphasis and colours."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import NamedTuple

from PIL import Image, ImageDraw

from ....kernels.errors import InputError
from ...framing import Box
from ..syntax.styled_text import Emphasis, Piece, alignment
from .cues import Drawing, Painter, Size
from .fonts import FontFile

_EM_SHARE, _LEAST_EM_PX = 0.048, 8
MARGIN_SHARE, EDGE_EMS = 0.04, 0.06
_LINE_EMS, _ASCENT_EMS, _SLANT, _BOLD_EMS = 1.25, 0.95, 0.2, 0.02
_MAX_ROWS = 40
# A line may break after a space, and after any character of the scripts that have none.
_WORD = re.compile("\n|[^ \n\u2e80-\u9fff]+ *|[^\n][\u3001\u3002\uff01\uff0c\uff1f]* *")


class Line(NamedTuple):
    """A cue, as a script has it."""

    start_s: float
    end_s: float
    fields: list[str]  # Its layer, style, speaker, three margins and effect.
    pieces: list[tuple[Piece, str]]  # Each with its font's family.


class Run(NamedTuple):
    words: str
    family: str
    emphasis: Emphasis


@contextmanager
def _blaming_fonts() -> Iterator[None]:
    try:
        yield
    except (OSError, Image.DecompressionBombError) as error:
        raise InputError(
            f"A font for the subtitles is damaged ({error}). Remove it, or install it again."
        ) from error


class Lettering(Painter):
    def __init__(self, lines: list[Line], fonts: dict[str, list[FontFile]], canvas: Size) -> None:
        self._lines, self._canvas = lines, canvas
        width, height = canvas
        # A film that is wider than 16:9 gets the letters that it would have between its bars.
        self.em_px = max(_EM_SHARE * min(width, max(height, min(width * 9 / 16, 1.5 * height))), _LEAST_EM_PX)
        with _blaming_fonts():
            self._fonts = {family: files[0].at_size(self.em_px) for family, files in fonts.items()}

    @_blaming_fonts()
    def rows(self, line: Line) -> list[list[Run]]:
        """Wrapped into rows of about the same length."""
        words, emphasis = [], Emphasis()
        for piece, family in line.pieces:
            emphasis = emphasis.changed_by(piece.overrides)
            words += [Run(word, family, emphasis) for word in _WORD.findall(piece.words)]
        paragraphs = (
            list(run) for is_break, run in groupby(words, lambda w: w.words == "\n") if not is_break
        )
        return [_joined(row) for paragraph in paragraphs for row in self._wrapped(paragraph)][:_MAX_ROWS]

    @_blaming_fonts()
    def paint(self, numbers: list[int], time_s: float) -> Drawing | None:
        stacks: dict[int, list[list[Run]]] = defaultdict(list)
        lines = [self._lines[number] for number in numbers]
        for line in {repr(line.pieces): line for line in lines}.values():  # Layers often repeat a line.
            key = alignment("".join(piece.overrides for piece, _ in line.pieces))
            stacks[key] = self.rows(line) + stacks[key] if key <= 3 else stacks[key] + self.rows(line)
        placed = [each for key, rows in stacks.items() for each in self._stacked(rows[-_MAX_ROWS:], key)]
        if not placed:
            return None
        around = Box.around(Box(*image.size, x, y) for image, x, y in placed)
        whole = Image.new("RGBA", around[:2])
        for image, x, y in placed:
            whole.alpha_composite(image, (x - around.x, y - around.y))
        return Drawing(whole, around.x, around.y, self._canvas)

    def _length_px(self, run: Run) -> float:
        return self._fonts[run.family].getlength(run.words)

    def _wrapped(self, words: list[Run]) -> list[list[Run]]:
        room_px = self._canvas[0] * (1 - 2 * MARGIN_SHARE) - self.em_px / 2
        if sum(map(self._length_px, _joined(words))) <= room_px:
            return [words]
        parts = []
        for word in words:
            is_too_long = self._length_px(word) > room_px
            parts += [word._replace(words=each) for each in word.words] if is_too_long else [word]
        lengths_px = list(map(self._length_px, parts))
        even_px = sum(lengths_px) / math.ceil(max(sum(lengths_px), 1) / max(room_px, 1))
        rows: list[list[Run]] = []
        used_px = math.inf
        for part, length_px in zip(parts, lengths_px, strict=True):
            is_mark = unicodedata.category(part.words[0]).startswith("M")
            if not rows or (not is_mark and (used_px >= even_px or used_px + length_px > room_px)):
                rows, used_px = [*rows, []], 0
            rows[-1].append(part)
            used_px += length_px
        return rows

    def _stacked(self, rows: list[list[Run]], key: int) -> list[tuple[Image.Image, int, int]]:
        """Each run's image and corner. `key` is the place on a numeric keypad."""
        (width, height), pitch_px, placed = self._canvas, _LINE_EMS * self.em_px, []
        level, side = divmod(key - 1, 3)
        top = height * MARGIN_SHARE + (height * (1 - 2 * MARGIN_SHARE) - len(rows) * pitch_px) * (
            1 - level / 2
        )
        for number, row in enumerate(rows):
            lengths_px = list(map(self._length_px, row))
            x = width * MARGIN_SHARE + (width * (1 - 2 * MARGIN_SHARE) - sum(lengths_px)) * side / 2
            is_leftward = _runs_leftward("".join(run.words for run in row))
            for run, length_px in list(zip(row, lengths_px, strict=True))[:: -1 if is_leftward else 1]:
                image, padding_px = self._image(run, length_px)
                placed.append((image, round(x) - padding_px, round(top + number * pitch_px) - padding_px))
                x += length_px
        return placed

    def _image(self, run: Run, length_px: float) -> tuple[Image.Image, int]:
        em_px, (is_italic, is_bold, is_underlined, colour) = self.em_px, run.emphasis
        padding_px = math.ceil(em_px / 2)
        size = math.ceil(length_px) + 2 * padding_px, math.ceil(_LINE_EMS * em_px) + 2 * padding_px
        baseline, masks = padding_px + round(_ASCENT_EMS * em_px), []
        for edge_px in (max(EDGE_EMS * em_px, 1), 0):
            mask, stroke_px = Image.new("L", size), edge_px + _BOLD_EMS * em_px * is_bold
            draw, font = ImageDraw.Draw(mask), self._fonts[run.family]
            draw.text((padding_px, baseline), run.words, 255, font, "ls", stroke_width=stroke_px)
            if is_underlined:
                left, top = padding_px - edge_px, baseline + 0.1 * em_px - edge_px
                draw.rectangle(
                    (left, top, left + length_px + 2 * edge_px, top + 0.05 * em_px + 2 * edge_px), 255
                )
            if is_italic:
                shear = 1, _SLANT, -_SLANT * (baseline - em_px / 3), 0, 1, 0
                mask = mask.transform(size, Image.Transform.AFFINE, shear, Image.Resampling.BILINEAR)
            masks.append(mask)
        image = Image.new("RGB", size)
        image.paste(colour, mask=masks[1])
        image.putalpha(masks[0])
        return image, padding_px


def _joined(words: list[Run]) -> list[Run]:
    """Neighbours that look alike are shaped together."""
    runs = [Run("".join(w.words for w in run), *look) for look, run in groupby(words, lambda word: word[1:])]
    return [*runs[:-1], runs[-1]._replace(words=runs[-1].words.rstrip(" "))]


def _runs_leftward(text: str) -> bool:
    return next((way for way in map(unicodedata.bidirectional, text) if way in ("L", "R", "AL")), "L") != "L"
