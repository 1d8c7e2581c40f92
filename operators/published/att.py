"""The adaptive TVI operator as section II of Khan et al. (2018) has it."""

from dataclasses import dataclass, replace

import numpy as np

from ...kernels.mapping import Mapping
from ...kernels.thresholds import threshold_nits
from ..parameters import parameter
from ..scene import Scene
from .base import PublishedCurve

_TRIALS, _SEARCHES = 65, 5


@dataclass(frozen=True)
class Att(PublishedCurve):
    name = "att"
    summary = "Equations 3 to 8 of Khan et al. (2018)"
    gives_codes = True
    luminance_weights = (0.265, 0.670, 0.065)  # Eq. 4

    weight: float = parameter(0.8, "ω: the plain histogram's share against the refined one", 0, 1)
    bins: int = parameter(80, "Number of histogram bins", 8, 256)
    colour: str = parameter("ratio", "Eq. 8, or each channel through the table", choices=("ratio", "channel"))
    s: float = parameter(0.67, "Eq. 8's power of the colour ratios", 0.1, 1)

    def curve(self, at: np.ndarray, luminance: np.ndarray) -> np.ndarray:
        ordered = np.sort(luminance, axis=None)
        centres = _bin_centres(ordered[0], ordered[-1], self.bins)
        edges = np.concatenate((ordered[:1], (centres[:-1] + centres[1:]) / 2, ordered[-1:]))
        plain, refined = (np.histogram(pixels, edges)[0] for pixels in (ordered, _distinct(ordered)))
        combined = self.weight * plain / plain.sum() + (1 - self.weight) * refined / refined.sum()  # Eq. 6
        return np.asarray(np.interp(at, edges, np.concatenate(([0.0], np.cumsum(combined)))))  # Eq. 7

    def colour_exponent(self) -> float:
        return self.s

    def analyse(self, scene: Scene) -> Mapping:
        return replace(super().analyse(scene), per_channel=self.colour == "channel")


def _bin_centres(darkest: float, brightest: float, count: int) -> np.ndarray:
    """Eq. 5, with the largest n that keeps the last centre from passing the brightest pixel."""
    low, high = 0.0, (brightest - darkest) / float(threshold_nits(np.array(darkest)))
    for _ in range(_SEARCHES):  # Many values of n are tried at once.
        n = np.geomspace(low or high * 1e-24, high, _TRIALS)
        centres = [np.full(_TRIALS, darkest)]
        for _ in range(count - 1):
            centres.append(np.minimum(centres[-1] + n * threshold_nits(centres[-1]), brightest))
        too_wide = int(np.argmax(centres[-1] >= brightest))
        low, high = n[too_wide - 1], n[too_wide]
    return np.array(centres)[:, too_wide - 1]


def _distinct(ordered: np.ndarray) -> np.ndarray:
    """Section II.D: the pixels that are more than a JND above the last one kept."""
    kept, index = [], 0
    while index < len(ordered):
        kept.append(level := ordered[index])
        index = int(ordered.searchsorted(level + threshold_nits(level), side="right"))
    return np.array(kept)
