"""Passing EXIF through, less whatever described the old pixels."""

import math
import struct
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD, TAGS, Base
from PIL.TiffImagePlugin import IFDRational

from ..metadata.location import states_location
from .metadata.loss import Loss
from .metadata.maker_notes import movable_notes
from .still import Metadata

Tags = Mapping[int, Any]

# In a TIFF the first directory also lays out the pixels, so tags are kept by name.
_KEPT_MAIN_TAGS = (
    *(Base.Make, Base.Model, Base.DateTime, Base.Artist, Base.Copyright, Base.ImageDescription),
    *(Base.Software, Base.XResolution, Base.YResolution, Base.ResolutionUnit, Base.Rating),
    *(Base.XPTitle, Base.XPComment, Base.XPAuthor, Base.XPKeywords, Base.XPSubject, Base.RatingPercent),
    *(Base.HostComputer, Base.DocumentName, Base.PageName, Base.ImageID, Base.ProcessingSoftware),
    *(Base.CameraSerialNumber, Base.ImageNumber, Base.ImageHistory, Base.SecurityClassification),
)
_TIFF_EP_TAGS = (
    Base.ExposureTime,
    Base.FNumber,
    Base.ISOSpeedRatings,
    Base.DateTimeOriginal,
    Base.FocalLength,
)
# These lay out the old pixels, give their colour, develop RAW, or are passed through in another form.
_SPENT_MAIN_TAGS = frozenset(
    (
        *range(Base.NewSubfileType, Base.ReferenceBlackWhite + 1),
        *(Base.XMLPacket, Base.IPTCNAA, Base.ImageResources, Base.InterColorProfile, IFD.Exif, IFD.GPSInfo),
        *_TIFF_EP_TAGS,
        *(Base.TIFFEPStandardID, Base.ColorSpace),
        *(33421, 33422, 37439, 59932),  # A sensor's mosaic, LogLuv's scale and padding.
        *range(0xBC00, 0xBD00),  # JPEG XR's layout.
        *range(Base.DNGVersion, 52_600),
    )
)
_SUBJECT_AREA = 0x9214
_DROPPED_PHOTO_TAGS = (
    *(Base.Gamma, Base.ComponentsConfiguration, Base.CompressedBitsPerPixel),
    *(_SUBJECT_AREA, Base.SubjectLocation, Base.CFAPattern, IFD.Interop),
)
_NESTED_BLOCKS = (IFD.GPSInfo, Base.XMLPacket, Base.IPTCNAA, Base.ImageResources)
_SRGB, _UNCALIBRATED = 1, 0xFFFF
_DAMAGED = (Loss("its damaged EXIF"),)


def read_exif(block: bytes | None) -> tuple[Metadata, int]:
    """The metadata and the orientation in an EXIF block."""
    return _read(lambda exif: exif.load(block)) if block else (Metadata(), 1)


def read_tiff_exif(path: Path) -> Metadata:
    """From a file that is itself laid out as TIFF, as most camera RAW is."""
    with path.open("rb") as file:
        if file.read(3) == b"II\xbc":  # JPEG XR differs only in its signature.
            return read_exif(b"II*\0" + file.read()[1:])[0]
        file.seek(0)
        metadata = _read(lambda exif: exif.load_from_fp(file))[0]
    return metadata if metadata.lost != _DAMAGED else Metadata()  # It is not laid out so.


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
            for tag in _TIFF_EP_TAGS:
                if tag in exif:
                    photo.setdefault(tag, exif[tag])
            main: dict[int, Any] = {tag: exif[tag] for tag in _KEPT_MAIN_TAGS if tag in exif}
            lost = [_loss(tag) for tag in exif if tag not in main and tag not in _SPENT_MAIN_TAGS]
            return _metadata(main, photo, exif.get_ifd(IFD.GPSInfo), lost), orientation
        except Exception:  # Pillow raises many types on malformed directories.
            return Metadata(lost=_DAMAGED), orientation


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


def exif_for_output(block: bytes | None, width: int, height: int, is_srgb: bool = True) -> Image.Exif:
    """The kept tags, now describing an upright picture of this size."""
    if not block:
        return Image.Exif()
    main, photo, gps = _directories(block)
    space = _SRGB if is_srgb else _UNCALIBRATED
    pixels: Tags = {Base.ColorSpace: space, Base.ExifImageWidth: width, Base.ExifImageHeight: height}
    return _assemble({**main, Base.Orientation: 1}, {Base.ExifVersion: b"0232", **photo, **pixels}, gps)


