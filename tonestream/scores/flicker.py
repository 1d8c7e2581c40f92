"""Flicker: the change of brightness between two frames that the source does not explain."""

import math

import numpy as np

from .tmqi import LUMINANCE_WEIGHTS, finite_light

_SAMPLES = 30_000
_DARKEST_SHARE = 1e-7  # Of the frame's brightest sample.
_BINS_PER_STOP = 4
_BANDS = 4
_MIN_SHARED = 0.1


def sample_luminance(rgb: np.ndarray) -> np.ndarray:
    """From an even grid of pixels, the same for any two pictures of one size."""
    step = max(round(math.sqrt(rgb.shape[0] * rgb.shape[1] / _SAMPLES)), 1)
    return np.asarray(finite_light(rgb[::step, ::step]) @ LUMINANCE_WEIGHTS).ravel()


def sample_stops(hdr_rgb: np.ndarray) -> np.ndarray:
    """log2 of `sample_luminance`, with black held just below the rest."""
    luminance = sample_luminance(hdr_rgb)
    lit = luminance > max(_DARKEST_SHARE * luminance.max(), 0)
    return np.asarray(
        np.log2(np.maximum(luminance, luminance[lit].min() / 2 if lit.any() else _DARKEST_SHARE))
    )


class FlickerMeter:
    """Fits each frame's tone curve from its pixels, and sees how far the next frame departs from it."""

    def __init__(self) -> None:
        self.steps: dict[int, float] = {}  # 8-bit codes, by frame number.
        self._frames = 0
        self._curve: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def mean(self) -> float:
        return sum(self.steps.values()) / max(len(self.steps), 1)

    def add(self, stops: np.ndarray, codes: np.ndarray, is_cut: bool = False) -> None:
        """Takes a frame's `sample_stops`, and the `sample_luminance` of its display codes."""
        before, now = self._curve, _fit_curve(stops, codes)
        if before is not None and not is_cut:
            low, high = max(before[0][0], now[0][0]) - 0.01, min(before[0][-1], now[0][-1]) + 0.01
            shared = np.sort(stops[(low <= stops) & (stops <= high)])
            if len(shared) >= max(_MIN_SHARED * len(stops), _BANDS):
                # Noise cancels within a band, but shadows that rise do not cancel highlights that fall.
                bands = np.array_split(np.interp(shared, *now) - np.interp(shared, *before), _BANDS)
                self.steps[self._frames] = float(np.mean([abs(band.mean()) for band in bands]))
        self._curve = now
        self._frames += 1


def _fit_curve(stops: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bins = np.floor(stops * _BINS_PER_STOP).astype(int)
    bins -= bins.min()
    counts = np.bincount(bins)
    used = counts > 0
    return np.bincount(bins, stops)[used] / counts[used], np.bincount(bins, codes)[used] / counts[used]
