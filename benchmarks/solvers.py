"""The `windowed` and `gradient` operators on stills, on one thread. Errors are the 99.9th percentile of the
difference in 8-bit codes from the same operator with an exact solve: sparse LU for `windowed` on three
photographs at 320×240, the DCT for `gradient` on the same three at full size. Cycles are counted on one 2160p
frame, scaled down. Speed is CPU time on `GoldenGate.exr` (1.1 megapixels), from linear light in memory to
codes. PyAMG assembles the same matrix and stops by the same rule; pfstmo_fattal02 reads and writes pfs streams.
"""

from __future__ import annotations

import statistics
import time

import numpy as np

from tests.solving import codes_apart, map_exactly, map_still
from tests.trials import photograph
from tonestream.stream.colour import Colour
from tonestream.stream.convert import open_source
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import linear_light
from tonestream.stream.options import Options
from tonestream.stream.report import Report
from tonestream.stream.stills.read import read_still
from tonestream.stream.stills.write import write_still

from .harness import DATA, WORK, Figure, in_turns, median_ratio, run

_PHOTOGRAPHS = [DATA / "stills" / name for name in ("memorial.hdr", "groveD.hdr", "Desk.exr")]
_WIDTHS = (426, 1280, 3840)


def measure(*parts: str) -> list[Figure]:
    every = {"accuracy": _accuracy, "cycles": _cycles, "speed": _speed}
    return [figure for part in parts or every for figure in every[part]()]


def _accuracy() -> list[Figure]:
    pictures = {
        "windowed": [Frame.from_rgb(photograph(path, 320, 240), Colour()) for path in _PHOTOGRAPHS],
        "gradient": [read_still(path).frame for path in _PHOTOGRAPHS],
    }
    return [
        Figure(
            f"`{name}`: error, worst picture",
            max(codes_apart(map_still(frame, name)[0], map_exactly(frame, name)) for frame in frames),
            "codes",
            at_most=1,
        )
        for name, frames in pictures.items()
    ]


def _cycles() -> list[Figure]:
    cycles: dict[str, list[int]] = {"windowed": [], "gradient": []}
    for width in _WIDTHS:
        options = Options(size=(width, 0))
        with open_source(str(DATA / "video" / "hdr10plus_2160p_1frame.hevc"), options, Report()) as source:
            frame = next(iter(source.pictures())).frame
            for name, counts in cycles.items():
                counts += map_still(frame, name)[1].solver_cycles
    return [
        Figure(
            f"`{name}`: cycles at 8 megapixels over those at 0.1",
            counts[-1] / counts[0],
            at_most=1.5,
            detail=f"{', '.join(map(str, counts))} cycles at 0.1, 0.9 and 8.3",
        )
        for name, counts in cycles.items()
    ]


def _speed() -> list[Figure]:
    frame = read_still(DATA / "stills" / "GoldenGate.exr", flatten=True).frame
    picture, stream, codes = WORK / "solvers.pfm", WORK / "solvers.pfs", {}
    write_still(picture, Frame.from_rgb(np.maximum(linear_light(frame), 0), Colour()), overwrite=True)
    run(["bash", "-c", 'pfsinpfm "$0" > "$1"', picture, stream])

    def seconds(name: str, solver: str = "multigrid") -> float:
        started = time.process_time()
        codes[solver] = map_still(frame, name, solver=solver)[0]
        return time.process_time() - started

    def peer_seconds() -> float:
        return run(["bash", "-c", 'exec pfstmo_fattal02 < "$0"', stream], {"OMP_NUM_THREADS": "1"}).cpu_s

    for name in ("windowed", "gradient"):
        seconds(name)  # Loads the kernels.
    gradient = in_turns({"peer": peer_seconds, "ours": lambda: seconds("gradient")})
    windowed = in_turns({"peer": lambda: seconds("windowed", "amg"), "ours": lambda: seconds("windowed")}, 2)

    def speed_up(name: str, times: dict[str, list[float]], target: float) -> Figure:
        detail = f"{statistics.median(times['ours']):.2f} s against {statistics.median(times['peer']):.2f} s"
        return Figure(name, median_ratio(times["peer"], times["ours"]), "×", at_least=target, detail=detail)

    return [
        speed_up("`windowed`: speed against PyAMG", windowed, 10),
        Figure(
            "`windowed`: difference from PyAMG",
            codes_apart(codes["multigrid"], codes["amg"]),
            "codes",
            at_most=1,
        ),
        speed_up("`gradient`: speed against pfstmo_fattal02", gradient, 5),
    ]
