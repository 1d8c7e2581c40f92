"""The `windowed` and `gradient` operators on stills, on one thread. Errors are the 99.9th percentile of the
difference in 8-bit codes from the same operator with an exact solve: sparse LU for `windowed` on three
photographs at 320×240, the DCT for `gradient` on the same three at full size. Cycles are counted at three
sizes in two ways: on `memorial.hdr`, mirrored to each size, which keeps the kind of detail; and on a 2160p frame
of city lights, scaled down, which turns the lights into lone pixels, the hardest case for `windowed`. The figure
is the most cycles at any size over those at the smallest. Speed is CPU time on `GoldenGate.exr` (1.1
megapixels), from linear light in memory to codes. PyAMG assembles the same matrix, stops at the same accuracy, and
runs once, between runs of ours; pfstmo_fattal02 reads and writes pfs streams, in five turns.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from tests.support.solving import codes_apart, map_exactly, map_still, mirrored
from tests.support.trials import photograph
from tonestream.stream.colour.description import Colour
from tonestream.stream.frame import Frame
from tonestream.stream.jobs.opening import open_source
from tonestream.stream.mapper import linear_light
from tonestream.stream.options import InputOptions
from tonestream.stream.stills.read import read_still
from tonestream.stream.stills.write import write_still

from .harness import DATA, WORK, Figure, in_turns, median_turn, run

_PHOTOGRAPHS = [DATA / "stills" / name for name in ("memorial.hdr", "groveD.hdr", "Desk.exr")]
_SIZES = ((426, 240), (1280, 720), (3840, 2160))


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


def _scaled_city() -> Iterator[Frame]:
    path = str(DATA / "video" / "hdr10plus_2160p_1frame.hevc")
    for size in _SIZES:
        with open_source(path, InputOptions(size=size), print) as source:
            yield next(iter(source.pictures())).frame


def _cycles() -> Iterator[Figure]:
    tile = Frame.from_rgb(photograph(_PHOTOGRAPHS[0], *_SIZES[0]), Colour())
    for kind, frames in (
        ("mirrored", (mirrored(tile, *size) for size in _SIZES)),
        ("scaled", _scaled_city()),
    ):
        cycles: dict[str, list[int]] = {"windowed": [], "gradient": []}
        for frame in frames:
            for name, counts in cycles.items():
                counts += map_still(frame, name)[1].solver_cycles
        for name, counts in cycles.items():
            detail = f"{', '.join(map(str, counts))} cycles at 0.1, 0.9 and 8.3 megapixels"
            yield Figure(
                f"`{name}`, {kind}: growth of cycles", max(counts) / counts[0], at_most=1.5, detail=detail
            )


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
    gradient = in_turns({"peer": peer_seconds, "ours": lambda: seconds("gradient")}, 5)
    before, amg, after = (seconds("windowed", solver) for solver in ("multigrid", "amg", "multigrid"))
    windowed = {"peer": [amg, amg], "ours": [before, after]}

    def speed_up(name: str, times: dict[str, list[float]], target: float) -> Figure:
        peer_s, ours_s = median_turn(times["peer"], times["ours"])
        return Figure(
            name, peer_s / ours_s, "×", at_least=target, detail=f"{ours_s:.2f} s against {peer_s:.2f} s"
        )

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
