"""Peak memory of a whole `tonestream convert` from a 6000×4000 float EXR to JPEG, solved at full resolution.
The picture is `GoldenGate.exr`, mirrored to that size.
"""

from __future__ import annotations

import json
import multiprocessing
from pathlib import Path

from .harness import DATA, TONESTREAM, WORK, Figure, run


def _write_picture(path: Path) -> None:
    from tests.support.solving import mirrored
    from tonestream.stream.stills.read import read_still
    from tonestream.stream.stills.write import write_still

    frame = read_still(DATA / "stills" / "GoldenGate.exr", flatten=True).frame
    write_still(path, mirrored(frame, 6000, 4000))


def measure(*names: str) -> list[Figure]:
    picture, report, figures = WORK / "24-megapixels.exr", WORK / "24-megapixels-report.json", []
    if not picture.exists():
        # In a process of its own, because a child's peak memory starts from its parent's.
        writer = multiprocessing.get_context("spawn").Process(target=_write_picture, args=(picture,))
        writer.start()
        writer.join()
    for name in names or ("windowed", "gradient"):
        flags = ("--operator", name, "--report", report, "--overwrite", "--quiet")
        usage = run([*TONESTREAM, "convert", picture, picture.with_suffix(".jpg"), *flags])
        detail = f"{json.loads(report.read_text())['solver_cycles'][0]} cycles, {usage.wall_s:.0f} s"
        figures.append(Figure(f"`{name}`", usage.peak_bytes / 1e9, "GB", at_most=4, detail=detail))
    return figures
