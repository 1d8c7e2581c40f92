"""Writing HEIC, JPEG XL and AVIF, which can all hold HDR."""

import io
import struct
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...metadata.iso_boxes import box, children, edit, find, join
from ..metadata.passthrough import KeptMetadata
from ..still import HdrTags
from .photo import FULL_CHROMA_QUALITY, save_with_pillow

_SRGB_CODES, _BT601_MATRIX, _BT2020_MATRIX = (1, 13), 6, 9
_NO_FLAGS = _TIFF_AT_START = bytes(4)
_JXL_START = join([(b"JXL ", b"\r\n\x87\n"), (b"ftyp", b"jxl \0\0\0\0jxl ")])
# An item, its file, its count of extents, and the offset and length of one.
_LOCATION = struct.Struct(">3H2I")


def write_heif(
    file: BinaryIO, planes: Sequence[np.ndarray], kept: KeptMetadata, quality: int, hdr: HdrTags | None = None
) -> None:
    import pillow_heif

    pixels, depth = np.stack(planes, axis=2), hdr.bit_depth if hdr else 8
    primaries, transfer = hdr.code_points if hdr else _SRGB_CODES
    settings: dict[str, Any] = {
        "quality": quality,
        "chroma": 444 if quality >= FULL_CHROMA_QUALITY else 420,
        "bit_depth": depth,
        "color_primaries": primaries,
        "transfer_characteristics": transfer,
        "matrix_coefficients": _BT2020_MATRIX if hdr else _BT601_MATRIX,
        "full_range_flag": 1,
        "exif": kept.exif.tobytes() if kept.exif else None,
        "xmp": kept.xmp or None,
    }
    if hdr and hdr.light_levels:
        names = "max_content_light_level", "max_pic_average_light_level"
        settings["content_light_level"] = dict(zip(names, hdr.light_levels, strict=True))
    mode, encoded = "RGBA"[: len(planes)] + ";16" * bool(hdr), io.BytesIO()
    pillow_heif.encode(mode, pixels.shape[1::-1], (pixels << -depth % 8).tobytes(), encoded, **settings)
    file.write(encoded.getbuffer())


def write_jxl(
    file: BinaryIO, planes: Sequence[np.ndarray], kept: KeptMetadata, quality: int, hdr: HdrTags | None = None
) -> None:
    from ..oiio import library, write_and_check

    pixels = np.stack(planes, axis=2)
    spec = library.ImageSpec(*planes[0].shape[::-1], len(planes), pixels.dtype.name)
    spec.attribute("CICP", "int[4]", (*(hdr.code_points if hdr else _SRGB_CODES), 0, 1))
    spec["compression"], spec["oiio:UnassociatedAlpha"] = f"jpegxl:{quality}", 1
    with tempfile.TemporaryDirectory(prefix="tonestream-") as folder:
        write_and_check(path := Path(folder, "picture.jxl"), "jxl", spec, pixels)
        coded = path.read_bytes()
    if coded.startswith(_JXL_START[:12]):  # OpenImageIO adds an empty EXIF block, which would hide ours.
        file.write(join(each for each in children(coded) if each[0] not in (b"brob", b"Exif")))
    else:
        file.write(_JXL_START + box(b"jxlc", coded))
    file.write(join(each for each in ((b"Exif", _exif_item(kept)), (b"xml ", kept.xmp)) if each[1]))


def write_avif(
    file: BinaryIO, planes: Sequence[np.ndarray], kept: KeptMetadata, quality: int, hdr: HdrTags | None = None
) -> None:
    if hdr is None:  # With no profile, Pillow tags it as sRGB by code points. It has only 8 bits.
        chroma = "4:4:4" if quality >= FULL_CHROMA_QUALITY else "4:2:0"
        return save_with_pillow(
            file, planes, "avif", kept, quality=quality, subsampling=chroma, icc_profile=b""
        )
    import imagecodecs

    primaries, transfer = hdr.code_points
    coded = imagecodecs.avif_encode(
        np.stack(planes, axis=2),
        min(quality, 99),  # At 100 it would store R'G'B', which few viewers show as HDR.
        speed=6,
        bitspersample=hdr.bit_depth,
        pixelformat="yuv444" if quality >= FULL_CHROMA_QUALITY else "yuv420",
        primaries=primaries,
        transfer=transfer,
        matrix=_BT2020_MATRIX,
    )
    items = {b"Exif\0": _exif_item(kept), b"mime\0application/rdf+xml\0": kept.xmp}
    file.write(_with_metadata(bytes(coded), {kind: data for kind, data in items.items() if data}, hdr))


def _exif_item(kept: KeptMetadata) -> bytes:
    return _TIFF_AT_START + kept.exif.tobytes().removeprefix(b"Exif\0\0") if kept.exif else b""


def _with_metadata(avif: bytes, items: dict[bytes, bytes], hdr: HdrTags) -> bytes:
    """The binding takes no metadata. It writes tables of version 0, and numbers its items from 1, the picture."""
    meta = find(avif, b"meta")[len(_NO_FLAGS) :]
    locations = find(meta, b"iloc")
    located = list(_LOCATION.iter_unpack(locations[8:]))
    numbers = range(len(located) + 1, len(located) + len(items) + 1)
    if items:
        names = join(
            (b"infe", b"\2\0\0\0" + struct.pack(">2H", number, 0) + kind)
            for number, kind in zip(numbers, items, strict=True)
        )
        meta = edit(meta, (b"iinf",), lambda body: body[:4] + numbers[-1].to_bytes(2) + body[6:] + names)
        describing = join((b"cdsc", struct.pack(">3H", number, 1, 1)) for number in numbers)
        meta = edit(meta, (b"iref",), lambda body: (body or _NO_FLAGS) + describing)
    if levels := hdr.light_levels:
        meta = edit(meta, (b"iprp",), lambda body: _with_levels(body, levels.packed()))
    shift = len(_NO_FLAGS) + len(meta) + len(items) * _LOCATION.size - len(find(avif, b"meta"))
    located, end = [(*head, offset + shift, length) for *head, offset, length in located], len(avif) + shift
    for number, data in zip(numbers, items.values(), strict=True):
        located.append((number, 0, 1, end, len(data)))
        end += len(data)
    grown = locations[:6] + len(located).to_bytes(2) + b"".join(_LOCATION.pack(*each) for each in located)
    avif = edit(avif, (b"meta",), lambda _: _NO_FLAGS + edit(meta, (b"iloc",), lambda _: grown))
    return edit(avif, (b"mdat",), lambda body: body + b"".join(items.values()))


def _with_levels(properties: bytes, levels: bytes) -> bytes:
    """As one more property of the first item."""
    index = len(children(find(properties, b"ipco"))) + 1
    properties = edit(properties, (b"ipco",), lambda body: body + box(b"clli", levels))
    return edit(properties, (b"ipma",), lambda body: body[:10] + bytes([body[10] + 1, index]) + body[11:])
