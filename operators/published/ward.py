"""Histogram adjustment (Ward Larson et al. 1997), which sections II.A and II.D of Khan et al. (2018) describe."""

from dataclasses import dataclass

import numpy as np

from ...kernels.thresholds import threshold_nits
from ..methods.ward import DISPLAY_WHITE_NITS, WardChoices
from .base import PublishedCurve

_TOLERANCE = 0.025  # Of the pixels: trimming ends with a round that takes no more.


@dataclass(frozen=True)
class Ward(WardChoices, PublishedCurve):
    name = "ward"
    summary = "Equations 1 and 2 of Khan et al. (2018) in log luminance, with the counts trimmed to a ceiling"

    def curve(self, at: np.ndarray, luminance: np.ndarray) -> np.ndarray:
        counts, edges = np.histogram(np.log(luminance), self.bins)
        shares = self._trimmed(counts / luminance.size, edges)
        if shares is None:  # The scene fits the display.
            return np.asarray(at / luminance.max())
        # Eq. 1
        below = np.interp(np.log(at), edges, np.concatenate(([0.0], np.cumsum(shares)))) / shares.sum()
        return np.asarray((self.display_contrast**below - 1) / (self.display_contrast - 1))  # Eq. 2

    def _trimmed(self, shares: np.ndarray, edges: np.ndarray) -> np.ndarray | None:
        if self.ceiling == "none":
            return shares
        display_range, world = np.log(self.display_contrast), np.exp((edges[:-1] + edges[1:]) / 2)
        if self.ceiling == "linear" and np.ptp(edges) <= display_range:
            return None
        while (total := shares.sum()) >= _TOLERANCE:
            ceiling = total * (edges[1] - edges[0]) / display_range
            if self.ceiling == "sensitivity":
                shown = DISPLAY_WHITE_NITS * self.display_contrast ** (
                    (np.cumsum(shares) - shares / 2) / total - 1
                )
                ceiling = ceiling * threshold_nits(shown) / threshold_nits(world) * world / shown
            shares = np.minimum(shares, ceiling)
            if total - shares.sum() <= _TOLERANCE:
                return shares
        return None
