"""A three-minute PQ clip with audio (`pq_cup.mp4` at 640×360 and 15 fps, looped) to H.264, with default settings.

One pass, 60 s segments on one machine (`--resume`) and 60 s segments on `--cluster local` run at the same time,
so that a machine whose speed drifts treats them alike. Each is charged the CPU time of all its processes. Starting
Dask costs a few seconds however long the film is, so the cluster is given with and without that: it is what a
half-second job takes on a cluster beyond what it takes in one pass.

The serial share is the CPU time that the cluster's client spends on planning and joining, over the job's total
without Dask's start-up. The speed-ups are projections, not measurements: Amdahl's law with that share and the
cluster's extra CPU time, against one pass on one such worker. They assume a film with many more segments than
workers, and storage that keeps up.
"""

from __future__ import annotations

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from tonestream.stream.report import Report

from .harness import DATA, TONESTREAM, Figure, ffmpeg, made_once, run

_LENGTH_S, _SEGMENT_S = 180, 60
_SERIAL_STAGES = ("plan", "join")


def measure() -> list[Figure]:
    source = _long_clip()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(3) as pool:
        convert, report = (*TONESTREAM, "convert", source, "--quiet"), Path(folder, "report.json")
        brief = (*convert, Path(folder, "brief.mp4"), "--duration", 0.5, "--overwrite")
        run(brief)  # Compiles the kernels.
        dask_start_s = run([*brief, "--cluster", "local"]).cpu_s - run(brief).cpu_s
        commands = (
            [*convert, Path(folder, "one.mp4")],
            [*convert, Path(folder, "resume.mp4"), "--resume", "--segment", _SEGMENT_S],
            [sys.executable, "-m", "benchmarks.segments", source, Path(folder, "cluster.mp4"), report],
        )
        one_s, resume_s, cluster_s = (usage.cpu_s for usage in pool.map(run, commands))
        stage_seconds = json.loads(report.read_text())["stage_seconds"]
    serial_s = sum(stage_seconds[stage] for stage in _SERIAL_STAGES)
    running_s = cluster_s - dask_start_s

    def against_one_pass(name: str, cpu_s: float, at_most: float | None) -> Figure:
        detail = f"{cpu_s:.1f} s and {one_s:.1f} s"
        return Figure(
            f"CPU time against one pass, {name}", cpu_s / one_s, "×", at_most=at_most, detail=detail
        )

    return [
        against_one_pass("with --resume", resume_s, 1.1),
        against_one_pass("on a local cluster, without Dask's start-up", running_s, 1.1),
        against_one_pass("on a local cluster, with it", cluster_s, None),
        Figure("Serial share", 100 * serial_s / running_s, "%", detail=f"{serial_s:.2f} s"),
        *(
            Figure(
                f"Projected speed-up with {workers} workers",
                one_s / (serial_s + (running_s - serial_s) / workers),
                "×",
                detail="a projection",
            )
            for workers in (10, 100)
        ),
    ]


def _long_clip() -> Path:
    encoder = ("-c:v", "libx265", "-preset", "fast", "-x265-params", "log-level=none:keyint=30")
    small = made_once(
        "cup-360p15.mp4",
        lambda path: ffmpeg(
            "-i", DATA / "video" / "pq_cup.mp4", "-an", "-vf", "fps=15,scale=640:360", *encoder, path
        ),
    )
    inputs = ("-stream_loop", -1, "-i", small, "-f", "lavfi", "-i", "sine=r=48000")
    return made_once(
        f"cup-360p15-{_LENGTH_S}s.mp4", lambda path: ffmpeg(*inputs, "-c:v", "copy", "-t", _LENGTH_S, path)
    )


class _CpuTimedReport(Report):
    """Wall times would count the other contenders' turns on the cores."""

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started = time.process_time()
        yield
        self.stage_seconds[stage] = time.process_time() - started


def _convert_on_cluster(source: str, output: str, report_path: str) -> None:
    from tonestream.stream.jobs.segments.job import convert_in_segments
    from tonestream.stream.options import Options

    report = _CpuTimedReport(input=source, output=output)
    convert_in_segments(source, False, Options().having(cluster="local", segment=_SEGMENT_S), report)
    Path(report_path).write_text(report.to_json())


if __name__ == "__main__":
    _convert_on_cluster(*sys.argv[1:])
