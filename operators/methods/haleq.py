"""HALEQ (Duan et al. 2010, section 3): a log mapping, then a quantiser between linear and equalised."""

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import NITS
from ..base import GlobalOperator
from ..curves import MIN_RANGE_STOPS, max_slope_parameter, slope_limited
from ..parameters import parameter
from ..scene import Scene

_BIN_EDGES = np.linspace(0, 1, 2049)
_DISPLAY_LEVELS = 256
# This far outside the picture's range, τ gives a pure logarithm or a straight line.
_TAU_REACH_STOPS = 12.0
_BISECTIONS = 20


def key_parameter(default: float) -> float:
    return parameter(default, "A: where the log mean of an even scene goes; higher is brighter", 0.1, 0.9)


def tau_parameter() -> float:
    return parameter(0.0, "τ, in nits or else the file's units; higher is darker, and 0 solves eq. 4", 0, 1e9)


def compact_luminance(scene: Scene, key: float, tau: float) -> np.ndarray:
    """Eq. 1's D, in 0…1, at each point of LOG_NITS. Without a τ, eq. 2–4 give one."""
    low, high = scene.histogram.range(MIN_RANGE_STOPS)
    mean = min(max(scene.histogram.log_mean, low), high)
    target = key * 2 ** ((2 * mean - low - high) / (high - low))
    darkest, average, brightest = 2**low, 2**mean, 2**high
    # Bisection ends at the nearer bound where eq. 4 has no root.
    lower, upper = low - _TAU_REACH_STOPS, high + _TAU_REACH_STOPS
    if tau:
        lower = upper = math.log2(tau) - scene.to_stated_stops
    for _ in range(_BISECTIONS):
        middle = (lower + upper) / 2
        floor = darkest + 2**middle
        span = math.log1p((brightest - darkest) / floor)
        too_bright = math.log1p((average - darkest) / floor) > target * span
        lower, upper = (middle, upper) if too_bright else (lower, middle)
    return np.asarray(np.log1p((np.clip(NITS, darkest, brightest) - darkest) / floor) / span)


@dataclass(frozen=True)
class Haleq(GlobalOperator):
    name = "haleq"
    summary = "A log mapping, then a balance of linear and equalised levels (Duan et al. 2010)"

    beta: float = parameter(0.5, "β: 0 keeps the log mapping, 1 equalises the histogram", 0, 1)
    key: float = key_parameter(0.4)
    tau: float = tau_parameter()
    max_slope: float = max_slope_parameter(0.4)

    def curve(self, scene: Scene) -> np.ndarray:
        compact = compact_luminance(scene, self.key, self.tau)
        cumulative = np.interp(_BIN_EDGES, compact, scene.histogram.cumulative).astype(np.float32)
        cumulative[0], cumulative[-1] = 0, 1  # Pixels outside the robust range count at its ends.
        cuts = scene.kernels.haleq.haleq_cuts(cumulative, self.beta, _DISPLAY_LEVELS)
        curve = np.interp(compact, cuts, np.linspace(0, 1, len(cuts)))
        return slope_limited(curve, *scene.histogram.range(MIN_RANGE_STOPS), self.max_slope)
