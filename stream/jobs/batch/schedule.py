"""Handing jobs to workers: every core busy within a memory budget, and no file able to stop the rest."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import replace
from functools import partial

from ....kernels.cores import usable_cores
from ...report import Observer
from ..pool import MAX_WORKERS, POLL_S, LocalPool, run_in_pool, send_to_parent
from .memory import WORKER_BYTES, memory_budget_bytes, picture_bytes
from .plan import FileTask
from .work import Outcome, run_job

Finish = Callable[[Outcome], None]


class _Relay(Observer):
    def note(self, message: str) -> None:
        send_to_parent(message)


def run_job_in_pool(job: FileTask) -> Outcome:
    return run_in_pool(partial(run_job, observer=_Relay()), job)


def run_on(
    executor: Executor, jobs: Sequence[FileTask], workers: int | None, observer: Observer, finish: Finish
) -> None:
    """On an executor that the caller owns, which looks after its own memory."""
    observer.begin(len(jobs))
    waiting, suspects = deque(jobs), deque[FileTask]()
    lost = _feed(executor, run_job, waiting, workers or len(jobs), lambda _job: 0.0, finish, suspects)
    # Dask counts a worker's death against every job that it held, so each is tried again alone.
    lost = lost or _feed(executor, run_job, suspects, 1, lambda _job: 0.0, finish)
    for job in (*lost, *waiting, *suspects):
        finish(_failed(job, "the workers stopped. Run the batch again to go on."))


def run_pictures(
    jobs: Sequence[FileTask], cores: int | None, memory_bytes: int | None, observer: Observer, finish: Finish
) -> None:
    """Side by side in local processes."""
    from ....kernels.choice import find_card
    from ....kernels.cpu import backend  # noqa: F401 - loads numba once, for forked workers to share.
    from ..devices import MAX_CARD_PROCESSES, processes_that_fit

    cores, budget = cores or usable_cores(), memory_bytes or memory_budget_bytes()
    workers = max(min(cores, len(jobs), budget // (2 * WORKER_BYTES), MAX_WORKERS), 1)
    if jobs[0].options.running.backend == "cuda":  # `auto` leaves single pictures to the CPU.
        largest_bytes = max(picture_bytes(job.source) for job in jobs)
        workers = min(workers, MAX_CARD_PROCESSES, processes_that_fit(find_card(), largest_bytes))
    budget = max(budget - workers * WORKER_BYTES, 1)

    def share(job: FileTask) -> float:
        return 1.0 if workers == 1 else picture_bytes(job.source, job.options.output.gain_map) / budget

    # Large files go first, so that the last to finish is a small one.
    jobs = sorted(jobs, key=lambda job: -os.path.getsize(job.source) if os.path.isfile(job.source) else 0)
    waiting = deque(replace(job, options=job.options.having(threads=cores // workers)) for job in jobs)
    suspects: deque[FileTask] = deque()
    pool = LocalPool(workers, observer.note)
    try:
        observer.begin(len(jobs))
        while waiting or suspects:
            # A crash loses every running job, so each is tried again alone to find the one at fault.
            queue, slots = (suspects, 1) if suspects else (waiting, workers)
            lost = _feed(pool, run_job_in_pool, queue, slots, share, finish)
            if len(lost) == 1:
                finish(_failed(lost[0], "the conversion crashed or ran out of memory. Check the file."))
            else:
                suspects += lost
            if lost and (waiting or suspects):
                pool.stop()
                pool = LocalPool(workers, observer.note)
    finally:
        pool.stop()


def _feed(
    executor: Executor,
    function: Callable[[FileTask], Outcome],
    waiting: deque[FileTask],
    slots: int,
    share: Callable[[FileTask], float],
    finish: Finish,
    suspects: deque[FileTask] | None = None,
) -> list[FileTask]:
    """Run jobs while their shares of memory sum to 1 or less, or one runs alone.

    If the executor breaks, return the jobs lost with it, and leave the others in `waiting`.
    A job whose worker fails joins the `suspects`, or without them has failed.
    """
    running: dict[Future[Outcome], tuple[FileTask, float]] = {}
    lost: list[FileTask] = []
    next_share = None
    try:
        while running or (waiting and not lost):
            while waiting and not lost:
                # Estimated while the workers are busy, so that none waits for it.
                next_share = share(waiting[0]) if next_share is None else next_share
                in_use = sum(taken for _, taken in running.values())
                if running and (len(running) >= slots or in_use + next_share > 1):
                    break
                job = waiting.popleft()
                try:
                    running[executor.submit(function, job)] = (job, next_share)
                except BrokenExecutor:
                    lost.append(job)
                next_share = None
            for future in wait(running, POLL_S, FIRST_COMPLETED).done:
                job, _ = running.pop(future)
                # Dask cancels what it had queued when it loses its scheduler.
                error = BrokenExecutor() if future.cancelled() else future.exception()
                if isinstance(error, BrokenExecutor):
                    lost.append(job)
                elif error and suspects is not None:
                    suspects.append(job)
                else:
                    finish(_failed(job, f"its worker failed: {error}") if error else future.result())
    finally:
        for future in running:
            future.cancel()
    return lost


def _failed(job: FileTask, reason: str) -> Outcome:
    return Outcome(job.source, job.target, "failed", f"{job.source}: {reason}")
