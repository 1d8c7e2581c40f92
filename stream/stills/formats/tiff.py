"""TIFF: integer, floating-point and LogLuv to read, and sRGB to write."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

import numpy as np
from isal import isal_zlib
from PIL.ExifTags import Base

from ....kernels.notices import Kind
from ...colour.description import Colour
from ..exif import read_tiff_exif
from ..metadata.passthrough import KeptMetadata
from ..oiio import open_picture, read_channels
from ..srgb_files import DEFLATE_LEVEL, band_rows, bands, srgb_profile
from ..still import Refusal, Stored, origins_from
from ..tags import EQUAL_ENERGY, xyz_to_rgb
from .photo import read_photo
from .raster import read_raster

_TIFF_INKS, _TIFF_LAB, _TIFF_LOG_LUMINANCE, _TIFF_LOG_LUV = 5, 8, 32844, 32845
_TIFF_SENSOR_DATA = (32803, 34892)
_TIFF_DEFLATE, _TIFF_RGB, _TIFF_DIFFERENCES, _TIFF_STRAIGHT_ALPHA = 8, 2, 2, 2


def read_tiff(path: Path) -> Stored:
    with open_picture(path) as reader:
        photometric = reader.spec().get_int_attribute("tiff:PhotometricInterpretation")
        bits = reader.spec().get_int_attribute("oiio:BitsPerSample")
        has_more_pages = (
            reader.seek_subimage(1, 0) and not reader.spec().get_int_attribute("tiff:subfiletype") & 1
        )
    if photometric in _TIFF_SENSOR_DATA:
        raise Refusal("this is camera RAW. Give it its own suffix, such as .dng.")
    if photometric in (_TIFF_LOG_LUMINANCE, _TIFF_LOG_LUV):
        stored = _read_log_luv(path)
    elif photometric in (_TIFF_INKS, _TIFF_LAB) and bits == 8:
        return read_photo(path)
    else:
        stored = read_raster(path)
    metadata = read_tiff_exif(path)
    # Pillow finds none in a BigTIFF.
    stored.metadata = metadata if metadata.exif else replace(stored.metadata, lost=metadata.lost)
    if has_more_pages:
        stored.warn(Kind.DROPPED("It has several pages; only the first is used."))
    return stored


def _read_log_luv(path: Path) -> Stored:
    """LogLuv (Larson 1998). Unless asked for its raw log L, u′ and v′, the library clips it to 8 bits."""
    with open_picture(path, RawColor=1) as reader:
        spec = reader.spec()
        log_luminance, *chroma = read_channels(reader, path, 0, min(spec.nchannels, 3), "int16")
    luminance = np.exp2((log_luminance + np.float32(0.5)) / 256 - 64)
    luminance[log_luminance <= 0] = 0
    stored = Stored([luminance], Colour(), origins_from("format"))
    stored.orientation = spec.get_int_attribute("Orientation", 1)
    if chroma:
        u, v = (np.maximum(plane, 1) / np.float32(1 << 15) for plane in chroma)
        scale = luminance / (4 * v)
        stored.channels = [9 * u * scale, luminance, (12 - 3 * u - 20 * v) * scale]
        xyz_to_rgb(stored, EQUAL_ENERGY)
    return stored


def write_tiff(file: BinaryIO, planes: Sequence[np.ndarray], kept: KeptMetadata, _quality: int) -> None:
    exif, strips = kept.exif, []
    for band in bands(planes, "<"):
        band[:, 1:] -= band[:, :-1].copy()
        strip = isal_zlib.compress(band.data, DEFLATE_LEVEL)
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
            Base.RowsPerStrip: band_rows(planes),
            Base.StripByteCounts: tuple(sizes),
            Base.StripOffsets: (0, *accumulate(sizes[:-1])),  # Pillow adds the header's length.
            Base.InterColorProfile: srgb_profile(),
        }
    )
    if kept.xmp:
        exif[Base.XMLPacket] = kept.xmp
    if kept.iptc:
        exif[Base.IPTCNAA] = kept.iptc
    if len(planes) == 4:
        exif[Base.ExtraSamples] = _TIFF_STRAIGHT_ALPHA
    file.write(exif.tobytes().removeprefix(b"Exif\0\0"))
    file.writelines(strips)
