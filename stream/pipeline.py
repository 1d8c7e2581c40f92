"""Decoding, tone mapping and encoding, overlapped in threads with short queues between them."""

import queue
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, TypeVar

from .frame import Frame
from .mapper import FrameMapper, Mapped
from .picture import Item, Picture
from .report import Report
from .sink import Sink

Value = TypeVar("Value")

QUEUE_LENGTH = 3
_POLL_S = 0.1
_JOIN_S = 1.0
_END = object()


def map_picture(
    mapper: FrameMapper, picture: Picture, canvas_for: Callable[[int, int], Frame]
) -> tuple[Picture, Mapped]:
    """The step that the pipeline shares with the live preview's own scheduler."""
    output = canvas_for(picture.frame.width, picture.frame.height)
    mapped = mapper.map(picture.frame, output, picture.is_equirectangular)
    return replace(picture, frame=output, result=mapped.result), mapped


def run_pipeline(
    items: Iterable[Item], mapper: FrameMapper, sink: Sink, report: Report, queue_length: int = QUEUE_LENGTH
) -> None:
    """Joins a source's items, a mapper and a sink. The sink is written and finished on the caller's thread."""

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
        with closing(ahead(decoded, "decode", queue_length)) as source:
            for item in source:
                if not isinstance(item, Picture):
                    yield item
                elif item.is_lead:
                    mapper.warm(item.frame, sink.colour)
                else:
                    yield map_picture(mapper, item, sink.canvas)[0]

    with closing(ahead(mapped, "map", queue_length)) as results:
        for done in results:
            if isinstance(done, Picture) and done.result:
                report.count(done.result)
            with report.timing("encode"):
                if isinstance(done, Picture):
                    sink.write(done)
                    report.observer.advance()
                else:
                    sink.write_packets(done)
    with report.timing("encode"):
        sink.finish()


def ahead(
    produce: Callable[[], Iterator[Value]], name: str, length: int = QUEUE_LENGTH
) -> Generator[Value, None, None]:
    """Run a generator in a thread, up to `length` values ahead. Its errors are raised here; closing this stops it."""
    # Each value takes a token from `room`. Two of these queues cost a fraction of what one bounded queue does.
    values: queue.SimpleQueue[Any] = queue.SimpleQueue()
    room: queue.SimpleQueue[None] = queue.SimpleQueue()
    stop = threading.Event()
    failure: list[BaseException] = []

    def make_room(count: int) -> None:
        for _ in range(count):
            room.put(None)

    def take() -> Any:
        while True:
            with suppress(queue.Empty):  # On Windows an endless wait would not hear Ctrl-C.
                return values.get(timeout=_POLL_S)

    def work() -> None:
        try:
            with closing(produce()) as source:  # type: ignore[type-var]
                for value in source:
                    room.get()
                    values.put(value)
                    if stop.is_set():
                        break
        except BaseException as error:
            failure.append(error)
        values.put(_END)

    # A daemon, since a thread that waits on a silent pipe, or compiles, cannot be made to stop.
    thread = threading.Thread(target=work, name=f"tonestream-{name}", daemon=True)
    make_room(length)
    thread.start()
    taken, batch = 0, length - QUEUE_LENGTH + 1  # A full queue is refilled only when it runs low.
    try:
        while (value := take()) is not _END:
            if (taken := taken + 1) % batch == 0:
                make_room(batch)
            yield value
        if failure:
            raise failure[0]
    finally:
        stop.set()
        make_room(1)
        thread.join(_JOIN_S)
