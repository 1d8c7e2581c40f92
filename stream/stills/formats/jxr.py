"""JPEG XR, in which Windows and the Xbox save HDR screenshots."""

import struct
from pathlib import Path

import numpy as np
from PIL.ExifTags import Base

from ...colour.description import BT2020, SRGB, Colour
from ..exif import read_tiff_exif
from ..limits import check_size
from ..metadata.directory import Directory
from ..metadata.layout import Data, mapped
from ..profiles import apply_profile
from ..still import Refusal, Stored, damaged, origins_from

_PIXEL_FORMAT, _TRANSFORM, _WIDTH, _HEIGHT = 0xBC01, 0xBC02, 0xBC80, 0xBC81
_PICTURE, _ALPHA = 0xBCC0, 0xBCC2  # Each gives an offset, and the next tag a length.
# The last byte of the pixel format's GUID.
_TEN_BITS, _PREMULTIPLIED = 0x14, (0x10, 0x17, 0x1A)
_WITH_ALPHA = (*_PREMULTIPLIED, 0x0F, 0x16, 0x19, 0x1D, 0x1E, 0x3A)
_INKS_AND_CHANNELS = (0x1C, *range(0x1F, 0x3A))
_USUAL_GUID = bytes.fromhex("24c3dd6f")
_EXIF_ORIENTATIONS = (1, 4, 2, 3, 6, 7, 5, 8)
_SCRGB_NITS = 80.0
_SHORT_HEADER, _WINDOWED, _TURNED = 0x80, 0x20, 0x38


def read_jxr(path: Path) -> Stored:
    import imagecodecs

    with mapped(path) as data:
        directory = Directory(data)
        coded, width = plain_copy(data)
        kind, profile = directory.raw(_PIXEL_FORMAT)[-1], directory.raw(Base.InterColorProfile)
        orientation = _EXIF_ORIENTATIONS[directory.integer(_TRANSFORM) % 8]
    try:
        pixels = np.atleast_3d(imagecodecs.jpegxr_decode(coded))[:, :width]
    except (RuntimeError, ValueError) as error:
        raise damaged(error) from error
    if pixels.dtype.kind == "f":
        pixels, colour, origin = pixels.astype(np.float32), Colour(nits_per_unit=_SCRGB_NITS), "scRGB"
    elif kind == _TEN_BITS:  # The codes arrive shifted up, so white falls short of 65535.
        pixels, colour, origin = pixels | pixels >> 10, Colour("pq", BT2020), "assumed"
    elif pixels.dtype.kind == "u":
        colour, origin = SRGB, "assumed"
    else:
        raise Refusal("this JPEG XR has one bit a pixel, which is not read. Export it as PNG.")
    planes = list(np.moveaxis(pixels, 2, 0))
    alpha = planes[3] if kind in _WITH_ALPHA and len(planes) > 3 else None
    stored = Stored(planes[:3], colour, origins_from(origin), alpha, kind in _PREMULTIPLIED)
    stored.metadata, stored.orientation = read_tiff_exif(path), orientation
    if colour.transfer != "linear":
        apply_profile(stored, profile)
    return stored


def plain_copy(data: Data) -> tuple[bytes, int]:
    """A file of the pixels alone, since the decoder prints about tags that it does not know; and their width."""
    directory = Directory(data)
    pixel_format = directory.raw(_PIXEL_FORMAT)
    if len(pixel_format) != 16:
        raise damaged("it names no pixel format")
    if pixel_format.startswith(_USUAL_GUID) and pixel_format[-1] in _INKS_AND_CHANNELS:
        raise Refusal("this JPEG XR is neither RGB nor grey. Export it as RGB.")
    picture = bytearray(_codestream(data, directory, _PICTURE))
    side = ">HH" if picture[10] & _SHORT_HEADER else ">II"
    width, height = (less_one + 1 for less_one in struct.unpack_from(side, picture, 12))
    check_size(width, height, len(data))
    if picture[9] & _TURNED:
        raise Refusal("this JPEG XR is turned inside its coding, which is not read. Export it as TIFF.")
    coded_width = width
    # The decoder shears 10-bit rows of odd length. Blocks are 16 wide, so one more column is always coded.
    if pixel_format[-1] == _TEN_BITS and width % 2:
        if picture[10] & _WINDOWED:
            raise Refusal("a cropped 10-bit JPEG XR of odd width is not read. Export it as TIFF.")
        coded_width += 1
        struct.pack_into(side, picture, 12, coded_width - 1, height - 1)
    alpha = _codestream(data, directory, _ALPHA) if directory.integer(_ALPHA) else b""
    if alpha and alpha[12:16] != picture[12:16]:
        raise damaged("its alpha has another size")
    start = 128  # After the longest directory.
    fields = {_WIDTH: coded_width, _HEIGHT: height, _PICTURE: start, _PICTURE + 1: len(picture)}
    fields |= {_ALPHA: start + len(picture), _ALPHA + 1: len(alpha)} if alpha else {}
    header = b"II\xbc\1" + struct.pack(
        "<I16sHHHII", 24, pixel_format, len(fields) + 1, _PIXEL_FORMAT, 1, 16, 8
    )
    header += b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in fields.items())
    return header.ljust(start, b"\0") + picture + alpha, width


def _codestream(data: Data, directory: Directory, tag: int) -> bytes:
    start, size = directory.integer(tag), directory.integer(tag + 1)
    if tag == _ALPHA and size == len(data):  # The reference encoder gives the file's length here.
        size -= start
    if min(start, size - 20) < 0 or start + size > len(data) or data[start : start + 8] != b"WMPHOTO\0":
        raise damaged("its coded pixels are not all there")
    return data[start : start + size]
