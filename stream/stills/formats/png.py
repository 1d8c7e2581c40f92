"""sRGB pictures as PNG, TIFF, JPEG and WebP, written through a Python file, which reports a full disk.

Pillow cannot write RGB at 16 bits, so the two lossless containers are assembled here, in bands of rows.
"""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from typing import BinaryIO, Literal

import numpy as np
from isal import isal_zlib
from PIL import Image
from PIL.ExifTags import Base

_BAND_BYTES = 1 << 19
_JPEG_MAX_EXIF_BYTES = 65_533
_PNG_FILTER_AVERAGE = 3
# ISA-L is three times as fast as zlib's fastest setting, for files that are 4% larger.
_DEFLATE_LEVEL = 2
_TIFF_DEFLATE, _TIFF_RGB, _TIFF_DIFFERENCES, _TIFF_STRAIGHT_ALPHA = 8, 2, 2, 2


def write_png(file: BinaryIO, planes: Sequence[np.ndarray], exif: Image.Exif) -> None:
    def chunk(name: bytes, data: bytes) -> None:
        file.write(
            struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(data, zlib.crc32(name)))
        )

    height, width = planes[0].shape
    colour_type = 6 if len(planes) == 4 else 2
    file.write(b"\x89PNG\r\n\x1a\n")
    chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8 * planes[0].itemsize, colour_type, 0, 0, 0))
    chunk(b"sRGB", b"\0")
    if exif:
        chunk(b"eXIf", exif.tobytes().removeprefix(b"Exif\0\0"))
    compressor = isal_zlib.compressobj(_DEFLATE_LEVEL)
    step = len(planes) * planes[0].itemsize
    last_row = np.zeros((1, width * step), np.uint8)
    for band in _bands(planes, ">"):
        rows = band.view(np.uint8).reshape(len(band), -1)
        above, left = np.vstack([last_row, rows[:-1]]), np.pad(rows[:, :-step], ((0, 0), (step, 0)))
        filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
        filtered[:, 0] = _PNG_FILTER_AVERAGE
        np.subtract(
            rows, (left & above) + ((left ^ above) >> 1), out=filtered[:, 1:]
        )  # A mean without overflow.
        last_row = rows[-1:]
        if compressed := compressor.compress(filtered.data):
            chunk(b"IDAT", compressed)
    chunk(b"IDAT", compressor.flush())
    chunk(b"IEND", b"")


def write_tiff(file: BinaryIO, planes: Sequence[np.ndarray], exif: Image.Exif) -> None:
    strips = []
    for band in _bands(planes, "<"):
        band[:, 1:] -= band[:, :-1].copy()
        strip = isal_zlib.compress(band.data, _DEFLATE_LEVEL)
        # OpenImageIO refuses a strip that compression has grown, as happens to noise.
        strips.append(strip if len(strip) < band.nbytes else zlib.compress(band.data, 0))
    sizes = [len(strip) for strip in strips]
    exif.endian = "<"
    exif.update(
        {
            Base.ImageWidth: planes[0].shape[1],
            Base.ImageLength: planes[0].shape[0],
            Base.BitsPerSample: (8 * planes[0].itemsize,) * len(planes),
            Base.SamplesPerPixel: len(planes),
            Base.PhotometricInterpretation: _TIFF_RGB,
            Base.PlanarConfiguration: 1,
            Base.Compression: _TIFF_DEFLATE,
            Base.Predictor: _TIFF_DIFFERENCES,
            Base.RowsPerStrip: _band_rows(planes),
            Base.StripByteCounts: tuple(sizes),
            Base.StripOffsets: tuple(
                np.cumsum([0, *sizes[:-1]]).tolist()
            ),  # Pillow adds the header's length.
            Base.InterColorProfile: _srgb_profile(),
        }
    )
    if len(planes) == 4:
        exif[Base.ExtraSamples] = _TIFF_STRAIGHT_ALPHA
    file.write(exif.tobytes().removeprefix(b"Exif\0\0"))
    file.writelines(strips)


def write_lossy(
    file: BinaryIO, planes: Sequence[np.ndarray], exif: Image.Exif, format_name: str, quality: int
) -> None:
    image = Image.merge("RGBA"[: len(planes)], [Image.fromarray(plane) for plane in planes])
    block = exif.tobytes() if exif else b""
    if format_name == "jpeg" and len(block) > _JPEG_MAX_EXIF_BYTES:
        block = _without_long_tags(exif)
    # Halved chroma smears the saturated edges that tone-mapped lights have.
    settings = {"subsampling": 0 if quality >= 90 else 2} if format_name == "jpeg" else {"exact": True}
    encoded = io.BytesIO()  # Given a real file, Pillow writes to its descriptor and misses a short write.
    image.save(encoded, format_name, quality=quality, exif=block, icc_profile=_srgb_profile(), **settings)
    file.write(encoded.getbuffer())


def _without_long_tags(exif: Image.Exif) -> bytes:
    for directory in (exif, *(value for value in exif.values() if isinstance(value, dict))):
        for tag, value in list(directory.items()):
            if isinstance(value, (bytes, str, tuple)) and len(value) > 1024:
                del directory[tag]
    block = exif.tobytes()
    return block if len(block) <= _JPEG_MAX_EXIF_BYTES else b""


def _band_rows(planes: Sequence[np.ndarray]) -> int:
    return max(1, _BAND_BYTES // (len(planes) * int(planes[0][0].nbytes)))


def _bands(planes: Sequence[np.ndarray], byte_order: Literal["<", ">"]) -> Iterator[np.ndarray]:
    rows = _band_rows(planes)
    for top in range(0, len(planes[0]), rows):
        band = np.stack([plane[top : top + rows] for plane in planes], axis=2)
        yield band.astype(band.dtype.newbyteorder(byte_order), copy=False)


@cache
def _srgb_profile() -> bytes:
    from PIL import ImageCms

    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    # A fixed creation date, so that the same picture always gives the same file.
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]
