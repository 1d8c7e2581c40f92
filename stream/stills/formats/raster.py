"""PNG, TIFF and the plainer formats, whose pixels OpenImageIO reads at full depth."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from ...colour import SRGB, Colour
from ..exif import read_exif, read_tiff_exif
from ..icc import CURVE_INPUTS
from ..limits import check_size
from ..oiio import open_picture, read_capture, read_channels
from ..profiles import apply_curves, apply_profile
from ..still import Refusal, Stored, damaged, origins_from
from ..tags import EQUAL_ENERGY, apply_code_points, valid_primaries, xyz_to_rgb
from .photo import read_photo

_TIFF_INKS, _TIFF_LAB, _TIFF_LOG_LUMINANCE, _TIFF_LOG_LUV = 5, 8, 32844, 32845
_TIFF_SENSOR_DATA = (32803, 34892)
_PNG_TAIL_BYTES = 1 << 17


def read_raster(path: Path) -> Stored:
    stored, spec = _read_pixels(path)
    _apply_tags(stored, spec)
    stored.metadata = read_capture(spec)
    if spec.get_string_attribute("dpx:Transfer") in ("Printing density", "Logarithmic"):
        stored.notes.append("Its log coding is not undone; export linear EXR for a true conversion.")
    return stored


def read_png(path: Path) -> Stored:
    image = _check_png(path)
    stored, spec = _read_pixels(path)
    if image is None:
        stored.notes.append("Some of its metadata is damaged or too long, and was ignored.")
        _apply_tags(stored, spec)
        return stored
    stored.metadata, stored.orientation = read_exif(image.info.get("exif"))
    if image.is_animated:
        stored.notes.append("It is animated; only the first frame is used.")
    # The PNG specification ranks cICP over iCCP over sRGB over gAMA and cHRM.
    if not _apply_tags(stored, spec, image.info.get("icc_profile")):
        _apply_old_png_tags(stored, image.info)
    return stored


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
        return read_photo(path, "tiff")
    else:
        stored = read_raster(path)
    metadata = read_tiff_exif(path)
    if metadata.exif:  # Pillow finds none in a BigTIFF.
        stored.metadata = metadata
    if has_more_pages:
        stored.notes.append("It has several pages; only the first is used.")
    return stored


def _check_png(path: Path) -> PngImageFile | None:
    """Find damage before libpng can print about it. Gives the metadata, or None if only that is bad."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        file_bytes = path.stat().st_size
        file.seek(max(0, file_bytes - _PNG_TAIL_BYTES))
        may_end_with_exif = b"eXIf" in file.read()
        file.seek(0)
        try:
            image = PngImageFile(file)
            check_size(image.width, image.height, file_bytes)
            image.verify()
            if may_end_with_exif and "exif" not in image.info:
                file.seek(0)
                image = PngImageFile(file)
                image.load()
        except (OSError, SyntaxError, IndexError) as error:
            raise damaged(error) from error
        except ValueError:
            return None
    return image


def _read_pixels(path: Path) -> tuple[Stored, Any]:
    with open_picture(path, UnassociatedAlpha=1) as reader:
        spec = reader.spec()
        kind = str(spec.format)
        is_float = kind in ("half", "float", "double")
        dtype = "float" if is_float else "uint8" if kind == "uint8" else "uint16"
        colours = 3 if spec.nchannels >= 3 else 1
        has_alpha = spec.nchannels > colours and (spec.alpha_channel == colours or colours == 1)
        planes = read_channels(reader, path, 0, colours + has_alpha, dtype)
        is_straight = reader.format_name() != "tiff" or spec.get_int_attribute("oiio:UnassociatedAlpha")
    return Stored(
        list(planes[:colours]),
        Colour() if is_float else SRGB,
        origins_from("assumed"),
        alpha=planes[colours] if has_alpha else None,
        alpha_is_associated=not is_straight,
        orientation=spec.get_int_attribute("Orientation", 1),
        pixel_aspect=spec.get_float_attribute("PixelAspectRatio", 1.0),
    ), spec


def _apply_tags(stored: Stored, spec: Any, profile: bytes | None = None) -> bool:
    """Adopt cICP or else the ICC profile, and tell whether there was either."""
    if code_points := spec.getattribute("CICP", "int[4]"):
        primaries, transfer, _, full_range = code_points
        apply_code_points(stored, primaries, transfer, "cICP")
        stored.colour = replace(stored.colour, full_range=bool(full_range))
        stored.origins["range"] = "cICP"
        return True
    embedded = spec.getattribute("ICCProfile")
    profile = profile if embedded is None else bytes(embedded)
    apply_profile(stored, profile)
    return bool(profile)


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
