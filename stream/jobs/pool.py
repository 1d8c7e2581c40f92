"""The local processes that convert a batch's pictures, or a video's segments."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Protocol, TypeVar

from ..output import remove_partial_files

MAX_WORKERS = 61 if sys.platform == "win32" else sys.maxsize  # Windows can wait on no more.
_STOP_GRACE_S = 5.0
_STOP_RETRY_S = 0.01
POLL_S = 0.1  # On Windows an endless wait would not hear Ctrl-C.

Result = TypeVar("Result")


class Task(Protocol):
    @property
    def target(self) -> Path: ...


class _Worker:
    """The state of this process, if it is a pool's worker."""

    is_converting = False
    messages: Connection


_worker = _Worker()


class _Stopped(BaseException):
    """Unwinds a worker, so that it removes its partial file."""


def send_to_parent(message: Hashable) -> None:
    with contextlib.suppress(OSError):
        _worker.messages.send(message)


def run_in_pool(function: Callable[[Any], Result], task: Task) -> Result:
    """In a LocalPool's worker, which ends as soon as it has cleaned up after a stop."""
    try:
        try:
            _worker.is_converting = True
            return function(task)
        finally:
            _worker.is_converting = False
    except _Stopped:
        os._exit(1)


class LocalPool(ProcessPoolExecutor):
    """Processes, so that a decoder that crashes on one file takes no other with it."""

    def __init__(self, workers: int, hear: Callable[[Any], None]) -> None:
        # A fork inherits what is imported already, but is safe only before any thread has started.
        has_threads = threading.active_count() > 1 or bool({"OpenImageIO", "av", "cupy"} & sys.modules.keys())
        method = "fork" if sys.platform == "linux" and not has_threads else "spawn"
        context = multiprocessing.get_context(method)
        messages, self._sender = context.Pipe(duplex=False)
        super().__init__(workers, context, _prepare_worker, (workers > 1, self._sender))
        self._unfinished: set[Path] = set()
        self.submit(int)  # Forks now, before any thread starts.
        self._relay = threading.Thread(target=_relay, args=(messages, hear), daemon=True)
        self._relay.start()

    def submit(self, function: Callable[..., Any], /, *jobs: Task) -> Future[Any]:  # type: ignore[override]
        targets = {job.target for job in jobs}

        def forget(future: Future[Any]) -> None:
            if not future.cancelled() and future.exception() is None:
                self._unfinished.difference_update(targets)

        self._unfinished.update(targets)
        future = super().submit(function, *jobs)
        future.add_done_callback(forget)
        return future

    def stop(self) -> None:
        """End the workers now, leaving no partial file."""
        workers = list((self._processes or {}).values())
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.join(_STOP_GRACE_S)
            if worker.is_alive():
                worker.kill()
        self.shutdown(cancel_futures=True)
        self._sender.close()
        self._relay.join(_STOP_GRACE_S)
        # A worker that crashed could not tidy up, and on Windows `terminate` lets none do so.
        for target in {target.parent: target for target in self._unfinished}.values():
            for worker in workers:
                remove_partial_files(target, worker.pid or 0)


def _relay(messages: Connection, hear: Callable[[Any], None]) -> None:
    """Each once, though every worker says that it is compiling."""
    heard = set()
    with messages, contextlib.suppress(EOFError, OSError):
        while True:
            if (message := messages.recv()) not in heard:
                heard.add(message)
                hear(message)


def _prepare_worker(shares_cores: bool, messages: Connection) -> None:
    _worker.messages = messages
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent hears Ctrl-C too, and stops us in order.
    signal.signal(signal.SIGTERM, _stop_worker)
    sys.unraisablehook = _repeat_lost_stop
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    if shares_cores:
        os.environ.update(OPENIMAGEIO_THREADS="1", OPENIMAGEIO_OPTIONS="exr_threads=-1")


def _stop_worker(_signal: int, _frame: object) -> None:
    if not _worker.is_converting:
        os._exit(1)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise _Stopped


def _repeat_lost_stop(lost: "sys.UnraisableHookArgs") -> None:
    """A stop that lands in a destructor cannot unwind the worker, so it is sent again."""
    if lost.exc_type is not _Stopped:
        return sys.__unraisablehook__(lost)
    signal.signal(signal.SIGTERM, _stop_worker)
    threading.Timer(_STOP_RETRY_S, _ask_to_stop).start()


def _ask_to_stop() -> None:
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGTERM)  # There `os.kill` runs no handler.
    else:
        os.kill(os.getpid(), signal.SIGTERM)


def _stop_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        _ask_to_stop()
        time.sleep(_STOP_GRACE_S)
        os._exit(1)
