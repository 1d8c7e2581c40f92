"""Working out the gain map that leads from an SDR picture to an HDR one."""

import math
from typing import NamedTuple

import numpy as np

from ....kernels.signal import PQ_PEAK_NITS, REFERENCE_WHITE_NITS
from ...colour.description import BT709, BT2020, P3, Primaries
from ...colour.matrices import TRANSFER_FUNCTIONS
from ...frame import as_fraction
from ..still import Hdr
from .gains import Gains
from .light import light_bands, row_bands

_SRGB = TRANSFER_FUNCTIONS["srgb"]
STEPS_PER_CODE = 16
_LIGHT_OF_STEP = _SRGB.to_light(np.linspace(0, 1, 255 * STEPS_PER_CODE + 1)).astype(np.float32)
# Light is in units of SDR white.
_PEAK, _SCENE_KNEE = PQ_PEAK_NITS / REFERENCE_WHITE_NITS, 8.0
_MIDDLE_TONES = (0.05, 0.5)
# The offset keeps the gain of blacks finite, but coarsens the steps of whatever is darker than it.
# Both pictures share it. Decoders weight only the gain by a screen's headroom, so a difference would lift black.
_OFFSETS, _OFFSET_SHARE = (2.0**-14, 2.0**-6), 0.25
# Wider primaries are taken if this share of the picture is lit and has a channel this far below zero.
_WIDE_SHARE, _WIDE_LUMINANCE, _WIDE_MARGIN = 0.01, 1e-3, 0.02
_HEADROOM_PERCENT = 99.9  # With a glint's headroom, most screens would get little of the gain.
_LEAST_STOPS = 0.25  # Decoders divide by the headroom, and refuse an empty range.
_STRAY_PERCENT = 0.01
_SAMPLES, _BLOCK_ROWS = 250_000, 8


class Measured(NamedTuple):
    gains: Gains
    primaries: Primaries  # In which the gains apply.
    codes: np.ndarray
    # Whole rows of JPEG's blocks from all over the map, and what an error there costs; nothing where it is black.
    trial_rows: np.ndarray
    stops_per_code: np.ndarray


