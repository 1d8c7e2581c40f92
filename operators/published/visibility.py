"""Liang's quadratic programme (section 4), taken from one dimension to two."""

from dataclasses import dataclass

import numpy as np

from ...kernels.solvers.order_constraints import nearest_ordered, neighbour_drops
from ..methods.visibility import STILL_TOLERANCE, report_solve
from ..parameters import parameter
from ..scene import Scene
from .base import Published
from .reinhard import Reinhard


@dataclass(frozen=True)
class Visibility(Published):
    name = "visibility"
    summary = "Liang's equations 23 to 30, between each pixel and its four neighbours"

    key: float = parameter(0.36, "a: what the log mean is scaled to", 0.01, 2)
    threshold: float = parameter(1.0, "The least difference that is visible", 0.1, 5, unit="%")
    max_cycles: int = parameter(2000, "Give up, with a warning, after this many cycles", 1, 10_000)

    def tone_map(self, luminance: np.ndarray, scene: Scene) -> np.ndarray:
        log_luminance, ratio = np.log(luminance), (200 + self.threshold) / (200 - self.threshold)  # Eq. 26
        ratios = np.where(np.abs(neighbour_drops(log_luminance)) > np.log(ratio), ratio, 1.0)  # Eq. 25 and 27
        target = Reinhard(self.key).tone_map(luminance, scene)
        solution = nearest_ordered(
            scene.kernels, target, log_luminance, ratios, STILL_TOLERANCE, self.max_cycles
        )
        report_solve(scene, solution)
        return solution.values
