"""What a gain map's codes mean, as ISO 21496-1, Adobe's XMP (which Ultra HDR shares) and Apple each state it."""

import struct
from dataclasses import dataclass

import numpy as np

from ...colour.description import Primaries
from ..metadata import xmp
from ..metadata.maker_notes import apple_hdr_values

ISO_SIGNATURE = b"urn:iso:std:iso:ts:21496:-1\0"  # Of its JPEG segment.
ISO_VERSIONS = bytes(4)  # The least that a reader must know, and the writer's.
MAX_STOPS, MAX_GAMMA, MAX_OFFSET = 32, 100, 16
_THREE_CHANNELS, _IN_BASE_PRIMARIES = 0x80, 0x40
_COMMON_DENOMINATOR, _BACKWARD = 0x08, 0x04  # From a draft, which libultrahdr still writes.
_DENOMINATOR = 1 << 24

Triple = tuple[float, ...]  # Red, green and blue.


class BadGainMap(Exception):
    """Why a gain map cannot be used. It never costs the base picture."""


@dataclass(frozen=True)
class Gains:
    """HDR = (base + base_offset) · 2^stops − hdr_offset, in linear light with SDR white at 1."""

    least_stops: Triple
    most_stops: Triple
    headroom_stops: float  # That a screen needs above SDR white to show the whole gain.
    gamma: Triple = (1.0,) * 3
    base_offset: Triple = (0.0,) * 3
    hdr_offset: Triple = (0.0,) * 3
    is_base_hdr: bool = False  # Then the map leads down to SDR.
    in_base_primaries: bool = True
    is_apple: bool = False  # Its codes give the gain itself, not its logarithm.

    def __post_init__(self) -> None:
        if not (
            all(abs(each) <= MAX_STOPS for each in (*self.least_stops, *self.most_stops, self.headroom_stops))
            and all(1 / MAX_GAMMA <= each <= MAX_GAMMA for each in self.gamma)
            and all(abs(each) <= MAX_OFFSET for each in (*self.base_offset, *self.hdr_offset))
        ):
            raise BadGainMap("its numbers are out of range")

    def stops(self, signal: np.ndarray, channel: int) -> np.ndarray:
        """For a map's signal, from 0 to 1."""
        least, most = self.least_stops[channel], self.most_stops[channel]
        if self.is_apple:  # The inverse of BT.709's camera curve, as Apple's documentation asks.
            share = np.where(signal < 0.081, signal / 4.5, ((signal + 0.099) / 1.099) ** (1 / 0.45))
            return np.asarray(np.log2(1 + (2**most - 1) * share))
        return np.asarray(least + (most - least) * signal ** (1 / self.gamma[channel]))


@dataclass(frozen=True)
class GainMap:
    gains: Gains
    planes: list[np.ndarray]  # One or three, upright, of any size. There are none where the base is HDR.
    hdr_primaries: Primaries | None = None


