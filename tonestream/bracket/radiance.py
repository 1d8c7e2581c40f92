"""The weighted mean of what each shot says about each pixel (Liang's eq. 9)."""

from collections.abc import Sequence

import numpy as np

from ..stream.colour.description import Colour
from ..stream.frame import Frame
from .response import ANCHOR_LEVEL, Response, level_weight
from .shot import TOP_LEVEL, Shot

_SRGB_LIGHT_AT_ANCHOR = 0.216
_METER_CONSTANT, _MID_GREY = 12.5, 0.18
_STRIP_PIXELS = 30_000
_MAX_LOG_LIGHT = 80.0
_CLIPPED_SLACK = 0.2  # In ln units, since the response is least certain at its top.


def radiance_map(shots: Sequence[Shot], response: Response, reference: int) -> Frame:
    """From aligned shots, darkest first. It is scaled to look like the reference shot on a display."""
    model = shots[reference]
    scale = ANCHOR_LEVEL / TOP_LEVEL if model.is_linear else _SRGB_LIGHT_AT_ANCHOR
    tables = [_tables(shot, response, shot.exposure / model.exposure) for shot in shots]
    light = np.empty((3, model.frame.height, model.frame.width), np.float32)
    strip_rows = max(_STRIP_PIXELS // model.frame.width, 1)
    for top in range(0, model.frame.height, strip_rows):
        rows = slice(top, top + strip_rows)
        total, weights = np.zeros((2, *light[:, rows].shape))
        at_least = np.full_like(total, -_MAX_LOG_LIGHT)
        for shot, (log_light, weight_of, last_resort) in zip(shots, tables, strict=True):
            codes = np.array([plane[rows] for plane in shot.frame.planes], np.intp)
            seen = np.True_ if shot.seen is None else shot.seen[rows]
            estimate = np.array([table[plane] for table, plane in zip(log_light, codes, strict=True)])
            # One clipped channel spoils the others: a little in a JPEG, wholly in developed RAW.
            headroom = 1 - codes.max(axis=0) / shot.top_code
            trust = np.clip(10 * headroom - 1, 0, 1) if shot.is_linear else np.clip(10 * headroom, 0.05, 1)
            # A repeated edge is only better than a clipped pixel.
            weight = weight_of[codes] * (trust * np.where(seen, 1, 1e-15)) + last_resort[codes]
            total += weight * estimate
            weights += weight
            if shot.exposure >= model.exposure:
                # Where something moved, a clipped channel must not be filled with the dark behind it.
                clipped = (codes > 0.96 * shot.top_code) & (seen & (codes.min(axis=0) > 0))
                np.maximum(at_least, estimate - _CLIPPED_SLACK, out=at_least, where=clipped)
        light[:, rows] = scale * np.exp(np.clip(total / weights, at_least, _MAX_LOG_LIGHT))
    colour = Colour("linear", model.frame.colour.primaries, scene_nits_per_unit=_nits_per_unit(model))
    return Frame((light[0], light[1], light[2]), colour)


def _nits_per_unit(shot: Shot) -> float | None:
    """By the light meter's equation, which is good to about a stop."""
    seconds, f_number, iso = shot.metadata.exposure_s, shot.metadata.f_number, shot.metadata.iso
    return (
        _METER_CONSTANT * f_number**2 / (seconds * iso) / _MID_GREY if seconds and f_number and iso else None
    )


def _tables(shot: Shot, response: Response, exposure: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By code: each channel's log light, the weight, and a far smaller one for when all shots clip."""
    levels = np.linspace(0, TOP_LEVEL, shot.top_code + 1)
    log_light = np.log([response.exposure(channel, levels) / exposure for channel in range(3)])
    # A longer exposure has less noise, and a short one's black level must not pass for light.
    weight = (levels if shot.is_linear else level_weight(levels)) * exposure
    # White is best told by the shortest exposure, and black by the longest.
    last_resort = np.where(levels > ANCHOR_LEVEL, 1e-40 / exposure**4, 1e-120 * exposure**4)
    return log_light, weight, last_resort
