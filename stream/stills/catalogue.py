"""Which files are pictures, and what each output format can hold. Imports nothing heavy."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path

from ...kernels.errors import UsageError
from ..output import PathLike


@dataclass(frozen=True)
class OutputFormat:
    suffixes: tuple[str, ...]
    bit_depths: tuple[int, ...]  # The first is the default.
    has_alpha: bool
    is_linear: bool = False
    max_side_px: int = 2**31 - 1


OUTPUT_FORMATS = {
    "png": OutputFormat(("png",), (8, 16), has_alpha=True),
    "jpeg": OutputFormat(("jpg", "jpeg", "jpe", "jfif"), (8,), has_alpha=False, max_side_px=65_500),
    "tiff": OutputFormat(("tif", "tiff"), (8, 16), has_alpha=True),
    "webp": OutputFormat(("webp",), (8,), has_alpha=True, max_side_px=16_383),
    "exr": OutputFormat(("exr",), (32, 16), has_alpha=True, is_linear=True),
    "hdr": OutputFormat(("hdr", "pic", "rgbe"), (32,), has_alpha=False, is_linear=True),
    "pfm": OutputFormat(("pfm",), (32,), has_alpha=False, is_linear=True),
}
_OUTPUT_NAMES = {suffix: name for name, format in OUTPUT_FORMATS.items() for suffix in format.suffixes}

_RAW_SUFFIXES = "3fr arw cr2 cr3 crw dcr dng erf iiq kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srf srw"
_INPUT_NAMES = {
    **_OUTPUT_NAMES,
    **dict.fromkeys(_RAW_SUFFIXES.split(), "raw"),
    **dict.fromkeys(("heic", "heif", "hif"), "heif"),
    **dict.fromkeys(("ppm", "pgm", "pnm"), "pnm"),
    **{"sxr": "exr", "xyze": "hdr", "rad": "hdr", "avif": "avif", "jxl": "jxl", "jp2": "jp2"},
    **{"bmp": "bmp", "tga": "tga", "dpx": "dpx", "psd": "psd"},
}
_VIDEO_SUFFIXES = (
    "264 265 3g2 3gp apng av1 avi flv gif h264 h265 hevc ivf m2t m2ts m2v m4v mjpeg mjpg mkv mov mp4 mpeg "
    "mpg mts mxf nut obu ogv qt ts vob webm wmv y4m"
)

VIDEO_SUFFIXES = frozenset(_VIDEO_SUFFIXES.split())

_SIGNATURES = {
    "exr": rb"v/1\x01",
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpeg": rb"\xff\xd8\xff",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "webp": rb"RIFF....WEBP",
    "pfm": rb"P[Ff]\s+[\d#]",
    "pnm": rb"P[2356]\s+[\d#]",
    "hdr": rb"#\?[A-Z]|(?:[^\0]*\n)?FORMAT=32-bit_rle_",
    "avif": rb"....ftyp(?:avif|mif1....(?:....){0,4}avif)",
    "heif": rb"....ftyp(?:hei[cxms]|mif1)",
    "jxl": rb"\0\0\0\x0cJXL ",
    "jp2": rb"\0\0\0\x0cjP  ",
    "dpx": rb"SDPX|XPDS",
    "psd": rb"8BPS",
}
SNIFFED_BYTES = 1024


def suffix_of(path: PathLike) -> str:
    return Path(path).suffix[1:].lower()


def is_still(path: PathLike) -> bool:
    """Whether `path` names a picture: by its suffix in any case, or else by its first bytes."""
    suffix = suffix_of(path)
    if suffix in _INPUT_NAMES or suffix in VIDEO_SUFFIXES:
        return suffix in _INPUT_NAMES
    return _sniff_file(path) is not None


def input_format(path: PathLike) -> str | None:
    """A picture's format. Content outranks the suffix, except that most camera RAW looks like TIFF."""
    by_suffix, by_content = _INPUT_NAMES.get(suffix_of(path)), _sniff_file(path)
    return by_suffix if by_content is None or (by_suffix, by_content) == ("raw", "tiff") else by_content


def sniff(start: bytes) -> str | None:
    """The picture format that begins with these bytes."""
    start = start[:SNIFFED_BYTES]
    return next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL)), None)


def _sniff_file(path: PathLike) -> str | None:
    if not os.path.isfile(path):  # Reading a pipe or a device would consume it.
        return None
    try:
        with open(path, "rb") as file:
            return sniff(file.read(SNIFFED_BYTES))
    except OSError:
        return None


def still_format(path: PathLike, format_name: str | None = None) -> str | None:
    """The key in OUTPUT_FORMATS that `format_name`, or else the suffix, asks for."""
    return _OUTPUT_NAMES.get(format_name.lower().lstrip(".") if format_name else suffix_of(path))


def check_holds_hdr(path: PathLike, format_name: str, hdr_peak_nits: float | None) -> None:
    """Refuse an sRGB format where the result is to be HDR."""
    if hdr_peak_nits and not OUTPUT_FORMATS[format_name].is_linear:
        raise UsageError(f"{path}: {format_name.upper()} is written as sRGB. For HDR, write EXR or a video.")


def output_bit_depth(format_name: str, requested: int | None) -> int:
    """The requested depth if the format takes it, or the format's default."""
    depths = OUTPUT_FORMATS[format_name].bit_depths
    if requested is not None and requested not in depths:
        choices = " or ".join(map(str, sorted(depths)))
        raise UsageError(f"{format_name.upper()} cannot hold {requested} bits. Pass --bit-depth {choices}.")
    return requested or depths[0]
