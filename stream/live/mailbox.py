"""A hand-over between two threads in which the sender never waits."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Mailbox(Generic[Value]):
    """Holds the newest few values; by default one, so that the latest wins."""

    def __init__(self, capacity: int = 1) -> None:
        self.capacity = capacity
        self._values: deque[Value] = deque()
        self._changed = threading.Condition()
        self.is_closed = False

    def put(self, value: Value) -> Value | None:
        """Returns the value that had to make room, if any."""
        with self._changed:
            displaced = self._values.popleft() if len(self._values) >= self.capacity else None
            self._values.append(value)
            self._changed.notify()
            return displaced

    def put_if_empty(self, value: Value) -> None:
        with self._changed:
            if not self._values:
                self.put(value)

    def discard_while(self, is_stale: Callable[[Value], bool]) -> list[Value]:
        """From the oldest on, and never the newest."""
        with self._changed:
            discarded = []
            while len(self._values) > 1 and is_stale(self._values[0]):
                discarded.append(self._values.popleft())
            return discarded

    def take(self, timeout_s: float | None = None) -> Value | None:
        """Waits for a value; None once it is closed and empty, or the time is up."""
        with self._changed:
            self._changed.wait_for(lambda: self._values or self.is_closed, timeout_s)
            return self._values.popleft() if self._values else None

    def close(self) -> None:
        with self._changed:
            self.is_closed = True
            self._changed.notify_all()
