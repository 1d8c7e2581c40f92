"""The picture nearest to Reinhard's that keeps every visible difference and gradient sign (Liang, section 4)."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...kernels.mapping import LOG_NITS, Field, Lattice, Mapping, Table
from ...kernels.notices import Kind
from ...kernels.solvers.order_constraints import Ordered, nearest_ordered, neighbour_drops
from ..base import Operator
from ..curves import MIN_RANGE_STOPS
from ..parameters import parameter
from ..scene import Scene
from ..solving.warm_start import refined_origin
from .reinhard import Reinhard

_VIDEO_GRID_SIDE = 192
# In display light, where white is 1. The smallest step of an 8-bit code is 3e-4, and a step near white 9e-3.
STILL_TOLERANCE, _VIDEO_TOLERANCE = 1e-4, 3e-4
_MOTION_REFINEMENTS = 2
# Only light this far above the log mean climbs to white. A sky or a sunset lies lower, and needs room for its colour.
_LEAST_LAMP_STOPS = 9.0
# A channel up to this bright only pales. Dimming it sooner would fight the order of neighbours, and blotch a sunset.
_MAX_CHANNEL_LIGHT, _MAX_DIMMING = 1.5, 3.0
# Dimming fades out over this much of the light below white, so that a flame's core stays bright.
_LAMPS_LIGHT = 0.3
# The lower quartile of |a − b − c + d| over 2×2 pixels, per deviation of the noise in a difference of two.
_QUARTILE_PER_DEVIATION = 0.3186 * math.sqrt(2)


class _Solved(NamedTuple):
    log_nits: np.ndarray
    forces: np.ndarray


@dataclass(frozen=True)
class Visibility(Operator):
    name = "visibility"
    summary = "The nearest picture to Reinhard's that keeps every visible difference (Liang)"
    keeps_luminance = True

    key: float = parameter(0.18, "a: what the log mean is scaled to; higher is brighter", 0.01, 2)
    headroom: float = parameter(
        0.3, "The share of the display's light that is kept for lamps, and for colour", 0, 0.8
    )
    threshold: float = parameter(
        1.0, "The least difference between neighbours that is visible", 0.1, 5, unit="%"
    )
    noise: float = parameter(
        2.0, "Deviations of the picture's noise that a visible difference must exceed", 0, 10
    )
    max_cycles: int = parameter(200, "Give up, with a warning, after this many cycles", 1, 10_000)
    warm_start: bool = parameter(True, "Start each frame's solve from the last, moved with the picture")

    def analyse(self, scene: Scene) -> Mapping:
        signals = scene.follow_signal("curve", self.curve(scene))
        photographic = Table(scene.display.to_light(signals))
        step = 1 if scene.is_still else math.ceil(max(scene.width, scene.height) / _VIDEO_GRID_SIDE)
        log_nits = scene.log_luminance(step, squeezed=False)  # What is visible is judged in the real scene.
        target = photographic(scene.squeeze(log_nits.copy()) if scene.squeeze else log_nits)
        solution = nearest_ordered(
            scene.kernels,
            _with_room_for_colour(scene, target) if scene.is_still else target,
            log_nits,
            self.least_ratios(log_nits, gradual=not scene.is_still),
            STILL_TOLERANCE if scene.is_still else _VIDEO_TOLERANCE,
            self.max_cycles,
            _moved_forces(scene, log_nits, step),
        )
        report_solve(scene, solution)
        if self.warm_start and not scene.is_still:
            scene.history["solved"] = _Solved(log_nits, solution.forces.astype(np.float32))
        gain = solution.values / np.maximum(target, 1e-30)  # Eq. 23's G, relative to the photographic curve
        field = Field(Lattice.of_blocks(step), np.zeros(gain.shape, np.float32), gain)
        linear = Table(scene.display.to_signal(np.linspace(0, 1, 1025)), 0.0, 1.0)
        return Mapping(linear, guide=photographic, slope=0.0, field=field)

    def curve(self, scene: Scene) -> np.ndarray:
        """Reinhard's, levelling off below white. His own crowds the highlights where only white is bright enough."""
        share = 1 - self.headroom
        photographic = scene.display.to_light(Reinhard(self.key / share).curve(scene))
        top = max(scene.histogram.range(MIN_RANGE_STOPS)[1], scene.histogram.log_mean + _LEAST_LAMP_STOPS)
        below_top = np.minimum(LOG_NITS - top, 0)
        return scene.display.to_signal(photographic * (share + self.headroom * np.exp2(below_top)))

    def least_ratios(self, log_nits: np.ndarray, gradual: bool = False) -> np.ndarray:
        """For each pixel and its neighbour to the right, then below: eq. 26's ratio, or eq. 27's 1.

        With `gradual`, a difference just short of visible keeps part of the ratio, so that none flickers.
        """
        ratio = (200 + self.threshold) / (200 - self.threshold)
        visible_stops = max(math.log2(ratio), self.noise * _noise_stops(log_nits))
        size = np.abs(neighbour_drops(log_nits)) / visible_stops
        share = np.clip(2 * size - 1, 0, 1) if gradual else size > 1
        return 1 + (ratio - 1) * share.astype(np.float64)


def report_solve(scene: Scene, solution: Ordered) -> None:
    scene.solver_cycles = solution.cycles
    if not solution.converged:
        scene.warn(
            Kind.FALLBACK(
                "The visibility solver did not converge in {cycles} cycles: differences are kept, "
                "but highlights may be darker than they need be. Raise it with --set max_cycles=N.",
                cycles=solution.cycles,
            )
        )


def _with_room_for_colour(scene: Scene, target: np.ndarray) -> np.ndarray:
    """A still's target, dimmed where a channel would go far past white, since that colour would be bleached."""
    frame, black = scene.frame, scene.source_black
    brightest = reduce(np.maximum, (frame.channel(index).log_luminance(1, True, black) for index in range(3)))
    highest_light = target * np.exp2(brightest - frame.log_luminance(1, True, black))
    dimming = np.clip(highest_light / _MAX_CHANNEL_LIGHT, 1, _MAX_DIMMING)
    return np.asarray(target / dimming ** np.clip((1 - target) / _LAMPS_LIGHT, 0, 1))


def _noise_stops(log_nits: np.ndarray) -> float:
    """The deviation that noise gives a difference of neighbours, in the brighter half, where constraints bind."""
    corner = log_nits[1:, 1:]
    twists = np.abs(np.diff(np.diff(log_nits, axis=0), axis=1))
    if not twists.size:
        return 0.0
    return float(np.percentile(twists[corner >= np.median(corner)], 25)) / _QUARTILE_PER_DEVIATION


def _moved_forces(scene: Scene, log_nits: np.ndarray, step: int) -> np.ndarray | None:
    last: _Solved | None = scene.history.get("solved")
    if last is None:
        return None
    height, width = log_nits.shape
    from_x, from_y = -scene.motion_px[0] / step, -scene.motion_px[1] / step
    from_x, from_y = refined_origin(
        scene.kernels, last.log_nits, log_nits, from_x, from_y, _MOTION_REFINEMENTS
    )
    moved = (
        scene.kernels.fields.resampled(plane, height, width, 1.0, from_x, from_y) for plane in last.forces
    )
    return np.array([scene.kernels.multigrid.download(plane) for plane in moved])
