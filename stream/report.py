"""What a conversion did, and how it tells the caller while it runs."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

REPORT_VERSION = 1


class Observer:
    """Hears of a job's progress, possibly from other threads. This one ignores it."""

    def begin(self, total_frames: int | None) -> None:
        """The work starts; the total is an estimate."""

    def advance(self, frames: int = 1) -> None:
        pass

    def warn(self, message: str) -> None:
        pass

    def note(self, message: str) -> None:
        """Something that is worth saying but is not wrong."""


@dataclass
class Report:
    """Fields can also be read by key, as in the JSON form."""

    version: int = REPORT_VERSION
    input: str = ""
    output: str = ""
    frames: int = 0
    width: int = 0
    height: int = 0
    seconds: float = 0.0
    operator: str = ""
    backend: str = ""
    cuts: list[int] = field(default_factory=list)  # The first frame of each new shot, counted from 0.
    warnings: list[str] = field(default_factory=list)
    # Time spent in each stage. Stages overlap, so the sum can exceed `seconds`.
    stage_seconds: dict[str, float] = field(default_factory=dict)
    solver_cycles: list[int] = field(default_factory=list)  # One a frame, for operators that iterate.
    observer: Observer = field(default_factory=Observer, repr=False, compare=False)

    def __getitem__(self, key: str) -> Any:
        return self.to_dict()[key]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "observer": Observer()}  # An observer belongs to its own process.

    def warn(self, message: str) -> None:
        """Records and announces a warning, once."""
        if message not in self.warnings:
            self.warnings.append(message)
            self.observer.warn(message)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.stage_seconds[stage] = self.stage_seconds.get(stage, 0.0) + time.perf_counter() - started

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "observer"}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2) + "\n"
