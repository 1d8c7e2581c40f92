"""The Tone-Mapped image Quality Index (Yeganeh and Wang 2013)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ..kernels.errors import UsageError

LUMINANCE_WEIGHTS = np.array([0.2126, 0.7152, 0.0722])
# From fine to coarse: cycles per degree, and the scale's exponent in S.
_SCALES = ((16, 0.0448), (8, 0.2856), (4, 0.3001), (2, 0.2363), (1, 0.1333))
_WINDOW_PX = 11
_WINDOW_SIGMA_PX = 1.5
_STRIP_PIXELS = 20_000  # Few enough that a strip's local moments stay in cache.


class Tmqi(NamedTuple):
    """Each runs from 0 to 1, and higher is better."""

    quality: float
    structure: float
    naturalness: float


def tmqi(hdr_rgb: np.ndarray, sdr_codes: np.ndarray) -> Tmqi:
    """Score display codes in 0…255 against linear light in any unit; both are (height, width, 3) BT.709."""
    check_pair(hdr_rgb, sdr_codes)
    sdr = sdr_codes @ LUMINANCE_WEIGHTS
    structure = _structure(_stretch(finite_light(hdr_rgb) @ LUMINANCE_WEIGHTS), sdr)
    naturalness = _naturalness(sdr)
    return Tmqi(0.8012 * structure**0.3046 + 0.1988 * naturalness**0.7088, structure, naturalness)


def check_pair(hdr_rgb: np.ndarray, sdr_codes: np.ndarray) -> None:
    if hdr_rgb.shape != sdr_codes.shape or hdr_rgb.shape[2:] != (3,) or not hdr_rgb.size:
        raise UsageError(
            f"A score needs two RGB pictures of one size, not {hdr_rgb.shape} and {sdr_codes.shape}."
        )


def finite_light(light: np.ndarray) -> np.ndarray:
    """NaN and -inf become black, and +inf the brightest finite value."""
    finite = np.isfinite(light)
    if finite.all():
        return light
    return np.nan_to_num(light, nan=0.0, neginf=0.0, posinf=light.max(where=finite, initial=0.0))


def _stretch(luminance: np.ndarray) -> np.ndarray:
    """Fill the range of 32-bit integers."""
    lowest = luminance.min()
    gain = (2**32 - 1) / (float(luminance.max() - lowest) or 1.0)
    # The published rounding would erase a picture whose unit is very small.
    return np.asarray((luminance - lowest) * (round(gain) if 10 < gain < 2**53 else gain))


def _structure(hdr: np.ndarray, sdr: np.ndarray) -> float:
    structure = 1.0
    for frequency, exponent in _SCALES:
        # A picture that opposes its source has negative fidelity, which has no real power.
        structure *= min(max(_fidelity(hdr, sdr, frequency), 0.0), 1.0) ** exponent
        hdr, sdr = _halve(hdr), _halve(sdr)
    return structure


def _halve(plane: np.ndarray) -> np.ndarray:
    even = np.pad(plane, [(0, side % 2) for side in plane.shape], mode="edge")
    rows = even[::2] + even[1::2]
    return np.asarray((rows[:, ::2] + rows[:, 1::2]) / 4)


def _fidelity(hdr: np.ndarray, sdr: np.ndarray, frequency: float) -> float:
    """The mean over every window that fits; the window shrinks to a picture that is smaller."""
    sensitivity = 260 * (0.0192 + 0.114 * frequency) * math.exp(-((0.114 * frequency) ** 1.1))
    threshold = 128 / (1.4 * sensitivity)
    height, width = hdr.shape
    down, across = _gaussian(min(height, _WINDOW_PX)), _gaussian(min(width, _WINDOW_PX))
    valid_rows, strip_rows = height - len(down) + 1, max(_STRIP_PIXELS // width, 16)
    total = 0.0
    for top in range(0, valid_rows, strip_rows):
        rows = slice(top, top + strip_rows + len(down) - 1)
        x, y = hdr[rows], sdr[rows]
        mean_x, mean_y, mean_xx, mean_yy, mean_xy = (
            _window_means(plane, down, across) for plane in (x, y, x * x, y * y, x * y)
        )
        deviation_x = np.sqrt(np.maximum(mean_xx - mean_x * mean_x, 0))
        deviation_y = np.sqrt(np.maximum(mean_yy - mean_y * mean_y, 0))
        deviations = deviation_x * deviation_y
        # Rounding at 2³² can break the Cauchy–Schwarz bound where both pictures are flat.
        covariance = np.clip(mean_xy - mean_x * mean_y, -deviations, deviations)
        seen_x, seen_y = _visibility(deviation_x, threshold), _visibility(deviation_y, threshold)
        strength = (2 * seen_x * seen_y + 0.01) / (seen_x * seen_x + seen_y * seen_y + 0.01)
        total += float(np.sum(strength * (covariance + 10) / (deviations + 10)))
    return total / (valid_rows * (width - len(across) + 1))


def _gaussian(length: int) -> np.ndarray:
    weights = np.exp(-0.5 * ((np.arange(length) - (length - 1) / 2) / _WINDOW_SIGMA_PX) ** 2)
    return np.asarray(weights / weights.sum())


def _window_means(plane: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Transposed. As matrix products down the rows, this is several times as fast as scipy.ndimage."""
    columns = np.ascontiguousarray((sliding_window_view(plane, len(down), axis=0) @ down).T)
    return np.asarray(sliding_window_view(columns, len(across), axis=0) @ across)


def _visibility(deviation: np.ndarray, threshold: float) -> np.ndarray:
    """The chance that local contrast is seen."""
    chance = np.ones_like(deviation)
    uncertain = deviation < 3 * threshold  # Beyond six sigmas it is 1 to nine places.
    chance[uncertain] = special.ndtr(deviation[uncertain] * (3 / threshold) - 3)
    return chance


def _naturalness(sdr: np.ndarray) -> float:
    brightness = math.exp(-0.5 * ((sdr.mean() - 115.94) / 27.99) ** 2)
    contrast = min(_mean_block_deviation(sdr) / 64.29, 1.0)
    a, b = 4.4, 10.1
    mode = (a - 1) / (a + b - 2)
    return float(brightness * (contrast / mode) ** (a - 1) * ((1 - contrast) / (1 - mode)) ** (b - 1))


def _mean_block_deviation(sdr: np.ndarray) -> float:
    """Edge blocks are padded with zeros, and count by the pixels that they really hold."""
    padded = np.pad(sdr, [(0, -side % _WINDOW_PX) for side in sdr.shape])
    blocks = padded.reshape(padded.shape[0] // _WINDOW_PX, _WINDOW_PX, -1, _WINDOW_PX)
    heights, widths = (np.minimum(side - np.arange(0, side, _WINDOW_PX), _WINDOW_PX) for side in sdr.shape)
    return float(heights @ blocks.std(axis=(1, 3), ddof=1) @ widths / sdr.size)
