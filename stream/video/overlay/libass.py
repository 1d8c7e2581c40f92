"""Text drawn by libass, through FFmpeg's filter. It gets a script and a folder of fonts that we write."""

import re
import tempfile
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.filter.graph import Graph
from PIL import Image

from ....kernels.errors import InputError
from ..syntax.styled_text import Piece, alignment, as_markup
from .cues import Drawing, Painter, Size
from .fonts import FontFile, needed_characters
from .lettering import EDGE_EMS, MARGIN_SHARE, Lettering, Line

_HEIGHT_EMS = 1.16  # A script's font size is the height of a line.
_MILLISECOND = Fraction(1, 1000)
_ANIMATION = re.compile(r"\\(t\s*\(|move|fade|[kK])")
_FADE = re.compile(r"\\fad\s*\(\s*(\d{1,9})[.\d]*\s*,\s*(\d{1,9})")
_PLAIN_FIELDS = ["0", "Default", "", "0", "0", "0", ""]
_PLAIN_HEADER = """PlayResX: {width}
PlayResY: {height}
ScaledBorderAndShadow: yes
Kerning: yes

[V4+ Styles]
Format: Name, Fontsize, PrimaryColour, OutlineColour, ScaleX, ScaleY, BorderStyle, Outline, Alignment, \
MarginL, MarginR, MarginV, Encoding
Style: Default,{size:.2f},&H00FFFFFF,&H00000000,100,100,1,{edge:.2f},2,{side:.0f},{side:.0f},{foot:.0f},-1
"""
# Unless the matrix is None, the filter squeezes its colours into limited range, even on RGB.
_SCRIPT = """[Script Info]
ScriptType: v4.00+
{header}

[Script Info]
YCbCr Matrix: None

[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
{events}"""
_STRAY_EVENT = re.compile(r"^[ \t]*Dialogue:.*", re.MULTILINE)
_TRIAL_LOOK = r"\an5\alpha0\fs99\fscx100\fscy100"


def has_libass() -> bool:
    return "ass" in av.filter.filters_available


