"""Bringing decoded frames to one shape: deinterlaced, cropped, turned, scaled and planar."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

from av import VideoFrame

from ....kernels.cpu.frame.halving import LEAST_WIDTH_PX, halved
from ....kernels.cpu.frame.turning import transposed
from ....kernels.notices import Kind, Warn
from ....kernels.planes import Transform
from ...colour.description import Colour
from ...frame import Frame
from ...source import Geometry
from ..device_frames import device_frame_of, downloaded, is_on_device
from ..filters import Filters, Step
from ..pixels import frame_of, is_readable, planar_format
from .geometry import transform_for, turned_siting

Label = TypeVar("Label")
_SITING_NAMES = {(0.0, 0.5): "left", (0.5, 0.5): "center", (0.0, 0.0): "topleft", (0.5, 0.0): "top"}
_UNSPECIFIED = 2
# Without accurate rounding, 8-bit codes come out a code wrong, which tone mapping can enlarge to five.
_SCALER = "flags=bicubic+accurate_rnd"


class _Plan(NamedTuple):
    """For frames of one layout."""

    transform: Transform
    filters: Sequence[Step] = ()  # FFmpeg's, which apply it to a frame on the host, but for a quarter turn.
    halves: bool = False  # With our own kernel, last of all.


class CropScaler(Generic[Label]):
    """One frame comes out for each that goes in, with its label; deinterlacing delays it by one.

    A frame on a device stays there, with a transform for the back end to apply, unless it must be deinterlaced.
    """

    def __init__(
        self, geometry: Geometry, warn: Warn, threads: int | None = None, *, deinterlaces: bool = True
    ) -> None:
        self._geometry, self._warn, self._threads, self._deinterlaces = geometry, warn, threads, deinterlaces
        self._layout: tuple[object, ...] | None = None
        self._first_size: tuple[int, int] | None = None
        self._filters: Filters | None = None
        self._interlaced = False
        self._plan: _Plan
        self._waiting: deque[tuple[Colour, Label]] = deque()
        self._count = 0

    def push(self, picture: VideoFrame, colour: Colour, label: Label) -> Iterator[tuple[Frame, Label]]:
        """The frame's tags and timestamp may be overwritten."""
        self._interlaced = self._interlaced or (self._deinterlaces and bool(picture.interlaced_frame))
        if self._interlaced:
            picture = downloaded(picture)
        layout = (
            picture.width,
            picture.height,
            picture.format.name,
            self._interlaced,
            colour.full_range,
            colour.chroma_siting,
        )
        if layout != self._layout:
            yield from self.flush()
            self._layout, self._plan = layout, self._plan_for(picture, colour)
            if self._plan.filters:
                self._filters = Filters(picture, self._plan.filters, self._threads or 0)
        if picture.format.name.startswith(("gray", "ya", "mono")):
            colour = replace(colour, matrix="rgb")
        if self._filters is None:
            yield self._finished(picture, colour), label
            return
        # Untagged, the filters move codes and convert no colour. Grey would otherwise be given a range.
        picture.colorspace = picture.color_trc = picture.color_primaries = _UNSPECIFIED
        picture.color_range = 0
        picture.pts, self._count = self._count, self._count + 1
        self._waiting.append((colour, label))
        yield from self._labelled(self._filters(picture))

    def flush(self) -> Iterator[tuple[Frame, Label]]:
        filters, self._filters, self._layout = self._filters, None, None
        if filters and self._waiting:
            yield from self._labelled(filters(None))
            self._waiting.clear()

    def _labelled(self, pictures: list[VideoFrame]) -> Iterator[tuple[Frame, Label]]:
        for picture in pictures:
            colour, label = self._waiting.popleft()
            yield self._finished(picture, colour), label

    def _finished(self, picture: VideoFrame, colour: Colour) -> Frame:
        transform = self._plan.transform
        if (siting := turned_siting(transform)) != colour.chroma_siting:
            colour = replace(colour, chroma_siting=siting)
        if is_on_device(picture):
            return device_frame_of(picture, colour, transform)
        frame = frame_of(picture, colour)
        if transform.transpose:
            frame = replace(frame, storage=transposed(frame.planes, transform.flip_x, transform.flip_y))
        if not self._plan.halves:
            return frame
        return replace(frame, storage=halved(frame.planes, colour.chroma_siting, frame.bit_depth))

    def _plan_for(self, picture: VideoFrame, colour: Colour) -> _Plan:
        geometry, size = self._geometry, (picture.width, picture.height)
        self._first_size = self._first_size or size
        if self._interlaced:
            self._warn(Kind.CHANGED("The video is interlaced, and was deinterlaced at its frame rate."))
        if size != self._first_size:
            template = "The picture's size changes midway; all of it was fitted to {width}×{height}."
            self._warn(Kind.CHANGED(template, width=geometry.width, height=geometry.height))
        transform = transform_for(geometry, size, size == self._first_size, colour)
        return _Plan(transform) if is_on_device(picture) else _host_plan(picture, transform, self._interlaced)


