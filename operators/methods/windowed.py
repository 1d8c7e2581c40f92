"""Linear windowed tone mapping (Shan et al. 2010)."""

from dataclasses import dataclass

import numpy as np

from ..curves import MIN_RANGE_STOPS
from ..parameters import parameter
from ..scene import Scene
from ..solving.whole_frame import Cells, Problem
from ..solving.windows import WindowedOperator


@dataclass(frozen=True)
class Windowed(WindowedOperator):
    name = "windowed"
    summary = "Local linear windows, solved over the whole frame (Shan et al. 2010)"

    kappa: float = parameter(0.05, "κ: higher lifts deep shadows less; the log mean is 1", 0.001, 10)

    def pose(self, scene: Scene, grid: Cells, log_nits: np.ndarray) -> Problem:
        log_mean = scene.follow("log mean", scene.histogram.log_mean)
        return self.compression(scene, grid, log_nits - np.float32(log_mean), self.kappa, MIN_RANGE_STOPS)
