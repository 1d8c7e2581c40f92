"""The local processes that convert a batch's pictures."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from ..output import remove_partial_files
from ..report import Observer
from .batch.plan import FileTask
from .batch.work import Outcome, run_job

MAX_WORKERS = 61 if sys.platform == "win32" else sys.maxsize  # Windows can wait on no more.
_STOP_GRACE_S = 5.0
_STOP_RETRY_S = 0.01


class _Worker(Observer):
    """The state of this process, if it is a pool's worker."""

    is_converting = False
    notes: Connection

    def note(self, message: str) -> None:
        with contextlib.suppress(OSError):
            self.notes.send(message)


_worker = _Worker()


class _Stopped(BaseException):
    """Unwinds a worker, so that it removes its partial file."""


def run_job_in_pool(job: FileTask) -> Outcome:
    """`run_job` for a LocalPool's worker, which ends as soon as it has cleaned up after a stop."""
    try:
        _worker.is_converting = True
        outcome = run_job(job, _worker)
        _worker.is_converting = False
    except _Stopped:
        os._exit(1)
    return outcome


class LocalPool(ProcessPoolExecutor):
    """Processes, so that a decoder that crashes on one file takes no other with it."""

    def __init__(self, workers: int, note: Callable[[str], None]) -> None:
        # A fork inherits what is imported already, but is safe only before any thread has started.
        has_threads = threading.active_count() > 1 or bool({"OpenImageIO", "av", "cupy"} & sys.modules.keys())
        method = "fork" if sys.platform == "linux" and not has_threads else "spawn"
        context = multiprocessing.get_context(method)
        notes, self._note_sender = context.Pipe(duplex=False)
        super().__init__(workers, context, _prepare_worker, (workers > 1, self._note_sender))
        self._unfinished: set[Path] = set()
        self.submit(int)  # Forks now, before any thread starts.
        threading.Thread(target=_relay_notes, args=(notes, note), daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *jobs: FileTask) -> Future[Any]:  # type: ignore[override]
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
        self._note_sender.close()
        # A worker that crashed could not tidy up, and on Windows `terminate` lets none do so.
        for target in {target.parent: target for target in self._unfinished}.values():
            for worker in workers:
                remove_partial_files(target, worker.pid or 0)


def _relay_notes(notes: Connection, note: Callable[[str], None]) -> None:
    """Each once, though every worker says that it is compiling."""
    heard = set()
    with notes, contextlib.suppress(EOFError, OSError):
        while True:
            if (message := notes.recv()) not in heard:
                heard.add(message)
                note(message)


def _prepare_worker(shares_cores: bool, notes: Connection) -> None:
    _worker.notes = notes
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
