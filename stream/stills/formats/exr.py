"""OpenEXR: choosing the part and layer to show, and applying windows and chromaticities."""

import re
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ....kernels.notices import Kind
from ...colour.description import BT709, BT2020, P3, PRIMARIES, Colour
from ...options import InputOptions
from ..limits import check_size
from ..oiio import library, open_picture, read_capture, read_channels, write_and_check
from ..still import Refusal, Stored, origins_from
from ..tags import ADOBE_RGB, valid_primaries, xyz_to_rgb

_ROLES = {"r": "R", "red": "R", "g": "G", "green": "G", "b": "B", "blue": "B", "a": "A", "alpha": "A"}
# Names for the finished picture, the surest first. A pass such as base_color or beauty_denoise only contains one.
_FINAL_NAMES = "composite combined beauty rgba rgb finalimage final image ci c color colour"
_FINAL_RENDER = re.compile(r"(^|[._ ])(composite|combined|beauty|final|rgba?|image|c)($|[._ ])", re.I)
_PASS = re.compile(
    r"albedo|base.?col|diff|spec|gloss|norm|depth|position|crypto|emi[st]|shadow|vector|mask|matte", re.I
)
_CHROMATICITIES = ("chromaticities", "float[8]")  # The attribute's name and type.
_XYZ_CHROMATICITIES = (1, 0, 0, 1, 0, 0)
_XYZ, _LUMINANCE_CHROMA = ["X", "Y", "Z"], ["Y", "RY", "BY"]
# Renderers name the space in an attribute, such as colorInteropID or arnold/color_space, in OpenColorIO's words.
_SPACE_ATTRIBUTE = re.compile(r"colorInteropID|(?!oiio:).*colou?r[ _]?space(_?name)?", re.I)
_NAMED_SPACES = {
    r"acescg|ap1": PRIMARIES["acescg"],
    r"aces2065|ap0|^aces$": PRIMARIES["aces2065"],
    r"2020": BT2020,
    r"p3": P3,
    r"adobergb": ADOBE_RGB,
    r"709|srgb": BT709,
}
_NO_PRIMARIES = ("", "linear", "scenelinear", "raw", "data", "unknown", "none", "default", "noncolor")
_NOT_LINEAR = re.compile(r"acescc|log|gamma|^g\d\d|^srgb.*(ap1|p3|709)(?!.*linear)|^pq|^hlg")
# Those that lay out the pixels, give their colour or become EXIF.
_SPENT_ATTRIBUTE = re.compile(
    r"(oiio|openexr):.*|compression|PixelAspectRatio|screenWindow.*|chromaticities|adoptedNeutral|whiteLuminance"
    r"|thumbnail_.*|name|type|version|chunkCount|envmap|textureformat|wrapmodes|[XY]Resolution|ResolutionUnit|acesImageContainerFlag"
    r"|(camera)?(Make|Model)|Artist|Copyright|ImageDescription|DateTime|ExposureTime|FNumber|isoSpeed"
    r"|Software|DocumentName|HostComputer"
)
_MAX_LAYERS_LISTED = 4
_UNKNOWN_SPACE = (
    "Its {attribute}, {space!r}, is no linear space that is known here. "
    "--primaries and --transfer say what it holds."
)
_TWO_SPACES = (
    "Its {attribute} says {space}, but its {origin} attribute says {used}, which is used. "
    "--primaries settles it."
)
_reader_choice = threading.Lock()


@dataclass(frozen=True)
class _Layer:
    part: int
    part_name: str
    name: str
    channels: dict[str, int]  # From role to index.
    is_deep: bool

    @property
    def shown_roles(self) -> list[str]:
        """Its colour channels, or else the one channel to show as grey."""
        colour = [role for role in "RGB" if role in self.channels]
        if not colour and self.channels.keys() >= set(_LUMINANCE_CHROMA):
            return _LUMINANCE_CHROMA
        # In a named layer, X, Y and Z are a position or a normal.
        if not (colour or self.name or self.part_name) and self.channels.keys() >= set(_XYZ):
            return _XYZ
        others = [role for role in self.channels if role != "A"]
        return colour or (["Y"] if "Y" in others and "X" not in others else others[:1]) or ["A"]

    @property
    def label(self) -> str:
        return self.name or self.part_name or ",".join(self.channels)

    def rank(self) -> tuple[int, ...]:
        is_colour = len(self.shown_roles) == 3
        is_plain = not self.name and (self.part == 0 or not self.part_name)
        is_picture = is_colour or self.shown_roles == ["Y"]
        last_word = self.label.lower().rpartition(".")[2]
        is_pass = bool(_PASS.search(last_word if last_word not in ("rgb", "rgba", "color") else self.label))
        sureness = -[*_FINAL_NAMES.split(), last_word].index(last_word)
        is_composite, is_final = "composite" in self.label.lower(), bool(_FINAL_RENDER.search(self.label))
        is_main = is_picture and is_plain and not is_pass
        kind = not self.is_deep, is_main, is_colour, not is_pass
        return *kind, is_composite, sureness, is_final, is_picture


