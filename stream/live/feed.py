"""What every live source offers: frames at the moment they are due, and word of how it is doing."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from ..colour.description import Colour
from ..picture import Picture
from ..source import Geometry, Shape
from .audio.chunks import Chunk

Kind = Literal["file", "picture", "camera", "stream", "pipe"]
State = Literal["connecting", "playing", "reconnecting", "ended"]

MAX_LATENESS_S, _MAX_WAIT_S = 0.25, 10.0


@dataclass(frozen=True)
class Arrival:
    picture: Picture
    # Counts unbroken runs of frames: a seek, a loop or a reconnection starts a new take, with new times.
    take: int
    ready_at: float  # time.monotonic() when it was both decoded and due.
    position_s: float = 0.0  # In a file.
    audio: Sequence[Chunk] = ()  # What has come since the last picture, on the same clock.


class Feed(Shape, ABC):
    """`run` has a thread to itself; the other methods and the attributes are for any thread."""

    # Known once there has been a frame.
    geometry: Geometry
    rate: Fraction
    time_base: Fraction

    def __init__(self, name: str, kind: Kind) -> None:
        self.name, self.kind = name, kind  # The name holds no password.
        self.state: State = "connecting"
        self.trouble = ""  # Why it is not playing.
        self.colour: Colour | None = None
        self.colour_facts: dict[str, tuple[str, str]] = {}
        self.duration_s: float | None = None  # Only of what can be sought in.
        self.has_audio = False  # Whether any was asked for, and is there.
        self.is_paused = False
        self.skipped = 0  # Frames left undecoded in order to catch up.
        self.reconnections = 0
        self._stopping = threading.Event()

    @property
    def is_file(self) -> bool:
        return self.kind in ("file", "picture")

    @abstractmethod
    def run(self, deliver: Callable[[Arrival], None]) -> None:
        """Deliver frames until stopped, or until no more can ever come."""

    def stop(self) -> None:
        self._stopping.set()

    def pause(self, is_paused: bool) -> None:
        self.is_paused = is_paused

    def seek(self, position_s: float) -> None:
        raise NotImplementedError("only a feed with a duration can seek")


class Pace:
    """Turns a source's times into waits. Time that was lost stays lost, so lateness never adds up."""

    def __init__(self) -> None:
        self._origin: float | None = None
        self.slips = 0

    def restart(self) -> None:
        self._origin = None

    def wait_s(self, time_s: float) -> float:
        now = time.monotonic()
        wait_s = 0.0 if self._origin is None else self._origin + time_s - now
        if self._origin is None or not -MAX_LATENESS_S < wait_s < _MAX_WAIT_S:
            self.slips += wait_s < 0
            self._origin, wait_s = now - time_s, 0.0
        return max(wait_s, 0.0)
