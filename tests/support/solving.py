"""Measurements of the solved operators that tests and benchmarks share. Differences are in 8-bit codes."""

from dataclasses import replace
from unittest import mock

import numpy as np

from tests.reference import solvers as reference
from tests.support.trials import PAN_PX, map_clip, photograph, pq_planes
from tonestream.kernels.solvers.convergence import Solution
from tonestream.kernels.solvers.solver import Solver
from tonestream.kernels.solvers.systems import PoissonSystem
from tonestream.operators.methods.expand import Expand
from tonestream.operators.solving.windows import GAMMA
from tonestream.stream.colour.description import BT709, DISPLAY_LIGHT, SRGB
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper, linear_light
from tonestream.stream.options import Look, Running
from tonestream.stream.report import Report

LUMINANCE = BT709.to_xyz()[1]


def map_still(frame, operator, **settings):
    """Unrounded 8-bit sRGB codes, and the report."""
    report = Report()
    with FrameMapper(Look(operator, settings), Running("cpu", threads=1), report, still=True) as mapper:
        mapped = mapper(frame, SRGB, 32)
    report.count(mapped.result)
    return 255 * mapped.frame.to_rgb(), report


def map_exactly(frame, operator, **settings):
    """`map_still`'s codes, with a direct solve or a DCT in place of the iteration."""

    def solve(_self, _method, system, _accuracy, start=None, fixed=None):
        is_poisson = isinstance(system, PoissonSystem)
        x = (
            reference.solve_poisson(system.divergence)
            if is_poisson
            else reference.solve_windows(system, start, fixed)
        )
        return Solution(x.astype(np.float32), 0, 0.0, True)

    with mock.patch.object(Solver, "solve", solve):
        return map_still(frame, operator, **settings)[0]


def codes_apart(first, second):
    """The 99.9th percentile of the difference."""
    return float(np.percentile(np.abs(first.astype(np.float32) - second), 99.9))


def mirrored(frame, width, height):
    """A larger RGB frame with the same kind of detail."""
    margins = ((0, height - frame.height), (0, width - frame.width))
    return replace(frame, storage=tuple(np.pad(plane, margins, "symmetric") for plane in frame.planes))


def noisy_clip(path, frames):
    scene = photograph(path)
    noise = np.random.default_rng(2).standard_normal((frames, *scene.shape[:2], 1), np.float32)
    return [pq_planes(scene * (1 + 0.005 * field)) for field in noise]


def panning_clip(path, frames):
    scene = photograph(path, 640 + PAN_PX * frames)
    return [pq_planes(scene[:, x : x + 640]) for x in range(0, PAN_PX * frames, PAN_PX)]


def warm_against_cold(clip, operator, **settings):
    """Warm cycles as a share of cold ones after the first frame, and the worst frame's difference."""
    warm, warm_report = map_clip(clip, operator, settings=settings)
    cold, cold_report = map_clip(clip, operator, settings={**settings, "warm_start": False})
    share = sum(warm_report.solver_cycles[1:]) / sum(cold_report.solver_cycles[1:])
    return share, max(map(codes_apart, warm, cold))


def expanded(frame, as_published=False, **settings):
    """Linear light, where 1 is SDR white."""
    with FrameMapper(
        Look("expand", settings, as_published=as_published), Running("cpu"), still=True
    ) as mapper:
        return mapper(frame, DISPLAY_LIGHT, 32).frame.to_rgb()


def round_trip(frame, operator):
    """The scene's luminance, and each way's guess at it from the operator's 8-bit picture, where neither is black."""
    sdr = Frame.from_rgb(np.rint(map_still(frame, operator)[0]).astype(np.uint8), SRGB)
    truth, nits = (linear_light(each) @ LUMINANCE for each in (frame, sdr))
    lit = (truth > 0) & (nits > 0)  # Black has no logarithm.
    return truth[lit], {
        "expand": (expanded(sdr) @ LUMINANCE)[lit],
        "linear scaling": nits[lit],
        "its curve alone": Expand().plain_curve(np.log2(nits[lit])) ** GAMMA,
        "as published": (expanded(sdr, as_published=True) @ LUMINANCE)[lit],
    }


def error_stops(guess, truth):
    """The RMS error of log luminance, at the best exposure."""
    return float(np.std(np.log2(np.maximum(guess, 1e-9) / truth)))
