"""Durand and Dorsey's base and detail layers (2002), as section 3.3 of Liang has them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..parameters import parameter
from ..scene import Scene
from .base import Published

_LEVELS_PER_SIGMA, _REACH_SIGMAS = 3, 4


@dataclass(frozen=True)
class Bilateral(Published):
    name = "bilateral"
    summary = "Liang's equation 22, with the base scaled so that its brightest part is white"

    base_stops: float = parameter(5.6, "The range of the compressed base layer", 1, 16, unit="stops")
    radius_percent: float = parameter(2.0, "σ of w_s, as a share of the longer side", 1, 20, unit="%")
    edge_stops: float = parameter(1.33, "σ of w_l; the default is 0.4 in log₁₀", 0.3, 4, unit="stops")

    def tone_map(self, luminance: np.ndarray, scene: Scene) -> np.ndarray:
        stops = np.log2(luminance)
        base = _filtered(stops, max(stops.shape) * self.radius_percent / 100, self.edge_stops)
        compressed = (base - base.max()) * self.base_stops / max(np.ptp(base), 1e-6)
        return np.asarray(np.exp2(compressed + stops - base))


def _filtered(stops: np.ndarray, sigma_px: float, sigma_stops: float) -> np.ndarray:
    """Eq. 22. Once I(i) is fixed both its sums are convolutions, so they are made at close levels and interpolated."""
    height, width = stops.shape
    padded = [
        fft.next_fast_len(side + math.ceil(_REACH_SIGMAS * sigma_px), real=True) for side in stops.shape
    ]
    down, across = (np.exp(-0.5 * (fft.fftfreq(side, 1 / side) / sigma_px) ** 2) for side in padded)
    spatial = fft.rfft2(np.outer(down, across)).real
    sums, step = np.zeros((2, height, width)), sigma_stops / _LEVELS_PER_SIGMA
    for level in np.arange(stops.min(), stops.max() + step, step):
        offset = stops - level
        likeness = np.exp(-0.5 * (offset / sigma_stops) ** 2)
        convolved = fft.irfft2(fft.rfft2([likeness * stops, likeness], padded) * spatial, padded)
        sums += convolved[:, :height, :width] * np.maximum(1 - np.abs(offset) / step, 0)
    return np.asarray(sums[0] / sums[1])
