"""Lightness and its local contrast, for the benchmarks that hold one picture against another."""

from __future__ import annotations

from pathlib import Path

import av
import numpy as np
from scipy import ndimage

from tonestream.stream.colour.description import BT709, SDR_VIDEO
from tonestream.stream.colour.matrices import TRANSFER_FUNCTIONS

_FINE_PX, _COARSE_PX = 0.8, 3.0
_MIDTONES = (30, 65)  # In L*. Highlights lie above them.
_LEAST_SHARE = 0.01


def lab(signal: np.ndarray) -> np.ndarray:
    """The three planes of CIELAB, from sRGB."""
    to_xyz = BT709.to_xyz()
    relative = TRANSFER_FUNCTIONS["srgb"].to_light(signal) @ (to_xyz.T / to_xyz.sum(axis=1))
    x, y, z = np.where(relative > (6 / 29) ** 3, np.cbrt(relative), relative * 841 / 108 + 4 / 29).T
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)], np.float32)


def contrast_ratios(lightness: np.ndarray, wanted: np.ndarray) -> list[float]:
    """In the wanted picture's midtones, and in its highlights. NaN where it has almost none."""
    (ours, _), (theirs, level) = _contrast_and_level(lightness), _contrast_and_level(wanted)
    zones = (level >= _MIDTONES[0]) & (level <= _MIDTONES[1]), level > _MIDTONES[1]
    return [
        ours[zone].mean() / theirs[zone].mean() if zone.mean() > _LEAST_SHARE else np.nan for zone in zones
    ]


def _contrast_and_level(lightness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fine, coarse = (ndimage.gaussian_filter(lightness, sigma_px) for sigma_px in (_FINE_PX, _COARSE_PX))
    return np.abs(fine - coarse), coarse


def video_signals(path: Path, every: int = 1) -> list[np.ndarray]:
    """R'G'B' from 0 to 1."""
    to_rgb, signals = np.linalg.inv(SDR_VIDEO.rgb_to_components()), []
    with av.open(str(path)) as container:
        for frame in list(container.decode(video=0))[::every]:
            codes = np.moveaxis(frame.to_ndarray(format="yuv444p"), 0, 2)
            signals.append((codes - (16.0, 128.0, 128.0)) / (219, 224, 224) @ to_rgb.T)
    return signals
