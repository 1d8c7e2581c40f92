"""Decoding, tone mapping and encoding, overlapped in threads with short queues between them."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from .colour import Colour
from .frame import Frame
from .mapper import FrameMapper
from .priority import decoders_among, give_way

if TYPE_CHECKING:
    from av import Packet

Value = TypeVar("Value")

QUEUE_LENGTH = 3
_HELD_UP_VALUES = 8
_POLL_S = 0.1
_JOIN_S = 1.0
_END = object()


@dataclass(frozen=True)
class Picture:
    frame: Frame
    time_s: Fraction  # On the output's timeline.
    duration_s: Fraction
    canvas: Any = None  # Whatever the sink gave with the planes to map into.

    @classmethod
    def at(cls, frame: Frame, time_s: Fraction, duration_s: Fraction) -> Picture:
        return cls(replace(frame, time_s=float(time_s)), time_s, duration_s)


# Sound and subtitles travel in lists, so that many small packets do not crowd pictures out of a queue.
Item = Picture | list["Packet"]


class Sink(Protocol):
    colour: Colour

    def canvas(self, width: int, height: int) -> tuple[Frame, Any]:
        """Planes to map the next frame into, and anything that `write` needs with them."""

    def write(self, picture: Picture) -> None: ...

    def write_packets(self, packets: list[Packet]) -> None: ...


def run_pipeline(
    items: Iterable[Item], mapper: FrameMapper, sink: Sink, source_threads: Iterable[int] = ()
) -> None:
    """Pictures from before time 0 only warm the temporal state. The sink is written on the caller's thread.

    `source_threads` are those that began while the source was being opened.
    """
    report = mapper.report

    def favour_sink() -> None:
        give_way([threading.get_native_id(), *decoders_among(source_threads)])

    def decoded() -> Iterator[Item]:
        source = iter(items)
        try:
            while True:
                with report.timing("decode"):
                    item = next(source, None)
                if item is None:
                    return
                yield item
        finally:
            getattr(source, "close", lambda: None)()

    def mapped() -> Iterator[Item]:
        with closing(ahead(decoded, "decode")) as source:
            for item in source:
                if not isinstance(item, Picture):
                    yield item
                    continue
                frame = item.frame
                if item.time_s < 0:
                    mapper.warm(frame, sink.colour)
                    continue
                output, canvas = sink.canvas(frame.width, frame.height)
                mapper.map(frame, output)
                yield replace(item, frame=output, canvas=canvas)

    with closing(ahead(mapped, "map", favour_sink)) as results:
        for result in results:
            with report.timing("encode"):
                if isinstance(result, Picture):
                    sink.write(result)
                    report.observer.advance()
                else:
                    sink.write_packets(result)


def ahead(
    produce: Callable[[], Iterator[Value]], name: str, when_held_up: Callable[[], None] | None = None
) -> Generator[Value, None, None]:
    """Run a generator in a thread, a few values ahead. Its errors are raised here; closing this stops it.

    `when_held_up` is called once in that thread, if the consumer proves to be the slower of the two.
    """
    values: queue.Queue[Any] = queue.Queue(QUEUE_LENGTH)
    stop = threading.Event()
    failure: list[BaseException] = []

    def offer(value: object) -> None:
        while not stop.is_set():
            with suppress(queue.Full):
                return values.put(value, timeout=_POLL_S)

    def work() -> None:
        try:
            with closing(produce()) as source:  # type: ignore[type-var]
                held_up = 0
                for value in source:
                    if when_held_up and held_up < _HELD_UP_VALUES:
                        held_up = held_up + 1 if values.full() else max(held_up - 1, 0)
                        if held_up == _HELD_UP_VALUES:
                            when_held_up()
                    offer(value)
                    if stop.is_set():
                        break
        except BaseException as error:
            failure.append(error)
        offer(_END)

    # A daemon, since a thread that waits on a silent pipe, or compiles, cannot be made to stop.
    thread = threading.Thread(target=work, name=f"tonestream-{name}", daemon=True)
    thread.start()
    try:
        while (value := values.get()) is not _END:
            yield value
        if failure:
            raise failure[0]
    finally:
        stop.set()
        thread.join(_JOIN_S)
