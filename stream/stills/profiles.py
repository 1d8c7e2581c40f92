"""Giving a picture the colour that its ICC profile or its gamma describes."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from ...kernels.notices import Kind
from ..colour.description import BT709, BT2020, TRANSFER_CODES
from ..colour.matrices import TRANSFER_FUNCTIONS, decoding_for
from ..frame import as_codes
from .icc import CURVE_INPUTS, parse_profile
from .still import Stored
from .tags import apply_code_points, mix_channels

_SAME_CURVE_TOLERANCE = 0.6 / 255
_ORIGIN = "ICC profile"
_encode_srgb = TRANSFER_FUNCTIONS["srgb"].to_signal


def apply_profile(stored: Stored, data: bytes | None) -> None:
    if not data:
        return
    profile = parse_profile(data)
    if profile is None:
        stored.warn(Kind.DAMAGED("Its ICC profile is damaged, and was ignored."))
    elif profile.code_points and profile.code_points[1] in TRANSFER_CODES:
        stored.colour = replace(stored.colour, primaries=profile.primaries)
        apply_code_points(stored, *profile.code_points, _ORIGIN)
    # Before version 4.4 a profile could name an HDR signal only in its description.
    elif hdr := re.search(r"(?<![A-Za-z])(PQ|HLG)(?![a-z])|(?:ST|SMPTE)[ ._-]?2084", profile.description):
        primaries = profile.primaries if profile.curves is not None or profile.primaries != BT709 else BT2020
        stored.colour = replace(stored.colour, transfer=(hdr[1] or "pq").lower(), primaries=primaries)
        stored.origins.update(transfer=_ORIGIN, primaries=_ORIGIN)
    elif profile.curves is not None:
        stored.colour = replace(stored.colour, primaries=profile.primaries)
        stored.origins["primaries"] = _ORIGIN
        apply_curves(stored, profile.curves, _ORIGIN)
    elif stored.channels[0].dtype.kind == "u" and len(stored.channels) == 3:
        _apply_tables(stored, data)
    else:
        stored.warn(
            Kind.DROPPED("Its ICC profile is made of tables that do not fit these pixels, and was ignored.")
        )


def apply_curves(stored: Stored, curves: np.ndarray, source: str) -> None:
    """Name the transfer if the kernels know it; otherwise recode the pixels as 16-bit sRGB."""
    is_float = stored.channels[0].dtype.kind == "f"
    # Editors leave a display's profile on linear floats; light above white gives them away.
    if is_float and (
        np.abs(curves - CURVE_INPUTS).max() < 1e-3 or np.fmax.reduce(stored.channels[0], None) > 1
    ):
        return
    encoded = _encode_srgb(curves)
    errors = {
        "srgb": np.abs(encoded - CURVE_INPUTS).max(),
        "gamma22": np.abs(encoded - _encode_srgb(CURVE_INPUTS**2.2)).max(),
        "bt709": np.abs(encoded - _encode_srgb(CURVE_INPUTS**2.4)).max(),
    }
    transfer = min(errors, key=lambda name: errors[name])
    if errors[transfer] > _SAME_CURVE_TOLERANCE:
        _to_full_rgb(stored)
        transfer, source, stored.is_recoded = "srgb", f"converted from its {source}", True
        grey_or_rgb = zip(stored.channels, encoded, strict=False)
        stored.channels = [_recode(channel, curve) for channel, curve in grey_or_rgb]
    stored.colour = replace(stored.colour, transfer=transfer)
    stored.origins["transfer"] = source


def convert_with_profile(image: Image.Image, data: bytes | None) -> Image.Image | None:
    """An 8-bit picture as sRGB through Little CMS, or None where the profile is absent or does not fit."""
    from PIL import ImageCms

    if not data:
        return None
    srgb: Any = ImageCms.createProfile("sRGB")
    try:
        return ImageCms.profileToProfile(image, io.BytesIO(data), srgb, outputMode="RGB")
    except ImageCms.PyCMSError:
        return None


def _to_full_rgb(stored: Stored) -> None:
    """A profile describes R'G'B' from 0 to the top of its type, which a deep AVIF does not hold."""
    if stored.bit_depth is None:
        return
    to_signal = decoding_for(stored.colour, stored.bit_depth).to_signal
    scaled = mix_channels(stored.channels * (3 // len(stored.channels)), to_signal[:, :3])
    stored.channels = [
        _as_16_bits(plane + np.float32(offset)) for plane, offset in zip(scaled, to_signal[:, 3], strict=True)
    ]
    stored.colour, stored.bit_depth = replace(stored.colour, matrix="rgb", full_range=True), None


def _as_16_bits(signal: np.ndarray) -> np.ndarray:
    return as_codes(np.clip(np.nan_to_num(signal), 0, 1), np.dtype(np.uint16))


def _apply_tables(stored: Stored, data: bytes) -> None:
    _to_full_rgb(stored)
    shift = 8 * (stored.channels[0].itemsize - 1)
    codes = np.stack([(channel >> shift).astype(np.uint8) for channel in stored.channels], axis=2)
    converted = convert_with_profile(Image.fromarray(codes), data)
    if converted is None:
        stored.warn(Kind.DROPPED("Its ICC profile does not fit its pixels, and was ignored."))
        return
    stored.channels, stored.is_recoded = list(np.moveaxis(np.asarray(converted), 2, 0)), True
    stored.origins.update(dict.fromkeys(("transfer", "primaries"), f"converted from its {_ORIGIN}"))
    if shift:
        stored.warn(Kind.FALLBACK("Its ICC profile is made of tables, and was applied at 8 bits."))


def _recode(channel: np.ndarray, curve: np.ndarray) -> np.ndarray:
    if channel.dtype.kind == "f":
        channel = _as_16_bits(channel)
    table = np.interp(np.linspace(0, 1, np.iinfo(channel.dtype).max + 1), CURVE_INPUTS, curve)
    return np.asarray(np.rint(table * 65535).astype(np.uint16)[channel])
