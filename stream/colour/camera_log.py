"""The cameras' log curves, from their makers' formulas, and what else each one implies."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels.signal import LogCurve

_TEN = math.log2(10)
_WHITE_CARD = 0.9  # Canon's 1.0, and S-Log2's, is a card of this reflectance.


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


def _toeless(black: float, signal_per_decade: float, scale: float) -> LogCurve:
    """One exponential from black up. Just above black, it and its offset would cancel in float32."""
    upper = _exponential(signal_per_decade, black, scale, 1.0)
    return _curved(
        black, black + 0.02, lambda x: scale * (10 ** ((x - black) / signal_per_decade) - 1), *upper
    )


def _s_log2() -> LogCurve:
    """Sony's S-Log2 technical paper (2012), whose formula is in video levels."""
    per_decade, offset = 0.432699, 0.037584
    black = 0.646596 + per_decade * math.log10(offset)
    return _toeless((64 + 876 * black) / 1023, per_decade * 876 / 1023, _WHITE_CARD * 219 / 155 * offset)


def _n_log() -> LogCurve:
    """Nikon's N-Log specification (2018), whose toe is a cube."""
    unit, offset = 650 / 1023, 0.0075
    upper = _exponential(150 / 1023 * math.log(10), 619 / 1023, 1.0, 0.0)
    cut = 451.999 / 1023  # The two parts are 0.1% apart there, and code 452 is the upper one's.
    return _curved(unit * offset ** (1 / 3), cut, lambda signal: (signal / unit) ** 3 - offset, *upper)


_C_LOG2 = _toeless(0.092864125, 0.24136077, _WHITE_CARD / 87.09937546)
# ARRI's LogC4 specification (2022): 14 stops above black, at any exposure index.
_LOGC4 = _toeless(95 / 1023, 928 / 1023 / 14 * _TEN, 64 * 117.45 / (2**18 - 16))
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
    _WHITE_CARD / 1.9754798,
    *_exponential(0.36726845, 0.12240537, _WHITE_CARD / 14.98325, 1.0),
)
_D_LOG = _straight(0.0929, 0.14, 1 / 6.025, *_exponential(1 / 3.89616, 2.27752 / 3.89616, 1 / 0.9892, 0.0108))
# At an exposure index of 800.
_LOGC3 = _straight(0.092809, 0.149658, 1 / 5.367655, *_exponential(0.24719, 0.385537, 0.18, 0.052272))

CAMERA_LOGS = {
    "apple-log": CameraLog("Apple Log", _apple_log(), "bt2020", "limited", "bt2020"),
    "s-log2": CameraLog("S-Log2", _s_log2(), "s-gamut", "full"),
    "s-log3": CameraLog("S-Log3", _S_LOG3, "s-gamut3-cine", "full"),
    "v-log": CameraLog("V-Log", _V_LOG, "v-gamut", "full"),
    "c-log2": CameraLog("Canon Log 2", _C_LOG2, "cinema-gamut", "full"),
    "c-log3": CameraLog("Canon Log 3", _C_LOG3, "cinema-gamut", "full"),
    "d-log": CameraLog("D-Log", _D_LOG, "d-gamut", "limited"),
    "logc3": CameraLog("LogC3", _LOGC3, "awg3", "limited"),
    "logc4": CameraLog("LogC4", _LOGC4, "awg4", "limited"),
    "n-log": CameraLog("N-Log", _n_log(), "bt2020", "full", "bt2020"),
}
