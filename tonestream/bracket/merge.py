"""A bracket's files to a radiance map, step by step."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..kernels.errors import UsageError
from ..stream.report import Report
from ..stream.stills.still import Still
from .align import find_warps, largest_move_px, warp_shot
from .exposure import describe, expose
from .radiance import radiance_map
from .response import Response, recover_response
from .shot import read_shots
from .times import Times, read_times


class Merged(NamedTuple):
    still: Still  # Scene light, with the middle shot's EXIF.
    response: Response


def merge_bracket(
    pictures: Sequence[Path],
    times: Times | None = None,
    response: Response | None = None,
    *,
    align: bool = True,
    smoothness: float = 1.0,
    report: Report | None = None,
) -> Merged:
    """Without `times` they come from EXIF; without `response` it is recovered from the pictures."""
    report = report or Report()
    listed = None if times is None else read_times(times, pictures)
    shots = expose(read_shots(pictures, report.warn), listed, report.warn)
    reference = len(shots) // 2
    if shots[0].is_linear:
        if response is not None and not np.allclose(
            response.log_exposure, Response.linear().log_exposure, atol=1e-4
        ):
            raise UsageError(f"{pictures[0]}: its values are linear already. Leave out --response.")
        response = Response.linear()
    warps = find_warps(shots, reference, report.warn) if align else [np.eye(3)] * len(shots)
    for index, warp in enumerate(warps):
        shot = shots[index] = warp_shot(shots[index], warp)
        stops = math.log2(shot.exposure / shots[reference].exposure)
        moved_px = largest_move_px(warp, shot.frame.planes[0].shape)
        movement = f", moved up to {moved_px:.1f} px" if moved_px else ""
        report.observer.note(f"{shot.path.name}: {describe(shot)}, {stops:+.1f} stops{movement}")
    response = response or recover_response(shots, smoothness)
    return Merged(
        Still(radiance_map(shots, response, reference), metadata=shots[reference].metadata), response
    )
