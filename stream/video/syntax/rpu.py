"""Dolby Vision's metadata for one frame (RPU), moved to another stream without being parsed whole."""

import struct
from fractions import Fraction

from .units import START_CODE, escaped, metadata_obu, unescaped, with_units

RPU_CODECS = ("hevc", "av1")
_HEVC_UNIT_HEADER = b"\x7c\x01"
_BARS_BLOCK = "0001000" + f"{5:08b}"  # How the block of level 5 begins: its length of 7 bytes, and its level.
_MAX_BAR_PX = 2**13 - 1
_CRC_POLYNOMIAL = 0x104C11DB7
# In AV1 it is registered data (ITU-T T.35) from Dolby, in an EMDF container (ETSI TS 102 366, annex H).
_REGISTERED_DATA, _DOLBY_PROVIDER = 4, b"\xb5\x00\x3b\x00\x00\x08\x00"
_EMDF_START, _EMDF_END = f"{0x1BE6841:027b}", f"{0x400:017b}"
# The most pixels a second, and the greatest width, of each level from 1.
_LEVELS = (
    *((1280 * 720 * rate, 1280) for rate in (24, 30)),
    *((1920 * 1080 * rate, width) for rate, width in ((24, 1920), (30, 2560), (60, 3840))),
    *((3840 * 2160 * rate, 3840) for rate in (24, 30, 48, 60, 120)),
    *((7680 * 4320 * rate, 7680) for rate in (30, 60, 120)),
)


def configuration_record(codec: str, base_kind: int, size: tuple[int, int], rate: Fraction) -> bytes:
    """The body of a `dvvC` box, for a base layer with RPUs and no enhancement layer."""
    width, height = size
    fitting = (
        at
        for at, (most, widest) in enumerate(_LEVELS, 1)
        if width * height * rate <= most and width <= widest
    )
    profile, level = 10 if codec == "av1" else 8, next(fitting, len(_LEVELS))
    return struct.pack(">2BHB19x", 1, 0, profile << 9 | level << 3 | 0b101, base_kind << 4)


def with_bars(rpu: bytes, old_px: tuple[int, ...], new_px: tuple[int, ...]) -> bytes:
    """With other widths for the bars round the picture. An RPU that leaves them to the one before stays as it is."""
    if old_px == new_px:
        return rpu
    data = unescaped(rpu).rstrip(b"\0")
    old, new = (
        _BARS_BLOCK + "".join(f"{min(bar, _MAX_BAR_PX):013b}" for bar in bars) for bars in (old_px, new_px)
    )
    before, found, after = _bits(data[1:-5]).rpartition(old)  # Between the prefix and the checksum.
    if not found:
        return rpu
    body = _bytes(before + new + after)
    return escaped(data[:1] + body + _crc(body).to_bytes(4) + data[-1:])


def with_rpu(picture: bytes, codec: str, rpu: bytes) -> bytes | None:
    """None if the packet is not in a form known here."""
    if codec == "hevc":
        is_annex_b = picture.startswith((START_CODE, START_CODE[1:]))
        return picture + START_CODE + _HEVC_UNIT_HEADER + rpu if is_annex_b else None
    payload = unescaped(rpu).rstrip(b"\0")[1:]
    high, low = divmod(len(payload), 256)
    size = (f"{high - 1:08b}1" if high else "") + f"{low:08b}0"
    container = _bytes(_EMDF_START + size + _bits(payload) + _EMDF_END)
    return with_units(picture, codec, [metadata_obu(_REGISTERED_DATA, _DOLBY_PROVIDER + container)])


def _bits(data: bytes) -> str:
    return f"{int.from_bytes(data):0{8 * len(data)}b}"


def _bytes(bits: str) -> bytes:
    """The last one is filled with ones."""
    bits += "1" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def _crc(data: bytes) -> int:
    """MPEG-2's."""
    remainder = 0xFFFFFFFF
    for byte in data:
        remainder ^= byte << 24
        for _ in range(8):
            remainder = remainder << 1 ^ (remainder >> 31) * _CRC_POLYNOMIAL
    return remainder
