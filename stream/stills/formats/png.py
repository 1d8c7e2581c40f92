"""PNG, with every kind of colour tag to read, and sRGB, PQ or HLG to write."""

import struct
import warnings
import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from isal import isal_zlib
from PIL.PngImagePlugin import PngImageFile

from ....kernels.notices import Kind
from ..icc import CURVE_INPUTS
from ..limits import check_size
from ..metadata import photoshop, xmp
from ..metadata.layout import mapped, png_chunks
from ..metadata.passthrough import KeptMetadata
from ..profiles import apply_curves
from ..srgb_files import DEFLATE_LEVEL, bands
from ..still import HdrTags, Stored, damaged, origins_from
from ..tags import valid_primaries

_PNG_FILTER_AVERAGE = 3


def read_png(path: Path) -> Stored:
    from .raster import apply_tags, read_pixels  # Writing has no need of OpenImageIO.

    image = _check_png(path)
    stored, spec = read_pixels(path)
    with mapped(path) as data:  # OpenImageIO forgets this chunk if the EXIF says sRGB.
        for kind, start, stop in takewhile(lambda chunk: chunk.name != "IDAT", png_chunks(data)):
            if kind == "cICP" and stop - start == 4:
                spec.attribute("CICP", "int[4]", tuple(data[start:stop]))
    if image is None:
        stored.warn(Kind.DAMAGED("Some of its metadata is damaged or too long, and was ignored."))
        apply_tags(stored, spec)
        return stored
    if image.is_animated:
        stored.warn(Kind.DROPPED("It is animated; only the first frame is used."))
    # The PNG specification ranks cICP over iCCP over sRGB over gAMA and cHRM.
    if not apply_tags(stored, spec, image.info.get("icc_profile")):
        _apply_old_png_tags(stored, image.info)
    return stored


def _check_png(path: Path) -> PngImageFile | None:
    """Find damage before libpng can print about it. Gives the metadata, or None if only that is bad."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        file_bytes = path.stat().st_size
        try:
            image = PngImageFile(file)
            check_size(image.width, image.height, file_bytes)
            image.verify()
        except (OSError, SyntaxError, IndexError) as error:
            raise damaged(error) from error
        except ValueError:
            return None
    return image


def _apply_old_png_tags(stored: Stored, info: dict[Any, Any]) -> None:
    if "srgb" in info:
        stored.origins = origins_from("sRGB chunk")
        return
    white_first = info.get("chromaticity", ())
    if primaries := valid_primaries((*white_first[2:], *white_first[:2])):
        stored.colour = replace(stored.colour, primaries=primaries)
        stored.origins["primaries"] = "cHRM chunk"
    gamma = info.get("gamma", 0)
    # Writers mark sRGB pictures with 1/2.2, and viewers show them as sRGB.
    if 0.1 < gamma < 10 and abs(gamma - 1 / 2.2) > 0.01:
        apply_curves(stored, np.tile(CURVE_INPUTS ** (1 / gamma), (3, 1)), "gAMA chunk")


def write_png(
    file: BinaryIO,
    planes: Sequence[np.ndarray],
    kept: KeptMetadata,
    _quality: int,
    hdr: HdrTags | None = None,
) -> None:
    def chunk(name: bytes, data: bytes) -> None:
        file.write(
            struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(data, zlib.crc32(name)))
        )

    height, width = planes[0].shape
    colour_type = 6 if len(planes) == 4 else 2
    file.write(b"\x89PNG\r\n\x1a\n")
    chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8 * planes[0].itemsize, colour_type, 0, 0, 0))
    chunk(*(b"cICP", bytes([*hdr.code_points, 0, 1])) if hdr else (b"sRGB", b"\0"))
    if hdr and hdr.light_levels:
        chunk(b"cLLI", struct.pack(">2I", *(nits * 10_000 for nits in hdr.light_levels)))
    if kept.exif:
        chunk(b"eXIf", kept.exif.tobytes().removeprefix(b"Exif\0\0"))
    if kept.iptc:  # PNG has no chunk for it; ExifTool and ImageMagick read this form.
        block = photoshop.iptc_resource(kept.iptc)
        digits = f"\nIPTC profile\n{len(block):8}\n" + block.hex("\n", -36) + "\n"
        chunk(b"zTXt", b"Raw profile type iptc\0\0" + zlib.compress(digits.encode()))
    texts = [(xmp.PNG_KEYWORD, kept.xmp)] * bool(kept.xmp)
    for keyword, text in (*texts, *((name, text.encode()) for name, text in kept.texts)):
        chunk(b"iTXt", keyword.encode("latin-1") + bytes(5) + text)
    compressor = isal_zlib.compressobj(DEFLATE_LEVEL)
    step = len(planes) * planes[0].itemsize
    last_row = np.zeros((1, width * step), np.uint8)
    for band in bands(planes, ">"):
        rows = band.view(np.uint8).reshape(len(band), -1)
        above, left = np.vstack([last_row, rows[:-1]]), np.pad(rows[:, :-step], ((0, 0), (step, 0)))
        filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
        filtered[:, 0] = _PNG_FILTER_AVERAGE
        filtered[:, 1:] = rows - ((left & above) + ((left ^ above) >> 1))  # A mean without overflow.
        last_row = rows[-1:]
        if compressed := compressor.compress(filtered.data):
            chunk(b"IDAT", compressed)
    chunk(b"IDAT", compressor.flush())
    chunk(b"IEND", b"")
