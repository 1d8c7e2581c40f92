"""Results on standard output; messages and the progress bar on standard error."""

from __future__ import annotations

import os
import re
import sys
import threading
import time
from typing import TYPE_CHECKING, Self

from .kernels.errors import OutputError
from .stream.report import Observer

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LOG_INTERVAL_S = 10.0


def printable(text: str) -> str:
    """File names and tags can hold terminal escapes, or bytes that are not text."""
    text = text.encode("utf-8", "backslashreplace").decode()
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def show(result: str) -> None:
    """What the output's encoding lacks is escaped: a pipe on Windows has no Greek."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(printable(result).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        discard_output()
        if isinstance(error, BrokenPipeError):
            raise
        raise OutputError(f"standard output: cannot write: {error.strerror}. Send it elsewhere.") from error


def discard_output() -> None:
    """After a failed write, or Python tries again at exit, and complains."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def say(message: str) -> None:
    if sys.stderr is not None:
        print(printable(message), file=sys.stderr, flush=True)


class Console(Observer):
    """Shows a bar on a terminal, and an occasional line in a log. `quiet` leaves only warnings."""

    def __init__(self, quiet: bool = False, unit: str = "frames", verbose: bool = False) -> None:
        self._quiet, self._unit, self._verbose = quiet, unit, verbose
        self._bar: tuple[Progress, TaskID] | None = None
        self._lock = threading.Lock()
        self._done = self._done_at_start = 0
        self._total: int | None = None
        self._started = self._logged = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        if self._bar:
            self._bar[0].stop()
            self._bar = None

    def begin(self, total_frames: int | None) -> None:
        self._total, self._done = total_frames, 0
        self._started = self._logged = time.monotonic()
        if self._bar:
            self._bar[0].reset(self._bar[1], total=total_frames)
        if self._quiet or self._bar or not sys.stderr.isatty():
            return
        from rich import console, progress

        bar = progress.Progress(
            progress.BarColumn(),
            progress.TextColumn("{task.description}", markup=False),
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        self._bar = bar, bar.add_task("", total=total_frames)
        bar.start()

    def advance(self, frames: int = 1) -> None:
        with self._lock:
            now = time.monotonic()
            if not self._done:  # Start-up and compiling say nothing about the speed to come.
                self._started, self._logged, self._done_at_start = now, now, frames
            self._done += frames
            if self._bar:
                self._bar[0].update(self._bar[1], completed=self._done, description=self._status(now))
            elif not self._quiet and now - self._logged >= _LOG_INTERVAL_S:
                self._logged = now
                say(self._status(now))

    def warn(self, message: str) -> None:
        say(f"warning: {message}")

    def note(self, message: str) -> None:
        if not self._quiet:
            say(message)

    def detail(self, message: str) -> None:
        if self._verbose:
            self.note(message)

    def _status(self, now: float) -> str:
        rate = (self._done - self._done_at_start) / max(now - self._started, 1e-6)
        if not rate:
            return f"{self._done} {self._unit}"
        speed = f"{rate:.1f} {'fps' if self._unit == 'frames' else self._unit + '/s'}"
        if not self._total or not 0 < self._done <= self._total:
            return f"{self._done} {self._unit}, {speed}"
        minutes, seconds = divmod(round((self._total - self._done) / rate), 60)
        return f"{self._done}/{self._total} {self._unit}, {speed}, {minutes}:{seconds:02d} left"