def _host_plan(picture: VideoFrame, transform: Transform, deinterlaces: bool) -> _Plan:
    (width, height, x, y), fitted, whole = transform.crop, transform.scaled_size, transform.padded_size
    # The kernels cannot take chroma that is subsampled downward only, nor can a crop split a sample.
    is_square = picture.format.chroma_width(16) == picture.format.chroma_height(16)
    fills_chroma = (x | y) % 2 == 1 or (transform.transpose and not is_square)
    planar = planar_format(picture.format.name, not fills_chroma)
    siting = _SITING_NAMES[transform.chroma_siting]
    halves = fitted == whole and _can_halve(planar, (width, height), fitted)

    steps: list[Step] = [("bwdif", "mode=send_frame:deint=interlaced")] * deinterlaces
    if fills_chroma:  # Left to itself, FFmpeg would take the chroma to be centred.
        steps += [("scale", f"iw:ih:{_SCALER}:in_chroma_loc={siting}"), ("format", planar)]
    if (width, height) != (picture.width, picture.height):
        steps.append(("crop", f"w={width}:h={height}:x={x}:y={y}:exact=1"))
    if fitted != (width, height) and not halves:
        steps.append(
            ("scale", f"{fitted[0]}:{fitted[1]}:{_SCALER}:in_chroma_loc={siting}:out_chroma_loc={siting}")
        )
    if fitted != whole:  # Padding rounds odd sizes down, so pad to even and crop.
        steps += [
            ("pad", f"{whole[0] + 1}:{whole[1] + 1}:-1:-1"),
            ("crop", f"{whole[0]}:{whole[1]}:0:0:exact=1"),
        ]
    if not transform.transpose:
        steps += [("hflip",)] * transform.flip_x + [("vflip",)] * transform.flip_y
    # A flipped frame is only a view whose rows run backward. A small crop would keep all of its source in memory.
    is_small_view = fitted == (width, height) and 2 * width * height < picture.width * picture.height
    if picture.planes[0].line_size < 0 or ((transform.flip_y or is_small_view) and not transform.transpose):
        steps.append(("copy",))
    is_converted = planar == picture.format.name or fills_chroma
    if steps:
        steps = [*[("format", planar)] * (not is_converted), *steps, ("format", planar)]
    elif not is_converted and (halves or transform.transpose or not is_readable(picture)):
        steps = [("format", planar)]
    return _Plan(transform, steps, halves)


def _can_halve(planar: str, size: tuple[int, int], wanted: tuple[int, ...]) -> bool:
    """Our own kernel takes a fraction of the time of FFmpeg's, which serves any ratio."""
    return (
        planar.endswith(("p10le", "p12le"))
        and min(size) >= LEAST_WIDTH_PX
        and all(side == 2 * half and half % 2 == 0 for side, half in zip(size, wanted, strict=True))
    )
