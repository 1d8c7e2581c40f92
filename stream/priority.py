"""Letting the encoder's threads go first, where the system gives each thread its own priority (Linux).

An encoder's threads often wait for one another. If decoding and mapping compete with them, the queues are full
by the time that they do, and a core stands idle; if they give way, their work fills those gaps.
"""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

# A quarter of an ordinary thread's share. More gains under 1%, and would lose more to other programs.
_NICER_BY = 6
_DECODER_NAMES = ("av:", "dav1d")
_THREADS = Path("/proc/self/task")


def thread_ids() -> frozenset[int]:
    """The process's threads, or none where they cannot be listed."""
    try:
        return frozenset(map(int, os.listdir(_THREADS)))
    except OSError:
        return frozenset()


def decoders_among(threads: Iterable[int]) -> list[int]:
    found = []
    for thread in threads:
        with suppress(OSError):  # It has ended.
            if (_THREADS / str(thread) / "comm").read_bytes().decode("latin-1").startswith(_DECODER_NAMES):
                found.append(thread)
    return found


def give_way(threads: Iterable[int]) -> None:
    """This cannot be undone, so it is only for threads that end with the job."""
    if sys.platform != "linux":
        return
    for thread in threads:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + _NICER_BY)
