"""JPEG XL. OpenImageIO gives its pixels, but does not tell whether they are premultiplied."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ....kernels.notices import Kind
from ...colour.matrices import TRANSFER_FUNCTIONS
from ...metadata.iso_boxes import spans
from ..alpha import settle_alpha
from ..icc import CURVE_INPUTS, parse_profile
from ..metadata.layout import Data, mapped
from ..still import Stored
from .raster import apply_tags, read_pixels

_HEADER_BYTES = 4096
_SIGNATURE = b"\xff\x0a"
# Lossy coding rings above white at edges, so a few values a little above it are not HDR.
_ABOVE_WHITE, _ABOVE_WHITE_SHARE, _FAR_ABOVE_WHITE = 1.05, 0.01, 1.4
# A field's four choices of (offset, bits), from ISO/IEC 18181-1.
_SIDE = ((1, 9), (1, 13), (1, 18), (1, 30))
_PREVIEW_EIGHTHS = ((16, 0), (32, 0), (1, 5), (33, 9))
_PREVIEW_SIDE = ((1, 6), (65, 8), (321, 10), (1345, 12))
_ENUMERATED = ((0, 0), (1, 0), (2, 4), (18, 6))


def read_jxl(path: Path) -> Stored:
    stored, spec = read_pixels(path)
    with mapped(path) as data:
        is_animated, stored.alpha_is_associated = read_header(data)
    if is_animated:
        stored.warn(Kind.DROPPED("It is animated; only the first frame is used."))
    is_float = stored.channels[0].dtype.kind == "f"
    embedded = spec.getattribute("ICCProfile")
    profile = None if embedded is None else parse_profile(bytes(embedded))
    is_extended = is_float and _passes_white(stored)
    apply_tags(stored, spec)  # Above white, a profile gives only its primaries.
    if not is_extended:
        return stored
    if stored.colour.is_sdr:
        _extend_curves(
            stored, np.tile(TRANSFER_FUNCTIONS[stored.colour.transfer].to_light(CURVE_INPUTS), (3, 1))
        )
    elif stored.colour.transfer == "linear" and profile and profile.curves is not None:
        _extend_curves(stored, profile.curves)
    return stored


def _passes_white(stored: Stored) -> bool:
    peak = np.fmax.reduce(stored.channels)
    return bool((peak > _FAR_ABOVE_WHITE).any() or (peak > _ABOVE_WHITE).mean() > _ABOVE_WHITE_SHARE)


def _extend_curves(stored: Stored, curves: np.ndarray) -> None:
    """To linear light, with each curve continued above 1 and mirrored below 0."""
    if np.abs(curves - CURVE_INPUTS).max() < 1e-3:
        return
    if stored.alpha_is_associated:  # It is the coded values that were multiplied.
        settle_alpha(stored, flatten=False)
        stored.alpha_is_associated = False
    is_srgb = np.abs(curves - TRANSFER_FUNCTIONS["srgb"].to_light(CURVE_INPUTS)).max() < 2e-3
    lights = []
    with np.errstate(all="ignore"):
        for channel, curve in zip(stored.channels, curves, strict=False):
            size = np.abs(channel)
            if is_srgb:
                light = np.where(size <= 0.04045, size / 12.92, ((size + 0.055) / 1.055) ** 2.4)
            else:
                power = np.log(np.interp(0.5, CURVE_INPUTS, curve)) / np.log(0.5)
                light = np.where(size <= 1, np.interp(size, CURVE_INPUTS, curve), size**power)
            lights.append(np.copysign(light, channel).astype(np.float32))
    stored.channels, stored.colour = lights, replace(stored.colour, transfer="linear")
    stored.origins["transfer"] = "converted from its curve, which it follows above white"


class _Bits:
    """Least significant first. Past the end they are zero."""

    def __init__(self, data: bytes) -> None:
        self._rest = int.from_bytes(data, "little")

    def take(self, count: int = 1) -> int:
        value = self._rest & ((1 << count) - 1)
        self._rest >>= count
        return value

    def field(self, *choices: tuple[int, int]) -> int:
        offset, count = choices[self.take(2)]
        return offset + self.take(count)


def read_header(data: Data) -> tuple[bool, bool]:
    """Whether it is animated, and whether it is premultiplied. Reads at most 4 kB."""
    header = data[:_HEADER_BYTES]
    if not header.startswith(_SIGNATURE):
        header = b""
        for name, start, stop in spans(data):
            if name in (b"jxlc", b"jxlp") and len(header) < _HEADER_BYTES:
                header += data[start + 4 * (name == b"jxlp") : min(stop, start + _HEADER_BYTES)]
    bits = _Bits(header[len(_SIGNATURE) : _HEADER_BYTES])
    _skip_size(bits)
    if bits.take():  # All is at its default, which has no alpha.
        return False, False
    is_animated = bool(bits.take()) and _has_animation(bits)
    _skip_depth(bits)
    bits.take()
    return is_animated, _has_premultiplied_alpha(bits)


def _has_premultiplied_alpha(bits: _Bits) -> bool:
    for _ in range(bits.field((0, 0), (1, 0), (2, 4), (1, 12))):
        if bits.take():  # The default channel is straight alpha.
            return False
        kind = bits.field(*_ENUMERATED)
        _skip_depth(bits)
        bits.field((0, 0), (3, 0), (4, 0), (1, 3))
        bits.take(8 * bits.field((0, 0), (0, 4), (16, 5), (48, 10)))  # Its name.
        if kind == 0:
            return bool(bits.take())
        if kind == 2:  # A spot colour.
            bits.take(64)
        elif kind == 5:  # A colour filter array.
            bits.field((1, 0), (0, 2), (3, 4), (19, 8))
    return False


def _skip_size(bits: _Bits) -> None:
    skip_side = partial(bits.take, 5) if bits.take() else partial(bits.field, *_SIDE)
    skip_side()
    if not bits.take(3):  # No ratio stands in for the width.
        skip_side()


def _has_animation(bits: _Bits) -> bool:
    bits.take(3)  # Orientation.
    if bits.take():
        _skip_size(bits)
    if bits.take():
        choices = _PREVIEW_EIGHTHS if bits.take() else _PREVIEW_SIDE
        bits.field(*choices)
        if not bits.take(3):
            bits.field(*choices)
    if is_animated := bool(bits.take()):
        bits.field((100, 0), (1000, 0), (1, 10), (1, 30))
        bits.field((1, 0), (1001, 0), (1, 8), (1, 10))
        bits.field((0, 0), (0, 3), (0, 16), (0, 32))
        bits.take()
    return is_animated


def _skip_depth(bits: _Bits) -> None:
    is_float = bits.take()
    bits.field((0, 0), (0, 0), (0, 0), (1, 6))
    bits.take(4 * is_float)
