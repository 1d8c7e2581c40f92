"""From a colour description to the matrices and constants that the kernels take."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...kernels import signal
from ...kernels.signal import (
    PQ_PEAK_NITS,
    REFERENCE_WHITE_NITS,
    ConstantLuminance,
    Decoding,
    Encoding,
    Transfer,
)
from .camera_log import CAMERA_LOGS
from .description import (
    BT709,
    CONSTANT_LUMINANCE_MATRICES,
    HDR_TRANSFERS,
    ICTCP_RGB_TO_LMS,
    Colour,
    Primaries,
)

TRANSFER_FUNCTIONS = {
    "pq": Transfer(signal.PQ),
    "hlg": Transfer(signal.HLG),
    "bt709": signal.BT1886,
    "gamma22": Transfer(signal.POWER, 2.2),
    "srgb": Transfer(signal.SRGB),
    "linear": Transfer(signal.LINEAR),
    **{name: Transfer(signal.CAMERA_LOG, log_curve=log.curve) for name, log in CAMERA_LOGS.items()},
}
# From light to signal, for constant luminance. Other transfers take BT.2020's camera curve.
_OETFS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "pq": lambda light: signal.nits_to_pq(light * PQ_PEAK_NITS),
    "hlg": signal.scene_light_to_hlg,
    **{name: TRANSFER_FUNCTIONS[name].to_signal for name in ("srgb", "linear")},
}
_HLG_PEAK_NITS = 1000.0  # BT.2100's reference display: 75% signal is 203 nits.
# Rounding to PQ's codes can take a channel this far past the peak. HLG has room for that, so it is not paled.
_HLG_ROOM = 1.015
_DARK_KNEE, _BRIGHT_KNEE = 0.95, 0.78


@lru_cache(maxsize=16)
def as_written(source: Colour, target: Colour) -> Colour:
    """The target, with the curve that its codes are worked out by. It is the same for pictures and video.

    Browsers show BT.709 video's codes as sRGB, and that curve is within two codes of BT.1886 on a screen with a
    contrast of 1,000. SDR video keeps its own curve, so that its codes pass unchanged.
    """
    if target.transfer not in ("bt709", "srgb"):
        return target
    return replace(target, transfer="bt709" if source.transfer == "bt709" else "srgb")


def _hlg_system_gamma(peak_nits: float) -> float:
    """BT.2100, table 5."""
    return 1.2 + 0.42 * math.log10(peak_nits / _HLG_PEAK_NITS)


def _signal_to_codes(colour: Colour, bit_depth: int) -> np.ndarray:
    """4×4, affine: R'G'B' in 0…1 to the planes' values (BT.2100 table 9)."""
    is_chroma = np.array([False, True, True]) & (colour.matrix != "rgb")
    if bit_depth == 32:
        spans, zeros = np.ones(3), np.where(is_chroma, 0.5, 0.0)
    elif colour.full_range:
        spans, zeros = np.full(3, 2.0**bit_depth - 1), np.where(is_chroma, 2.0 ** (bit_depth - 1), 0.0)
    else:
        unit = 2.0 ** (bit_depth - 8)
        spans, zeros = np.where(is_chroma, 224, 219) * unit, np.where(is_chroma, 128, 16) * unit
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = spans[:, None] * colour.rgb_to_components(), zeros
    return matrix


@lru_cache(maxsize=16)
def decoding_for(colour: Colour, bit_depth: int) -> Decoding:
    nits_per_unit = {"pq": 1.0, "hlg": _HLG_PEAK_NITS, "linear": colour.nits_per_unit or 1.0}
    lms_to_rgb = np.linalg.inv(ICTCP_RGB_TO_LMS) if colour.matrix == "ictcp" else None
    dolby = colour.dolby
    to_signal = np.linalg.inv(_signal_to_codes(colour, bit_depth))[:3]
    if to_signal[:, 3].any():
        to_signal[:, 3] -= 5e-7  # Float32 rounding must not lift the black code above zero.
    decoding = Decoding(
        dolby.to_signal if dolby else to_signal,
        TRANSFER_FUNCTIONS[colour.transfer],
        colour.primaries.to_xyz()[1],
        math.log2(nits_per_unit.get(colour.transfer, REFERENCE_WHITE_NITS)),
        _hlg_system_gamma(_HLG_PEAK_NITS) if colour.transfer == "hlg" else 1.0,
        colour.chroma_siting,
        dolby.lms_to_rgb if dolby else lms_to_rgb,
        dolby.pieces if dolby else None,
        1 / (2**bit_depth - 1),
        bit_depth % 32,
    )
    is_constant_luminance = colour.matrix in CONSTANT_LUMINANCE_MATRICES and not dolby
    return _with_constant_luminance(decoding, colour) if is_constant_luminance else decoding


def _with_constant_luminance(decoding: Decoding, colour: Colour) -> Decoding:
    """ITU-T H.273: each side of a difference is scaled by the most that it can be."""
    weights = colour.rgb_to_components()[0]
    to_signal, ends = _OETFS.get(colour.transfer, signal.scene_light_to_sdr), weights[::2]
    scales = np.column_stack((to_signal(1 - ends), 1 - to_signal(ends))) / (1 - ends[:, None])
    to_rgb = np.linalg.inv([(1, 0, 0), weights, (0, 0, 1)])
    return replace(decoding, constant_luminance=ConstantLuminance(*weights, *scales.flat), lms_to_rgb=to_rgb)


@lru_cache(maxsize=16)
def for_padded_codes(decoding: Decoding, padding_bits: int) -> Decoding:
    """For codes with zeros below them. Scaling by a power of two is exact, so the light is the same."""
    scale, decoding = 2.0**-padding_bits, replace(decoding, code_bits=decoding.code_bits + padding_bits)
    if decoding.reshaping is not None and len(decoding.reshaping):
        return replace(decoding, reshaping_scale=decoding.reshaping_scale * scale)
    return replace(decoding, to_signal=decoding.to_signal * (scale, scale, scale, 1))


@lru_cache(maxsize=16)
def encoding_for(
    source: Primaries,
    target: Colour,
    bit_depth: int,
    saturation: float,
    soft_gamut: bool,
    peak_nits: float,
    keeps_luminance: bool = False,
    clips_channels: bool = False,
    burns_to_white: float = 0.0,
    restores_chroma: bool = False,
) -> Encoding:
    """`peak_nits` is what display white stands for in an HDR target, where no colour that fits is moved."""
    weights = target.primaries.to_xyz()[1]
    to_target = source.to(target.primaries)
    to_display = (saturation * np.eye(3) + (1 - saturation) * weights) @ to_target
    soft_gamut = soft_gamut and target.transfer not in HDR_TRANSFERS
    # Colours on the gamut's edge have to give way only if there are others beyond it.
    dark_knee = _DARK_KNEE if soft_gamut and to_display.min() < -1e-3 else 1.0
    unit_nits = PQ_PEAK_NITS if target.transfer == "pq" else target.nits_per_unit or REFERENCE_WHITE_NITS
    transfer = TRANSFER_FUNCTIONS[target.transfer]
    light_scale = 1.0 if target.is_sdr else peak_nits / unit_nits
    if target.transfer == "hlg":
        transfer = Transfer(signal.HLG, _hlg_system_gamma(peak_nits))
        to_display, light_scale = to_display / _HLG_ROOM, _HLG_ROOM ** (1 / transfer.gamma)
    return Encoding(
        to_display,
        weights,
        transfer,
        _signal_to_codes(target, bit_depth)[:3],
        2.0**bit_depth - 1,
        light_scale,
        (dark_knee, _BRIGHT_KNEE if soft_gamut else 1.0),
        darkening_share=0.0 if keeps_luminance else Encoding.darkening_share,
        darkening_fade=burns_to_white,
        clips_channels=clips_channels,
        restores_chroma=restores_chroma,
        to_cones=signal.BT709_TO_CONES @ target.primaries.to(BT709),
    )