def read_exr(path: Path, options: InputOptions) -> Stored:
    try:
        return _read(path, options)
    except Refusal as refusal:
        if "ubsampled" not in str(refusal):
            raise
    # Only the library's older reader rebuilds RGB from luminance and subsampled chroma.
    with _reader_choice:
        usual = library.get_int_attribute("openexr:core")
        library.attribute("openexr:core", 0)
        try:
            return _read(path, options)
        finally:
            library.attribute("openexr:core", usual)


def _read(path: Path, options: InputOptions) -> Stored:
    with open_picture(path) as reader:
        first_spec = library.ImageSpec(reader.spec())
        layers = _layers(reader)
        layer = max(_named(layers, options.layer) if options.layer else layers, key=_Layer.rank)
        if layer.is_deep:
            raise Refusal("this is a deep EXR, with many samples a pixel. Flatten it in a compositor first.")
        reader.seek_subimage(layer.part, 0)
        spec = reader.spec()
        check_size(spec.full_width, spec.full_height, path.stat().st_size)
        source, target = _window_slices(spec)
        roles = layer.shown_roles
        wanted = {role: layer.channels[role] for role in (*roles, "A") if role in layer.channels}
        planes = _read_roles(reader, path, wanted)
    shown = {role: _place(plane, spec, source, target) for role, plane in planes.items()}
    if len(roles) == 2:
        shown.update({role: np.zeros_like(shown[roles[0]]) for role in "RGB" if role not in roles})
        roles = list("RGB")
    stored = Stored(
        [shown[role] for role in roles],
        Colour(),
        {**origins_from("format"), "primaries": "assumed"},
        alpha=None if roles == ["A"] else shown.get("A"),
        alpha_is_associated=True,
        pixel_aspect=spec.get_float_attribute("PixelAspectRatio", 1.0),
        metadata=read_capture(spec),
    )
    _take_attributes(stored, spec)
    for role in (role for role in layer.channels if role not in wanted):
        stored.inventory.drop(f"the channel {role}", is_content=True)
    if roles == _XYZ:
        xyz_to_rgb(stored)
    elif len(roles) == 3:
        _apply_primaries(stored, spec, first_spec, options, is_luminance_chroma=roles == _LUMINANCE_CHROMA)
    elif roles != ["Y"]:
        subject = "The layer has no colour" if options.layer else "It has no colour layer"
        stored.warn(
            Kind.CHANGED("{subject}; channel {channel} is shown as grey.", subject=subject, channel=roles[0])
        )
    if 0 < (white_nits := spec.get_float_attribute("whiteLuminance", 0.0)) < np.inf:
        stored.colour = replace(stored.colour, scene_nits_per_unit=white_nits)
    others = [other.label for other in layers if other is not layer]
    if others and not options.layer:
        listed = ", ".join(others[:_MAX_LAYERS_LISTED]) + ", …" * (len(others) > _MAX_LAYERS_LISTED)
        template = "Layer {used} is used, and not {others}. --layer chooses another."
        stored.warn(Kind.DROPPED(template, used=layer.label, others=listed))
    return stored


def _named(layers: list[_Layer], wanted: str) -> list[_Layer]:
    """By its full name; failing that, by its part or either end of its name, in any case."""
    exact = [layer for layer in layers if wanted in (layer.label, f"{layer.part_name}.{layer.name}")]
    near = [
        layer
        for layer in layers
        for label in [(layer.name or layer.part_name or "rgba").lower()]
        if wanted.lower() in (label, layer.part_name.lower(), *label.split("."))
    ]
    if not (exact or near):
        raise Refusal(
            f"it has no layer {wanted!r}. Give --layer one of: {'; '.join(layer.label for layer in layers)}."
        )
    return exact or near


def _take_attributes(stored: Stored, spec: Any) -> None:
    stored.inventory.is_equirectangular = spec.get_string_attribute("textureformat") == "LatLong Environment"
    for attribute in spec.extra_attribs:
        try:
            name = attribute.name
            if _SPENT_ATTRIBUTE.fullmatch(name) or _SPACE_ATTRIBUTE.fullmatch(name):
                continue
            if str(attribute.type) in ("string", "int", "float", "double"):
                stored.inventory.texts.append((name, str(attribute.value)))
            else:
                stored.inventory.drop(f"the attribute {name}")
        except UnicodeDecodeError:
            stored.inventory.drop("an attribute that is not UTF-8")


def _stated_spaces(specs: tuple[Any, ...]) -> dict[str, str]:
    """From each attribute's name to its text, with colorInteropID first."""
    stated = {}
    for attribute in (each for spec in reversed(specs) for each in spec.extra_attribs):
        with suppress(UnicodeDecodeError):
            if _SPACE_ATTRIBUTE.fullmatch(attribute.name) and isinstance(attribute.value, str):
                stated[attribute.name] = attribute.value
    return dict(sorted(stated.items(), key=lambda item: item[0] != "colorInteropID"))


