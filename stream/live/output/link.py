"""Getting bytes to a receiver that may be absent, slow or restarted, without ever waiting for it."""

import json
import os
import subprocess
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Literal, cast

import av

from ....kernels.errors import UsageError
from ....kernels.notices import Kind
from ...report import Report
from ..address import trouble_in_words
from ..mailbox import Mailbox
from . import relay
from .destination import Destination

State = Literal["connecting", "sending", "reconnecting", "ended"]

_BACKED_UP_S = 0.25


class Connection:
    """A file for a muxer to write. It takes everything, so the writer must stop while it `is_backed_up`."""

    def __init__(self) -> None:
        self._piece = bytearray()
        self._unsent: Mailbox[tuple[bytes, float]] = Mailbox(sys.maxsize)
        self._oldest_at: float | None = None

    @property
    def is_backed_up(self) -> bool:
        oldest_at = self._oldest_at
        return oldest_at is not None and time.monotonic() - oldest_at > _BACKED_UP_S

    def write(self, data: bytes) -> int:
        self._piece += data
        return len(data)

    def send(self) -> None:
        """What has been written, as one piece."""
        if self._piece:
            self._unsent.put((bytes(self._piece), time.monotonic()))
            self._piece.clear()

    def end(self) -> None:
        self._unsent.close()

    def drain(self, write: Callable[[bytes], None]) -> None:
        """On the link's thread, until `end`."""
        while unsent := self._unsent.take():
            piece, self._oldest_at = unsent
            write(piece)
            self._oldest_at = None


class Link(ABC):
    """`run` has a thread to itself. Each time that a receiver is reached there is a new `connection`."""

    def __init__(self, destination: Destination, report: Report) -> None:
        self._destination, self._report = destination, report
        self.state: State = "connecting"
        self.trouble = ""
        self.reconnections = 0
        self.connection: Connection | None = None
        self._stopping = threading.Event()

    @abstractmethod
    def run(self) -> None: ...

    def stop(self) -> None:
        """`run` returns once what waits has been sent."""
        self._stopping.set()
        if connection := self.connection:
            connection.end()

    def abort(self) -> None:
        self.stop()

    def _send(self, write: Callable[[bytes], None]) -> None:
        """Until it is stopped, or `write` fails."""
        self.reconnections += self.state == "reconnecting"
        self.connection = connection = Connection()
        self.state, self.trouble = "sending", ""
        try:
            if not self._stopping.is_set():
                connection.drain(write)
        finally:
            self.connection = None


class PipeLink(Link):
    """Takes standard output for itself, so that no child, such as a browser, can print into the stream."""

    def __init__(self, destination: Destination, report: Report) -> None:
        super().__init__(destination, report)
        if sys.stdout.isatty():
            raise UsageError(
                "Standard output is a terminal. Pipe it to a program, or give --output an address."
            )
        self._descriptor = os.dup(sys.stdout.fileno())
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())

    def run(self) -> None:
        try:
            self._send(lambda piece: _write_all(self._descriptor, piece))
        except OSError as error:
            self.trouble = str(error.strerror).lower()
            self._report.warn(Kind.DROPPED("The output has stopped: {cause}.", cause=self.trouble))
        finally:
            self.state = "ended"
            os.close(self._descriptor)


class NetworkLink(Link):
    """Each connection is made by a relay, in a process of its own."""

    _relay: subprocess.Popen[bytes] | None = None

    def run(self) -> None:
        command, pipe = (sys.executable, "-P", relay.__file__), subprocess.PIPE
        while not self._stopping.is_set():
            with subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as process:
                self._relay = process
                self._use_relay(cast(IO[bytes], process.stdin).fileno(), cast(IO[bytes], process.stdout))
            self._stopping.wait(relay.RETRY_S)
        self.state = "ended"

    def abort(self) -> None:
        super().abort()
        if self._relay:
            self._relay.kill()

    def _use_relay(self, to_relay: int, news: IO[bytes]) -> None:
        name, url, has_told = self._destination.name, self._destination.url or "", False
        with suppress(OSError):  # It has ended, which is told below.
            _write_all(to_relay, json.dumps([url, dict(self._destination.options)]).encode() + b"\n")
        for line in news:
            if self._stopping.is_set():
                return
            if has_told := bool(failure := json.loads(line)):
                self._announce_loss(trouble_in_words(av.FFmpegError(*failure), url, "it does not answer"))
                continue
            self._report.note(f"{name}: sending.")
            with suppress(OSError):  # Its next line says why.
                self._send(
                    lambda piece: _write_all(to_relay, len(piece).to_bytes(relay.LENGTH_BYTES) + piece)
                )
                return
        if not has_told:
            self._announce_loss("the process that sends has ended")

    def _announce_loss(self, trouble: str) -> None:
        if not self.trouble and not self._stopping.is_set():
            self._report.note(f"{self._destination.name}: {trouble}. Trying again.")
        self.state, self.trouble = "connecting" if self.state == "connecting" else "reconnecting", trouble


def _write_all(descriptor: int, data: bytes) -> None:
    """With no buffer, whose lock a thread that is stuck here would still hold at exit."""
    unwritten = memoryview(data)
    while unwritten:
        unwritten = unwritten[os.write(descriptor, unwritten) :]
