"""HDR from an SDR picture, by the windowed method (Shan et al. 2010, section 5.2)."""

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import LOG_NITS, Table
from ...kernels.signal import PQ_PEAK_NITS, REFERENCE_WHITE_NITS
from ...kernels.solvers.systems import WindowSystem
from ..parameters import parameter
from ..scene import Scene
from ..solving.levels import Levels, inverse, levels_of
from ..solving.whole_frame import Cells, Lines, Problem
from ..solving.windows import GAMMA, MIN_SPAN, WHITE_LOG_NITS, SdrWindowedOperator, gamma_signal

_EXPANDED_WHITE = 4.0  # The paper's Iˡ for white. Its guidance then runs from 1 in the shadows to about 3.


@dataclass(frozen=True)
class Expand(SdrWindowedOperator):
    name = "expand"
    summary = "Makes HDR from an ordinary picture by stretching its bright parts (Shan et al. 2010, 5.2)"

    peak_nits: float = parameter(
        1000.0, "Luminance of the brightest highlights", 100, PQ_PEAK_NITS, unit="nits"
    )

    def pose(self, scene: Scene, grid: Cells, log_nits: np.ndarray) -> Problem:
        """Eq. 10."""
        image = scene.kernels.multigrid.upload(gamma_signal(log_nits) * np.float32(_EXPANDED_WHITE))
        slope = self.edited(scene, grid, self.activity(scene, image, kappa=1.0))
        stiffness = scene.kernels.multigrid.allocate(image.shape) + float(self.epsilon)
        system = WindowSystem(image, self.window // 2, slope, stiffness, 1 / (slope * slope))
        slopes = slope * image * np.float32(math.log(2) / GAMMA)
        return Problem(
            system,
            slopes,
            MIN_SPAN
            * _EXPANDED_WHITE
            * scene.follow("slope", scene.kernels.fields.plane_means(slope).item()),
        )

    def wanted_levels(self, scene: Scene, log_nits: np.ndarray) -> Levels:
        return levels_of(self.plain_curve(log_nits), MIN_SPAN * self._white ** (1 / GAMMA))

    def restrained(self, curve: Table, log_nits: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The solve shifts whole regions by amounts that are slight in highlights, but stops near black."""
        plain = inverse(curve, self.plain_curve(log_nits)).astype(np.float32)
        return np.asarray(plain + np.minimum(gamma_signal(log_nits), 1) ** 2 * (v - plain))

    def lines(
        self, scene: Scene, curve: Table, log_nits: np.ndarray, v: np.ndarray, gain_per_stop: np.ndarray
    ) -> Lines:
        """The plain curve, stretched from black by a factor for each cell."""
        guide = Table(inverse(curve, self.plain_curve(LOG_NITS)))
        plain, black = guide(log_nits).astype(np.float32), np.float32(guide.values[0])
        return Lines(guide, plain, np.maximum(1 + (v - plain) / (plain - black + np.float32(1e-3)), 0))

    @property
    def _white(self) -> float:
        """SDR white as a share of the peak."""
        return min(REFERENCE_WHITE_NITS / self.peak_nits, 1)

    def plain_curve(self, log_nits: np.ndarray) -> np.ndarray:
        """Signals that leave the shadows as they are and take white to the peak."""
        light = np.exp2(np.minimum(log_nits - WHITE_LOG_NITS, 0))
        return np.asarray((light * (self._white + (1 - self._white) * light * light * light)) ** (1 / GAMMA))

    def tone(self, scene: Scene, signals: np.ndarray) -> np.ndarray:
        return scene.display.to_signal(signals**GAMMA)
