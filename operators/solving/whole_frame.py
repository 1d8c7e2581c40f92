"""What the operators that solve a system over the whole frame share: the grid, the solve and the mapping."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...kernels.mapping import Field, Lattice, Mapping, Table
from ...kernels.solvers.convergence import Accuracy, sample_slices
from ...kernels.solvers.solver import Solver
from ...kernels.solvers.steps import DeviceArray
from ...kernels.solvers.systems import System
from ..base import Operator
from ..parameters import parameter
from ..scene import SIGNAL_RATE_PER_S, Area, Scene
from . import levels
from .anchoring import ranked_like, tilt, without_hot_pixels, without_thin_highlights
from .levels import Levels
from .warm_start import WarmStart

_VIDEO_GRID_SIDE = 480
_TOLERANCE = 0.002  # Of the solution's range: half of an 8-bit code, before the tone curve.
# Luminance is clipped this far outside its robust range, so that dead and hot pixels pull on nothing.
_FOOT_STOPS, _HEAD_STOPS = 1.0, 2.0
_SQUEEZED_HEAD_STOPS = -2.5  # Low in the highlights' room, so that a logo pulls on little.
_SLOPE_TRUST_STOPS2 = 0.5
_FULL_DISPLAY, _BELOW_HIGHLIGHTS = Levels(0.01, 0.42, 0.97), Levels(0.01, 0.38, 0.86)
_LEVELS_RATE_PER_S = SIGNAL_RATE_PER_S / 2
_BEND_RATE_STOPS_PER_S = 2 * SIGNAL_RATE_PER_S  # A stop of bend moves the signal by about a quarter at most.


class Cells(NamedTuple):
    """The cells that are solved for: blocks of step × step pixels, inside any black bars."""

    step_px: int
    area: Area

    @property
    def lattice(self) -> Lattice:
        step, centre = self.step_px, (self.step_px - 1) / 2
        return Lattice(step, step, centre + self.area.left * step, centre + self.area.top * step)


class Problem(NamedTuple):
    system: System
    slopes: DeviceArray  # How much the solution should rise for a stop of luminance, at each cell.
    min_range: float  # A flatter solution is not stretched over the display, which would show only noise.


class Lines(NamedTuple):
    """How v follows the pixels within each cell of a reduced grid."""

    guide: Table | None  # What v is a line in; None for log luminance.
    at_cells: np.ndarray  # The guide's value for each cell.
    gain: np.ndarray


@dataclass(frozen=True)
class WholeFrameOperator(Operator):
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
    def pose(self, scene: Scene, grid: Cells, log_nits: np.ndarray) -> Problem:
        """Luminance is on the host, and the problem's planes are in the back end's memory."""

    @abstractmethod
    def bent(self, v: np.ndarray, bend_stops: np.ndarray | float) -> np.ndarray:
        """The `levels.Curves` that take the solution to the display."""

    def bend_limits(self, scene: Scene) -> tuple[float, float]:
        """A bright or dark still may stay so. Video needs room to reach its mean level, which holds it steady."""
        return (-0.25, 1.5) if scene.is_still else (-1.5, 2.5)

    def clipping_range(self, scene: Scene) -> tuple[float, float]:
        """The log luminances that the system sees. Beyond them, each pixel's own line continues."""
        now = scene.histogram.range()
        steady = scene.follow("range", np.array(now)).tolist()
        head_stops = _SQUEEZED_HEAD_STOPS if scene.squeeze else _HEAD_STOPS
        return min(now[0], steady[0]) - _FOOT_STOPS, max(now[1], steady[1]) + head_stops

    def wanted_levels(self, scene: Scene, log_nits: np.ndarray) -> Levels:
        """Given samples of the picture."""
        return _BELOW_HIGHLIGHTS if scene.squeeze else _FULL_DISPLAY

    def tone(self, scene: Scene, signals: np.ndarray) -> np.ndarray:
        """The tone curve as the display takes it."""
        return signals

    def restrained(self, curve: Table, log_nits: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The solution as it is to be shown through the curve, where no pixels are fixed."""
        return v

    def lines(
        self, scene: Scene, curve: Table, log_nits: np.ndarray, v: np.ndarray, gain_per_stop: np.ndarray
    ) -> Lines:
        """Where v is far from straight in the guide, hard edges get smudges."""
        return Lines(None, log_nits, gain_per_stop)

    def pinned(self, scene: Scene, grid: Cells) -> np.ndarray | None:
        """The display signals that cells must have, NaN where they are free."""
        return None

    def analyse(self, scene: Scene) -> Mapping:
        grid, kernels = self._grid(scene), scene.kernels
        download = kernels.multigrid.download
        unclipped = scene.log_luminance(grid.step_px, squeezed=False)[grid.area.slices]
        plain = without_thin_highlights(kernels, scene.squeeze, unclipped) if scene.squeeze else unclipped
        lowest, highest = self.clipping_range(scene)
        is_whole_still = scene.is_still and grid.step_px == 1
        log_nits = np.clip(without_hot_pixels(plain, highest) if is_whole_still else plain, lowest, highest)
        problem, pins = self.pose(scene, grid, log_nits), self.pinned(scene, grid)

        solver = scene.history.setdefault("solver", Solver(scene.backend, scene.warn))
        previous = scene.history.setdefault("warm_start", WarmStart(kernels))
        solve = partial(solver.solve, self.solver, problem.system, Accuracy(_TOLERANCE, problem.min_range))
        resident_nits = kernels.multigrid.upload(log_nits)
        predicted = previous.predict(scene, grid.lattice, resident_nits)
        if predicted is not None and getattr(scene.history.get("tilt"), "shape", None) == predicted.shape:
            predicted = predicted + scene.history["tilt"]
        solution = solve(predicted if self.warm_start else None)
        scene.solver_cycles, x = solution.cycles, solution.values
        if scene.squeeze:
            scene.history["tilt"] = tilt(kernels, scene.squeeze, x, log_nits)
            x -= scene.history["tilt"]
        low, high, curve = self._fit_display(scene, x, log_nits, problem.min_range)
        if pins is not None:
            # What a signal is in the solution's units is known only now, so pins take a second solve.
            fixed, start = np.isfinite(pins), download(x)
            free_values = start[fixed]
            start[fixed] = low + (high - low) * levels.inverse(curve, pins[fixed])
            start[~fixed] += np.mean(start[fixed] - free_values)
            solution = solve(start, fixed)
            scene.solver_cycles += solution.cycles

        tone, scale = replace(curve, values=self.tone(scene, curve.values)), np.float32(1 / (high - low))
        v = (solution.values - np.float32(low)) * scale
        if is_whole_still:
            v = self.restrained(curve, log_nits, download(v)) if pins is None else download(v)
            beyond = np.nonzero(unclipped != log_nits if pins is None else (unclipped != log_nits) & ~fixed)
            v[beyond] += scale * download(problem.slopes)[beyond] * (unclipped[beyond] - log_nits[beyond])
            return Mapping(tone, slope=0.0, field=Field(grid.lattice, v))
        slopes = kernels.fields.local_slopes(resident_nits, x, problem.slopes, _SLOPE_TRUST_STOPS2)
        drift = previous.remember(scene, x, slopes, low, high)
        v = self.restrained(curve, log_nits, download(v - drift)) if pins is None else download(v)
        at_cells = scene.squeeze(log_nits.copy()) if scene.squeeze else log_nits
        guide, at_cells, gain = self.lines(scene, curve, at_cells, v, download(slopes * scale))
        if pins is not None:
            gain[fixed] = 0
        return Mapping(tone, guide, slope=0.0, field=Field(grid.lattice, v - gain * at_cells, gain))

    def _fit_display(
        self, scene: Scene, x: DeviceArray, log_nits: np.ndarray, min_range: float
    ) -> tuple[float, float, Table]:
        """Removes the mean of x. Returns its values at v = 0 and 1, and the curve from v to signal."""
        samples = sample_slices(x.shape)
        sampled_x, sampled_nits = scene.kernels.multigrid.download(x[samples]), log_nits[samples]
        # The histogram leaves out small highlights, and so must the levels.
        if scene.squeeze:
            ranked = ranked_like(scene.large_histogram, scene.squeeze, sampled_x, sampled_nits)
        else:
            counted = sampled_nits <= max(scene.histogram.range()[1] + 0.5, sampled_nits.min())
            ranked, sampled_nits = np.sort(sampled_x[counted]), sampled_nits[counted]
        x -= ranked.mean()
        ranked -= ranked.mean()
        low, high = scene.follow("span", np.array(levels.robust_range(ranked, min_range))).tolist()
        wanted = self.wanted_levels(scene, sampled_nits)
        wanted = Levels(*scene.follow("levels", np.array(wanted), _LEVELS_RATE_PER_S))
        bend = levels.fitting_bend(self.bent, (ranked - low) / (high - low), wanted, self.bend_limits(scene))
        signals = levels.tone_curve(self.bent, wanted, scene.follow("bend", bend, _BEND_RATE_STOPS_PER_S))
        return low, high, Table(signals, levels.FIRST, levels.LAST)

    def _grid(self, scene: Scene) -> Cells:
        automatic = 1 if scene.is_still else math.ceil(max(scene.width, scene.height) / _VIDEO_GRID_SIDE)
        step = self.reduction or automatic
        margin = scene.sample_step_px - 1  # The bars' edge is known no better.
        top, bottom, left, right = scene.area_px
        bottom, right = min(bottom + margin, scene.height), min(right + margin, scene.width)
        return Cells(
            step,
            Area(
                max(top - margin, 0) // step,
                -(-bottom // step),
                max(left - margin, 0) // step,
                -(-right // step),
            ),
        )
