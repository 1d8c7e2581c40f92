"""Keeps the grade: midtones stay where BT.2408 puts them, and highlights roll off to the measured peak."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.mapping import NITS
from ..kernels.signal import PQ_PEAK_NITS, REFERENCE_WHITE_NITS, nits_to_pq, pq_to_nits
from .base import GlobalOperator
from .histogram import HIGH_PERCENT
from .parameters import parameter
from .scene import Scene

_PQ = nits_to_pq(NITS)


@dataclass(frozen=True)
class Faithful(GlobalOperator):
    name = "faithful"
    summary = "Keeps the grade: anchored midtones, highlights rolled off to the scene's peak"
    adapts_to_exposure = False

    white_nits: float = parameter(
        REFERENCE_WHITE_NITS,
        "Luminance that would be display white without the roll-off",
        50,
        1000,
        unit="nits",
    )
    peak_nits: float = parameter(
        0.0, "Luminance shown as display white; 0 measures it", 0, PQ_PEAK_NITS, unit="nits"
    )
    shoulder: float = parameter(
        0.5, "How far the roll-off reaches down, for each unit that it removes", 0.1, 2
    )

    def curve(self, scene: Scene) -> np.ndarray:
        peak_nits = self.peak_nits or 2 ** scene.histogram.percentile(HIGH_PERCENT)
        white, peak = float(nits_to_pq(self.white_nits)), float(nits_to_pq(peak_nits))
        nits = NITS.copy()
        if peak > white:
            # BT.2390's knee, with a rational shoulder: its spline ends flat and merges the top stop.
            knee = max(white - self.shoulder * (peak - white), white / 2)
            rolled = slice(np.searchsorted(_PQ, knee), np.searchsorted(_PQ, peak))
            rise = _PQ[rolled] - knee
            nits[rolled] = pq_to_nits(knee + rise / (1 + rise * (1 / (white - knee) - 1 / (peak - knee))))
        return scene.display.to_signal(nits / self.white_nits)
