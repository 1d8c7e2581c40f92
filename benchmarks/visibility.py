"""The `visibility` operator on stills, on one thread. Constraints are counted on every third reference
photograph at full size, in the luminance of the unrounded result; one is met if it holds to 0.01% of the
brighter pixel, a hundredth of the least visible difference. Speed is CPU time on `GoldenGate.exr`
(1.1 megapixels), from linear light in memory to codes; pfstmo_mantiuk06 reads and writes pfs streams, and on
this picture runs to its limit of iterations.
"""

from __future__ import annotations

import statistics
import time

import numpy as np

from tests.reference.visibility import are_met
from tests.support.solving import LUMINANCE, map_still
from tonestream.operators.methods.visibility import Visibility
from tonestream.stream.colour.description import SRGB, Colour
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper, linear_light
from tonestream.stream.options import Look, Running
from tonestream.stream.report import Report
from tonestream.stream.stills.catalogue import is_still
from tonestream.stream.stills.read import read_still
from tonestream.stream.stills.write import write_still

from .harness import DATA, WORK, Figure, in_turns, median_turn, run


def measure(*parts: str) -> list[Figure]:
    every = {"constraints": _constraints, "speed": _speed}
    return [figure for part in parts or every for figure in every[part]()]


def _percent_met(frame: Frame, operator: str, **settings: float) -> tuple[float, bool]:
    """And whether it came without a warning."""
    report = Report()
    with FrameMapper(Look(operator, settings), Running(threads=1), report, still=True) as mapper:
        mapped = mapper(frame, SRGB, 32)
        light, source = linear_light(mapped.frame) @ LUMINANCE, mapped.scene.log_luminance()
    met = are_met(light, source, Visibility().least_ratios(source), 1e-4)
    return 100 * float(met.mean()), not report.warnings


def _constraints() -> list[Figure]:
    paths = sorted(filter(is_still, (DATA / "stills").iterdir()))[::3]
    frames = {path.stem: read_still(path, flatten=True).frame for path in paths}

    def worst(name: str, target: float | None, operator: str, **settings: float) -> Figure:
        found = {scene: _percent_met(frame, operator, **settings) for scene, frame in frames.items()}
        scene = min(found, key=lambda key: found[key])
        mean = statistics.fmean(percent for percent, _ in found.values())
        warned = sum(not clean for _, clean in found.values())
        detail = f"on {scene}; mean {mean:.3f}%; warnings on {warned} of {len(found)}"
        return Figure(
            f"Constraints met {name}, worst picture", found[scene][0], "%", at_least=target, detail=detail
        )

    return [
        worst("by `visibility`", 99.9, "visibility"),
        worst("by `reinhard` alone", None, "reinhard", key=Visibility.key),
    ]


def _speed() -> list[Figure]:
    frame = read_still(DATA / "stills" / "GoldenGate.exr", flatten=True).frame
    picture = WORK / "visibility.pfm"
    write_still(picture, Frame.from_rgb(np.maximum(linear_light(frame), 0), Colour()), overwrite=True)
    run(["bash", "-c", 'pfsinpfm "$0" > "$0.pfs"', picture])

    def ours() -> float:
        started = time.process_time()
        map_still(frame, "visibility")
        return time.process_time() - started

    def peer() -> float:
        return run(
            ["bash", "-c", 'exec pfstmo_mantiuk06 < "$0.pfs" 2> "$0.log"', picture], {"OMP_NUM_THREADS": "1"}
        ).cpu_s

    cycles = map_still(frame, "visibility")[1].solver_cycles[0]  # Also loads the kernels.
    times = in_turns({"peer": peer, "ours": ours})
    peer_s, ours_s = median_turn(times["peer"], times["ours"])
    detail, ratio = f"{ours_s:.2f} s against {peer_s:.2f} s", peer_s / ours_s
    return [
        Figure("Speed against pfstmo_mantiuk06", ratio, "×", at_least=1, detail=f"{detail}; {cycles} cycles")
    ]
