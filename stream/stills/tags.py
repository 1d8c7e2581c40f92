"""Colour tags that several picture formats share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..colour.description import (
    BT709,
    BT2020,
    PRIMARIES,
    PRIMARIES_CODES,
    TRANSFER_CODES,
    Chromaticity,
    Colour,
    Primaries,
)
from .still import Stored

EQUAL_ENERGY: Chromaticity = (1 / 3, 1 / 3)
ADOBE_RGB = Primaries((0.64, 0.33), (0.21, 0.71), (0.15, 0.06), name="adobe-rgb")
_SAME_MATRIX_TOLERANCE = 2e-3
_BAND_ROWS = 64


def valid_primaries(xy: Sequence[float] | np.ndarray) -> Primaries | None:
    """From red, green, blue and white xy: a named set if one matches, None if they span no space."""
    if (
        len(xy) != 8
        or not all(abs(value) < 10 for value in xy)
        or min(xy[6], xy[7], 1 - xy[6] - xy[7]) < 0.05
    ):
        return None
    red, green, blue, white = ((float(xy[index]), float(xy[index + 1])) for index in range(0, 8, 2))
    primaries = Primaries(red, green, blue, white)
    try:
        if not np.linalg.cond(primaries.to_xyz()) < 1e3:
            return None
    except np.linalg.LinAlgError:
        return None
    for known in (*PRIMARIES.values(), ADOBE_RGB):
        if np.abs(primaries.to(known) - np.eye(3)).max() < _SAME_MATRIX_TOLERANCE:
            return known
    return primaries


def apply_code_points(stored: Stored, primaries_code: int, transfer_code: int, source: str) -> None:
    """Adopt whichever of these H.273 code points is specified and known."""
    if primaries_code in PRIMARIES_CODES:
        stored.colour = replace(stored.colour, primaries=PRIMARIES[PRIMARIES_CODES[primaries_code]])
        stored.origins["primaries"] = source
    if transfer_code in TRANSFER_CODES:
        stored.colour = replace(stored.colour, transfer=TRANSFER_CODES[transfer_code])
        stored.origins["transfer"] = source


def xyz_to_rgb(stored: Stored, white: Chromaticity = BT709.white) -> None:
    """Turn CIE XYZ channels into linear BT.2020, in which real colours are not negative."""
    x, y = white
    scaled_to_white = Primaries((1, 0), (0, 1), (0, 0), white).to(BT2020)
    stored.channels = mix_channels(stored.channels, scaled_to_white / [x / y, 1, (1 - x - y) / y])
    stored.colour = Colour("linear", BT2020)
    stored.origins["primaries"] = "converted from CIE XYZ"


def mix_channels(channels: Sequence[np.ndarray], matrix: np.ndarray) -> list[np.ndarray]:
    """Multiply each pixel by a 3×3 matrix, a band at a time to bound memory."""
    mixed = np.empty((3, *channels[0].shape), np.float32)
    with np.errstate(all="ignore"):
        for top in range(0, mixed.shape[1], _BAND_ROWS):
            rows = slice(top, top + _BAND_ROWS)
            band = np.stack([channel[rows] for channel in channels])
            mixed[:, rows] = np.einsum("ij,jyx->iyx", matrix.astype(np.float32), band)
    return list(mixed)
