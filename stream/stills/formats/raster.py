"""The plainer formats, whose pixels OpenImageIO reads at full depth, as it does those of PNG and TIFF."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....kernels.notices import Kind
from ...colour.description import SRGB, Colour
from ..metadata.loss import Loss
from ..oiio import open_picture, read_capture, read_channels
from ..profiles import apply_profile
from ..still import Inventory, Stored, origins_from
from ..tags import apply_code_points

# What DPX and TGA hold beside their layout, their colour and what becomes EXIF.
_REMARK = re.compile(
    r"smpte:|targa:(?!version|alpha_type)|dpx:(?!Transfer|Colorimetric|ImageDescriptor|DittoKey|EndOf|Version|Packing"
    r"|Signal|Interlace|(Low|High)(Data|Quantity)|Encrypt|TimeCode|UserBits)"
)


def read_raster(path: Path) -> Stored:
    stored, spec = read_pixels(path)
    apply_tags(stored, spec)
    stored.metadata = read_capture(spec)
    for attribute in spec.extra_attribs:
        with suppress(UnicodeDecodeError):
            if _REMARK.match(attribute.name):
                stored.inventory.texts.append((attribute.name, str(attribute.value)))
    if spec.get_string_attribute("dpx:Transfer") in ("Printing density", "Logarithmic"):
        stored.warn(Kind.ADVICE("Its log coding is not undone; export linear EXR for a true conversion."))
    return stored


def read_pixels(path: Path) -> tuple[Stored, Any]:
    with open_picture(path, UnassociatedAlpha=1) as reader:
        spec = reader.spec()
        kind = str(spec.format)
        is_float = kind in ("half", "float", "double")
        dtype = "float" if is_float else "uint8" if kind == "uint8" else "uint16"
        colours = 3 if spec.nchannels >= 3 else 1
        has_alpha = spec.nchannels > colours and (spec.alpha_channel == colours or colours == 1)
        planes = read_channels(reader, path, 0, colours + has_alpha, dtype)
        is_straight = reader.format_name() != "tiff" or spec.get_int_attribute("oiio:UnassociatedAlpha")
    lost = [Loss(f"the channel {name}", is_content=True) for name in spec.channelnames[len(planes) :]]
    return Stored(
        list(planes[:colours]),
        Colour() if is_float else SRGB,
        origins_from("assumed"),
        alpha=planes[colours] if has_alpha else None,
        alpha_is_associated=not is_straight,
        orientation=spec.get_int_attribute("Orientation", 1),
        pixel_aspect=spec.get_float_attribute("PixelAspectRatio", 1.0),
        inventory=Inventory(lost=lost),
    ), spec


def apply_tags(stored: Stored, spec: Any, profile: bytes | None = None) -> bool:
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
