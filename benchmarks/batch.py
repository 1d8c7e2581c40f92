"""`batch --operator reinhard` on the reference stills, against pfstmo's pipeline writing the same 8-bit PNG.

The peer is `pfsin | pfstmo_reinhard02 | pfsgamma | pfsout`, one pipeline for each core. Both times are of
whole processes, start-up included, with the kernels compiled beforehand. The large EXR is 32-bit float RGBA,
and its alpha is not opaque.
"""

from __future__ import annotations

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tonestream.kernels.cores import usable_cores

from .harness import DATA, TONESTREAM, Figure, in_turns, made_once, median_turn, run

# The readers are called directly, which spares the peer the cost of its shell wrappers.
_PFS_READERS = {".exr": "pfsinexr", ".hdr": "pfsinrgbe"}
_PFS_PIPELINE = (
    'set -o pipefail; "$0" "$1" | pfstmo_reinhard02 | pfsgamma -g 2.2 | pfsoutimgmagick --bit-depth 8 "$2"'
)
_LARGE_SIZE = (8660, 5774)


def measure() -> list[Figure]:
    stills = sorted(path for path in (DATA / "stills").iterdir() if path.suffix in _PFS_READERS)
    large = made_once("50-megapixels.exr", lambda path: (sys.executable, "-m", "benchmarks.batch", path))
    with tempfile.TemporaryDirectory() as folder:
        _time_ours(stills)
        seconds = in_turns({"ours": lambda: _time_ours(stills), "pfstmo": lambda: _time_pfstmo(stills)})
        usage = run([*TONESTREAM, "convert", large, Path(folder, "large.png"), "--quiet"])
    theirs, ours = median_turn(seconds["pfstmo"], seconds["ours"])
    return [
        Figure(
            f"Speed on {len(stills)} stills, against pfstmo",
            theirs / ours,
            "×",
            at_least=2,
            detail=f"{ours:.1f} s and {theirs:.1f} s",
        ),
        Figure(
            "Peak memory for a 50-megapixel EXR",
            usage.peak_bytes / 1e9,
            "GB",
            at_most=3,
            detail=f"{usage.wall_s:.1f} s",
        ),
    ]


def _time_ours(stills: list[Path]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        usage = run(
            [*TONESTREAM, "batch", DATA / "stills", "--out-dir", folder, "--operator", "reinhard", "--quiet"]
        )
        _check_outputs(folder, stills)
    return usage.wall_s


def _time_pfstmo(stills: list[Path]) -> float:
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(usable_cores()) as pool:
        commands = [
            ("bash", "-c", _PFS_PIPELINE, _PFS_READERS[path.suffix], path, Path(folder, f"{path.stem}.png"))
            for path in stills
        ]
        started = time.perf_counter()
        list(pool.map(run, commands))
        seconds = time.perf_counter() - started
        _check_outputs(folder, stills)
    return seconds


def _check_outputs(folder: str, stills: list[Path]) -> None:
    if len(list(Path(folder).glob("*.png"))) != len(stills):
        raise RuntimeError("A contender did not write every picture.")


def _write_large_exr(path: str) -> None:
    """Run in a process of its own, since a child's peak memory starts from its parent's."""
    import numpy as np

    from tonestream.stream.colour.description import Colour
    from tonestream.stream.frame import Frame
    from tonestream.stream.stills.still import Still
    from tonestream.stream.stills.write import write_still

    x, y = (np.linspace(0, 1, side, dtype=np.float32) for side in _LARGE_SIZE)
    light = np.outer(np.exp2(12 * y - 6), 1.1 + np.sin(40 * x)).astype(np.float16).astype(np.float32)
    frame = Frame((light, light / 2, light / 4), Colour())
    write_still(path, frame, Still(frame, np.tile(np.where(x < 0.9, 1, 0.5).astype(np.float32), (len(y), 1))))


if __name__ == "__main__":
    _write_large_exr(sys.argv[1])
