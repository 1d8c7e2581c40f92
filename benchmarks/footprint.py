"""Peak resident memory and start-up of whole processes. The 4K clip is the first 60 frames of `pq_2160p_aac.mkv`,
encoded with the default settings; each operator's memory is for 1080p with no encoder. Growth is CPU time for a
pixel of `faithful`, on a frame of `pq_cup.mp4` resampled to each size.
"""

from __future__ import annotations

import statistics
import tempfile
from dataclasses import replace
from pathlib import Path

from scipy import ndimage

from tonestream.operators.registry import OPERATORS

from .harness import DATA, PROJECT, TONESTREAM, WORK, Figure, Usage, ffmpeg, made_once, run
from .stage_cost import CLIP, decoded, seconds_per_frame

_MEGABYTE = 1e6


def _convert(clip: object, *flags: object) -> Usage:
    return run([*TONESTREAM, "convert", clip, WORK / "footprint.mp4", "--overwrite", "--quiet", *flags])


def _first_conversion_s(clip: Path) -> float:
    with tempfile.TemporaryDirectory() as empty:
        environment = {"TONESTREAM_CACHE_DIR": empty}
        return run([*TONESTREAM, "convert", clip, Path(empty, "out.mp4"), "--quiet"], environment).wall_s


def _start_up() -> list[Figure]:
    sample = ("-i", PROJECT / "samples" / "room_hdr10.mp4", "-frames:v", 5, "-vf", "scale=160:90")
    tiny = made_once("tiny.mkv", lambda path: ffmpeg(*sample, "-c:v", "ffv1", path))
    cold_s = statistics.median(_first_conversion_s(tiny) for _ in range(3))
    _convert(tiny)
    warm_s = statistics.median(_convert(tiny).wall_s for _ in range(5))
    help_s = statistics.median(run([*TONESTREAM, "--help"]).wall_s for _ in range(5))
    return [
        Figure("`--help`", help_s, "s", at_most=0.3),
        Figure("Five tiny frames, kernels cached", warm_s, "s", at_most=2),
        Figure("Five tiny frames, no kernel compiled", cold_s, "s", at_most=8.2),
    ]


def _memory_at_4k() -> list[Figure]:
    opening = ("-i", DATA / "video" / "pq_2160p_aac.mkv", "-map", "0:v", "-frames:v", 60, "-c", "copy")
    short = made_once("4k-short.mp4", lambda path: ffmpeg(*opening, path))
    long = made_once("4k-long.mp4", lambda path: ffmpeg("-stream_loop", 9, "-i", short, "-c", "copy", path))
    short_bytes, long_bytes = _convert(short).peak_bytes, _convert(long).peak_bytes
    return [
        Figure("Memory at 4K", long_bytes / _MEGABYTE, "MB", at_most=1500),
        Figure("Growth on a clip ten times as long", 100 * (long_bytes / short_bytes - 1), "%", at_most=10),
    ]


def _operator_memory() -> list[Figure]:
    figures = []
    for name in OPERATORS:
        flags = ("--operator", name, "--format", "null", "--duration")
        _convert(CLIP, *flags, 0.1)  # Compiling takes memory too.
        usage = _convert(CLIP, *flags, 0.5)
        figures.append(Figure(f"Memory with `{name}`", usage.peak_bytes / _MEGABYTE, "MB"))
    return figures


def _growth() -> list[Figure]:
    (frame,) = decoded(CLIP, 100, 1)
    figures = []
    for name, zoom in (("720p", 2 / 3), ("1080p", 1), ("4K", 2), ("8K", 4)):
        sized = replace(frame, storage=tuple(ndimage.zoom(plane, zoom, order=0) for plane in frame.planes))
        frames = [replace(sized, time_s=index / 30) for index in range(round(48 / zoom**2) + 3)]
        seconds = statistics.median(seconds_per_frame("faithful", frames) for _ in range(3))
        figures.append(Figure(f"Cost at {name}", 1e9 * seconds / (sized.width * sized.height), "ns a pixel"))
    return figures


def measure(*parts: str) -> list[Figure]:
    every = {"start-up": _start_up, "4k": _memory_at_4k, "operators": _operator_memory, "growth": _growth}
    return [figure for part in parts or every for figure in every[part]()]
