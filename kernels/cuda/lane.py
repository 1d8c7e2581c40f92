"""A stream that one call borrows for its work on a frame, so that several frames overlap on the device."""

from __future__ import annotations

from typing import Any, TypeVar

from .bus import Bus

Owner = TypeVar("Owner")
_STAGING_SLOTS = 2  # The host fills one while the device takes the other.


class Lane:
    """Leaving its `with` block waits for all that it was given, and returns it to the idle lanes.

    Memory that is freed after that is at once fit for any other lane. Lanes belong to no thread, so there are only
    as many as were ever in use at once.
    """

    def __init__(self, cupy: Any, tally: Bus, idle: list[Lane]) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self.bus = Bus(cupy, _STAGING_SLOTS, tally)
        self._idle = idle
        self._kept: list[object] = []

    def keep(self, owner: Owner) -> Owner:
        """Keep memory from being freed until the lane has been left, even by way of an error."""
        self._kept.append(owner)
        return owner

    def __enter__(self) -> Lane:
        return self

    def __exit__(self, *_: object) -> None:
        self.bus.finish()
        self.stream.synchronize()
        self._kept.clear()
        self._idle.append(self)