def measure_gains(base: np.ndarray, hdr: Hdr, alpha: np.ndarray | None) -> Measured:
    """`base` is (channel, row, column), in steps of a code. `alpha` is what it was laid over black by."""
    step = max(round(math.sqrt(base[0].size / _SAMPLES)), 1)
    sampled = np.s_[:, ::step, ::step]
    light, primaries = _shown_light(hdr, alpha, sampled, base)
    luminance = _luminance(light[sampled], primaries)
    lit = luminance[luminance > _OFFSETS[0]]
    offset = float(np.clip(_OFFSET_SHARE * np.median(lit) if lit.size else 1, *_OFFSETS))
    peak, bright = light.max(), np.percentile(light[sampled].max(axis=0), _HEADROOM_PERCENT)
    trial_rows = np.flatnonzero(np.arange(base.shape[1]) // _BLOCK_ROWS % min(step**2, 16) == 0)
    tried = light[:, trial_rows]
    leverage = np.where(tried > _OFFSETS[0], 1 + offset / np.maximum(tried, _OFFSETS[0]), 0)
    stops = light
    for rows in row_bands(*base.shape[1:]):
        below = _converted(_LIGHT_OF_STEP[base[:, rows]], primaries) + offset
        np.log2((light[:, rows] + offset) / below, out=stops[:, rows])
    # A few stray pixels must not spend the codes, but the smallest light keeps its gain.
    least, most = map(float, np.percentile(stops[sampled], (_STRAY_PERCENT, 100 - _STRAY_PERCENT)))
    most = max(most, min(float(stops.max()), math.log2(max(peak, 1))), least + _LEAST_STOPS)
    stops -= least
    stops *= 255 / (most - least)
    codes = np.rint(np.clip(stops, 0, 255, out=stops), out=stops).astype(np.uint8)
    gains = Gains(
        (least,) * 3,
        (most,) * 3,
        max(math.log2(max(bright, 1)), _LEAST_STOPS),
        base_offset=(offset,) * 3,
        hdr_offset=(offset,) * 3,
        in_base_primaries=primaries == BT709,
    )
    return Measured(gains, primaries, codes, trial_rows, leverage * ((most - least) / 255))


def _shown_light(
    hdr: Hdr, alpha: np.ndarray | None, sampled: tuple[slice, ...], base: np.ndarray
) -> tuple[np.ndarray, Primaries]:
    """What an HDR screen should show, in the narrowest primaries that hold it."""
    light, is_scene_light = np.empty(base.shape, np.float32), hdr.frame.colour.is_scene_light
    for rows, band in light_bands(hdr.frame):
        light[:, rows] = band
    primaries = next((each for each in (BT709, P3) if _holds(each, light[sampled], is_scene_light)), BT2020)
    ceiling = None if is_scene_light else _PEAK / 2**hdr.exposure_stops
    for rows in row_bands(*base.shape[1:]):
        light[:, rows] = _within_gamut(
            _converted(light[:, rows], primaries), primaries, hdr.saturation, ceiling
        )
        if alpha is not None:
            light[:, rows] *= _SRGB.to_light(as_fraction(alpha[rows]))
    with np.errstate(over="ignore"):
        if is_scene_light:  # The base has had the exposure already.
            light *= _scene_scale(
                _luminance(light[sampled], primaries), _luminance(_LIGHT_OF_STEP[base[sampled]])
            )
            _roll_off(light)
        else:
            light *= np.float32(2**hdr.exposure_stops)
    return np.asarray(np.minimum(light, _PEAK, out=light)), primaries


def _luminance(light: np.ndarray, primaries: Primaries = BT709) -> np.ndarray:
    return np.asarray(np.tensordot(primaries.to_xyz()[1].astype(np.float32), light, 1))


def _converted(light: np.ndarray, primaries: Primaries) -> np.ndarray:
    """From BT.709's."""
    return light if primaries == BT709 else np.tensordot(BT709.to(primaries).astype(np.float32), light, 1)


def _holds(primaries: Primaries, light: np.ndarray, is_scene_light: bool) -> bool:
    grey = _luminance(light)
    is_outside = _converted(light, primaries).min(axis=0) < -_WIDE_MARGIN * grey
    return bool(np.mean(is_outside & (grey > (0 if is_scene_light else _WIDE_LUMINANCE))) < _WIDE_SHARE)


def _within_gamut(
    light: np.ndarray, primaries: Primaries, saturation: float, ceiling: float | None
) -> np.ndarray:
    """A colour beyond it, or above the ceiling, pales, and keeps its luminance."""
    grey = np.maximum(_luminance(light, primaries), 0)
    room = grey / np.maximum(grey - light.min(axis=0), 1e-30 + 1e-6 * grey)
    if ceiling:
        room = np.minimum(room, np.maximum(ceiling - grey, 0) / np.maximum(light.max(axis=0) - grey, 1e-6))
    return np.asarray(np.maximum(grey + (light - grey) * np.minimum(room, saturation), 0))


def _scene_scale(scene: np.ndarray, base: np.ndarray) -> np.float32:
    """Scene light has no scale of its own, so its middle tones are made as bright as the base's."""
    is_lit = (scene > 1e-30) & (base > 0)
    is_middle = is_lit & (base > _MIDDLE_TONES[0]) & (base < _MIDDLE_TONES[1])
    chosen = is_middle if is_middle.mean() > 0.01 else is_lit
    return np.float32(np.median(base[chosen] / scene[chosen]) if chosen.any() else 1)


def _roll_off(light: np.ndarray) -> None:
    """In place, from the knee toward the peak, keeping each colour."""
    is_bright = light.max(axis=0) > _SCENE_KNEE
    colours = np.minimum(light[:, is_bright], 1e30)
    top = colours.max(axis=0)
    over = (top - _SCENE_KNEE) / (_PEAK - _SCENE_KNEE)
    light[:, is_bright] = colours / top * (_SCENE_KNEE + (_PEAK - _SCENE_KNEE) * (over / (1 + over)))
