"""Reading a photo's gain map."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

from ...frame import MAX_PIXELS
from ..formats.photo import PILLOW_ERRORS, jpeg_damage, open_with_pillow
from ..icc import parse_profile
from ..metadata.layout import Data
from ..metadata.xmp import JPEG_SIGNATURE
from ..planes import orient
from ..still import Refusal, Stored
from .gains import ISO_SIGNATURE, BadGainMap, GainMap, Gains, from_iso, from_xmp
from .in_jpeg import Embedded, find_in_jpeg

# A map may be finer than its base, and its tiles may overhang it.
_MAX_PIXELS_PER_BASE_PIXEL, _ALWAYS_ALLOWED_PIXELS = 4, 1 << 22


def read_gain_map(data: Data, format_name: str, base: Stored) -> GainMap | None:
    """None if the file has none. Raises BadGainMap."""
    max_pixels = _MAX_PIXELS_PER_BASE_PIXEL * base.channels[0].size
    max_pixels = min(max(max_pixels, _ALWAYS_ALLOWED_PIXELS), MAX_PIXELS)
    if format_name == "jpeg":
        return _from_jpeg(data, base, max_pixels)
    if format_name not in ("heif", "avif"):
        return None
    from .in_heif import decode_in_heif, find_in_heif  # It loads PyAV.

    if not (found := find_in_heif(data, base.inventory.exif)):
        return None
    planes = [] if found.gains.is_base_hdr else decode_in_heif(found, max_pixels, format_name == "heif")
    return GainMap(found.gains, planes, found.hdr_primaries)


def _stated_gains(found: Embedded, exif: bytes) -> Gains | None:
    """ISO's numbers outrank the XMP, which still serves where those follow a draft of the standard."""
    try:
        return from_iso(found.iso) if found.iso else from_xmp(found.xmp, exif)
    except BadGainMap:
        if gains := from_xmp(found.xmp, exif):
            return gains
        raise


def _unmarked(jpeg: bytes) -> bytes:
    """On Windows, OpenImageIO loses its place in a file that speaks of a gain map."""
    for signature in (ISO_SIGNATURE, JPEG_SIGNATURE):
        jpeg = jpeg.replace(signature, bytes(len(signature)))
    return jpeg


def _from_jpeg(data: Data, base: Stored, max_pixels: int) -> GainMap | None:
    found = find_in_jpeg(data)
    gains = found and _stated_gains(found, base.inventory.exif)
    if not (found and gains):
        return None
    if gains.is_base_hdr:
        return GainMap(gains, [])
    with (
        tempfile.TemporaryDirectory(prefix="tonestream-") as folder,
        warnings.catch_warnings(action="ignore"),
    ):
        path = Path(folder, "map.jpg")  # The check for damage reads only files.
        path.write_bytes(_unmarked(data[found.start : found.stop]))
        try:
            with open_with_pillow(path, "jpeg") as image:
                if image.width * image.height > max_pixels:
                    raise BadGainMap(f"it claims {image.width}×{image.height} pixels")
                if image.mode not in ("L", "RGB") or jpeg_damage(path):
                    raise BadGainMap("its picture is damaged")
                planes = [orient(np.asarray(band), base.orientation) for band in image.split()]
                profile = parse_profile(image.info.get("icc_profile") or b"")
        except (Refusal, *PILLOW_ERRORS) as error:
            raise BadGainMap("its picture is damaged, cut off or too large") from error
    return GainMap(gains, planes, profile.stated_primaries if profile else None)
