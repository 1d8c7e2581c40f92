"""Running a stage of the pipeline in threads, a little ahead of the stage that takes its results."""

import queue
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

Value = TypeVar("Value")
Later = Callable[[], Value]  # Gives a result, waiting for it if need be.

_POLL_S = 0.1
_JOIN_S = 1.0
_END = object()


def ahead(
    produce: Callable[[], Iterator[Value]],
    name: str,
    length: int = 3,
    room_for: Callable[[Value], int] = lambda _: 0,
) -> Generator[Value, None, None]:
    """Run a generator in a thread, up to `length` values ahead. Its errors are raised here; closing this stops it.

    The queue grows to what `room_for` says of the first value that asks for more. It is then refilled only when it is
    down to `length`, so that each stage does many values in a row, while its code is still in the cache.
    """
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
    taken = growth = 0
    try:
        while (value := take()) is not _END:
            if not growth:
                make_room(growth := max(room_for(value) - length, 0))
            if (taken := taken + 1) > growth:
                make_room(taken)
                taken = 0
            yield value
        if failure:
            raise failure[0]
    finally:
        stop.set()
        make_room(1)
        thread.join(_JOIN_S)


def done(result: Value) -> Later[Value]:
    return lambda: result


@contextmanager
def side_by_side(name: str, threads: int) -> Iterator[Callable[[Later[Value]], Later[Value]]]:
    """Gives a function that starts a piece of work. With one thread, that function does the work itself."""
    if threads == 1:
        yield lambda work: done(work())
        return
    with ThreadPoolExecutor(threads, f"tonestream-{name}") as pool:
        yield lambda work: pool.submit(work).result
