"""Telling the user about a worker that has gone silent, since Dask waits five minutes for one without a word."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from ...report import Observer

if TYPE_CHECKING:
    from distributed import Client

SILENCE_S = 30.0
_LOOKS_IN_A_SILENCE = 6


@contextmanager
def watching_workers(client: Client, observer: Observer) -> Iterator[None]:
    is_over = threading.Event()
    arguments = (client, observer, is_over)
    threading.Thread(target=_watch, args=arguments, name="tonestream-workers", daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def _watch(client: Client, observer: Observer, is_over: threading.Event) -> None:
    # For each worker's last heartbeat, when we first saw it. The scheduler's clock may differ from ours.
    first_seen: dict[tuple[str, float], float] = {}
    announced: set[tuple[str, float]] = set()
    while not is_over.wait(SILENCE_S / _LOOKS_IN_A_SILENCE):
        with suppress(Exception):  # The job itself reports a lost scheduler.
            workers, now = client.scheduler_info(n_workers=-1)["workers"], time.monotonic()
            heartbeats = ((address, facts["last_seen"]) for address, facts in workers.items())
            first_seen = {heartbeat: first_seen.get(heartbeat, now) for heartbeat in heartbeats}
            for heartbeat in first_seen.keys() - announced:
                if now - first_seen[heartbeat] >= SILENCE_S and not is_over.is_set():
                    announced.add(heartbeat)
                    observer.note(
                        f"Worker {heartbeat[0]} has been silent for {SILENCE_S:g} s. Dask gives its work to another "
                        "after its worker-ttl, which is 5 minutes unless you have set it."
                    )
