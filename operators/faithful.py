"""Keeps the grade: midtones are only scaled, from BT.2408's anchor, and highlights roll off to the measured peak."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.mapping import NITS
from ..kernels.signal import PQ_PEAK_NITS, REFERENCE_WHITE_NITS
from .base import GlobalOperator
from .histogram import HIGH_PERCENT
from .parameters import parameter
from .scene import Scene

_KNEE_LIGHT = 0.1  # Of display white.
# Glints raise the peak, but only so far and so fast that a small logo moves nothing that shows.
_GLINT_PERCENT, _MAX_GLINT_STOPS, _GLINT_RATE_STOPS_PER_S = 99.99, 0.6, 0.09


@dataclass(frozen=True)
class Faithful(GlobalOperator):
    name = "faithful"
    summary = "Keeps the grade: anchored midtones, highlights rolled off to the scene's peak"
    adapts_to_exposure = False

    white_nits: float = parameter(
        REFERENCE_WHITE_NITS, "Luminance of display white in a shot with no highlights", 50, 1000, unit="nits"
    )
    peak_nits: float = parameter(
        0.0, "Luminance shown as display white; 0 measures it", 0, PQ_PEAK_NITS, unit="nits"
    )
    headroom: float = parameter(1.0, "The most that midtones give way to highlights", 0, 3, unit="stops")

    def curve(self, scene: Scene) -> np.ndarray:
        peak = max((self.peak_nits or _measured_peak_nits(scene)) / self.white_nits, 1.0)
        # A smooth maximum of the gain that just fits the peak and the least that is allowed.
        least = 2.0 ** (-4 * self.headroom)
        gain = (least + (1 - least) / peak**4) ** 0.25
        light = NITS * (gain / self.white_nits)
        # BT.2390's spline would end flat and merge the top stop, so the shoulder is rational.
        bend = 1 / (1 - _KNEE_LIGHT) - 1 / (gain * peak - _KNEE_LIGHT)
        rise = np.maximum(light - _KNEE_LIGHT, 0)
        return scene.display.to_signal(np.minimum(light, _KNEE_LIGHT) + rise / (1 + max(bend, 0.0) * rise))


def _measured_peak_nits(scene: Scene) -> float:
    robust = scene.histogram.percentile(HIGH_PERCENT)
    glints = min(scene.histogram.percentile(_GLINT_PERCENT) - robust, _MAX_GLINT_STOPS)
    return float(2 ** (robust + scene.follow("glints", glints, _GLINT_RATE_STOPS_PER_S)))
