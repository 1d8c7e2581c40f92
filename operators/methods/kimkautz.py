"""Consistent tone reproduction (Kim and Kautz 2008): full contrast at the log mean, less away from it."""

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import LOG_NITS
from ..base import GlobalOperator
from ..curves import MIN_RANGE_STOPS
from ..parameters import parameter
from ..scene import Scene


@dataclass(frozen=True)
class KimKautzChoices:
    falloff: float = parameter(3.0, "c₁: the scene's log range over the Gaussian's width", 1, 10)
    contrast: float = parameter(0.5, "c₂: the slope at the log mean, in log–log terms", 0.1, 1.5)
    display_contrast: float = parameter(1000.0, "The display's white over its black", 10, 10_000)
    clip_percent: float = parameter(
        1.0, "Share of the pixels shown as black, and as white", 0.1, 10, unit="%"
    )


@dataclass(frozen=True)
class KimKautz(KimKautzChoices, GlobalOperator):
    name = "kimkautz"
    summary = "A log curve whose slope falls off as a Gaussian about the log mean (Kim and Kautz 2008)"

    def curve(self, scene: Scene) -> np.ndarray:
        histogram = scene.histogram
        low, high = histogram.range(MIN_RANGE_STOPS)
        far_slope = min(math.log2(self.display_contrast) / (high - low), 1.0)  # k₁
        offset = LOG_NITS - histogram.log_mean
        closeness = np.exp(-0.5 * np.minimum((offset * self.falloff / (high - low)) ** 2, 100))
        log_light = self.contrast * offset * (far_slope + (1 - far_slope) * closeness)
        # Where k₁ is under 0.31 the published curve turns back on itself, on both sides of the mean.
        middle = np.searchsorted(offset, 0)
        for outward, extreme in ((log_light[middle:], np.maximum), (log_light[:middle][::-1], np.minimum)):
            outward[:] = extreme.accumulate(outward)

        darkest = min(histogram.percentile(self.clip_percent), histogram.log_mean - MIN_RANGE_STOPS / 2)
        brightest = max(
            histogram.percentile(100 - self.clip_percent), histogram.log_mean + MIN_RANGE_STOPS / 2
        )
        black, white = np.exp2(np.interp((darkest, brightest), LOG_NITS, log_light))
        return scene.display.to_signal((np.exp2(log_light) - black) / (white - black))
