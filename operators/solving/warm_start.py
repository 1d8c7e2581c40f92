"""Keeps a solution for the next frame, as a warm start and as a check on drift.

A solve over the whole frame lets whatever enters it shift the brightness of everything else. Where the
luminance stayed the same and the result did not, the difference is taken out and then let in slowly.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.kernel_table import KernelTable
from ...kernels.mapping import Lattice
from ...kernels.solvers.steps import DeviceArray
from ..scene import SIGNAL_RATE_PER_S, Scene

_MOTION_REFINEMENTS = 3
_DRIFT_CELLS = 24  # Along the longer side: too few to hold the outline of anything.
_UNCHANGED_STOPS = 0.2
_MAX_DRIFT = 0.25
_RELEASE_RATE_PER_S = 0.6 * SIGNAL_RATE_PER_S  # The tone curve can be steeper than 1, and moves too.
_RELEASE_PACE = 0.5  # Of the pace at which statistics adapt, so that a blinking light barely moves the rest.


class _Solved(NamedTuple):
    lattice: Lattice
    log_nits: DeviceArray
    x: DeviceArray
    slopes: DeviceArray
    low: float
    high: float
    drift: DeviceArray  # In units of high − low.


def refined_origin(
    kernels: KernelTable, before: DeviceArray, now: DeviceArray, from_x: float, from_y: float, rounds: int
) -> tuple[float, float]:
    """Where in `before` the first cell of `now` lay. The scene's motion, from a thumbnail, can be a cell out."""
    height, width = now.shape
    for _ in range(rounds):
        right, down = kernels.fields.remaining_shift(
            kernels.fields.resampled(before, height, width, 1.0, from_x, from_y), now
        )
        from_x, from_y = from_x - right, from_y - down
    return from_x, from_y


class WarmStart:
    """Call `predict` and then `remember` for each frame of a shot. The planes stay in the back end's memory."""

    def __init__(self, kernels: KernelTable) -> None:
        self._kernels = kernels
        self._last: _Solved | None = None

    def predict(self, scene: Scene, lattice: Lattice, log_nits: DeviceArray) -> DeviceArray | None:
        """The last solution, moved with the picture and adjusted for what the move does not explain."""
        self._lattice, self._log_nits, last = lattice, log_nits, self._last
        if last is None:
            return None
        from_x = (lattice.origin_x_px - last.lattice.origin_x_px - scene.motion_px[0]) / lattice.step_x_px
        from_y = (lattice.origin_y_px - last.lattice.origin_y_px - scene.motion_px[1]) / lattice.step_y_px
        self._from_x, self._from_y = refined_origin(
            self._kernels, last.log_nits, log_nits, from_x, from_y, _MOTION_REFINEMENTS
        )
        change = log_nits - self._moved(last.log_nits)
        # A change of exposure leaves the solution as it was.
        change -= np.median(self._kernels.multigrid.download(change[::5, ::5]))
        self._change = change
        self._predicted = self._moved(last.x) + self._moved(last.slopes) * change
        return self._predicted

    def remember(
        self, scene: Scene, x: DeviceArray, slopes: DeviceArray, low: float, high: float
    ) -> DeviceArray:
        """Returns the drift to subtract from (x − low)/(high − low)."""
        if (last := self._last) is None:
            drift = self._kernels.multigrid.allocate(x.shape)
        else:
            expected = (self._predicted - last.low) / (last.high - last.low) - self._moved(last.drift)
            drift = self._held_back(scene, (x - low) / (high - low) - expected)
        self._last = _Solved(self._lattice, self._log_nits, x, slopes, low, high, drift)
        return drift

    def _held_back(self, scene: Scene, surprise: DeviceArray) -> DeviceArray:
        """The smooth part of the surprise where luminance is unchanged, less what this frame may show."""
        height, width = surprise.shape
        cell = min(-(-max(height, width) // _DRIFT_CELLS), height, width)
        fields, change = self._kernels.fields, self._change / _UNCHANGED_STOPS
        trust = 1 / (1 + change * change)
        trust *= trust
        total, weight = (
            fields.blurred(fields.cell_means(plane, cell)) for plane in (trust * surprise, trust)
        )
        drift = (total / (weight + 1e-3)).clip(-_MAX_DRIFT, _MAX_DRIFT)
        limit = _RELEASE_RATE_PER_S * scene.elapsed_s * scene.haste
        drift -= (_RELEASE_PACE * scene.blend * drift).clip(-limit, limit)
        first = (0.5 - cell / 2) / cell
        return fields.resampled(drift, height, width, 1 / cell, first, first)

    def _moved(self, plane: DeviceArray) -> DeviceArray:
        height, width = self._log_nits.shape
        return self._kernels.fields.resampled(plane, height, width, 1.0, self._from_x, self._from_y)
