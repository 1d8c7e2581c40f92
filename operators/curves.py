"""What several operators' curves share: a least range, ceilings on their slope, and a shoulder."""

from functools import cache

import numpy as np

from ..kernels.mapping import LOG_NITS, STEPS_PER_STOP, Table
from .display import Display
from .parameters import parameter
from .scene import SIGNAL_RATE_PER_S

# A picture with less range than this does not get the whole display, which would show only its noise.
MIN_RANGE_STOPS = 3.0
# For curves that give log2 display light: below white, a stop moves the signal by about a quarter at most.
LIGHT_RATE_STOPS_PER_S = 4 * SIGNAL_RATE_PER_S
# The tone of a mapping that gives display signals already.
IDENTITY = Table(np.linspace(0, 1, 1025), 0.0, 1.0)
_LOG_LIGHT = np.linspace(-24, 4, 28 * 32 + 1)


@cache
def log_light_tone(display: Display, knee: float) -> Table:
    """From log2 display light to the signal. Light above the knee eases into white instead of clipping."""
    light = np.exp2(_LOG_LIGHT)
    eased = np.minimum(light, knee) + (knee - 1) * np.expm1(np.minimum(knee - light, 0) / (1 - knee))
    return Table(display.to_signal(eased), float(_LOG_LIGHT[0]), float(_LOG_LIGHT[-1]))


def ramp(value: float, none: float, full: float) -> float:
    """From 0 at one value to 1 at the other, so that nothing jumps as a measurement passes a threshold."""
    return float(min(max((value - none) / (full - none), 0.0), 1.0))


def max_slope_parameter(default: float) -> float:
    return parameter(
        default, "Most of the display range that one stop may take, which keeps noise down", 0.1, 100
    )


def capped_shares(weights: np.ndarray, ceilings: np.ndarray | float) -> np.ndarray:
    """Shares of 1 in proportion to the weights, save that none passes its ceiling.

    Zero weights take only what the others cannot. Ceilings that sum to less than 1 are scaled up.
    """
    weights = weights + 1e-9 * weights.max() + 1e-30
    ceilings = np.broadcast_to(ceilings, weights.shape)
    order = np.argsort(ceilings / weights)
    full = np.cumsum(ceilings[order]) - ceilings[order]
    # Each entry is the factor that would do if just the bins before it were full; none overshoots.
    factor = np.max((1 - full) / np.cumsum(weights[order][::-1])[::-1])
    shares = np.minimum(weights * factor, ceilings)
    return np.asarray(shares / shares.sum())


def slope_limited(curve: np.ndarray, low: float, high: float, max_per_stop: float) -> np.ndarray:
    """For a curve on LOG_NITS that rises from 0 to 1 somewhere between `low` and `high`."""
    steps, ceiling = np.diff(curve), max_per_stop / STEPS_PER_STOP
    if steps.max() <= ceiling:
        return curve
    first, last = np.searchsorted(LOG_NITS, (low, high))
    inside = slice(max(first - 1, 0), last + 1)
    steps[inside] = capped_shares(steps[inside], ceiling)
    return np.concatenate(([0.0], np.cumsum(steps)))