def from_iso(block: bytes) -> Gains:
    if any(block[:2]):
        raise BadGainMap("it follows a later version of ISO 21496-1")
    try:
        flags = block[4]
        channels = 3 if flags & _THREE_CHANNELS else 1
        kinds = "II" + "iiIii" * channels
        if flags & _COMMON_DENOMINATOR:
            common, *numerators = struct.unpack_from(f">I{kinds}", block, 5)
            values = [each / common for each in numerators]
        else:
            pairs = struct.unpack_from(f">{'I'.join(kinds)}I", block, 5)
            values = [above / below for above, below in zip(pairs[::2], pairs[1::2], strict=True)]
    except (IndexError, struct.error, ZeroDivisionError) as error:
        raise BadGainMap("its ISO 21496-1 numbers are damaged") from error
    least, most, *shape = (tuple(values[2 + index :: 5]) * (3 // channels) for index in range(5))
    is_base_hdr = values[0] > values[1] or bool(flags & _BACKWARD)
    gamma, base_offset, hdr_offset = shape
    in_base_primaries = bool(flags & _IN_BASE_PRIMARIES)
    return Gains(least, most, max(values[:2]), gamma, base_offset, hdr_offset, is_base_hdr, in_base_primaries)


def from_xmp(packet: bytes, exif: bytes | None) -> Gains | None:
    """From the XMP of a further picture; None if that is no gain map. `exif` is the base's."""
    if b"GainMapMax" in packet and "GainMapMax" in (stated := _properties(packet, xmp.GAIN_MAP)):
        most = _numbers(stated, "GainMapMax", 0)
        return Gains(
            _numbers(stated, "GainMapMin", 0),
            most,
            _numbers(stated, "HDRCapacityMax", max(most))[0],
            _numbers(stated, "Gamma", 1),
            _numbers(stated, "OffsetSDR", 1 / 64),
            _numbers(stated, "OffsetHDR", 1 / 64),
            is_base_hdr=stated.get("BaseRenditionIsHDR", [""])[0].lower() == "true",
        )
    return from_apple(packet, exif) if xmp.APPLE_GAIN_MAP.encode() in packet else None


def from_apple(packet: bytes, exif: bytes | None) -> Gains:
    """Newer photos state the headroom. For older ones, "Applying Apple HDR effect to your photos" derives it."""
    stated = _properties(packet, xmp.APPLE_GAIN_MAP) if packet else {}
    if (ratio := _numbers(stated, "HDRGainMapHeadroom", 0)[0]) >= 1:
        stops = float(np.log2(ratio))
    elif values := apple_hdr_values(exif):
        headroom, gain = values
        if headroom < 1:
            stops = 1.8 - 20 * gain if gain <= 0.01 else 1.601 - 0.101 * gain
        else:
            stops = 3 - 70 * gain if gain <= 0.01 else 2.303 - 0.303 * gain
    else:
        raise BadGainMap("the maker notes that give its headroom are missing")
    return Gains((0.0,) * 3, (max(stops, 0),) * 3, max(stops, 0), is_apple=True)


def _properties(packet: bytes, namespace: str) -> dict[str, list[str]]:
    if (stated := xmp.properties(packet, namespace)) is None:
        raise BadGainMap("its XMP is damaged")
    return stated


def _numbers(stated: dict[str, list[str]], name: str, default: float) -> Triple:
    try:
        values = [float(text) for text in stated.get(name, [])] or [default]
        red, green, blue = values * (3 // len(values))
    except ValueError as error:
        raise BadGainMap(f"its {name} is not one number or three") from error
    return red, green, blue


def to_iso(gains: Gains) -> bytes:
    """For an SDR base, with the first channel's numbers for all, since libultrahdr reads no others from XMP."""
    channel = (gains.least_stops, gains.most_stops, gains.gamma, gains.base_offset, gains.hdr_offset)
    values = (0, gains.headroom_stops, *(each[0] for each in channel))
    fractions = (struct.pack(">iI", round(value * _DENOMINATOR), _DENOMINATOR) for value in values)
    return ISO_VERSIONS + bytes([_IN_BASE_PRIMARIES * gains.in_base_primaries]) + b"".join(fractions)


def to_xmp(gains: Gains) -> bytes:
    """The same as `to_iso`, except that XMP cannot name other primaries than the base's."""
    values = {
        "GainMapMin": gains.least_stops[0],
        "GainMapMax": gains.most_stops[0],
        "Gamma": gains.gamma[0],
        "OffsetSDR": gains.base_offset[0],
        "OffsetHDR": gains.hdr_offset[0],
        "HDRCapacityMin": 0,
        "HDRCapacityMax": gains.headroom_stops,
    }
    numbers = " ".join(f'hdrgm:{name}="{value:.8f}"' for name, value in values.items())
    stated = f'xmlns:hdrgm="{xmp.GAIN_MAP}" hdrgm:Version="1.0" {numbers} hdrgm:BaseRenditionIsHDR="False"'
    return xmp.with_description(b"", stated)
