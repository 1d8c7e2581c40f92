"""Blu-ray, DVD and broadcast subtitles. FFmpeg decodes their bitmaps, and PyAV leaves their colours to us."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import av
import numpy as np
from isal import isal_zlib
from PIL import Image

from ....kernels.notices import Kind, Warn
from ...colour.description import Colour
from ...colour.matrices import decoding_for
from ...framing import Box
from ..pyav import packet_of
from ..syntax import dvb, pgs, vobsub
from .cues import Cues, Drawing, Painter, Sample, Size, Track

_NO_END_MS = 2**32 - 1
_MAX_CANVAS_PX, _SD_ROWS = 4096, 576
_NO_PALETTE = "The subtitles in {name} have no palette, so they are drawn white with a black edge."


class Bitmap(NamedTuple):
    box: Box
    packed: bytes  # Its colour numbers, compressed, since a film has thousands.
    palette: bytes  # RGBA.
    is_forced: bool

    @classmethod
    def of(
        cls, numbers: np.ndarray, x: int, y: int, palette: np.ndarray, is_forced: bool = False
    ) -> "Bitmap":
        packed = isal_zlib.compress(numbers.tobytes(), 1)
        return cls(Box(numbers.shape[1], numbers.shape[0], x, y), packed, palette.tobytes(), is_forced)

    def image(self) -> Image.Image:
        image = Image.frombytes("P", self.box[:2], isal_zlib.decompress(self.packed))
        image.putpalette(self.palette, "RGBA")
        return image.convert("RGBA")


class Display(NamedTuple):
    """All that is on the screen for a time."""

    start_s: float
    end_s: float
    canvas: Size
    bitmaps: list[Bitmap]


@dataclass
class BitmapCues(Cues, Painter):
    displays: list[Display]
    fills_crop = False

    @property
    def spans_s(self) -> list[tuple[float, float]]:
        return [(display.start_s, display.end_s) for display in self.displays]

    def forced(self) -> "BitmapCues":
        kept = (each._replace(bitmaps=[b for b in each.bitmaps if b.is_forced]) for each in self.displays)
        return BitmapCues([display for display in kept if display.bitmaps])

    def painter(self, canvas: Size) -> Painter:
        return self

    def paint(self, numbers: list[int], time_s: float) -> Drawing:
        _, _, canvas, bitmaps = self.displays[numbers[-1]]
        around = Box.around(bitmap.box for bitmap in bitmaps)
        image = Image.new("RGBA", around[:2])
        for bitmap in bitmaps:
            image.paste(bitmap.image(), (bitmap.box.x - around.x, bitmap.box.y - around.y))
        return Drawing(image, around.x, around.y, canvas)


def decode_bitmaps(track: Track, video_size: Size, is_pq: bool, end_s: float, warn: Warn) -> BitmapCues:
    """Those that show between 0 and `end_s`. Each lasts until the next display, if it does not end before."""
    reader = READERS[track.codec](track, video_size, is_pq, end_s, warn)
    shown = sorted(reader.displays(), key=lambda display: display.start_s)
    limits_s = [*(display.start_s for display in shown[1:]), math.inf]
    ended = (
        each._replace(end_s=min(each.end_s, limit_s)) for each, limit_s in zip(shown, limits_s, strict=False)
    )
    return BitmapCues(
        [each for each in ended if each.bitmaps and max(each.start_s, 0) < min(each.end_s, end_s)]
    )


class _Damaged(Exception):
    pass


class _Reader:
    def __init__(self, track: Track, video_size: Size, is_pq: bool, end_s: float, warn: Warn) -> None:
        self._track, self._video_size, self._is_pq, self._warn = track, video_size, is_pq, warn
        self._decoder, self._end_s = track.decoder(), end_s

    def displays(self) -> Iterator[Display]:
        for sample in self._samples():
            try:
                if display := self._display(sample):
                    yield display
            except (av.FFmpegError, _Damaged):
                self._note_damage([sample])
                yield _cleared(sample)  # It may have been meant to end a cue.

    def _note_damage(self, lost: list[Sample]) -> None:
        """Reading stops some way after a trim, and perhaps within a cue."""
        self._track.is_damaged |= any(sample.start_s < self._end_s for sample in lost)

    def _display(self, sample: Sample) -> Display | None:
        canvas = self._read(sample.data)
        if (decoded := self._decoder.decode2(packet_of(sample.data))) is None:
            return None
        bitmaps = [bitmap for bitmap in self._bitmaps(list(decoded)) if min(bitmap.box[:2])]
        sides = [*canvas, *(max(width + x, height + y) for (width, height, x, y), *_ in bitmaps)]
        if not min(canvas) or max(sides) > _MAX_CANVAS_PX:
            raise _Damaged
        end_ms = decoded.end_display_time
        length_s = end_ms / 1000 if 0 < end_ms < _NO_END_MS else sample.length_s or math.inf
        return Display(
            sample.start_s + decoded.start_display_time / 1000, sample.start_s + length_s, canvas, bitmaps
        )

    def _samples(self) -> Iterator[Sample]:
        return iter(self._track.samples)

    def _read(self, data: bytes) -> Size:
        """Reads what the decoder keeps to itself, and returns the canvas."""
        raise NotImplementedError

    def _bitmaps(self, rectangles: list[Any]) -> Iterator[Bitmap]:
        raise NotImplementedError


class _BluRay(_Reader):
    def _samples(self) -> Iterator[Sample]:
        """Whole displays, each at the time of its composition, from the first that needs nothing before it."""
        self._colours, has_begun = pgs.Colours(), False
        parts: list[Sample] = []
        for sample in self._track.samples:
            if composition := pgs.composition(sample.data):
                self._note_damage(parts)
                parts, has_begun = [], has_begun or composition[0]
            parts += [sample] * (has_begun or sample.start_s >= 0)
            if parts and pgs.ends_display(sample.data):
                data = b"".join(part.data for part in parts)
                yield Sample(parts[0].start_s, 0, pgs.with_sdr_palettes(data) if self._is_pq else data)
                parts = []
        self._note_damage(parts)

    def _read(self, data: bytes) -> Size:
        if not pgs.composition(data):
            raise _Damaged
        self._colours.read(data)
        return self._colours.canvas

    def _bitmaps(self, rectangles: list[Any]) -> Iterator[Bitmap]:
        colours = self._colours
        palette = _as_rgba(colours.palette, "bt709" if colours.canvas[1] > _SD_ROWS else "bt601")
        for rectangle, (is_forced, part) in zip(rectangles, colours.objects, strict=False):
            numbers = part.cut(_numbers(rectangle)) if part else _numbers(rectangle)
            yield Bitmap.of(numbers, rectangle.x, rectangle.y, palette, is_forced)


class _Dvd(_Reader):
    def _samples(self) -> Iterator[Sample]:
        """Whole cues. An .idx file gives a long one in parts, all with the same time."""
        for _, group in groupby(self._track.samples, attrgetter("start_s")):
            parts = list(group)
            yield parts[0]._replace(data=b"".join(part.data for part in parts))

    def _display(self, sample: Sample) -> Display:
        """The decoder gives nothing both for a cue that clears the screen and for one that it cannot read."""
        colours = vobsub.colours(sample.data)
        if not colours or int.from_bytes(sample.data[:2]) > len(sample.data):
            raise _Damaged
        self._colours = colours
        display = super()._display(sample)
        if not display and any(colours.alphas):
            raise _Damaged
        return display or _cleared(sample)

    def _read(self, data: bytes) -> Size:
        return vobsub.canvas_size(self._track.header) or self._video_size

    def _bitmaps(self, rectangles: list[Any]) -> Iterator[Bitmap]:
        colours = self._colours
        for rectangle in rectangles:
            numbers, alphas = _numbers(rectangle), np.array(colours.alphas, np.uint8)
            if (palette := vobsub.palette(self._track.header)) is None:
                self._warn(Kind.ASSUMED(_NO_PALETTE, name=self._track.name))
            rgb = _guessed_greys(numbers, alphas) if palette is None else palette[colours.entries]
            yield Bitmap.of(
                numbers, rectangle.x, rectangle.y, np.column_stack((rgb, alphas)), colours.is_forced
            )


class _Broadcast(_Reader):
    def _samples(self) -> Iterator[Sample]:
        self._colours = dvb.Colours()
        return super()._samples()

    def _read(self, data: bytes) -> Size:
        self._colours.read(data)
        return self._colours.canvas

    def _bitmaps(self, rectangles: list[Any]) -> Iterator[Bitmap]:
        for rectangle in rectangles:
            if not (region := self._colours.region_at(rectangle.x, rectangle.y)):
                raise _Damaged
            depth, entries = region
            palette = dvb.default_palette(depth)
            palette[list(entries)] = _as_rgba(np.array(list(entries.values())).reshape(-1, 4), "bt601")
            yield Bitmap.of(_numbers(rectangle), rectangle.x, rectangle.y, palette)


READERS = {"pgssub": _BluRay, "dvdsub": _Dvd, "dvbsub": _Broadcast}


def _cleared(sample: Sample) -> Display:
    return Display(sample.start_s, math.inf, (0, 0), [])


def _numbers(rectangle: Any) -> np.ndarray:
    if not (rectangle.planes and rectangle.width and rectangle.height):
        return np.zeros((0, 0), np.uint8)
    return np.frombuffer(rectangle.planes[0], np.uint8).reshape(rectangle.height, rectangle.width)


def _as_rgba(entries: np.ndarray, matrix: str) -> np.ndarray:
    """From rows of Y, Cr, Cb and alpha."""
    to_signal = decoding_for(Colour("bt709", matrix=matrix, full_range=False), 8).to_signal
    rgb = entries[:, [0, 2, 1]] @ to_signal[:, :3].T + to_signal[:, 3]
    return np.column_stack((np.rint(255 * rgb.clip(0, 1)), entries[:, 3])).astype(np.uint8)


def _guessed_greys(numbers: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    """The more of a colour lies at the edge of the letters, the darker it is."""
    is_clear = np.pad(alphas[numbers] == 0, 1, constant_values=True)
    at_edge = is_clear[:-2, 1:-1] | is_clear[2:, 1:-1] | is_clear[1:-1, :-2] | is_clear[1:-1, 2:]
    counts, edge_counts = (np.bincount(each.ravel(), minlength=4) for each in (numbers, numbers[at_edge]))
    seen = sorted(np.flatnonzero(counts * alphas), key=lambda number: edge_counts[number] / counts[number])
    greys = np.zeros((4, 3), np.uint8)
    greys[seen] = np.linspace(255, 0, len(seen))[:, None]
    return greys
