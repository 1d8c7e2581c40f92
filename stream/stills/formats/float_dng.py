"""Developing floating-point DNG, as HDR merges are saved. LibRaw would round it to 14 bits, and lose the shadows."""

import numpy as np
from PIL.ExifTags import Base

from ....kernels.notices import Warn
from ...colour.description import BT2020
from ..limits import check_size
from ..still import Refusal
from ..tags import mix_channels
from .dng import REMEDY, Dng, refusing_damage, sensor_light
from .dng_opcodes import filter_colours


@refusing_damage()
def develop_float_dng(dng: Dng, warn: Warn) -> list[np.ndarray]:
    """Linear BT.2020 with the camera's white balance."""
    (_, main, raw), pattern = dng, dng.filter_pattern()
    channels = list(np.moveaxis(sensor_light(dng, warn), 2, 0))
    if pattern is not None or len(channels) == 3:
        # The second matrix is the one for daylight.
        from_xyz = main.numbers(Base.ColorMatrix2 if Base.ColorMatrix2 in main else Base.ColorMatrix1)
        from_rgb = from_xyz.reshape(3, 3) @ BT2020.to_xyz()
        daylight = from_rgb.sum(axis=1)
        neutral = main.numbers(Base.AsShotNeutral, *daylight).reshape(3)
        to_rgb = np.linalg.inv(from_rgb / daylight[:, None])
        if not (np.isfinite(to_rgb).all() and (neutral > 0).all()):
            raise ValueError("its colour matrix or white balance describes no camera")
        gains = (neutral.max() / neutral).astype(np.float32)
        if pattern is not None:
            channels = mix_channels(_demosaic(channels[0], pattern, gains), to_rgb)
        else:
            channels = mix_channels(channels, to_rgb * gains)
    left, top = map(round, raw.numbers(Base.DefaultCropOrigin, 0, 0))
    width, height = map(round, raw.numbers(Base.DefaultCropSize, *channels[0].shape[::-1]))
    channels = [channel[top : top + height, left : left + width] for channel in channels]
    check_size(*channels[0].shape[::-1])
    return channels


def _demosaic(mosaic: np.ndarray, pattern: np.ndarray, gains: np.ndarray) -> list[np.ndarray]:
    """Green comes from its neighbours. Red and blue follow it by their ratios, so edges stay neutral."""
    from scipy.ndimage import convolve1d

    if set(pattern.flat) != {0, 1, 2}:
        raise Refusal(f"this floating-point DNG has a colour filter that is not read. {REMEDY}")
    colours = filter_colours(pattern, *mosaic.shape)
    mosaic = np.maximum(mosaic * gains[colours], 0)
    tent = [1, 2, 1] if pattern.shape == (2, 2) else [1, 2, 3, 2, 1]

    def spread(values: np.ndarray, known: np.ndarray) -> np.ndarray:
        blurred = convolve1d(values * known, tent, axis=0, mode="mirror")
        return np.asarray(convolve1d(blurred, tent, axis=1, mode="mirror"))

    def fill(known: np.ndarray, guide: np.ndarray) -> np.ndarray:
        return np.where(
            known, mosaic, guide * (spread(mosaic, known) / np.maximum(spread(guide, known), 1e-30))
        )

    green = fill(colours == 1, np.ones_like(mosaic))
    if pattern.shape == (2, 2) and pattern.trace() == 2 == pattern[::-1].trace():  # Bayer's.
        green = np.where(colours == 1, mosaic, _along_edges(mosaic))
    guide = green + np.float32(1e-12)  # Pure red or blue has no green to follow.
    return [fill(colours == 0, guide), green, fill(colours == 2, guide)]


def _along_edges(mosaic: np.ndarray) -> np.ndarray:
    """The mean of the two neighbours in whichever direction changes less."""
    padded = np.pad(mosaic, 2, mode="reflect")
    means, changes = [], []
    for lines in (
        [padded[2:-2, at : at + mosaic.shape[1]] for at in range(5)],
        [padded[at : at + mosaic.shape[0], 2:-2] for at in range(5)],
    ):
        means.append((lines[1] + lines[3]) / 2)
        changes.append(np.abs(lines[1] - lines[3]) + np.abs(2 * lines[2] - lines[0] - lines[4]))
    return np.where(changes[0] < changes[1], means[0], means[1])
