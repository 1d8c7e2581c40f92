"""`tonestream.frames` beside PyAV's own loop to `rgb24`, which does no tone mapping.

Each reads a whole clip in this process, in turn, after a first reading that loads everything. PyAV's decoder gets
frame threads, which it does not use by default. The figure is the median of five turns.
"""

import statistics
import time
from collections.abc import Callable

import av

import tonestream

from .harness import DATA, Figure

_CLIPS = {
    "1080p PQ": "pq_cup.mp4",
    "4K PQ": "pq_2160p_aac.mkv",
    "HLG from a phone": "iphone_dv84_editlist.mp4",
}
_TURNS, _LEAST_SHARE = 5, 0.85


def _ours(path: str) -> int:
    return sum(1 for _ in tonestream.frames(path, backend="cpu"))


def _pyav(path: str) -> int:
    with av.open(path) as container:
        container.streams.video[0].thread_type = "AUTO"
        return sum(frame.to_ndarray(format="rgb24").ndim == 3 for frame in container.decode(video=0))


def _rate(read: Callable[[str], int], path: str) -> float:
    started = time.perf_counter()
    return read(path) / (time.perf_counter() - started)


def measure(*names: str) -> list[Figure]:
    figures = []
    for title, name in _CLIPS.items():
        if names and name not in names:
            continue
        path = str(DATA / "video" / name)
        _, *turns = ((_rate(_ours, path), _rate(_pyav, path)) for _ in range(_TURNS + 1))
        ours, theirs = map(statistics.median, zip(*turns, strict=True))
        share = statistics.median(one / other for one, other in turns)
        figures.append(
            Figure(
                title,
                share,
                "×",
                detail=f"{ours:.0f} against {theirs:.0f} frames a second",
                at_least=_LEAST_SHARE,
            )
        )
    return figures
