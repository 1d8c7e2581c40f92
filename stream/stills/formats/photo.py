"""JPEG, WebP and the other 8-bit pictures that Pillow reads and writes."""

import importlib
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base, Interop

from ....kernels.notices import Kind, Notice
from ...colour.description import SRGB, Colour
from ..catalogue import input_format
from ..exif import read_exif, read_tiff_exif
from ..limits import check_size, too_small_for
from ..metadata import photoshop
from ..metadata.layout import jpeg_segment, mapped
from ..metadata.passthrough import KeptMetadata
from ..profiles import apply_profile, convert_with_profile
from ..srgb_files import srgb_profile
from ..still import Refusal, Stored, damaged, origins_from
from ..tags import ADOBE_RGB

_GAIN_MAP_MARKS = (b"hdr-gain-map", b"urn:iso:std:iso:ts:21496", b"aux:hdrgainmap", b"HDRGainMap")
_PILLOW_NAMES = {"jpeg": "Jpeg", "webp": "WebP", "tiff": "Tiff", "avif": "Avif"}
# Huffman coding spends at least one bit on each block of 8×8.
_MAX_JPEG_PIXELS_PER_BYTE = 512
_JPEG_CHECK_ROWS = 256
FULL_CHROMA_QUALITY = 90  # Subsampled chroma smears the saturated edges that tone-mapped lights have.
PILLOW_ERRORS = (
    OSError,
    SyntaxError,
    ValueError,
    EOFError,
    IndexError,
    RuntimeError,
    Image.DecompressionBombError,
)


def open_with_pillow(path: Path, format_name: str) -> Image.Image:
    """By the format's own class, since Image.open has a size limit below ours."""
    name = _PILLOW_NAMES[format_name]
    try:
        image = getattr(importlib.import_module(f"PIL.{name}ImagePlugin"), f"{name}ImageFile")(path)
    except PILLOW_ERRORS as error:
        raise damaged(error) from error
    file_bytes = path.stat().st_size
    try:
        check_size(image.width, image.height, file_bytes)
        if format_name == "jpeg" and image.width * image.height > _MAX_JPEG_PIXELS_PER_BYTE * file_bytes:
            raise too_small_for(image.width, image.height, file_bytes)
    except BaseException:
        image.close()
        raise
    return image  # type: ignore[no-any-return]


def read_photo(path: Path) -> Stored:
    format_name = input_format(path) or ""
    with warnings.catch_warnings(action="ignore"), open_with_pillow(path, format_name) as image:
        # OpenImageIO would spend seconds on applying a gain map.
        notes = jpeg_damage(path) if format_name == "jpeg" and not has_gain_map(path) else []
        try:
            image.load()
        except PILLOW_ERRORS as error:
            raise damaged(error) from error
        stored = stored_from_pillow(image)
        if getattr(image, "is_animated", False):
            stored.warn(Kind.DROPPED("It has several frames; only the first is used."))
        if format_name == "tiff":  # Pillow has already turned it upright.
            stored.metadata = read_tiff_exif(path)
        elif block := image.info.get("exif"):
            stored.metadata, stored.orientation = read_exif(block)
            if not image.info.get("icc_profile") and _exif_says_adobe_rgb(block):
                stored.colour, stored.origins = Colour("gamma22", ADOBE_RGB), origins_from("EXIF")
    stored.notes += notes
    return stored


def stored_from_pillow(image: Image.Image) -> Stored:
    profile, origins = image.info.get("icc_profile"), origins_from("assumed")
    is_recoded = image.mode in ("CMYK", "LAB")
    if image.mode == "CMYK":
        converted = convert_with_profile(image, profile)
        origins = origins_from("converted from CMYK" + " by its ICC profile" * (converted is not None))
        image, profile = converted or image.convert("RGB"), None
    elif image.mode == "LAB":
        image, profile, origins = image.convert("RGB"), None, origins_from("converted from CIELAB")
    elif image.mode not in ("L", "RGB", "RGBA"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    channels = [np.array(band) for band in image.split()]
    stored = Stored(channels[:3], SRGB, origins, next(iter(channels[3:]), None), is_recoded=is_recoded)
    apply_profile(stored, profile)
    return stored


def has_gain_map(path: Path) -> bool:
    """Adobe's, Google's, ISO 21496-1 and Apple's each name themselves in plain text."""
    with mapped(path) as data:
        return any(data.find(mark) >= 0 for mark in _GAIN_MAP_MARKS) or data.find(b"tmap", 8, 64) >= 0


def jpeg_damage(path: Path) -> list[Notice]:
    """Pillow hides the warnings of libjpeg, which fills lost data with grey. OpenImageIO passes them on."""
    from ..oiio import last_error, open_picture  # Writing has no need of it.

    try:
        with open_picture(path) as reader:
            height = reader.spec().height
            for y in (*range(0, height, _JPEG_CHECK_ROWS), height - 1):
                if reader.read_scanline(y, 0, "uint8") is None or reader.has_error:
                    break
            complaint = last_error(reader, str(path))
    except Refusal:  # A variant that only Pillow reads.
        return []
    if "premature end" in complaint:
        raise damaged("its data ends early")
    is_irregular = "Corrupt" in complaint
    return [Kind.DAMAGED("Its data is irregular, so part of the picture may be damaged.")] * is_irregular


def _exif_says_adobe_rgb(block: bytes) -> bool:
    """Cameras embed no profile for Adobe RGB; they follow DCF 2.0's "option file" rule."""
    try:
        exif = Image.Exif()
        exif.load(block)
        is_uncalibrated = exif.get_ifd(IFD.Exif).get(Base.ColorSpace) == 0xFFFF
        return is_uncalibrated and exif.get_ifd(IFD.Interop).get(Interop.InteropIndex) == "R03"
    except Exception:  # Pillow raises many types on malformed directories.
        return False


def write_jpeg(file: BinaryIO, planes: Sequence[np.ndarray], kept: KeptMetadata, quality: int) -> None:
    iptc = jpeg_segment(13, photoshop.SIGNATURE + photoshop.iptc_resource(kept.iptc)) if kept.iptc else b""
    subsampling = 0 if quality >= FULL_CHROMA_QUALITY else 2
    comment = "".join(text for _, text in kept.texts).encode()
    settings = {"quality": quality, "subsampling": subsampling, "comment": comment, "extra": iptc}
    save_with_pillow(file, planes, "jpeg", kept, **settings)


def write_webp(file: BinaryIO, planes: Sequence[np.ndarray], kept: KeptMetadata, quality: int) -> None:
    save_with_pillow(file, planes, "webp", kept, quality=quality, exact=True)


def save_with_pillow(
    file: BinaryIO, planes: Sequence[np.ndarray], format_name: str, kept: KeptMetadata, **settings: object
) -> None:
    image = Image.merge("RGBA"[: len(planes)], [Image.fromarray(plane) for plane in planes])
    encoded = io.BytesIO()  # Given a real file, Pillow writes to its descriptor and misses a short write.
    exif = kept.exif.tobytes() if kept.exif else b""
    image.save(encoded, format_name, **{"icc_profile": srgb_profile(), **settings}, exif=exif, xmp=kept.xmp)
    file.write(encoded.getbuffer())
