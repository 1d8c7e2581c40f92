"""Every picture format: how it is known, read and written. Imports nothing heavy."""

import os
import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from ...kernels.errors import UsageError
from ..output import PathLike


@dataclass(frozen=True)
class PictureFormat:
    suffixes: str
    signature: bytes  # A pattern for its first bytes, if they tell.
    reader: str  # A module of `formats`, and its function. It is imported only when needed.
    writer: str = ""
    bit_depths: tuple[int, ...] = (8,)  # That can be written. The first is the default.
    hdr_bit_depths: tuple[int, ...] = ()  # Of PQ and HLG codes, with which its writer also gets their tags.
    has_alpha: bool = False
    is_linear: bool = False
    max_side_px: int = 2**31 - 1
    holds: tuple[str, ...] = ()  # The kinds of metadata that its writer keeps.
    takes_options: bool = False  # Whether its reader also gets the input options.

    def depths(self, for_hdr: bool) -> tuple[int, ...]:
        return self.hdr_bit_depths if for_hdr and not self.is_linear else self.bit_depths


_RAW_SUFFIXES = "3fr arw cr2 cr3 crw dcr dng erf iiq kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srf srw"
_EXIF_AND_XMP = ("exif", "xmp")
_RADIANCE = rb"#\?[A-Z]|(?:[^\0]*\n)?FORMAT=32-bit_rle_"
FORMATS = {
    "png": PictureFormat(
        "png",
        rb"\x89PNG\r\n\x1a\n",
        "png.read_png",
        "png.write_png",
        (8, 16),
        (16,),
        has_alpha=True,
        holds=(*_EXIF_AND_XMP, "iptc", "comment", "text"),
    ),
    "jpeg": PictureFormat(
        "jpg jpeg jpe jfif",
        rb"\xff\xd8\xff",
        "photo.read_photo",
        "photo.write_jpeg",
        max_side_px=65_500,
        holds=(*_EXIF_AND_XMP, "iptc", "comment"),
    ),
    "tiff": PictureFormat(
        "tif tiff",
        rb"II[*+]\0|MM\0[*+]",
        "tiff.read_tiff",
        "tiff.write_tiff",
        (8, 16),
        has_alpha=True,
        holds=(*_EXIF_AND_XMP, "iptc"),
    ),
    "webp": PictureFormat(
        "webp",
        rb"RIFF....WEBP",
        "photo.read_photo",
        "photo.write_webp",
        has_alpha=True,
        max_side_px=16_383,
        holds=_EXIF_AND_XMP,
    ),
    "exr": PictureFormat(
        "exr sxr",
        rb"v/1\x01",
        "exr.read_exr",
        "exr.write_exr",
        (32, 16),
        has_alpha=True,
        is_linear=True,
        takes_options=True,
    ),
    "pfm": PictureFormat("pfm", rb"P[Ff]\s+[\d#]", "pfm.read_pfm", "pfm.write_pfm", (32,), is_linear=True),
    "pnm": PictureFormat("ppm pgm pnm", rb"P[2356]\s+[\d#]", "raster.read_raster"),
    "hdr": PictureFormat(
        "hdr pic rgbe xyze rad",
        _RADIANCE,
        "radiance.read_radiance",
        "radiance.write_radiance",
        (32,),
        is_linear=True,
    ),
    "avif": PictureFormat(
        "avif",
        rb"....ftyp(?:avif|mif1....(?:....){0,4}avif)",
        "heif.read_avif",
        "deep.write_avif",
        hdr_bit_depths=(10, 12),
        has_alpha=True,
        max_side_px=16_384,
        holds=_EXIF_AND_XMP,
        takes_options=True,
    ),
    "heif": PictureFormat(
        "heic heif hif",
        rb"....ftyp(?:hei[cxms]|mif1)",
        "heif.read_heif",
        "deep.write_heif",
        hdr_bit_depths=(10, 12),
        has_alpha=True,
        max_side_px=16_384,
        holds=_EXIF_AND_XMP,
        takes_options=True,
    ),
    "raw": PictureFormat(_RAW_SUFFIXES, b"", "raw.read_raw"),
    "jxl": PictureFormat(
        "jxl",
        rb"\0\0\0\x0cJXL ",
        "jxl.read_jxl",
        "deep.write_jxl",
        (8, 16),
        (16,),
        has_alpha=True,
        holds=_EXIF_AND_XMP,
    ),
    "jxr": PictureFormat("jxr wdp hdp", rb"II\xbc[\0\1]", "jxr.read_jxr"),
    "jp2": PictureFormat("jp2", rb"\0\0\0\x0cjP  ", "raster.read_raster"),
    "dpx": PictureFormat("dpx", rb"SDPX|XPDS", "raster.read_raster"),
    "psd": PictureFormat("psd", rb"8BPS", "raster.read_raster"),
    "bmp": PictureFormat("bmp", b"", "raster.read_raster"),
    "tga": PictureFormat("tga", b"", "raster.read_raster"),
}
OUTPUT_FORMATS = {name: format for name, format in FORMATS.items() if format.writer}
_INPUT_NAMES = {suffix: name for name, format in FORMATS.items() for suffix in format.suffixes.split()}
_SIGNATURES = {name: format.signature for name, format in FORMATS.items() if format.signature}
_READ_ONLY_SUFFIXES = ("sxr", "xyze", "rad")  # They promise stereo, XYZ and a scene description.
_OUTPUT_NAMES = {
    suffix: name
    for suffix, name in _INPUT_NAMES.items()
    if name in OUTPUT_FORMATS and suffix not in _READ_ONLY_SUFFIXES
}
_VIDEO_SUFFIXES = (
    "264 265 3g2 3gp apng av1 avi flv gif h264 h265 hevc ivf m2t m2ts m2v m4v mjpeg mjpg mkv mov mp4 mpeg "
    "mpg mts mxf nut obu ogv qt ts vob webm wmv y4m"
)

VIDEO_SUFFIXES = frozenset(_VIDEO_SUFFIXES.split())
SNIFFED_BYTES = 1024


def format_function(location: str) -> Any:
    module, name = location.split(".")
    return getattr(import_module(f".formats.{module}", __package__), name)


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


def output_bit_depth(format_name: str, requested: int | None, *, for_hdr: bool = False) -> int:
    """The requested depth if the format takes it, or the format's default."""
    depths = OUTPUT_FORMATS[format_name].depths(for_hdr)
    if not depths:
        raise UsageError(f"{format_name.upper()} cannot hold HDR. Write AVIF, HEIC, JPEG XL, PNG or EXR.")
    if requested is not None and requested not in depths:
        choices = " or ".join(map(str, sorted(depths)))
        kind = " of HDR" * for_hdr
        raise UsageError(
            f"{format_name.upper()} cannot hold {requested} bits{kind}. Pass --bit-depth {choices}."
        )
    return requested or depths[0]
