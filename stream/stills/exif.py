"""Carrying EXIF from an input to an output, less whatever described the old pixels."""

import math
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import IFDRational

from .still import Metadata

# In a TIFF the first directory also lays out the pixels, so tags are kept by name.
_KEPT_MAIN_TAGS = (
    *(Base.Make, Base.Model, Base.DateTime, Base.Artist, Base.Copyright, Base.ImageDescription),
    *(Base.Software, Base.XResolution, Base.YResolution, Base.ResolutionUnit, Base.Rating),
    *(Base.XPTitle, Base.XPComment, Base.XPAuthor, Base.XPKeywords, Base.XPSubject),
)
_SUBJECT_AREA = 0x9214
# Maker notes hold file offsets that moving breaks, and Apple keeps its HDR headroom there.
_DROPPED_PHOTO_TAGS = (
    *(Base.MakerNote, Base.Gamma, Base.ComponentsConfiguration, Base.CompressedBitsPerPixel),
    *(_SUBJECT_AREA, Base.SubjectLocation, Base.CFAPattern, IFD.Interop),
)
_SRGB_COLOUR_SPACE = 1


def read_exif(block: bytes | None) -> tuple[Metadata, int]:
    """The metadata and the orientation in an EXIF block."""
    return _read(lambda exif: exif.load(block)) if block else (Metadata(), 1)


def read_tiff_exif(path: Path) -> Metadata:
    """From a file that is itself laid out as TIFF, as most camera RAW is."""
    with path.open("rb") as file:
        return _read(lambda exif: exif.load_from_fp(file))[0]


def _read(load: Callable[[Image.Exif], None]) -> tuple[Metadata, int]:
    """Damaged EXIF never costs the picture."""
    orientation = 1
    with warnings.catch_warnings(action="ignore"):
        try:
            exif = Image.Exif()
            load(exif)
            if exif.get(Base.Orientation) in range(1, 9):
                orientation = int(exif[Base.Orientation])
            photo = dict(exif.get_ifd(IFD.Exif))
            for tag in (Base.ExposureTime, Base.FNumber, Base.ISOSpeedRatings):  # TIFF/EP keeps them here.
                if tag in exif:
                    photo.setdefault(tag, exif[tag])
            main: dict[int, Any] = {tag: exif[tag] for tag in _KEPT_MAIN_TAGS if tag in exif}
            return _metadata(main, photo, exif.get_ifd(IFD.GPSInfo)), orientation
        except Exception:  # Pillow raises many types on malformed directories.
            return Metadata(), orientation


def describe_capture(
    text: Mapping[int, object], exposure_s: object, f_number: object, iso: object
) -> Metadata:
    """Metadata for formats that keep these facts outside EXIF; `text` is keyed by EXIF tag."""
    photo: dict[int, Any] = {}
    for tag, value in ((Base.ExposureTime, exposure_s), (Base.FNumber, f_number)):
        if number := _positive(value):
            photo[tag] = IFDRational(number)
    if speed := _positive(iso):
        photo[Base.ISOSpeedRatings] = min(round(speed), 65_535)
    main = {
        tag: str(value).encode(errors="replace").decode("latin-1") for tag, value in text.items() if value
    }
    return _metadata(main, photo, {})


def exif_for_output(block: bytes | None, width: int, height: int) -> Image.Exif:
    """The carried tags, now describing an upright sRGB picture of this size."""
    carried = Image.Exif()
    if not block:
        return carried
    carried.load(block)
    main: dict[int, Any] = {tag: carried[tag] for tag in _KEPT_MAIN_TAGS if tag in carried}
    pixels: dict[int, int] = {
        Base.ColorSpace: _SRGB_COLOUR_SPACE,
        Base.ExifImageWidth: width,
        Base.ExifImageHeight: height,
    }
    photo: dict[Any, Any] = {Base.ExifVersion: b"0232", **carried.get_ifd(IFD.Exif), **pixels}
    return _assemble({**main, Base.Orientation: 1}, photo, carried.get_ifd(IFD.GPSInfo))


def _metadata(main: Mapping[int, Any], photo: Mapping[int, Any], place: Mapping[int, Any]) -> Metadata:
    photo = {tag: value for tag, value in photo.items() if tag not in _DROPPED_PHOTO_TAGS}
    block = None
    if main or photo or place:
        try:
            block = _serialise(main, photo, place)
        except Exception:  # One tag of the wrong type should not cost the others.
            block = _serialise(
                {tag: value for tag, value in main.items() if _serialises({tag: value}, {}, {})},
                {tag: value for tag, value in photo.items() if _serialises({}, {tag: value}, {})},
                {tag: value for tag, value in place.items() if _serialises({}, {}, {tag: value})},
            )
    return Metadata(
        block,
        _positive(photo.get(Base.ExposureTime, _from_apex(photo.get(Base.ShutterSpeedValue), -1))),
        _positive(photo.get(Base.FNumber, _from_apex(photo.get(Base.ApertureValue), 0.5))),
        _positive(photo.get(Base.ISOSpeedRatings)),
    )


def _serialise(main: Mapping[int, Any], photo: Mapping[int, Any], place: Mapping[int, Any]) -> bytes:
    block = _assemble(main, photo, place).tobytes().removeprefix(b"Exif\0\0")
    exif_for_output(block, 1, 1).tobytes()  # What is accepted here must not fail an output later.
    return block


def _assemble(main: Mapping[int, Any], photo: Mapping[int, Any], place: Mapping[int, Any]) -> Image.Exif:
    exif = Image.Exif()
    exif.update(_keep_accents(main))
    for directory, tags in ((IFD.Exif, photo), (IFD.GPSInfo, place)):
        if tags:
            exif[directory] = _keep_accents(tags)
    return exif


def _keep_accents(tags: Mapping[int, Any]) -> dict[int, Any]:
    """Pillow reads text as Latin-1 but writes only ASCII; bytes pass through untouched."""
    return {
        tag: value.encode("latin-1") if isinstance(value, str) and not value.isascii() else value
        for tag, value in tags.items()
    }


def _serialises(*directories: Mapping[int, Any]) -> bool:
    try:
        _serialise(*directories)
    except Exception:
        return False
    return True


def _number(value: Any) -> float | None:
    try:
        number = float(value[0] if isinstance(value, tuple) else value)
    except (TypeError, ValueError, IndexError, ZeroDivisionError):
        return None
    return number if math.isfinite(number) else None


def _positive(value: object) -> float | None:
    number = _number(value)
    return number if number and 1e-9 < number < 1e9 else None


def _from_apex(value: object, stops_per_unit: float) -> float | None:
    number = _number(value)
    return float(2 ** (stops_per_unit * number)) if number is not None and abs(number) < 30 else None
