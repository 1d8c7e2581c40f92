"""Fits a solution, whose scale and mean are arbitrary, to the display."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels.mapping import Table

# The solution's values at these percentiles become 0 and 1.
LOW_PERCENT, HIGH_PERCENT = 0.5, 99.5
# The values of v at which the tone curve is tabulated.
FIRST, LAST = -2.0, 3.0
_POINTS = np.linspace(FIRST, LAST, 2561)
_BELOW, _INSIDE, _ABOVE = np.split(_POINTS, np.searchsorted(_POINTS, (0, 1)) + np.array((0, 1)))
_QUANTILES, _BENDS = 64, 13
_STRAIGHT_SHARE = 0.25  # Of an exposed curve, so that lamps and skylights keep some of their contrast.

# A family of curves that rise from (0, 0) to (1, 1). It takes v and a bend, in stops; more bend is brighter.
Curves = Callable[[np.ndarray, np.ndarray | float], np.ndarray]


class Levels(NamedTuple):
    """The display signals wanted at the low percentile, on average, and at the high percentile."""

    low: float
    mean: float
    high: float


def exposed(signal: np.ndarray, bend_stops: np.ndarray | float) -> np.ndarray:
    """Brighter by a factor, up to a shoulder. The bias curve only darkens here: as a lift, it veils the picture."""
    gain = 2.0 ** np.maximum(bend_stops, 0)
    shouldered = gain * signal / np.cbrt(1 + (gain**3 - 1) * signal * signal * signal)
    return biased(shouldered + _STRAIGHT_SHARE * (signal - shouldered), np.minimum(bend_stops, 0))


def biased(v: np.ndarray, bend_stops: np.ndarray | float) -> np.ndarray:
    """Schlick's bias curve: its slope is 2^bend at 0, and the inverse at 1."""
    gain = 2.0**bend_stops
    return np.asarray(gain * v / (1 + (gain - 1) * v))


def robust_range(ranked: np.ndarray, min_range: float) -> tuple[float, float]:
    """From sorted samples. A range that is too small is widened about their mean."""
    low, high = (
        float(ranked[round((len(ranked) - 1) * percent / 100)]) for percent in (LOW_PERCENT, HIGH_PERCENT)
    )
    missing = max(min_range - (high - low), 0.0)
    share_below = (float(ranked.mean()) - low + missing / 2) / (high - low + missing)
    low -= missing * min(max(share_below, 0.0), 1.0)
    return low, max(high, low + min_range)


def levels_of(signals: np.ndarray, min_span: float) -> Levels:
    """The levels that samples of a picture have."""
    low, high = robust_range(np.sort(signals), min_span)
    return Levels(low, float(signals.mean()), high)


def fitting_bend(curves: Curves, ranked_v: np.ndarray, levels: Levels, limits: tuple[float, float]) -> float:
    """The bend, in stops and within the limits, that brings sorted samples of v to the mean level."""
    v = np.clip(
        ranked_v[((np.arange(_QUANTILES) + 0.5) * len(ranked_v) / _QUANTILES).astype(int)], 1e-3, 1 - 1e-3
    )
    bends = np.linspace(*limits, _BENDS)
    means = curves(v, bends[:, None]).mean(axis=1)
    wanted = (levels.mean - levels.low) / max(levels.high - levels.low, 1e-6)
    return float(np.interp(wanted, means, bends))


def tone_curve(curves: Curves, levels: Levels, bend_stops: float) -> np.ndarray:
    """Signals for v from FIRST to LAST. Beyond 0 and 1 the curve eases into black and white."""
    inside = levels.low + (levels.high - levels.low) * curves(_INSIDE, bend_stops)
    first_slope, last_slope = np.diff(inside)[[0, -1]] / _INSIDE[1]
    room = 1 - levels.high
    toe = _eased(-_BELOW * first_slope, levels.low)
    head = _eased((_ABOVE - 1) * max(last_slope, room), room)  # A lamp in a dark picture must reach white.
    return np.concatenate((levels.low - toe, inside, levels.high + head)).clip(0, 1)


def inverse(curve: Table, signals: np.ndarray) -> np.ndarray:
    """The v of each signal. Black and white are taken a quarter of a code inside, where the curve still rises."""
    return np.asarray(np.interp(np.clip(signals, 0.001, 0.999), curve.values, _POINTS))


def _eased(distance: np.ndarray, room: float) -> np.ndarray:
    """The distance itself at first; the last quarter of the room is never quite used up."""
    soft = max(room, 1e-6) / 4
    return np.asarray(np.minimum(distance, 3 * soft) - soft * np.expm1(np.minimum(3 - distance / soft, 0)))
