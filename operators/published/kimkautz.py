"""Consistent tone reproduction, as Kim and Kautz (2008) have it."""

from dataclasses import dataclass

import numpy as np

from ..methods.kimkautz import KimKautzChoices
from .base import PublishedCurve


@dataclass(frozen=True)
class KimKautz(KimKautzChoices, PublishedCurve):
    name = "kimkautz"
    summary = "The curve of Kim and Kautz (2008), even where it turns back on itself"

    def curve(self, at: np.ndarray, luminance: np.ndarray) -> np.ndarray:
        logs = np.log(luminance)
        mean, scene_range = logs.mean(), np.ptp(logs)
        k1, sigma = np.log(self.display_contrast) / scene_range, scene_range / self.falloff

        def compressed(offset: np.ndarray) -> np.ndarray:
            k2 = (1 - k1) * np.exp(-(offset**2) / (2 * sigma**2)) + k1
            return np.asarray(np.exp(self.contrast * k2 * offset))

        black, white = np.percentile(compressed(logs - mean), (self.clip_percent, 100 - self.clip_percent))
        return np.asarray((compressed(np.log(at) - mean) - black) / max(white - black, 1e-12))
