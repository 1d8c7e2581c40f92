"""What the benchmarks share: figures, the peers' commands, and timing in turns."""

from __future__ import annotations

import os
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from llvmlite import binding

PROJECT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("TONESTREAM_DATA", PROJECT.parent / "shared" / "data"))
WORK = PROJECT / "out" / "benchmarks"  # Inputs that are slow to make, and the results.
TONESTREAM = (sys.executable, "-m", "tonestream")

HAS_AVX512 = bool(binding.get_host_cpu_features().get("avx512f"))
# Most desktops and laptops have no AVX-512, so our kernels are measured without it.
AVX2_ALONE = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2"}

ZSCALE_CHAIN = (
    "zscale=t=linear:npl=100,format=gbrpf32le,zscale=p=bt709,tonemap=hable:desat=0,"
    "zscale=t=bt709:m=bt709:r=tv,format=yuv420p"
)
NO_TONE_MAPPING = "format=yuv420p"
LIBPLACEBO = "libplacebo=colorspace=bt709:color_primaries=bt709:color_trc=bt709:range=tv:format=yuv420p"


@dataclass(frozen=True)
class Figure:
    """One row of a results table. A module's docstring is published above its table as the method."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""  # Such as the two absolute times behind a ratio.

    @property
    def met(self) -> bool:
        too_low = self.at_least is not None and not self.value >= self.at_least
        return not too_low and (self.at_most is None or self.value <= self.at_most)


@dataclass(frozen=True)
class Usage:
    wall_s: float
    cpu_s: float
    peak_bytes: int


def ffmpeg(*arguments: object) -> list[str]:
    import imageio_ffmpeg

    return [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-nostdin", "-y", *map(str, arguments)]


def run(command: Sequence[object], environment: Mapping[str, str] | None = None) -> Usage:
    """Run a whole process, and fail if it does."""
    metered = [sys.executable, "-I", str(Path(__file__).with_name("metered.py")), *map(str, command)]
    wall_s, cpu_s, peak_bytes = subprocess.check_output(
        metered, env={**os.environ, **(environment or {})}
    ).split()
    return Usage(float(wall_s), float(cpu_s), int(peak_bytes))


def in_turns(contenders: Mapping[str, Callable[[], float]], rounds: int = 3) -> dict[str, list[float]]:
    """Each contender's measurements, taken in turn, because a machine's speed drifts."""
    results: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, measure in contenders.items():
            results[name].append(measure())
    return results


def in_slices(commands: Mapping[str, Sequence[object]], slice_s: float = 0.5) -> dict[str, float]:
    """Each process's wall time. They have the machine in turn, a slice at a time, so its drift meets them alike."""
    wall_s = dict.fromkeys(commands, 0.0)
    processes: dict[str, subprocess.Popen[bytes]] = {}
    with ExitStack() as stack:
        while running := [
            name for name in commands if name not in processes or processes[name].poll() is None
        ]:
            for name in running:
                started = time.perf_counter()
                if name not in processes:
                    words = list(map(str, commands[name]))
                    process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
                    processes[name] = stack.enter_context(process)
                    stack.callback(processes[name].kill)
                _let_run(processes[name], slice_s)
                wall_s[name] += time.perf_counter() - started
    for process in processes.values():
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
    return wall_s


def _let_run(process: subprocess.Popen[bytes], seconds: float) -> None:
    process.send_signal(signal.SIGCONT)
    try:
        process.communicate(timeout=seconds)  # It hears of an exit at once, where `wait` would poll.
    except subprocess.TimeoutExpired:
        process.send_signal(signal.SIGSTOP)


def median_ratio(above: Sequence[float], below: Sequence[float]) -> float:
    return statistics.median(a / b for a, b in zip(above, below, strict=True))


def median_turn(above: Sequence[float], below: Sequence[float]) -> tuple[float, float]:
    """The two measurements whose ratio is the median; of two middle ones, the lower."""
    return sorted(zip(above, below, strict=True), key=lambda turn: turn[0] / turn[1])[(len(above) - 1) // 2]


def made_once(name: str, command: Callable[[Path], Sequence[object]]) -> Path:
    """An input under WORK, which `command(path)` writes if it is not there."""
    path = WORK / name
    if not path.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"partial-{os.getpid()}-{name}")
        run(command(partial))
        partial.replace(path)
    return path


def write_hdr10(path: Path, clip: Sequence[Sequence[Any]], fps: int = 24) -> Path:
    """Frames of three 10-bit 4:2:0 planes, without loss."""
    import av
    import numpy as np

    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", fps)
        coder = stream.codec_context
        (coder.height, coder.width), coder.pix_fmt = clip[0][0].shape, "yuv420p10le"
        coder.color_primaries, coder.color_trc, coder.colorspace, coder.color_range = 9, 16, 9, 1
        for planes in clip:
            frame = av.VideoFrame(coder.width, coder.height, "yuv420p10le")
            for plane, codes in zip(frame.planes, planes, strict=True):
                np.frombuffer(plane, np.uint16).reshape(plane.height, -1)[:, : plane.width] = codes
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path
