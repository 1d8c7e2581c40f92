"""The cameras' log curves, from their makers' formulas, and what else each one implies."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels.signal import LogCurve

_TEN = math.log2(10)
_CANON_WHITE = 0.9  # Canon's 1.0 is a card of this reflectance.


class CameraLog(NamedTuple):
    title: str
    curve: LogCurve
    primaries: str
    # For a video that states neither. "full" where the maker gives the curve in code values, not video levels.
    range: str
    matrix: str = "bt709"


def _straight(black: float, cut: float, slope: float, *upper: float) -> LogCurve:
    return LogCurve(black, cut, slope, 0.0, 0.0, *upper)


def _curved(black: float, cut: float, toe: Callable[[np.ndarray], np.ndarray], *upper: float) -> LogCurve:
    """The cubic that meets the toe at black and at three more points, which keeps within 0.02% of it."""
    rises = (cut - black) * np.array([0.07, 0.5, 0.93])
    cube, square, slope = np.linalg.solve(np.vander(rises), toe(black + rises) / rises).tolist()
    return LogCurve(black, cut, slope, square, cube, *upper)


def _exponential(signal_per_decade: float, pivot: float, scale: float, offset: float) -> tuple[float, ...]:
    """For light = scale · (10^((signal − pivot) / signal_per_decade) − offset)."""
    stops = _TEN / signal_per_decade
    return stops, math.log2(scale) - pivot * stops, scale * offset


def _apple_log() -> LogCurve:
    """Apple Log Profile white paper (2023)."""
    r0, rt, c, beta, gamma, delta = -0.05641088, 0.01, 47.28711236, 0.00964052, 0.08550479, 0.69336945
    upper = _exponential(gamma * _TEN, delta, 1.0, beta)
    return _curved(c * r0**2, c * (rt - r0) ** 2, lambda signal: np.sqrt(signal / c) + r0, *upper)


def _canon_log2() -> LogCurve:
    """It has no toe, but just above black the exponential and its offset would cancel in float32."""
    black, per_decade, scale = 0.092864125, 0.24136077, _CANON_WHITE / 87.09937546
    upper = _exponential(per_decade, black, scale, 1.0)
    return _curved(black, black + 0.02, lambda x: scale * (10 ** ((x - black) / per_decade) - 1), *upper)


_S_LOG3_CUT = 171.2102946929 / 1023
_S_LOG3 = _straight(
    95 / 1023,
    _S_LOG3_CUT,
    0.01125 / (_S_LOG3_CUT - 95 / 1023),
    *_exponential(261.5 / 1023, 420 / 1023, 0.19, 0.01 / 0.19),
)
_V_LOG = _straight(0.125, 0.181, 1 / 5.6, *_exponential(0.241514, 0.598206, 1.0, 0.00873))
_C_LOG3 = _straight(
    0.12512219,
    0.15277891,
    _CANON_WHITE / 1.9754798,
    *_exponential(0.36726845, 0.12240537, _CANON_WHITE / 14.98325, 1.0),
)
_D_LOG = _straight(0.0929, 0.14, 1 / 6.025, *_exponential(1 / 3.89616, 2.27752 / 3.89616, 1 / 0.9892, 0.0108))
# At an exposure index of 800.
_LOGC3 = _straight(0.092809, 0.149658, 1 / 5.367655, *_exponential(0.24719, 0.385537, 0.18, 0.052272))

CAMERA_LOGS = {
    "apple-log": CameraLog("Apple Log", _apple_log(), "bt2020", "limited", "bt2020"),
    "s-log3": CameraLog("S-Log3", _S_LOG3, "s-gamut3-cine", "full"),
    "v-log": CameraLog("V-Log", _V_LOG, "v-gamut", "full"),
    "c-log2": CameraLog("Canon Log 2", _canon_log2(), "cinema-gamut", "full"),
    "c-log3": CameraLog("Canon Log 3", _C_LOG3, "cinema-gamut", "full"),
    "d-log": CameraLog("D-Log", _D_LOG, "d-gamut", "limited"),
    "logc3": CameraLog("LogC3", _LOGC3, "awg3", "limited"),
}