def _apply_named_spaces(stored: Stored, stated: dict[str, str]) -> None:
    for attribute, space in stated.items():
        words = re.sub("[^a-z0-9]", "", space.lower())
        named = next((each for pattern, each in _NAMED_SPACES.items() if re.search(pattern, words)), None)
        if words in _NO_PRIMARIES:
            continue
        used, origin = stored.colour.primaries, stored.origins["primaries"]
        if named is None or _NOT_LINEAR.search(words):
            stored.warn(Kind.ASSUMED(_UNKNOWN_SPACE, attribute=attribute, space=space[:60]))
        elif origin == "assumed":
            stored.colour, stored.origins["primaries"] = Colour(primaries=named), attribute
        elif named != used:
            facts = {"attribute": attribute, "space": space[:60], "origin": origin, "used": used.name}
            stored.warn(Kind.ASSUMED(_TWO_SPACES, **facts))


def _layers(reader: Any) -> list[_Layer]:
    layers, part = [], 0
    while reader.seek_subimage(part, 0):
        spec = reader.spec()
        groups: dict[str, dict[str, int]] = {}
        for index, channel in enumerate(spec.channelnames):
            name, _, role = channel.rpartition(".")
            groups.setdefault(name, {})[_ROLES.get(role.lower(), role.upper())] = index
        part_name = spec.get_string_attribute("name")
        layers += [_Layer(part, part_name, name, channels, spec.deep) for name, channels in groups.items()]
        part += 1
    reader.geterror()
    return layers


def _read_roles(reader: Any, path: Path, wanted: dict[str, int]) -> dict[str, np.ndarray]:
    first, stop = min(wanted.values()), max(wanted.values()) + 1
    if stop - first > 2 * len(wanted):  # Scattered among other layers, which would only fill memory.
        return {role: read_channels(reader, path, at, at + 1, "float")[0] for role, at in wanted.items()}
    planes = read_channels(reader, path, first, stop, "float")
    return {role: planes[index - first] for role, index in wanted.items()}


def _window_slices(spec: Any) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Where the data and display windows overlap, as indices into each."""
    source, target = [], []
    for data_start, data_size, start, size in (
        (spec.y, spec.height, spec.full_y, spec.full_height),
        (spec.x, spec.width, spec.full_x, spec.full_width),
    ):
        low, high = max(data_start, start), min(data_start + data_size, start + size)
        if low >= high:
            raise Refusal("there is nothing inside its display window. Reset the window to the data window.")
        source.append(slice(low - data_start, high - data_start))
        target.append(slice(low - start, high - start))
    return tuple(source), tuple(target)


def _place(plane: np.ndarray, spec: Any, source: tuple[slice, ...], target: tuple[slice, ...]) -> np.ndarray:
    visible = plane[source]
    if visible.shape == (spec.full_height, spec.full_width):
        return visible
    window = np.zeros((spec.full_height, spec.full_width), np.float32)
    window[target] = visible
    return window


def _apply_primaries(
    stored: Stored, spec: Any, first_spec: Any, options: InputOptions, is_luminance_chroma: bool
) -> None:
    """Parts share these attributes, and some writers state them only in the first."""
    xy = spec.getattribute(*_CHROMATICITIES) or first_spec.getattribute(*_CHROMATICITIES)
    if isinstance(xy, tuple):
        if xy[:6] == _XYZ_CHROMATICITIES:  # Its equal-energy white scales the axes; it is not the scene's.
            xyz_to_rgb(stored)
        elif primaries := valid_primaries(xy):
            stored.colour, stored.origins["primaries"] = Colour(primaries=primaries), "chromaticities"
        else:
            stored.warn(Kind.ASSUMED("Its chromaticities describe no colour space; BT.709 is assumed."))
    if not options.primaries:
        _apply_named_spaces(stored, _stated_spaces((spec, first_spec)))
    if is_luminance_chroma:  # At full resolution, which the library leaves as it is.
        luminance, red_difference, blue_difference = stored.channels
        weights = stored.colour.primaries.to_xyz()[1].astype(np.float32)
        with np.errstate(all="ignore"):
            red, blue = (red_difference + 1) * luminance, (blue_difference + 1) * luminance
            stored.channels = [red, (luminance - weights[0] * red - weights[2] * blue) / weights[1], blue]


def write_exr(path: Path, planes: list[np.ndarray], colour: Colour, bit_depth: int) -> None:
    pixels, primaries = np.stack(planes, axis=2), colour.primaries
    spec = library.ImageSpec(*planes[0].shape[::-1], len(planes), "half" if bit_depth == 16 else "float")
    if bit_depth == 16:
        np.clip(pixels, np.finfo(np.float16).min, np.finfo(np.float16).max, out=pixels)
    spec.attribute(*_CHROMATICITIES, (*primaries.red, *primaries.green, *primaries.blue, *primaries.white))
    spec["compression"] = "zip"
    if white_nits := colour.nits_per_unit or colour.scene_nits_per_unit:
        spec["whiteLuminance"] = float(white_nits)
    write_and_check(path, "exr", spec, pixels)
