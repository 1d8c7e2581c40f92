"""The global photographic operator (Reinhard et al. 2002) as Liang's section 4 has it."""

from dataclasses import dataclass

import numpy as np

from ..parameters import parameter
from .base import PublishedCurve, log_mean


@dataclass(frozen=True)
class Reinhard(PublishedCurve):
    name = "reinhard"
    summary = "Liang's equations 28 to 30"

    key: float = parameter(0.36, "a: what the log mean is scaled to; Reinhard et al. use 0.18", 0.01, 2)

    def curve(self, at: np.ndarray, luminance: np.ndarray) -> np.ndarray:
        scaled = self.key * at / log_mean(luminance)  # Eq. 29 and 30
        compressed = scaled / (1 + scaled)
        return np.asarray(compressed / compressed.max())  # Eq. 28
