"""A run's progress on its way from a worker's process to the job's."""

import pickle
import time
from collections.abc import Callable
from typing import Any

from .work import Progress

Event = tuple[Any, ...]
_INTERVAL_S = 0.5


class EventSender(Progress):
    """Sends the count of frames a few times a second. Events hold only plain types, as Dask needs."""

    def __init__(self, send: Callable[[Event], None]) -> None:
        self._send = send
        self._unsent: dict[int, int] = {}
        self._sent = 0.0

    def reach(self, index: int, frames: int) -> None:
        self._unsent[index] = frames
        if time.monotonic() - self._sent > _INTERVAL_S:
            self.flush()

    def flush(self) -> None:
        self._sent = time.monotonic()
        while self._unsent:
            self._send(("reach", *self._unsent.popitem()))

    def warn(self, message: str) -> None:
        self._send(("warn", pickle.dumps(message)))

    def note(self, message: str) -> None:
        self._send(("note", message))


def event_receiver(progress: Progress) -> Callable[[Event], None]:
    heard = set()

    def receive(event: Event) -> None:
        kind, *values = event
        if kind == "reach":
            progress.reach(*values)
        elif values[0] not in heard:  # Every worker says the same.
            heard.add(values[0])
            progress.warn(pickle.loads(values[0])) if kind == "warn" else progress.note(values[0])

    return receive
