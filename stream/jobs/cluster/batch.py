"""A batch on a cluster: each picture is a task, and each video a segmented job."""

import hashlib
import os
import secrets
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, InvalidStateError, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...options import Options
from ...output import PathLike, cannot_write, trial_file
from ..batch.plan import FileTask
from ..batch.run import BatchObserver, BatchResult, run_batch
from ..batch.work import Outcome
from .connection import (
    ask_workers,
    connect,
    folder_problem,
    options_for_a_task,
    shared_client,
    tasks_by_host,
    worker_threads,
)

# This machine reads and joins each video, so only so many are in progress at once.
_MAX_OPEN_VIDEOS = 16
_MAX_QUEUED_FILES = 1000  # Enough to keep a large cluster busy; the rest of a library waits here.
_ORPHAN_S = 1.0  # Time for Dask to cancel what it can, once it has lost its scheduler.


def run_batch_on_cluster(
    inputs: Sequence[PathLike],
    out_dir: PathLike,
    options: Options,
    observer: BatchObserver,
    *,
    video_format: str | None = None,
) -> BatchResult:
    inputs, out_dir = [os.path.abspath(path) for path in inputs], os.path.abspath(out_dir)
    with _ClusterExecutor(inputs, Path(out_dir), options, observer) as executor:
        return run_batch(
            inputs,
            out_dir,
            options,
            observer,
            video_format=video_format,
            executor=executor,
            workers=_MAX_QUEUED_FILES,
        )


class _ClusterExecutor(Executor):
    """Connects at the first job, so that a batch with nothing to do, or a wrong option, needs no cluster."""

    def __init__(
        self, inputs: Sequence[PathLike], out_dir: Path, options: Options, observer: BatchObserver
    ) -> None:
        self._inputs, self._out_dir, self._options, self._observer = inputs, out_dir, options, observer
        self._stack = ExitStack()
        self._client: Any = None
        self._stopped = threading.Event()
        self._name, self._claims = secrets.token_hex(4), set[Path]()
        self._pending: set[Future[Outcome]] = set()

    def submit(self, function: Callable[..., Outcome], job: FileTask) -> Future[Outcome]:  # type: ignore[override]
        if self._client is None:
            self._connect()
        if self._client.status != "running":
            raise BrokenExecutor
        if job.is_video and job.options.output.format != "null" and not job.options.output.target_size:
            return self._videos.submit(self._direct_video, function, job)
        whole = replace(job, options=job.options.having(cluster=None, resume=False, segment=None))
        digest = hashlib.sha256(os.fsencode(job.target)).hexdigest()[:16]
        self._claims.add(claim := self._out_dir / f".tonestream-{self._name}-{digest}")
        future: Future[Outcome] = self._tasks.submit(_run_whole, function, whole, self._tasks_by_host, claim)

        def release_unless_lost(done: Future[Outcome]) -> None:
            if not done.cancelled() and done.exception() is None:
                self._release(claim)

        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        future.add_done_callback(release_unless_lost)
        return future

    def _fail_orphans(self) -> None:
        """If the scheduler goes while a result is being fetched, Dask never settles that task's future."""
        orphans: set[Future[Outcome]] = set()
        while not self._stopped.wait(_ORPHAN_S):
            for future in orphans:
                with suppress(InvalidStateError):
                    future.set_exception(BrokenExecutor())
            orphans = set() if self._client.status == "running" else self._pending.copy()

    def _release(self, claim: Path) -> None:
        self._claims.discard(claim)
        with suppress(OSError):
            claim.unlink()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._stopped.set()
        self._stack.close()
        for claim in tuple(self._claims):
            self._release(claim)

    def _connect(self) -> None:
        client = self._client = self._stack.enter_context(connect(self._options.running, self._observer))
        self._check_workers()
        self._tasks, self._tasks_by_host = client.get_executor(pure=False), tasks_by_host(client)
        self._videos = ThreadPoolExecutor(min(sum(worker_threads(client).values()) + 1, _MAX_OPEN_VIDEOS))
        self._stack.callback(self._videos.shutdown, cancel_futures=True)
        threading.Thread(target=self._fail_orphans, name="tonestream-orphans", daemon=True).start()

    def _check_workers(self) -> None:
        token = None
        try:
            token = None if self._options.output.format == "null" else trial_file(self._out_dir)
            ask_workers(self._client, _find_problem, list(filter(_is_readable, self._inputs)), token)
        except OSError as error:
            raise cannot_write(self._out_dir, error) from error
        finally:
            if token:
                self._release(token)

    def _direct_video(self, function: Callable[..., Outcome], job: FileTask) -> Outcome:
        shared_client.set((self._client, self._stopped))
        return function(job)


def _is_readable(path: PathLike) -> bool:
    return os.access(path, os.R_OK)


def _find_problem(inputs: list[str], token: Path | None) -> str:
    unread = next((path for path in inputs if not _is_readable(path)), None)
    return f"cannot read {unread}" if unread else folder_problem(token) if token else ""


def _run_whole(
    function: Callable[[FileTask], Outcome], job: FileTask, tasks: dict[str, int], claim: Path
) -> Outcome:
    """`claim` is a file that says the output is this task's own, should a worker die just after writing it."""
    options = options_for_a_task(job.options, tasks)
    if not options.running.overwrite and options.output.format != "null":
        with suppress(OSError):  # The conversion meets the same fault, and explains it.
            if not os.path.lexists(job.target):
                claim.touch()
            elif claim.exists():
                options = options.having(overwrite=True)
    return function(replace(job, options=options))
