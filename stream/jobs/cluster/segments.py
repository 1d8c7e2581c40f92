"""Segments as Dask tasks. Dask schedules them, and gives a dead worker's to another."""

import os
import queue
import secrets
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from distributed import Client, Future, KilledWorker, get_worker

from ....kernels.errors import BackendError, InputError, TonestreamError
from ....kernels.version import VERSION
from ..segments.events import EventSender, event_receiver
from ..segments.identity import content_digest
from ..segments.work import Progress, SegmentedJob, convert_run
from .connection import (
    answer,
    ask_workers,
    folder_problem,
    options_for_a_task,
    scheduler_lost,
    shared_client,
    tasks_by_host,
    unfit_worker,
    wait_for_a_worker,
)

_STORAGE_POLL_S = 0.5
_POLL_S = 2
STORAGE_LAG_S = 70  # NFS remembers for up to a minute that a file was not there.


@dataclass(frozen=True)
class _Order:
    """What all the tasks of a round have in common."""

    job: SegmentedJob
    checks_seam: bool
    topic: str  # For progress events.
    tasks_by_host: dict[str, int]
    version: str


def check_workers(client: Client, job: SegmentedJob) -> None:
    ask_workers(client, find_problem, job.source, job.content_digest, job.token)


def find_problem(source: str, expected_digest: str, token: Path) -> str:
    """What keeps this machine from the job's files, if anything does."""
    try:
        if content_digest(source) != expected_digest:
            return f"sees another file at {source}"
    except InputError:
        return f"cannot read {source}"
    return folder_problem(token)


def convert_remotely(
    client: Client, job: SegmentedJob, progress: Progress, runs: list[range], *, checks_seam: bool
) -> None:
    topic = f"tonestream-{secrets.token_hex(4)}"
    receive = event_receiver(progress)
    client.subscribe_topic(topic, lambda stamped: receive(stamped[1]))
    sharing = tasks_by_host(client, None if shared_client.get() else len(runs))
    order = _Order(job, checks_seam, topic, sharing, VERSION)
    try:
        # A worker's death counts against all the tasks that it held, so each is tried again alone.
        for suspect in _run_tasks(client, order, progress, runs):
            if _run_tasks(client, order, progress, [suspect]):
                raise BackendError(
                    f"{job.source}: one segment ended every worker that took it. Give the workers more memory, "
                    "or --nthreads 1."
                )
    except CancelledError as error:
        raise scheduler_lost() from error
    finally:
        with suppress(Exception):  # The scheduler may have gone.
            client.unsubscribe_topic(topic)
    wait_until_visible([job.paths[index] for run in runs for index in run], progress)


def _run_tasks(client: Client, order: _Order, progress: Progress, runs: list[range]) -> list[range]:
    """Returns the runs that Dask gave up, because workers died under them."""
    name = f"{order.topic}-{secrets.token_hex(2)}"
    futures = {
        client.submit(
            _convert_task, order, run.start, run.stop, key=f"{name}-{run.start}", priority=-run.start
        ): run
        for run in runs
    }
    try:
        done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(done.put)
        left, given_up = len(futures), []
        while left:
            wait_for_a_worker(client, progress)
            with suppress(queue.Empty):
                future, left = done.get(timeout=_POLL_S), left - 1
                try:
                    if failure := future.result():
                        raise failure
                except KilledWorker:
                    given_up.append(futures[future])
        return given_up
    finally:
        with suppress(Exception):
            for future in futures:
                future.release()


def wait_until_visible(paths: list[Path], progress: Progress) -> None:
    """Until this machine sees the files that workers have written, or it is plain that it never will."""
    deadline, is_announced = time.monotonic() + STORAGE_LAG_S, False
    while paths and time.monotonic() < deadline:
        os.listdir(paths[0].parent)  # Opening a folder makes NFS ask its server whether it has changed.
        if paths := [path for path in paths if not path.exists()]:
            if not is_announced:
                is_announced = True
                progress.note("Waiting for the shared storage to show the finished segments.")
            time.sleep(_STORAGE_POLL_S)


def _convert_task(order: _Order, first: int, stop: int) -> TonestreamError | None:
    """A failure is returned, so that the worker's log gets no traceback for it."""
    worker, job = get_worker(), order.job
    # It may have joined since the others were asked.
    if problem := answer(order.version, find_problem, (job.source, job.content_digest, job.token)):
        return unfit_worker(worker.address, problem)
    progress = EventSender(partial(worker.log_event, order.topic))
    job = replace(job, options=options_for_a_task(job.options, order.tasks_by_host))
    try:
        convert_run(job, range(first, stop), progress, checks_seam=order.checks_seam)
    except TonestreamError as error:
        return type(error)(f"{error} (On worker {worker.address}.)")
    finally:
        progress.flush()
    return None
