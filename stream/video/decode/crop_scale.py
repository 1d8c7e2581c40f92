"""Bringing decoded frames to one shape: deinterlaced, cropped, turned, scaled and planar."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Generic, NamedTuple, TypeVar

from av import VideoFrame
from av.filter.graph import Graph

from ....kernels.cpu.frame.halving import LEAST_WIDTH_PX, halved
from ....kernels.errors import UsageError
from ...colour.description import Colour
from ...frame import Frame
from ...framing import Box, crop_box, framed_size
from ...options import InputOptions
from ...source import DisplayMatrix, Geometry, Margins
from ..demux.opening import MAX_VIDEO_PIXELS
from ..pixels import frame_of, is_readable, planar_format

Label = TypeVar("Label")
_SITING_NAMES = {(0.0, 0.5): "left", (0.5, 0.5): "center", (0.0, 0.0): "topleft", (0.5, 0.0): "top"}
_UNSPECIFIED = 2


def plan_geometry(
    first: VideoFrame,
    options: InputOptions,
    crop_px: tuple[int, ...] = (0, 0, 0, 0),
    pixel_aspect: Fraction = Fraction(1),
    matrix: DisplayMatrix | None = None,
    *,
    keeps_matrix: bool = False,
    keeps_aspect: bool = False,
    warn: Callable[[str], None] = lambda _message: None,
) -> Geometry:
    """Rotation and pixel shape are applied to the pixels unless the output can carry them."""
    width, height = first.width - sum(crop_px[:2]), first.height - sum(crop_px[2:])
    if min(width, height) < 1:
        width, height, crop_px = first.width, first.height, (0, 0, 0, 0)
    a, b, _, c, d, *_ = matrix or (1, 0, 0, 0, 1)
    turned = abs(b) + abs(c) > abs(a) + abs(d)
    flip_x, flip_y = (c < 0, b < 0) if turned else (a < 0, d < 0)

    def turn(width: int, height: int) -> tuple[int, int]:
        return (height, width) if turned else (width, height)

    margins = _margins(options, *turn(width, height), turned, flip_x, flip_y)
    width, height, _, _ = Box.within(margins, width, height)
    source_shape = width / height
    if not Fraction(1, 8) <= pixel_aspect <= 8:
        pixel_aspect = Fraction(1)
    square = turn(width if pixel_aspect == 1 else max(round(width * pixel_aspect / 2) * 2, 2), height)
    shown = framed_size(options, *square, warn)
    if keeps_aspect and shown == square and not options.size:
        shown = turn(width, height)
    else:
        pixel_aspect = Fraction(1)
    if math.prod(shown) > MAX_VIDEO_PIXELS:
        raise UsageError(
            f"{shown[0]}x{shown[1]} is above the limit of {MAX_VIDEO_PIXELS // 10**6} megapixels."
        )
    if keeps_matrix:
        return Geometry(
            *turn(*shown), crop_px, False, False, False, pixel_aspect, matrix, source_shape, margins
        )
    pixel_aspect = 1 / pixel_aspect if turned else pixel_aspect
    return Geometry(*shown, crop_px, turned, flip_x, flip_y, pixel_aspect, None, source_shape, margins)


def _margins(
    options: InputOptions, width: int, height: int, turned: bool, flip_x: bool, flip_y: bool
) -> Margins:
    """Round the crop of an upright picture of this size, on the sides that they have in the stored frame."""
    box = crop_box(options, width, height)
    across = (Fraction(box.x, width), Fraction(width - box.x - box.width, width))[:: -1 if flip_x else 1]
    down = (Fraction(box.y, height), Fraction(height - box.y - box.height, height))[:: -1 if flip_y else 1]
    return down + across if turned else across + down


class _Plan(NamedTuple):
    """For frames of one layout."""

    filters: list[tuple[str, ...]]
    chroma_siting: tuple[float, float]  # After the filters.
    halves: bool  # With our own kernel, last of all.


class CropScaler(Generic[Label]):
    """One frame comes out for each that goes in, with its label; deinterlacing delays it by one."""

    def __init__(
        self,
        geometry: Geometry,
        warn: Callable[[str], None],
        threads: int | None = None,
        *,
        deinterlaces: bool = True,
    ) -> None:
        self._geometry, self._warn, self._threads, self._deinterlaces = geometry, warn, threads, deinterlaces
        self._layout: tuple[object, ...] | None = None
        self._first_size: tuple[int, int] | None = None
        self._graph: Graph | None = None
        self._interlaced = False
        self._plan = _Plan([], (0.0, 0.5), False)
        self._waiting: deque[tuple[Colour, Label]] = deque()
        self._count = 0

    def push(self, picture: VideoFrame, colour: Colour, label: Label) -> Iterator[tuple[Frame, Label]]:
        """The frame's tags and timestamp may be overwritten."""
        self._interlaced = self._interlaced or (self._deinterlaces and bool(picture.interlaced_frame))
        layout = (picture.width, picture.height, picture.format.name, self._interlaced, colour.full_range)
        if layout != self._layout:
            yield from self.flush()
            self._plan = self._plan_for(picture, colour)
            self._layout, self._graph = layout, self._build(picture)
        if picture.format.name.startswith(("gray", "ya", "mono")):
            colour = replace(colour, matrix="rgb")
        if self._graph is None:
            yield self._finished(picture, colour), label
            return
        # Untagged, the filters move codes and convert no colour. Grey would otherwise be given a range.
        picture.colorspace = picture.color_trc = picture.color_primaries = _UNSPECIFIED
        picture.color_range = 0
        picture.pts, self._count = self._count, self._count + 1
        self._waiting.append((replace(colour, chroma_siting=self._plan.chroma_siting), label))
        self._graph.push(picture)
        yield from self._drain(self._graph)

    def flush(self) -> Iterator[tuple[Frame, Label]]:
        graph, self._graph, self._layout = self._graph, None, None
        if graph is not None and self._waiting:
            graph.push(None)
            yield from self._drain(graph)
            self._waiting.clear()

    def _drain(self, graph: Graph) -> Iterator[tuple[Frame, Label]]:
        while self._waiting:
            try:
                shaped = graph.vpull()
            except (BlockingIOError, EOFError):
                return
            colour, label = self._waiting.popleft()
            yield self._finished(shaped, colour), label

    def _finished(self, picture: VideoFrame, colour: Colour) -> Frame:
        frame = frame_of(picture, colour)
        if not self._plan.halves:
            return frame
        return replace(frame, storage=halved(frame.planes, colour.chroma_siting, frame.bit_depth))

    def _build(self, picture: VideoFrame) -> Graph | None:
        if not (steps := self._plan.filters):
            return None
        graph = Graph()
        graph.threads = self._threads or 0
        source = graph.add_buffer(
            width=picture.width, height=picture.height, format=picture.format, time_base=Fraction(1, 25)
        )
        graph.link_nodes(source, *(graph.add(*step) for step in steps), graph.add("buffersink")).configure()
        return graph

    def _plan_for(self, picture: VideoFrame, colour: Colour) -> _Plan:
        geometry, size = self._geometry, (picture.width, picture.height)
        self._first_size = self._first_size or size
        left, right, top, bottom = geometry.crop_px if size == self._first_size else (0, 0, 0, 0)
        width, height, kept_x, kept_y = Box.within(
            geometry.margins, size[0] - left - right, size[1] - top - bottom
        )
        # The transposing filter cannot take chroma that is halved one way only, nor can a crop split a sample.
        is_square = picture.format.chroma_width(16) == picture.format.chroma_height(16)
        splits_chroma = (kept_x | kept_y) % 2 == 1
        stays_halved = (is_square or not geometry.transpose) and not splits_chroma
        planar = planar_format(picture.format.name, stays_halved)
        steps: list[tuple[str, ...]] = []
        if self._interlaced:
            self._warn("The video is interlaced, and was deinterlaced at its frame rate.")
            steps.append(("bwdif", "mode=send_frame:deint=interlaced"))
        if size != self._first_size:
            self._warn(
                f"The picture's size changes midway; all of it was fitted to {geometry.width}×{geometry.height}."
            )
        if splits_chroma:  # Left to itself, FFmpeg would take the chroma to be centred.
            steps += [
                ("scale", f"iw:ih:in_chroma_loc={_SITING_NAMES[colour.chroma_siting]}"),
                ("format", planar),
            ]
        if (width, height) != size:
            steps.append(("crop", f"w={width}:h={height}:x={left + kept_x}:y={top + kept_y}:exact=1"))

        frame_size = (
            (geometry.height, geometry.width) if geometry.transpose else (geometry.width, geometry.height)
        )
        stretch = width / height / geometry.source_shape
        fitted = frame_size
        if abs(stretch - 1) > 0.02:
            shares = (min(stretch, 1), min(1 / stretch, 1))
            fitted = tuple(
                min(max(int(side * share) // 2 * 2, 2), side)
                for side, share in zip(frame_size, shares, strict=True)
            )  # type: ignore[assignment]
        x, y = colour.chroma_siting
        halves = fitted == frame_size and _can_halve(planar, (width, height), fitted)
        if fitted != (width, height) and not halves:
            siting = _SITING_NAMES[x, y]
            steps.append(
                (
                    "scale",
                    f"{fitted[0]}:{fitted[1]}:flags=bicubic:in_chroma_loc={siting}:out_chroma_loc={siting}",
                )
            )
        if fitted != frame_size:
            # Padding rounds odd sizes down, so pad to even and crop.
            steps.append(("pad", f"{frame_size[0] + 1}:{frame_size[1] + 1}:-1:-1"))
            steps.append(("crop", f"{frame_size[0]}:{frame_size[1]}:0:0:exact=1"))
        if geometry.transpose:
            steps.append(("transpose", "cclock_flip"))
            x, y = y, x
        steps += [("hflip",)] * geometry.flip_x + [("vflip",)] * geometry.flip_y
        if geometry.flip_y or picture.planes[0].line_size < 0:
            steps.append(("copy",))  # A flipped frame is only a view whose rows run backward.
        is_converted = planar == picture.format.name or splits_chroma
        if steps:
            steps = [*[("format", planar)] * (not is_converted), *steps, ("format", planar)]
        elif not is_converted and (halves or not is_readable(picture)):
            steps = [("format", planar)]
        return _Plan(steps, (1 - x if geometry.flip_x else x, 1 - y if geometry.flip_y else y), halves)


def _can_halve(planar: str, size: tuple[int, int], wanted: tuple[int, ...]) -> bool:
    """Our own kernel takes a fraction of the time of FFmpeg's, which serves any ratio."""
    return (
        planar.endswith(("p10le", "p12le"))
        and min(size) >= LEAST_WIDTH_PX
        and all(side == 2 * half and half % 2 == 0 for side, half in zip(size, wanted, strict=True))
    )
