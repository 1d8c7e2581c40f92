"""The CPU time that an operator adds to decoding a 1080p PQ frame, planes in to 4:2:0 planes out, as a share of
what FFmpeg's zscale chain adds. Both run on one thread over 48 frames of `pq_cup.mp4`; ours are half from
each shot, leaving out its fade to black, which is cheaper. The figure is the median of three turns.
The aim for global operators is 0.125.
"""

from __future__ import annotations

import statistics
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import av
import numpy as np

from tonestream.operators.registry import OPERATORS
from tonestream.stream.colour import HDR10, SDR_VIDEO
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Options

from .harness import DATA, ZSCALE_CHAIN, Figure, ffmpeg, median_ratio, run

CLIP = DATA / "video" / "pq_cup.mp4"
LIMITS = {
    **dict.fromkeys(("faithful", "att", "haleq", "barladian", "reinhard", "ward", "kimkautz"), 0.25),
    **{"alha": 1, "bilateral": 1, "vivid": 1, "windowed": 2, "gradient": 2, "levelset": 3},
}
_SECOND_SHOT, _FRAMES = 88, 48


def decoded(path: Path, first: int, count: int) -> Iterator[Frame]:
    with av.open(str(path)) as container:
        container.streams.video[0].thread_count = 1
        for index, frame in enumerate(islice(container.decode(video=0), first, first + count), first):
            planes = (np.frombuffer(p, np.uint16).reshape(p.height, -1)[:, : p.width] for p in frame.planes)
            yield Frame(tuple(planes), HDR10, 10, index / 30)


def seconds_per_frame(name: str, frames: Sequence[Frame]) -> float:
    output = Frame(tuple(np.zeros(plane.shape, np.uint8) for plane in frames[0].planes), SDR_VIDEO, 8)
    with FrameMapper(Options(name, backend="cpu", threads=1)) as mapper:
        started = time.process_time()
        for frame in frames:
            mapper.map(frame, output)
        return (time.process_time() - started) / len(frames)


def _zscale_seconds_per_frame() -> float:
    def cpu_s(chain: str) -> float:
        source = ("-threads", 1, "-filter_threads", 1, "-i", CLIP, "-an", "-frames:v", _FRAMES)
        return run(ffmpeg(*source, "-vf", chain, "-f", "null", "-")).cpu_s

    return (cpu_s(ZSCALE_CHAIN) - cpu_s("null")) / _FRAMES


def measure(*names: str) -> list[Figure]:
    frames = [frame for first in (0, _SECOND_SHOT) for frame in decoded(CLIP, first, _FRAMES // 2)]
    ours: dict[str, list[float]] = {name: [] for name in names or OPERATORS}
    for name in ours:
        seconds_per_frame(name, frames[:3])  # Loads the kernels.
    peer = []
    for _ in range(3):
        peer.append(_zscale_seconds_per_frame())
        for name, times in ours.items():
            times.append(seconds_per_frame(name, frames))
    peer_ms = 1000 * statistics.median(peer)
    return [
        Figure(
            f"`{name}`",
            median_ratio(times, peer),
            at_most=LIMITS.get(name),
            detail=f"{1000 * statistics.median(times):.1f} ms against {peer_ms:.0f} ms",
        )
        for name, times in ours.items()
    ]
