"""Decoding, measuring, planning, rendering, overlaying and encoding, in threads with short queues between them."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Generic, NamedTuple, Protocol

from ..kernels.planes import DevicePlanes
from .ahead import Later, Value, ahead, done, side_by_side
from .colour.description import Colour
from .frame import Frame
from .mapper import FrameMapper, Mapped, Measured, Plan
from .picture import Item, Picture
from .report import Report
from .sink import Sink

if TYPE_CHECKING:
    from av import Packet

_SPARE_PLACES = 2  # In a queue, beside those for the frames that are being worked on.
_MAX_QUEUE_LENGTH, _QUEUE_PIXELS = 32, 16_000_000


class _Ahead(NamedTuple, Generic[Value]):
    result: Later[Value]
    room: int = 0  # For how many like it a queue has memory.


_ROOM = attrgetter("room")
Draw = Callable[[Picture], Picture]


class Overlay(Protocol):
    def at(self, time_s: float, canvas: Frame) -> Draw | None:
        """What draws on the frame of this time once it is rendered on the host. Frames are asked about in order."""


def map_picture(
    mapper: FrameMapper, picture: Picture, canvas_for: Callable[[int, int], Frame]
) -> tuple[Picture, Mapped]:
    """All three steps at once, for the live preview's own scheduler."""
    mapped = mapper.map(
        picture.frame, canvas_for(picture.frame.width, picture.frame.height), picture.is_equirectangular
    )
    return replace(picture, frame=mapped.frame, result=mapped.result), mapped


def run_pipeline(
    items: Iterable[Item], mapper: FrameMapper, sink: Sink, report: Report, overlay: Overlay | None = None
) -> None:
    """Joins a source's items, a mapper and a sink. The sink is written and finished on the caller's thread."""
    results = mapped_items(items, mapper, sink.colour, sink.canvas, report, overlay)
    with closing(results), mapper.announcing_compilation():  # Sources and sinks have kernels too.
        for item in results:
            with report.timing("encode"):
                if isinstance(item, Picture):
                    sink.write(item)
                    report.advance()
                else:
                    sink.write_packets(item)
    with report.timing("encode"):
        sink.finish()


def mapped_items(
    items: Iterable[Item],
    mapper: FrameMapper,
    colour: Colour,
    canvas_for: Callable[[int, int], Frame],
    report: Report,
    overlay: Overlay | None = None,
) -> Generator[Item, None, None]:
    """In order, with each picture mapped into a canvas of that colour. Closing this stops its threads."""
    at_once = mapper.frames_at_once
    length = at_once + _SPARE_PLACES

    def measuring() -> Iterator[_Ahead[list[Packet] | tuple[Picture, Measured]]]:
        with side_by_side("measure", at_once) as start, closing(_timed(items, report)) as decoded:
            for item in decoded:
                if isinstance(item, Picture):
                    yield _Ahead(start(partial(measure, item)), _room_for(item.frame))
                else:
                    yield _Ahead(done(item))

    def measure(picture: Picture) -> tuple[Picture, Measured]:
        return picture, mapper.measure(picture.frame, picture.is_equirectangular)

    def planning() -> Iterator[_Ahead[Item]]:
        with (
            side_by_side("render", at_once) as start,
            closing(ahead(measuring, "decode", length, _ROOM)) as source,
        ):
            for result, room in source:
                if isinstance(item := result(), list):
                    yield _Ahead(done(item))
                    continue
                picture, measured = item
                plan = mapper.plan(measured, colour)
                if not picture.is_lead:
                    canvas = canvas_for(picture.frame.width, picture.frame.height)
                    draw = overlay.at(float(picture.time_s), canvas) if overlay else None
                    canvas = canvas.empty_on_host() if draw and canvas.is_on_device else canvas
                    yield _Ahead(start(partial(render, picture, measured, plan, canvas, draw)), room)

    def render(picture: Picture, measured: Measured, plan: Plan, canvas: Frame, draw: Draw | None) -> Picture:
        frame, result = mapper.render(measured, plan, canvas)
        picture = replace(picture, frame=frame, result=result)
        return draw(picture) if draw else picture

    with closing(ahead(planning, "map", length, _ROOM)) as results:
        for result, _ in results:
            if isinstance(item := result(), Picture) and item.result:
                report.count(item.result)
            yield item


def _timed(items: Iterable[Item], report: Report) -> Generator[Item, None, None]:
    source = iter(items)
    try:
        while True:
            with report.timing("decode"):
                item = next(source, None)
            if item is None:
                return
            yield item
    finally:
        if isinstance(source, Generator):
            source.close()


def _room_for(frame: Frame) -> int:
    """Small frames wait in longer queues. One on a device is not yet scaled."""
    width, height = (
        frame.storage.layout[:2] if isinstance(frame.storage, DevicePlanes) else (frame.width, frame.height)
    )
    return min(_QUEUE_PIXELS // (width * height), _MAX_QUEUE_LENGTH)
