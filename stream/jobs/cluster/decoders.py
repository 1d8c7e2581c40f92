"""`--cluster local` on a card with several NVDEC engines: a process for each, since one video stream uses only one.

Plain processes start sooner than Dask's, which counts when a film takes seconds.
"""

from __future__ import annotations

import math
from concurrent.futures import FIRST_EXCEPTION, BrokenExecutor, wait
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ....kernels.cores import usable_cores
from ....kernels.errors import BackendError
from ...options import Running
from ...report import Report
from ..batch.memory import PIPELINE_BYTES, memory_budget_bytes
from ..costs import Workload
from ..devices import card_bytes, fastest_route, processes_that_fit, usable_card
from ..pool import POLL_S, LocalPool, run_in_pool, send_to_parent
from ..segments.events import EventSender, event_receiver
from ..segments.plan import LEAD_S
from ..segments.work import Progress, SegmentedJob, convert_run


class _Task(NamedTuple):
    job: SegmentedJob
    run: range
    checks_seam: bool

    @property
    def target(self) -> Path:
        """The pool clears up beside it."""
        return self.job.paths[self.run[0]]


def count_decoders(running: Running, work: Workload, report: Report) -> int:
    """How many processes can decode this job on the card at once; 0 if it is not for NVDEC."""
    if not fastest_route(running, work).decoder.keeps_on_device:
        return 0
    if not (card := usable_card(running, work, report)):
        return 0
    in_host_memory = max(memory_budget_bytes() // PIPELINE_BYTES, 1)
    return min(card.decoders, processes_that_fit(card, card_bytes(work)), usable_cores(), in_host_memory)


def even_length_s(duration_s: Fraction, decoders: int, longest_s: Fraction) -> Fraction:
    """Of segments that go evenly into the decoders, and are not outweighed by their leads."""
    return max(duration_s / (decoders * max(math.ceil(duration_s / (decoders * longest_s)), 1)), LEAD_S)


def convert_side_by_side(
    decoders: int, job: SegmentedJob, progress: Progress, runs: list[range], *, checks_seam: bool
) -> None:
    workers = min(decoders, len(runs))
    threads = job.options.running.threads or math.ceil(usable_cores() / workers)
    job = replace(job, options=job.options.having(threads=threads))
    pool = LocalPool(workers, event_receiver(progress))
    try:
        left = {
            pool.submit(partial(run_in_pool, _convert_task), _Task(job, run, checks_seam)) for run in runs
        }
        while left:
            done, left = wait(left, POLL_S, FIRST_EXCEPTION)
            for future in done:
                future.result()
    except BrokenExecutor as error:
        raise BackendError(
            f"{job.source}: a worker crashed or ran out of memory. Leave out --cluster, and go on with --resume.\n"
            'A script must call convert under `if __name__ == "__main__":`.'
        ) from error
    finally:
        pool.stop()


def _convert_task(task: _Task) -> None:
    progress = EventSender(send_to_parent)
    convert_run(task.job, task.run, progress, checks_seam=task.checks_seam)
    progress.flush()
