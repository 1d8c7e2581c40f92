"""What a conversion did, and how it tells the caller while it runs."""

import inspect
import json
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from ..kernels.notices import Kind, Notice
from ..operators.registry import SDR_DEFAULT

REPORT_VERSION = 1


def stored_notice(text: str) -> Notice:
    """A report on disk keeps only a warning's words."""
    return Kind.ADVICE("{text}", text=text)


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

    def detail(self, message: str) -> None:
        """Something routine, for a user who has asked to hear everything."""


class FrameResult(NamedTuple):
    """What mapping one frame found and cost."""

    operator: str
    backend: str
    size: tuple[int, int]
    is_cut: bool
    solver_cycles: int | None
    stage_seconds: dict[str, float]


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
    details: list[str] = field(default_factory=list, repr=False, compare=False)  # For a batch to pass on.
    settings: dict[str, Any] = field(default_factory=dict)  # By keyword, so that they repeat a conversion.

    def __getitem__(self, key: str) -> Any:
        return self.to_dict()[key]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "observer": Observer()}  # An observer belongs to its own process.

    def warn(self, message: Notice) -> None:
        """Records and announces a warning, once."""
        if message not in self.warnings:
            self.warnings.append(message)
            self.observer.warn(message)

    def warn_of(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self.warn(notice)

    def advance(self, frames: int = 1) -> None:
        """A caller's observer may take a count, as the manual has it, or no argument and one call a frame."""
        if _takes_count(self.observer.advance):
            self.observer.advance(frames)
        else:
            for _ in range(frames):
                self.observer.advance()

    def note(self, message: str) -> None:
        self.observer.note(message)

    def detail(self, message: str) -> None:
        self.details.append(message)
        self.observer.detail(message)

    def count(self, frame: FrameResult) -> None:
        self.cuts += [self.frames] * frame.is_cut
        self.solver_cycles += [] if frame.solver_cycles is None else [frame.solver_cycles]
        self.frames, self.backend, (self.width, self.height) = self.frames + 1, frame.backend, frame.size
        self.name_operator(frame.operator)
        self.add_seconds(frame.stage_seconds)

    def name_operator(self, name: str) -> None:
        """A stream that is partly SDR goes by the operator of its first HDR."""
        self.operator = name if self.operator in ("", SDR_DEFAULT) else self.operator

    def add_seconds(self, stage_seconds: dict[str, float]) -> None:
        for stage, seconds in stage_seconds.items():
            self.stage_seconds[stage] = self.stage_seconds.get(stage, 0.0) + seconds

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.add_seconds({stage: time.perf_counter() - started})

    def to_dict(self) -> dict[str, Any]:
        stored = {name: value for name, value in vars(self).items() if name not in ("observer", "details")}
        return stored | {"warnings": list(map(str, self.warnings))}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2) + "\n"


def _takes_count(advance: Callable[..., None]) -> bool:
    """Reading a signature costs a tenth of mapping a frame, so that of a method is remembered."""
    return _method_takes_count(advance.__func__) if inspect.ismethod(advance) else _takes(advance, 1)


@lru_cache(maxsize=16)
def _method_takes_count(function: Callable[..., None]) -> bool:
    return _takes(function, 2)


def _takes(function: Callable[..., None], argument_count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(argument_count))
    except TypeError:
        return False
    except ValueError:  # A built-in function, which has no signature.
        pass
    return True
