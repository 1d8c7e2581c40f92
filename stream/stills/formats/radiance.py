"""Radiance pictures (Ward 1991): every orientation and coding, RGBE and XYZE."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....kernels.notices import Kind
from ...colour.description import BT709, Colour
from ..limits import MAX_HEADER_BYTES, check_size, too_small_for
from ..still import Refusal, Stored, damaged, origins_from
from ..tags import EQUAL_ENERGY, valid_primaries, xyz_to_rgb

_HEADER_END = re.compile(rb"\n\r?\n")
_RESOLUTION = re.compile(rb"\s{0,16}([-+][XY]) {0,8}(\d{1,18}) {1,8}([-+][XY]) {0,8}(\d{1,18})[ \r]{0,8}\n")
# The order of scanlines and of pixels along them, for each of EXIF's orientations from 1.
_ORIENTATIONS = (b"-Y+X", b"-Y-X", b"+Y-X", b"+Y+X", b"+X-Y", b"-X-Y", b"-X+Y", b"+X+Y")
_RADIANCE_TOOL = re.compile(
    r"^[ \t]*(SOFTWARE= ?RADIANCE|(\S*/)?(rpict|rtrace|rpiece|ra_xyze|pcomb|pfilt)\b)", re.M
)
_SPENT_LINE = re.compile(r"#\?|(FORMAT|EXPOSURE|PRIMARIES|PIXASPECT|COLORCORR|GAMMA)[ \t]*=|\s*$")
_LUMENS_PER_WATT = 179.0  # XYZE holds cd/m², where RGBE holds watts.


@dataclass(frozen=True)
class _Header:
    text: str
    lines: int
    line_length: int
    orientation: int
    size_bytes: int

    def values(self, name: str) -> list[str]:
        """Indented lines are the quoted headers of a tool's inputs, and do not count."""
        return re.findall(rf"^{name}[ \t]*=(.*)", self.text, re.MULTILINE)

    def product(self, name: str) -> float:
        """A setting that each tool in the picture's history multiplies."""
        factors = (numbers[0] for value in self.values(name) if (numbers := _numbers(value)))
        product = math.prod(factor for factor in factors if 0 < factor < math.inf)
        return product if 1e-30 < product < 1e30 else 1.0


def read_radiance(path: Path) -> Stored:
    with path.open("rb") as file:
        header = _parse_header(file.read(MAX_HEADER_BYTES))
        file_bytes = path.stat().st_size
        check_size(header.line_length, header.lines, file_bytes)
        file.seek(header.size_bytes)
        data = np.fromfile(file, np.uint8)
    # The usual coding needs two bytes for each run of 127 in each of four planes; the old one, one marker.
    is_planar = data[:2].tobytes() == b"\2\2" and data[2:3].tobytes() < b"\x80"
    if data.size < header.lines * (4 + 8 * (header.line_length // 127) * is_planar):
        raise too_small_for(header.line_length, header.lines, file_bytes)
    formats = [value.strip() for value in header.values("FORMAT")]
    if formats and not formats[-1].startswith("32-bit_rle_"):
        raise Refusal(
            f"this Radiance file holds {formats[-1][:40]!r} data, not RGBE or XYZE. Export it as one."
        )
    is_xyz = formats[-1:] == ["32-bit_rle_xyze"]
    planes = _decode(data, header, 1 / header.product("EXPOSURE") / (_LUMENS_PER_WATT if is_xyz else 1))
    stored = Stored(
        list(planes),
        Colour(),
        {**origins_from("format"), "primaries": "assumed"},
        orientation=header.orientation,
        # PIXASPECT is a pixel's height over its width as shown, so it turns with the picture.
        pixel_aspect=header.product("PIXASPECT") ** (1 if header.orientation > 4 else -1),
    )
    if remarks := [line for line in header.text.splitlines() if not _SPENT_LINE.match(line)]:
        stored.inventory.texts.append(("Comment", "\n".join(remarks)))
    if header.orientation > 4:
        stored.warn(Kind.CHANGED("It was turned, as its header asks. Some old files ask for that in error."))
    if is_xyz:  # Radiance's own tools render grey as equal energy; other programs use D65.
        xyz_to_rgb(stored, EQUAL_ENERGY if _RADIANCE_TOOL.search(header.text) else BT709.white)
    elif stated := header.values("PRIMARIES"):
        if primaries := valid_primaries(_numbers(stated[-1])):
            stored.colour = Colour(primaries=primaries)
            stored.origins["primaries"] = "PRIMARIES line"
        else:
            stored.warn(Kind.ASSUMED("Its PRIMARIES line describes no colour space; BT.709 is assumed."))
    # Most programs write any scale, with no exposure or one of 1, so the format's unit needs some such sign.
    if header.product("EXPOSURE") != 1 or _RADIANCE_TOOL.search(header.text):
        stored.colour = replace(stored.colour, scene_nits_per_unit=_LUMENS_PER_WATT)
    return stored


def _parse_header(start: bytes) -> _Header:
    for end in _HEADER_END.finditer(start):
        resolution = _RESOLUTION.match(start, end.end())
        if resolution and (order := resolution[1] + resolution[3]) in _ORIENTATIONS:
            text, orientation = start[: end.start()].decode("latin-1"), _ORIENTATIONS.index(order) + 1
            return _Header(text, int(resolution[2]), int(resolution[4]), orientation, resolution.end())
    if len(start) == MAX_HEADER_BYTES:
        raise damaged(f"its header is longer than the limit of {MAX_HEADER_BYTES >> 20} MiB")
    raise damaged("its header gives no size")


def _decode(data: np.ndarray, header: _Header, gain: float) -> np.ndarray:
    planes = np.empty((3, header.lines, header.line_length), np.float32)
    from ....kernels.cpu.rgbe import decode_rgbe

    scales = np.minimum(np.ldexp(gain, np.arange(256) - 136), np.finfo(np.float32).max / 256)
    scales[0] = 0
    whole = decode_rgbe(data, scales.astype(np.float32), np.zeros((4, header.line_length), np.uint8), planes)
    if whole < header.lines:
        raise damaged(f"only {whole} of its {header.lines} scanlines decode")
    return planes


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split()]
    except ValueError:
        return []


def write_radiance(path: Path, planes: list[np.ndarray], _colour: Colour, _bit_depth: int) -> None:
    from ..oiio import library, write_and_check  # Reading has no need of it.

    pixels = np.nan_to_num(np.stack(planes, axis=2), copy=False)
    spec = library.ImageSpec(*planes[0].shape[::-1], 3, "float")
    write_and_check(path, "hdr", spec, np.clip(pixels, 0, 1e38, out=pixels))
