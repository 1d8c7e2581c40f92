"""Reaching a Dask cluster, or starting one on this machine."""

from __future__ import annotations

import logging
import os
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....kernels.cores import usable_cores
from ....kernels.errors import BackendError, UsageError
from ....kernels.extras import install_advice
from ....kernels.version import VERSION
from ...options import Options, Running
from ...output import trial_file
from ...report import Observer
from ..batch.memory import PIPELINE_BYTES, memory_budget_bytes
from .silence import watching_workers

if TYPE_CHECKING:
    from distributed import Client

CONNECT_S = 10
WORKER_WAIT_S = 60
_MAX_WORKERS_NAMED = 3
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Sampling stacks, and handing each frame's memory back to the system, both cost CPU time.
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # At their usual rates these timers, which only feed statistics, take an eighth of a core.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
}

# Set by a batch, whose videos all use its connection, and give up once its event is set.
shared_client: ContextVar[tuple[Client, threading.Event] | None] = ContextVar("shared_client", default=None)


@contextmanager
def connect(options: Running, observer: Observer) -> Iterator[Client]:
    """A client of `options.cluster`, once that has a worker."""
    if shared := shared_client.get():
        yield shared[0]
        return
    try:
        import distributed
    except ImportError:
        raise BackendError(f"--cluster needs Dask. {install_advice('cluster')}.") from None
    with ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        address = (
            stack.enter_context(_local_cluster(options)) if options.cluster == "local" else options.cluster
        )
        try:
            client = stack.enter_context(distributed.Client(address, timeout=CONNECT_S, set_as_default=False))
        except (ValueError, TypeError) as error:
            raise UsageError(f"--cluster {address}: {error}. Give local, or tcp://HOST:PORT.") from error
        except OSError as error:
            raise BackendError(
                f"{address}: no Dask scheduler answers. Start `dask scheduler` there, or use --cluster local."
            ) from error
        wait_for_a_worker(client, observer)
        stack.enter_context(watching_workers(client, observer))
        yield client


@contextmanager
def _local_cluster(options: Running) -> Iterator[str]:
    import dask
    from distributed import LocalCluster

    from ..devices import MAX_CARD_PROCESSES

    workers = min(usable_cores(), memory_budget_bytes() // PIPELINE_BYTES)
    if "cuda" in (options.backend, options.decoder):
        workers = min(workers, MAX_CARD_PROCESSES)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, ExitStack() as stack:
        stack.enter_context(dask.config.set({**_LOCAL_SETTINGS, "temporary-directory": scratch}))
        try:
            cluster = LocalCluster(
                n_workers=max(workers, 1),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # The HTTP server's, which cannot be left out.
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL + 1,
            )
        except (RuntimeError, OSError) as error:
            raise BackendError(
                f"The local workers could not start ({error}). A script must call convert under "
                '`if __name__ == "__main__":`.'
            ) from error
        yield stack.enter_context(cluster).scheduler_address


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """It logs tracebacks for what we report in a line, or recover from."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


def wait_for_a_worker(client: Client, observer: Observer) -> None:
    deadline, is_announced = time.monotonic() + WORKER_WAIT_S, False
    while not worker_threads(client):
        if time.monotonic() > deadline:
            raise BackendError(
                f"{client.scheduler.address}: the cluster has no workers. Start `dask worker`."
            )
        if not is_announced:
            is_announced = True
            observer.note(f"Waiting up to {WORKER_WAIT_S} s for a worker.")
        time.sleep(0.25)


def worker_threads(client: Client) -> dict[str, int]:
    if (shared := shared_client.get()) and shared[1].is_set():
        raise BackendError("The batch was stopped.")
    try:
        return dict(client.nthreads())
    except (OSError, AttributeError, RuntimeError) as error:  # A closed client has no scheduler to ask.
        raise scheduler_lost() from error


def scheduler_lost() -> BackendError:
    return BackendError("The Dask scheduler stopped answering. Start it again, and run this with --resume.")


def ask_workers(client: Client, find_problem: Callable[..., str], *arguments: Any) -> None:
    """Refuse a cluster in which any worker finds a problem, or lacks this version of the product."""
    worker_threads(client)
    replies = client.run(answer, VERSION, find_problem, arguments, on_error="return")
    problems = {
        worker: f"cannot run Tonestream {VERSION} ({reply})" if isinstance(reply, Exception) else reply
        for worker, reply in replies.items()
        if reply and not isinstance(reply, OSError)  # That is a worker which has just gone.
    }
    if problems:
        problem = next(iter(problems.values()))
        workers = sorted(worker for worker in problems if problems[worker] == problem)
        more = f" and {len(workers) - _MAX_WORKERS_NAMED} more" * (len(workers) > _MAX_WORKERS_NAMED)
        raise unfit_worker(", ".join(workers[:_MAX_WORKERS_NAMED]) + more, problem)


def unfit_worker(name: str, problem: str) -> BackendError:
    return BackendError(
        f"Worker {name} {problem}.\nEach needs the same Tonestream, and the files at the same paths."
    )


def answer(version: str, find_problem: Callable[..., str], arguments: tuple[Any, ...]) -> str:
    return find_problem(*arguments) if version == VERSION else f"has Tonestream {VERSION}, not {version}"


def folder_problem(token: Path) -> str:
    """On a worker: whether it shares the folder in which the client has just made `token`."""
    try:
        if token.name not in os.listdir(token.parent):
            return f"sees another folder at {token.parent}"
        trial_file(token.parent).unlink(missing_ok=True)
    except OSError:
        return f"cannot write in {token.parent}"
    return ""


def tasks_by_host(client: Client, at_most: int | None = None) -> dict[str, int]:
    """How many tasks each machine runs at once."""
    tasks: Counter[str] = Counter()
    for address, threads in worker_threads(client).items():
        tasks[_host(address)] += threads
    return {host: min(count, at_most or count) for host, count in tasks.items()}


def options_for_a_task(options: Options, tasks: dict[str, int]) -> Options:
    """On a worker: with a task's share of the machine's cores, unless the user chose, and of the card."""
    from distributed import get_worker

    from ..devices import MAX_CARD_PROCESSES

    worker, running = get_worker(), options.running
    sharing = tasks.get(_host(worker.address), 1)
    # Local workers are numbered from 0. Whoever starts others chooses how many there are to a card.
    is_surplus = (
        running.cluster == "local" and isinstance(worker.name, int) and worker.name >= MAX_CARD_PROCESSES
    )
    return options.having(
        threads=running.threads or (-(-usable_cores() // sharing) if sharing > 1 else None),
        backend="cpu" if is_surplus and running.backend == "auto" else running.backend,
    )


def _host(address: str) -> str:
    return address.rpartition(":")[0]
