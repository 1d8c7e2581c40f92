"""The global photographic operator (Reinhard et al. 2002), as Liang's eq. 28–30 give it."""

from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import NITS
from ..base import GlobalOperator
from ..curves import MIN_RANGE_STOPS
from ..parameters import parameter
from ..scene import Scene

# What small highlights add to the log mean of a typical scene. Video leaves them out, and would be brighter.
_HIGHLIGHTS_STOPS = 0.3


@dataclass(frozen=True)
class Reinhard(GlobalOperator):
    name = "reinhard"
    summary = "The photographic curve L / (1 + L), exposed for the log mean (Reinhard et al. 2002)"

    key: float = parameter(0.18, "a: what the log mean is scaled to; higher is brighter", 0.01, 2)

    def curve(self, scene: Scene) -> np.ndarray:
        exposure = self.key / 2 ** (scene.histogram.log_mean + (_HIGHLIGHTS_STOPS if scene.squeeze else 0))
        scaled, peak = exposure * NITS, exposure * 2 ** scene.histogram.range(MIN_RANGE_STOPS)[1]
        return scene.display.to_signal(scaled / (1 + scaled) * (1 + 1 / peak))
