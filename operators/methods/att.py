"""The adaptive TVI operator (Khan et al. 2018): a histogram whose bins are even to the eye."""

from dataclasses import dataclass, replace

import numpy as np

from ...kernels.mapping import LOG_NITS, STEPS_PER_STOP, Mapping
from ...kernels.thresholds import JND_COUNT, JND_COUNT_32
from ..base import GlobalOperator, SceneLight
from ..curves import MIN_RANGE_STOPS, max_slope_parameter, slope_limited
from ..parameters import parameter
from ..scene import Scene

_MAX_SLOPE, _MAX_CONTRAST_GAIN = 0.4, 2.4
# In shadows a step of signal is a large ratio of light, so the limit on the slope is met on a scale that stretches
# them. At the default, no contrast then grows by more than that gain on a screen with some flare.
_SIGNALS = np.linspace(0, 1, 1025)
_STEPS = np.maximum(
    np.diff(_SIGNALS), np.diff(np.log2(_SIGNALS**2.2 + 0.005)) * _MAX_SLOPE / _MAX_CONTRAST_GAIN
)
_STRETCHED = np.concatenate(([0.0], np.cumsum(_STEPS)))


@dataclass(frozen=True)
class Att(GlobalOperator):
    name = "att"
    summary = "Shares out display levels by a histogram of just noticeable differences (Khan et al. 2018)"
    scene_light = SceneLight.REAL

    weight: float = parameter(0.8, "ω: the plain histogram's share against the refined one", 0, 1)
    bins: int = parameter(80, "Number of histogram bins", 8, 256)
    colour: str = parameter(
        "ratio", "Map luminance and keep colour ratios, or map each channel", choices=("ratio", "channel")
    )
    ratio_power: float = parameter(
        1.0,
        "Power of the colour ratios, in linear light; 1 keeps them, 1.6 is the paper's s of 0.67",
        0.2,
        2.4,
    )
    max_slope: float = max_slope_parameter(_MAX_SLOPE)

    def curve(self, scene: Scene) -> np.ndarray:
        low, high = scene.histogram.range()
        wide_low, wide_high = scene.histogram.range(MIN_RANGE_STOPS)
        first, last = np.interp((low, high), LOG_NITS, JND_COUNT)
        samples = scene.histogram.quantiles(scene.samples.size) if scene.squeeze else scene.samples
        curve = scene.kernels.att.att_curve(
            samples, scene.black, JND_COUNT_32, float(first), float(last) + 1e-3, self.bins, self.weight
        )
        if wide_low < low:
            share = ((high - low) / MIN_RANGE_STOPS) ** 2
            curve = share * curve + (1 - share) * np.interp(LOG_NITS, (wide_low, wide_high), (0, 1))
        return _with_gentle_shadows(slope_limited(curve, wide_low, wide_high, self.max_slope), self.max_slope)

    def analyse(self, scene: Scene) -> Mapping:
        return replace(
            super().analyse(scene), chroma_power=self.ratio_power, per_channel=self.colour == "channel"
        )


def _with_gentle_shadows(curve: np.ndarray, max_slope: float) -> np.ndarray:
    """The lowest curve above this one that meets the limit on the stretched scale. Black comes a little later."""
    steepest = max(max_slope, np.diff(curve).max() * STEPS_PER_STOP) * LOG_NITS
    gaps = np.interp(curve, _SIGNALS, _STRETCHED) - steepest
    return np.asarray(np.interp(np.maximum.accumulate(gaps[::-1])[::-1] + steepest, _STRETCHED, _SIGNALS))