class Libass(Painter):
    """Without a header the text is plain, and gets the size and the rows that Pillow would give it."""

    def __init__(
        self, lines: list[Line], fonts: dict[str, list[FontFile]], header: str | None, canvas: Size
    ) -> None:
        if header is None:
            lettering, (width, height) = Lettering(lines, fonts, canvas), canvas
            lines = [_wrapped(line, lettering) for line in lines]
            size, edge = _HEIGHT_EMS * lettering.em_px, max(EDGE_EMS * lettering.em_px, 1)
            side, foot = MARGIN_SHARE * width, MARGIN_SHARE * height
            header = _PLAIN_HEADER.format(
                width=width, height=height, size=size, edge=edge, side=side, foot=foot
            )
        self._lines, self._canvas = lines, canvas
        # libass draws nothing, and says nothing, if it cannot use a font. So each is tried before the first cue.
        trials = _trials(lines)
        self._zero_s = min((line.start_s for line in lines), default=0) - len(trials)
        events = [_dialogue(each, 0) for each in trials] + [_dialogue(each, self._zero_s) for each in lines]
        script = _SCRIPT.format(header=_STRAY_EVENT.sub("", header), events="".join(events))
        try:
            self._graph = self._open(script, fonts)
        except (av.FFmpegError, OSError) as error:
            raise InputError(f"libass cannot be given the subtitles ({error.strerror}).") from error
        for trial in trials:
            if not self._drawing(trial.start_s):
                raise InputError(
                    f"The font {trial.pieces[0][1]} draws nothing. Remove it, or install it again."
                )

    def is_moving(self, number: int, time_s: float) -> bool:
        start_s, end_s, fields, pieces = self._lines[number]
        overrides = "".join(piece.overrides for piece, _ in pieces)
        if _ANIMATION.search(overrides) or fields[-1].startswith(("Banner", "Scroll")):
            return True
        fade = _FADE.search(overrides)
        return fade is not None and not start_s + int(fade[1]) / 1000 <= time_s <= end_s - int(fade[2]) / 1000

    def paint(self, numbers: list[int], time_s: float) -> Drawing | None:
        return self._drawing(time_s - self._zero_s)

    def _open(self, script: str, fonts: dict[str, list[FontFile]]) -> Graph:
        """The filter reads its files as it is made."""
        graph = Graph()
        graph.threads = 1
        with tempfile.TemporaryDirectory() as folder:
            script_path, fonts_path = Path(folder, "script.ass"), Path(folder, "fonts")
            script_path.write_text(script, "utf-8")
            fonts_path.mkdir()
            for number, data in enumerate(
                dict.fromkeys(file.data for files in fonts.values() for file in files)
            ):
                (fonts_path / f"{number}.ttf").write_bytes(data)
            width, height = self._canvas
            graph.link_nodes(
                graph.add_buffer(width=width, height=height, format="gbrp", time_base=_MILLISECOND),
                graph.add("ass", filename=str(script_path), fontsdir=str(fonts_path), shaping="complex"),
                graph.add("buffersink"),
            ).configure()
        return graph

    def _drawing(self, time_s: float) -> Drawing | None:
        """The filter only blends. Over black it gives the colours, and what is left of white gives the alpha."""
        dark, light = (self._over(level, time_s) for level in (0, 255))
        rows = np.flatnonzero((dark[0].max(axis=1) > 0) | (light[0].min(axis=1) < 255))
        if not rows.size:
            return None
        band = slice(rows[0], rows[-1] + 1)
        green, blue, red = (plane[band] for plane in dark)
        alpha = 255 - (np.maximum(light[0][band], green) - green)
        columns = np.flatnonzero(alpha.max(axis=0))
        if not columns.size:
            return None
        planes = [
            Image.fromarray(plane[:, columns[0] : columns[-1] + 1]) for plane in (red, green, blue, alpha)
        ]
        return Drawing(
            Image.merge("RGBa", planes).convert("RGBA"), int(columns[0]), int(rows[0]), self._canvas
        )

    def _over(self, level: int, time_s: float) -> list[np.ndarray]:
        frame = av.VideoFrame(*self._canvas, "gbrp")
        for plane in _planes(frame):
            plane.fill(level)
        frame.pts, frame.time_base = int(time_s * 1000 + 1e-3), _MILLISECOND
        self._graph.push(frame)
        return _planes(self._graph.vpull())


def _planes(frame: av.VideoFrame) -> list[np.ndarray]:
    return [
        np.frombuffer(memoryview(each), np.uint8).reshape(each.height, -1)[:, : each.width]
        for each in frame.planes
    ]


def _wrapped(line: Line, lettering: Lettering) -> Line:
    key = alignment("".join(piece.overrides for piece, _ in line.pieces))
    pieces = [
        (Piece(run.emphasis.overrides(), "\n" * (bool(number) and not count) + run.words), run.family)
        for number, row in enumerate(lettering.rows(line))
        for count, run in enumerate(row)
    ]
    return line._replace(fields=_PLAIN_FIELDS, pieces=[(Piece(rf"\an{key}", ""), pieces[0][1]), *pieces])


def _trials(lines: list[Line]) -> list[Line]:
    """A second for each font, with words that it is to draw."""
    pieces = (each for line in lines for each in line.pieces)
    words = {
        family: piece.words
        for piece, family in pieces
        if not piece.is_drawing and needed_characters(piece.words)
    }
    return [
        Line(number, number + 1, _PLAIN_FIELDS, [(Piece(_TRIAL_LOOK, text), family)])
        for number, (family, text) in enumerate(words.items())
    ]


def _dialogue(line: Line, zero_s: float) -> str:
    times = []
    for time_s in (line.start_s, line.end_s):
        minutes, hundredths = divmod(round((time_s - zero_s) * 100), 6000)
        times.append(f"{minutes // 60}:{minutes % 60:02}:{hundredths / 100:05.2f}")
    text = "".join(
        f"{{{piece.overrides}}}{{\\fn{family}}}{as_markup(piece.words)}" for piece, family in line.pieces
    )
    return f"Dialogue: {','.join((line.fields[0], *times, *line.fields[1:], text))}\n"
