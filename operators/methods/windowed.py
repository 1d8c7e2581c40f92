"""Linear windowed tone mapping (Shan et al. 2010)."""

from dataclasses import dataclass, replace

import numpy as np

from ...kernels.mapping import Mapping
from ..curves import MIN_RANGE_STOPS
from ..parameters import parameter
from ..scene import Scene
from ..solving.levels import exposed
from ..solving.whole_frame import Cells, Problem
from ..solving.windows import WindowedOperator

# The solve spreads a little light over the shadows. The curve starts at a third of its slope, which takes that out.
_TOE_END = 0.15
_TOE_START = _TOE_END / 3
_CODE_POWER = 0.45  # Codes go about as this power of light, so eq. 5 with this s keeps every chromaticity.


@dataclass(frozen=True)
class Windowed(WindowedOperator):
    name = "windowed"
    summary = "Local linear windows, solved over the whole frame (Shan et al. 2010)"

    kappa: float = parameter(0.05, "κ: higher lifts deep shadows less; the log mean is 1", 0.001, 10)
    s: float = parameter(_CODE_POWER, "Eq. 5's power of the colour ratios; higher is more saturated", 0.1, 1)

    def analyse(self, scene: Scene) -> Mapping:
        return replace(super().analyse(scene), chroma_power=self.s / _CODE_POWER)

    def bent(self, v: np.ndarray, bend_stops: np.ndarray | float) -> np.ndarray:
        return exposed(
            v * (v + _TOE_START) / (v + _TOE_END) * ((1 + _TOE_END) / (1 + _TOE_START)), bend_stops
        )

    def pose(self, scene: Scene, grid: Cells, log_nits: np.ndarray) -> Problem:
        log_mean = scene.follow("log mean", scene.histogram.log_mean)
        return self.compression(scene, grid, log_nits - np.float32(log_mean), self.kappa, MIN_RANGE_STOPS)
