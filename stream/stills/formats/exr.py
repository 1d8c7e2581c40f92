"""OpenEXR: choosing the part and layer to show, and applying windows and chromaticities."""

import re
import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...colour import BT709, BT2020, P3, Colour, Primaries
from ..limits import check_size
from ..oiio import library, open_picture, read_capture, read_channels, write_and_check
from ..still import Refusal, Stored, origins_from
from ..tags import ADOBE_RGB, valid_primaries, xyz_to_rgb

_ROLES = {"r": "R", "red": "R", "g": "G", "green": "G", "b": "B", "blue": "B", "a": "A", "alpha": "A"}
_FINAL_RENDER = re.compile(r"(^|[._ ])(composite|combined|beauty|final|rgba?|colou?r|image|c)($|[._ ])", re.I)
_XYZ_CHROMATICITIES = (1, 0, 0, 1, 0, 0)
_XYZ, _LUMINANCE_CHROMA = ["X", "Y", "Z"], ["Y", "RY", "BY"]
_ACES_WHITE = (0.32168, 0.33767)
# The linear spaces of the Color Interop Forum, which newer renderers name in place of chromaticities.
_NAMED_SPACES = {
    "lin_rec709": BT709,
    "lin_p3d65": P3,
    "lin_rec2020": BT2020,
    "lin_adobergb": ADOBE_RGB,
    "lin_ap0": Primaries((0.7347, 0.2653), (0.0, 1.0), (0.0001, -0.077), _ACES_WHITE, "aces-ap0"),
    "lin_ap1": Primaries((0.713, 0.293), (0.165, 0.830), (0.128, 0.044), _ACES_WHITE, "aces-ap1"),
}
_MAX_LAYERS_NAMED = 4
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

    def rank(self) -> tuple[bool, ...]:
        is_colour = len(self.shown_roles) == 3
        is_plain = not self.name and (self.part == 0 or not self.part_name)
        is_picture = is_colour or self.shown_roles == ["Y"]
        final = _FINAL_RENDER.search(self.label)
        is_composite = "composite" in self.label.lower()
        return (not self.is_deep, is_picture and is_plain, is_colour, is_composite, bool(final), is_picture)


def read_exr(path: Path) -> Stored:
    try:
        return _read(path)
    except Refusal as refusal:
        if "ubsampled" not in str(refusal):
            raise
    # Only the library's older reader rebuilds RGB from luminance and subsampled chroma.
    with _reader_choice:
        usual = library.get_int_attribute("openexr:core")
        library.attribute("openexr:core", 0)
        try:
            return _read(path)
        finally:
            library.attribute("openexr:core", usual)


def _read(path: Path) -> Stored:
    with open_picture(path) as reader:
        first_spec = library.ImageSpec(reader.spec())
        layers = _layers(reader)
        layer = max(layers, key=_Layer.rank)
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
    if roles == _XYZ:
        xyz_to_rgb(stored)
    elif len(roles) == 3:
        _apply_primaries(stored, spec, first_spec, is_luminance_chroma=roles == _LUMINANCE_CHROMA)
    elif roles != ["Y"]:
        stored.notes.append(f"It has no colour layer; channel {roles[0]} is shown as grey.")
    if 0 < (white_nits := spec.get_float_attribute("whiteLuminance", 0.0)) < np.inf:
        stored.colour = replace(stored.colour, scene_nits_per_unit=white_nits)
    others = [other.label for other in layers if other is not layer]
    if others:
        more = ", …" * (len(others) > _MAX_LAYERS_NAMED)
        stored.notes.append(
            f"Layer {layer.label} is used, and not {', '.join(others[:_MAX_LAYERS_NAMED])}{more}."
        )
    return stored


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


def _apply_primaries(stored: Stored, spec: Any, first_spec: Any, is_luminance_chroma: bool) -> None:
    """Parts share these attributes, and some writers state them only in the first."""
    xy = spec.getattribute("chromaticities", "float[8]") or first_spec.getattribute(
        "chromaticities", "float[8]"
    )
    space = spec.get_string_attribute("colorInteropID") or first_spec.get_string_attribute("colorInteropID")
    if isinstance(xy, tuple):
        if xy[:6] == _XYZ_CHROMATICITIES:  # Its equal-energy white scales the axes; it is not the scene's.
            xyz_to_rgb(stored)
        elif primaries := valid_primaries(xy):
            stored.colour, stored.origins["primaries"] = Colour(primaries=primaries), "chromaticities"
        else:
            stored.notes.append("Its chromaticities describe no colour space; BT.709 is assumed.")
    elif primaries := _NAMED_SPACES.get(space.rpartition("_")[0]):
        stored.colour, stored.origins["primaries"] = Colour(primaries=primaries), "colorInteropID"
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
    spec.attribute(
        "chromaticities", "float[8]", (*primaries.red, *primaries.green, *primaries.blue, *primaries.white)
    )
    spec["compression"] = "zip"
    if white_nits := colour.nits_per_unit or colour.scene_nits_per_unit:
        spec["whiteLuminance"] = float(white_nits)
    write_and_check(path, "exr", spec, pixels)
