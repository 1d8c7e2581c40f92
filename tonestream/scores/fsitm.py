"""The Feature Similarity Index for Tone-Mapped images (Nafchi et al. 2015).

It is the share of pixels at which two pictures' local phase has the same sign: where both show
a bright feature, or both a dark one.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from .tmqi import check_pair, finite_light

_FINE_WAVELENGTHS_PX, _COARSE_WAVELENGTHS_PX = (2, 4), (8, 64)
_BANDWIDTH = 0.65  # A log-Gabor filter's sigma over its centre frequency.


def fsitm(hdr_rgb: np.ndarray, sdr_codes: np.ndarray) -> tuple[float, float, float]:
    """The index, 0…1, of red, green and blue; the pictures are as for `tmqi`."""
    check_pair(hdr_rgb, sdr_codes)
    light = np.maximum(finite_light(hdr_rgb), 0)
    red, green, blue = (_agreement(light[..., channel], sdr_codes[..., channel]) for channel in range(3))
    return red, green, blue


def _agreement(light: np.ndarray, codes: np.ndarray) -> float:
    coarse_share = 1 - 1 / max(light.size // 2**18, 1)  # Larger pictures have larger features.
    shown = _spectrum(codes)
    source_phase = (1 - coarse_share) * _phase(_spectrum(_log_codes(light)), _FINE_WAVELENGTHS_PX)
    shown_phase = (1 - coarse_share) * _phase(shown, _FINE_WAVELENGTHS_PX)
    if coarse_share:
        source_phase += coarse_share * _phase(_spectrum(light), _COARSE_WAVELENGTHS_PX)
        shown_phase += coarse_share * _phase(shown, _COARSE_WAVELENGTHS_PX)
    return float(np.mean((source_phase > 0) == (shown_phase > 0)))


def _log_codes(light: np.ndarray) -> np.ndarray:
    """The logarithm, stretched over 8 bits."""
    darkest = light.min(where=light > 0, initial=light.max()) or 1
    logarithm = np.log(np.maximum(light, darkest), dtype=np.float64)
    return np.asarray(np.floor((logarithm - logarithm.min()) * 255 / (np.ptp(logarithm) or 1) + 0.5))


def _spectrum(plane: np.ndarray) -> np.ndarray:
    # Without its offset a flat picture has no features at all, instead of those of rounding error.
    offset = plane.astype(np.float64) - float(plane.min())
    return np.asarray(fft.fft2((offset / (offset.max() or 1)).astype(np.float32)))


def _phase(spectrum: np.ndarray, wavelengths_px: tuple[int, int]) -> np.ndarray:
    """The locally weighted mean phase angle (Kovesi 1999) over two orientations."""
    across, up = (
        fft.ifft2(spectrum * passed, overwrite_x=True) for passed in _filters(spectrum.shape, wavelengths_px)
    )
    return np.asarray(np.arctan2(across.real + up.real, np.sqrt(across.imag**2 + up.imag**2)))


@lru_cache(maxsize=2)
def _filters(shape: tuple[int, int], wavelengths_px: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Filtering is linear, so each orientation's scales are summed into one filter."""
    # As in the published scores, an odd side's frequencies are stretched to reach ±1/2.
    y, x = np.ix_(*(fft.fftfreq(side) * side / max(side - side % 2, 1) for side in shape))
    radius = np.hypot(x, y)
    radius[0, 0] = 1
    band = sum(
        np.exp(-0.5 * (np.log(radius * length) / np.log(_BANDWIDTH)) ** 2) for length in wavelengths_px
    )
    band = band / (1 + (radius / 0.45) ** 30)  # Keeps the spectrum's corners out.
    band[0, 0] = 0
    across, up = (np.asarray(band * (1 + cosine) / 2, np.float32) for cosine in (x / radius, -y / radius))
    return across, up


def combined(tmqi_quality: float, fsitm_green: float) -> float:
    """The TMQI-FSITM index of Nafchi et al., which Khan et al. (2018) report in their table VI."""
    return (tmqi_quality + fsitm_green) / 2
