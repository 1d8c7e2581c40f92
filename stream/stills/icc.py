"""Matrix-and-curves ICC profiles (ICC.1:2022), which Pillow applies only at 8 bits, clipped to sRGB."""

import struct
from dataclasses import dataclass

import numpy as np

from ..colour.description import BT709, PRIMARIES, PRIMARIES_CODES, Chromaticity, Primaries
from .tags import valid_primaries

_TAG_TABLE_OFFSET = 128
_MAX_TAGS = 1024
_PARAMETER_COUNTS = (1, 3, 4, 5, 7)
_D50: Chromaticity = (0.345703, 0.358539)  # The white of every profile's XYZ.
_LINEAR_CODE = 8  # In H.273.
CURVE_INPUTS = np.linspace(0, 1, 4096)


@dataclass(frozen=True)
class Profile:
    primaries: Primaries = BT709
    curves: np.ndarray | None = None  # Linear light at CURVE_INPUTS, one row a channel.
    code_points: tuple[int, int] | None = None  # H.273 primaries and transfer, which outrank the rest.
    description: str = ""

    @property
    def stated_primaries(self) -> Primaries:
        name = PRIMARIES_CODES.get(self.code_points[0]) if self.code_points else None
        return PRIMARIES[name] if name else self.primaries


def linear_profile(primaries: Primaries) -> bytes:
    """For linear light in primaries that H.273 has a code for."""

    def fixed(kind: bytes, values: np.ndarray) -> bytes:
        return kind + bytes(4) + np.rint(values * 65536).astype(">i4").tobytes()

    def text(words: str) -> bytes:
        return struct.pack(">4s4xII4sII", b"mluc", 1, 12, b"enUS", 2 * len(words), 28) + words.encode(
            "utf-16be"
        )

    to_d50 = np.linalg.inv(Primaries((1, 0), (0, 1), (0, 0), _D50).to_xyz())
    white = np.array([*_D50, 1 - sum(_D50)]) / _D50[1]
    adaptation = white[:, None] * to_d50
    code = next(code for code, name in PRIMARIES_CODES.items() if name == primaries.name)
    tags = {
        b"desc": text(f"Linear {primaries.name}"),
        b"cprt": text("No copyright"),
        b"wtpt": fixed(b"XYZ ", white),
        b"chad": fixed(b"sf32", adaptation),
        b"cicp": b"cicp" + bytes([0, 0, 0, 0, code, _LINEAR_CODE, 0, 1]),
    }
    for name, colorant in zip((b"r", b"g", b"b"), (adaptation @ primaries.to_xyz()).T, strict=True):
        tags |= {name + b"XYZ": fixed(b"XYZ ", colorant), name + b"TRC": b"curv" + bytes(8)}
    table, bodies, start = struct.pack(">I", len(tags)), b"", _TAG_TABLE_OFFSET + 4 + 12 * len(tags)
    for name, body in tags.items():
        table += struct.pack(">4sII", name, start + len(bodies), len(body))
        bodies += body + bytes(-len(body) % 4)
    header = struct.pack(
        ">I4x4s12s3H6x4s28x", start + len(bodies), b"\4\x40", b"mntrRGB XYZ ", 2000, 1, 1, b"acsp"
    )
    return (header + tags[b"wtpt"][8:]).ljust(_TAG_TABLE_OFFSET, b"\0") + table + bodies


def parse_profile(data: bytes) -> Profile | None:
    """None for a damaged profile. One made of look-up tables has no `curves`."""
    try:
        with np.errstate(all="ignore"):
            return _parse(data)
    except (struct.error, ValueError, IndexError):
        return None


def _parse(data: bytes) -> Profile:
    if data[36:40] != b"acsp":
        raise ValueError("no profile signature")
    (count,) = struct.unpack_from(">I", data, _TAG_TABLE_OFFSET)
    tags, view = {}, memoryview(data)
    for index in range(min(count, _MAX_TAGS)):
        name, offset, size = struct.unpack_from(">4sII", data, _TAG_TABLE_OFFSET + 4 + 12 * index)
        tags[name] = view[offset : offset + size]
    # Dropping the zero bytes reads the ASCII of version 2 and the UTF-16 of version 4 alike.
    description = bytes(tags.get(b"desc", b"")[12:256]).replace(b"\0", b"").decode("latin-1")
    code_points = struct.unpack_from("BB", tags[b"cicp"], 8) if b"cicp" in tags else None
    primaries, curves = None, None
    if all(name in tags for name in (b"rXYZ", b"gXYZ", b"bXYZ")):
        colorants = np.array(
            [struct.unpack_from(">3i", tags[name], 8) for name in (b"rXYZ", b"gXYZ", b"bXYZ")]
        )
        xyz = np.vstack([colorants, colorants.sum(axis=0)])
        primaries = valid_primaries((xyz[:, :2] / xyz.sum(axis=1, keepdims=True)).ravel())
    names = (b"kTRC",) * 3 if data[16:20] == b"GRAY" else (b"rTRC", b"gTRC", b"bTRC") if primaries else ()
    if names and all(name in tags for name in names):
        curves = np.array([_curve(tags[name]) for name in names])
    return Profile(primaries or BT709, curves, code_points, description)


def _curve(tag: memoryview) -> np.ndarray:
    x = CURVE_INPUTS
    if tag[:4] == b"curv":
        (count,) = struct.unpack_from(">I", tag, 8)
        table = np.frombuffer(tag, ">u2", count, 12)
        if count > 1:
            light = np.interp(x, np.linspace(0, 1, count), table / 65535)
        else:
            light = x ** (table[0] / 256 if count else 1)
    elif tag[:4] == b"para":
        (kind,) = struct.unpack_from(">H", tag, 8)
        given = np.frombuffer(tag, ">i4", _PARAMETER_COUNTS[kind], 12) / 65536
        g, a, b, c, d, e, f = given.tolist() + [1, 1, 0, 0, 0, 0, 0][len(given) :]
        power = np.maximum(a * x + b, 0) ** g
        light = power + c if kind < 3 else np.where(x >= d, power + e, c * x + f)
    else:
        raise ValueError("unknown kind of curve")
    if not np.isfinite(light).all() or light[-1] <= light[0]:
        raise ValueError("the curve does not rise")
    return np.asarray(np.clip(light, 0, 1))