def without_location(block: bytes | None) -> bytes | None:
    """From a block that `read_exif` gave. A careless writer can nest others in its photo directory."""
    main, photo, _ = _directories(block)
    main, photo = (
        {tag: value for tag, value in tags.items() if tag not in _NESTED_BLOCKS and not _is_location(value)}
        for tags in (main, photo)
    )
    return _metadata(main, photo, {}).exif


def _is_location(value: object) -> bool:
    """Text comes as any type: Pillow reads ASCII as Latin-1, and some writers store UTF-16 as numbers."""
    if isinstance(value, tuple) and all(isinstance(each, int) and 0 <= each < 1 << 16 for each in value):
        value = bytes(value) if max(value, default=0) < 256 else struct.pack(f"<{len(value)}H", *value)
    if isinstance(value, str):
        value = value.encode("latin-1", "replace")
    return isinstance(value, bytes) and states_location(value)


def is_only_file_date(block: bytes | None) -> bool:
    """EXR's writers stamp every file with the time, which says nothing of the picture."""
    main, photo, gps = _directories(block)
    return set(main) == {Base.DateTime} and not (photo or gps)


def _directories(block: bytes | None) -> tuple[Tags, Tags, Tags]:
    """The main, photo and GPS directories of a block that `read_exif` gave."""
    exif = Image.Exif()
    exif.load(block or b"")
    main: Tags = {tag: exif[tag] for tag in _KEPT_MAIN_TAGS if tag in exif}
    return main, exif.get_ifd(IFD.Exif), exif.get_ifd(IFD.GPSInfo)


def _loss(tag: int) -> Loss:
    return Loss(f"the EXIF tag {TAGS.get(tag, f'0x{tag:04x}')}")


def _metadata(main: Tags, photo: Tags, gps: Tags, lost: Sequence[Loss] = ()) -> Metadata:
    photo = {tag: value for tag, value in photo.items() if tag not in _DROPPED_PHOTO_TAGS}
    if notes := photo.pop(Base.MakerNote, None):
        if movable := movable_notes(notes):
            photo[Base.MakerNote] = movable
        else:
            lost = [*lost, Loss("the maker notes", is_routine=True)]
    block = None
    if main or photo or gps:
        try:
            block = _serialise(main, photo, gps)
        except Exception:  # One tag of the wrong type should not cost the others.
            lost = [*lost, Loss("its damaged EXIF tags")]
            block = _serialise(
                {tag: value for tag, value in main.items() if _serialises({tag: value}, {}, {})},
                {tag: value for tag, value in photo.items() if _serialises({}, {tag: value}, {})},
                {tag: value for tag, value in gps.items() if _serialises({}, {}, {tag: value})},
            )
    return Metadata(
        block,
        _positive(photo.get(Base.ExposureTime, _from_apex(photo.get(Base.ShutterSpeedValue), -1))),
        _positive(photo.get(Base.FNumber, _from_apex(photo.get(Base.ApertureValue), 0.5))),
        _positive(photo.get(Base.ISOSpeedRatings)),
        lost=tuple(lost),
    )


def _serialise(main: Tags, photo: Tags, gps: Tags) -> bytes:
    block = _assemble(main, photo, gps).tobytes().removeprefix(b"Exif\0\0")
    exif_for_output(block, 1, 1).tobytes()  # What is accepted here must not fail an output later.
    return block


def _assemble(main: Tags, photo: Tags, gps: Tags) -> Image.Exif:
    exif = Image.Exif()
    exif.update(_keep_accents(main))
    for directory, tags in ((IFD.Exif, photo), (IFD.GPSInfo, gps)):
        if tags:
            exif[directory] = _keep_accents(tags)
    return exif


def _keep_accents(tags: Tags) -> dict[int, Any]:
    """Pillow reads text as Latin-1 but writes only ASCII; bytes pass through untouched."""
    return {
        tag: value.encode("latin-1") if isinstance(value, str) and not value.isascii() else value
        for tag, value in tags.items()
    }


def _serialises(*directories: Tags) -> bool:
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
