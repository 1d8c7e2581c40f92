"""What the operators that solve a system over the whole frame share: the grid, the solve and the mapping."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels.convergence import Accuracy, sample_slices
from ..kernels.cpu.fields import local_slopes
from ..kernels.mapping import Field, Lattice, Mapping, Table
from ..kernels.solver import Solver
from ..kernels.systems import System
from . import levels
from .base import Operator
from .carry import Carry
from .levels import Levels
from .parameters import parameter
from .scene import SIGNAL_RATE_PER_S, Area, Scene

_VIDEO_GRID_SIDE = 480
_TOLERANCE = 0.0012  # Of the solution's range: a third of an 8-bit code, before the tone curve.
# Luminance is clipped this far outside its robust range, so that dead and hot pixels pull on nothing.
_FOOT_STOPS, _HEAD_STOPS = 1.0, 2.0
_SLOPE_TRUST_STOPS2 = 0.5
_BEND_RATE_STOPS_PER_S = 2 * SIGNAL_RATE_PER_S  # A stop of bend moves the signal by 0.17 at most.


class Grid(NamedTuple):
    """The cells that are solved for: blocks of step × step pixels, inside any black bars."""

    step_px: int
    area: Area

    @property
    def lattice(self) -> Lattice:
        step, centre = self.step_px, (self.step_px - 1) / 2
        return Lattice(step, step, centre + self.area.left * step, centre + self.area.top * step)


class Problem(NamedTuple):
    system: System
    slopes: np.ndarray  # How much the solution should rise for a stop of luminance, at each cell.
    min_range: float  # A flatter solution is not stretched over the display, which would show only noise.


@dataclass(frozen=True)
class SolvedOperator(Operator):
    solver: str = parameter(
        "multigrid", "Our multigrid, or PyAMG's algebraic one", choices=("multigrid", "amg")
    )
    warm_start: bool = parameter(
        True, "Start each frame's solve from the last solution, moved with the picture"
    )
    reduction: int = parameter(
        0,
        "Solve for blocks this wide; 0 is 1 for a still, and for video leaves 480 along the frame",
        0,
        64,
        unit="px",
    )

    @abstractmethod
    def pose(self, scene: Scene, grid: Grid, log_nits: np.ndarray) -> Problem: ...

    def levels(self, scene: Scene) -> Levels:
        return Levels(0.03, 0.46, 0.96)

    def tone(self, scene: Scene, signals: np.ndarray) -> np.ndarray:
        """The tone curve as the display takes it."""
        return signals

    def pinned(self, scene: Scene, grid: Grid) -> np.ndarray | None:
        """The display signals that cells must have, NaN where they are free."""
        return None

    def analyse(self, scene: Scene) -> Mapping:
        grid = self._grid(scene)
        log_nits = np.ascontiguousarray(scene.log_luminance(grid.step_px)[grid.area.slices])
        darkest, brightest = scene.follow("range", np.array(scene.histogram.range())).tolist()
        darkest, brightest = _clipping_range(scene, darkest, brightest)
        np.clip(log_nits, darkest, brightest, out=log_nits)
        problem = self.pose(scene, grid, log_nits)

        solver = scene.history.setdefault("solver", Solver(scene.backend, scene.warn))
        carry = scene.history.setdefault("carry", Carry())
        predicted = carry.predict(scene, grid.lattice, log_nits)
        accuracy = Accuracy(_TOLERANCE, problem.min_range)
        solution = solver.solve(self.solver, problem.system, accuracy, predicted if self.warm_start else None)
        scene.solver_cycles, x = solution.cycles, solution.values
        x -= x.mean(dtype=np.float64).astype(np.float32)

        ranked = np.sort(x[sample_slices(x.shape)], axis=None)
        low, high = scene.follow("span", np.array(levels.robust_range(ranked, problem.min_range))).tolist()
        wanted = Levels(*scene.follow("levels", np.array(self.levels(scene)), SIGNAL_RATE_PER_S / 3))
        bend = levels.fitting_bend((ranked - low) / (high - low), wanted)
        curve = Table(
            levels.tone_curve(wanted, scene.follow("bend", bend, _BEND_RATE_STOPS_PER_S)),
            levels.FIRST,
            levels.LAST,
        )
        tone = Table(self.tone(scene, curve.values), curve.first, curve.last)

        pins = self.pinned(scene, grid)
        if pins is not None:
            # What a signal is in the solution's units is known only now, so pins take a second solve.
            fixed, start = np.isfinite(pins), x.copy()
            start[fixed] = low + (high - low) * _inverse(curve, pins[fixed])
            start[~fixed] += np.mean(start[fixed] - x[fixed])
            solution = solver.solve(self.solver, problem.system, accuracy, start, fixed)
            scene.solver_cycles += solution.cycles
        v = (solution.values - np.float32(low)) / np.float32(high - low)
        if scene.is_still and grid.step_px == 1:
            return Mapping(tone, slope=0.0, field=Field(grid.lattice, v))

        slopes = local_slopes(log_nits, solution.values, problem.slopes, _SLOPE_TRUST_STOPS2)
        drift = carry.remember(scene, x, slopes, low, high)
        if pins is None:
            v -= drift
        gain = slopes / np.float32(high - low)
        return Mapping(tone, slope=0.0, field=Field(grid.lattice, v - gain * log_nits, gain))

    def _grid(self, scene: Scene) -> Grid:
        automatic = 1 if scene.is_still else math.ceil(max(scene.width, scene.height) / _VIDEO_GRID_SIDE)
        step, margin = (
            self.reduction or automatic,
            scene.sample_step_px - 1,
        )  # The bars' edge is known no better.
        top, bottom, left, right = scene.area_px
        bottom, right = min(bottom + margin, scene.height), min(right + margin, scene.width)
        return Grid(
            step,
            Area(
                max(top - margin, 0) // step,
                -(-bottom // step),
                max(left - margin, 0) // step,
                -(-right // step),
            ),
        )


def _clipping_range(scene: Scene, darkest: float, brightest: float) -> tuple[float, float]:
    low, high = scene.histogram.range()
    return min(darkest, low) - _FOOT_STOPS, max(brightest, high) + _HEAD_STOPS


def _inverse(curve: Table, signals: np.ndarray) -> np.ndarray:
    """Black and white are taken a quarter of a code inside, where the curve still rises."""
    inside = np.clip(signals, 0.001, 0.999)
    return np.asarray(
        np.interp(inside, curve.values, np.linspace(curve.first, curve.last, len(curve.values)))
    )
