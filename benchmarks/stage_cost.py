"""The CPU time that an operator adds to decoding a 1080p PQ frame, planes in to 4:2:0 planes out, as a share of
what FFmpeg's zscale chain adds. Both run on one thread over 48 frames of `pq_cup.mp4`; ours are half from
each shot, leaving out its fade to black, which is cheaper. The HLG row uses the first 48 frames of
`iphone_dv84_spatial_audio.mov` on both sides. A figure is the median of nine turns, and the times are that turn's.
The aim for `faithful` is 0.12.

Where the processor has AVX-512, two more rows use it, with a target of 0.14 and an aim of 0.08. An EPYC that has it
**missed** that target at commit d92ddd1, with 0.197 for PQ and 0.155 for HLG. Held to AVX2, it had 0.205 and 0.165.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import av
import numpy as np

from tonestream.operators.registry import OPERATORS
from tonestream.stream.colour.description import HDR10, SDR_VIDEO, Colour
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running

from .harness import (
    AVX2_ALONE,
    DATA,
    HAS_AVX512,
    PROJECT,
    ZSCALE_CHAIN,
    Figure,
    ffmpeg,
    in_turns,
    median_turn,
    run,
)

CLIP, _HLG_CLIP = DATA / "video" / "pq_cup.mp4", DATA / "video" / "iphone_dv84_spatial_audio.mov"
_AVX512_LIMIT = 0.14
LIMITS = {
    "faithful": 0.2,
    **dict.fromkeys(("att", "haleq", "barladian", "reinhard", "ward", "kimkautz"), 0.25),
    **{"alha": 0.8, "bilateral": 0.8, "vivid": 0.8, "windowed": 2, "gradient": 2, "levelset": 3},
}
_SECOND_SHOT, _FRAMES, _TURNS = 88, 48, 9


def decoded(path: Path, first: int, count: int, colour: Colour = HDR10) -> Iterator[Frame]:
    with av.open(str(path)) as container:
        container.streams.video[0].thread_count = 1
        for index, frame in enumerate(islice(container.decode(video=0), first, first + count), first):
            planes = (np.frombuffer(p, np.uint16).reshape(p.height, -1)[:, : p.width] for p in frame.planes)
            yield Frame(tuple(planes), colour, 10, index / 30)


def seconds_per_frame(name: str, frames: Sequence[Frame]) -> float:
    output = Frame(tuple(np.zeros(plane.shape, np.uint8) for plane in frames[0].planes), SDR_VIDEO, 8)
    with FrameMapper(Look(name), Running(backend="cpu", threads=1)) as mapper:
        started = time.process_time()
        for frame in frames:
            mapper.map(frame, output)
        return (time.process_time() - started) / len(frames)


def _zscale_seconds_per_frame(clip: Path) -> float:
    def cpu_s(chain: str) -> float:
        source = (
            "-threads",
            1,
            "-filter_threads",
            1,
            "-noautorotate",
            "-i",
            clip,
            "-an",
            "-frames:v",
            _FRAMES,
        )
        return run(ffmpeg(*source, "-vf", chain, "-f", "null", "-")).cpu_s

    return (cpu_s(ZSCALE_CHAIN) - cpu_s("null")) / _FRAMES


def _frames_of(clip: Path) -> list[Frame]:
    if clip == _HLG_CLIP:
        return list(decoded(clip, 0, _FRAMES, replace(HDR10, transfer="hlg")))
    return [frame for first in (0, _SECOND_SHOT) for frame in decoded(CLIP, first, _FRAMES // 2)]


def _warm_seconds_per_frame(name: str, frames: Sequence[Frame]) -> float:
    seconds_per_frame(name, frames[:3])  # Loads the kernels.
    return seconds_per_frame(name, frames)


def _avx512_seconds_per_frame(clip: Path) -> float:
    """In a process of its own, since numba chooses its target once."""
    environment = {name: value for name, value in os.environ.items() if name not in AVX2_ALONE}
    return float(
        subprocess.check_output([sys.executable, "-m", __name__, clip], cwd=PROJECT, env=environment)
    )


def _figures(clip: Path, names: Collection[str], label: str = "") -> Iterator[Figure]:
    frames = _frames_of(clip)
    # Each row's measurement and limit.
    rows = {
        f"`{name}`{label}": (partial(_warm_seconds_per_frame, name, frames), LIMITS.get(name))
        for name in names
    }
    if HAS_AVX512 and "faithful" in names:
        rows[f"`faithful`{label}, with AVX-512"] = partial(_avx512_seconds_per_frame, clip), _AVX512_LIMIT
    for name, (measure_row, limit) in rows.items():
        seconds = in_turns({"ours": measure_row, "peer": partial(_zscale_seconds_per_frame, clip)}, _TURNS)
        ours_s, peer_s = median_turn(*seconds.values())
        detail = f"{1000 * ours_s:.1f} ms against {1000 * peer_s:.1f} ms"
        yield Figure(name, ours_s / peer_s, at_most=limit, detail=detail)


def measure(*names: str) -> list[Figure]:
    figures = list(_figures(CLIP, names or OPERATORS))
    if not names or "faithful" in names:
        figures += _figures(_HLG_CLIP, ["faithful"], ", HLG")
    return figures


if __name__ == "__main__":
    print(_warm_seconds_per_frame("faithful", _frames_of(Path(sys.argv[1]))))
