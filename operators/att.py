"""The adaptive TVI operator (Khan et al. 2018): a histogram whose bins are even to the eye."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.cpu.att import JND_COUNT, JND_COUNT_32, att_curve
from ..kernels.mapping import LOG_NITS, Mapping
from .base import GlobalOperator
from .parameters import parameter
from .scene import Scene

_DISPLAY_GAMMA = 2.4
# A picture with less range than this does not get the whole display, which would show only its noise.
_MIN_RANGE_STOPS = 3.0


@dataclass(frozen=True)
class Att(GlobalOperator):
    name = "att"
    summary = "Shares out display levels by a histogram of just noticeable differences (Khan et al. 2018)"

    weight: float = parameter(0.8, "ω: the plain histogram's share against the refined one", 0, 1)
    bins: int = parameter(80, "Number of histogram bins", 8, 256)
    colour: str = parameter(
        "ratio", "Map luminance and keep colour ratios, or map each channel", choices=("ratio", "channel")
    )
    ratio_exponent: float = parameter(
        0.45, "s of the ratio mode; 0.42 keeps chromaticity, the paper has 0.67", 0.1, 1
    )

    def curve(self, scene: Scene) -> np.ndarray:
        low, high = scene.histogram.range()
        wide_low, wide_high = scene.histogram.range(_MIN_RANGE_STOPS)
        first, last = np.interp((low, high), LOG_NITS, JND_COUNT)
        curve = scene.backend.choose(att_curve)(
            scene.samples, scene.black, JND_COUNT_32, float(first), float(last) + 1e-3, self.bins, self.weight
        )
        if wide_low < low:
            share = ((high - low) / _MIN_RANGE_STOPS) ** 2
            curve = share * curve + (1 - share) * np.interp(LOG_NITS, (wide_low, wide_high), (0, 1))
        return curve

    def analyse(self, scene: Scene) -> Mapping:
        # Eq. 8 raises ratios of display codes; the kernels work on display light.
        chroma_power = self.ratio_exponent * _DISPLAY_GAMMA
        return replace(
            super().analyse(scene), chroma_power=chroma_power, per_channel=self.colour == "channel"
        )
