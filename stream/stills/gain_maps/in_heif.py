"""Finding and decoding the gain map of a HEIC or AVIF photo."""

from typing import Any, NamedTuple

import av
import numpy as np

from ...colour.description import MATRIX_CODES, PRIMARIES, PRIMARIES_CODES, Colour, Primaries
from ...colour.matrices import decoding_for
from ...frame import as_codes
from ..formats.heif import full_planes
from ..formats.heif_tags import decoder_tags
from ..icc import parse_profile
from ..metadata.layout import Data
from .gains import BadGainMap, Gains, from_apple, from_iso
from .heif_items import Fields, Item, Items

MAX_TILES = 4096
_APPLE_KIND = b"urn:com:apple:photo:2020:aux:hdrgainmap"
_DECODERS = {"hvc1": ("hevc", b"hvcC"), "av01": ("libdav1d", b"")}  # With the property that sets each up.
_TURNS = (b"irot", b"imir")


class Found(NamedTuple):
    items: Items
    picture: Item
    gains: Gains
    hdr_primaries: Primaries | None = None


def find_in_heif(data: Data, exif: bytes | None) -> Found | None:
    """ISO's comes first, since an iPhone that writes both states more in it."""
    items = Items(data)
    for item in items.referring(b"dimg", items.primary_number).values():
        if item.kind == "tmap":
            inputs, content = item.references[b"dimg"], items.content(item)
            if len(inputs) != 2 or inputs[0] != items.primary_number or content[:1] != b"\0":
                raise BadGainMap("its tmap item is damaged or of a later version")
            return Found(items, items.by_number[inputs[1]], from_iso(content[1:]), _primaries(item))
    for number, item in items.referring(b"auxl", items.primary_number).items():
        if _APPLE_KIND in item.property(b"auxC"):
            packets = (each for each in items.referring(b"cdsc", number).values() if each.kind == "mime")
            return Found(items, item, from_apple(items.content(next(packets, Item())), exif))
    return None


def decode_in_heif(found: Found, max_pixels: int, crops: bool) -> list[np.ndarray]:
    """One upright plane of full-range codes, or three. `crops` is whether the base's reader heeds `clap`."""
    items, picture = found.items, found.picture
    (width, height), tiles, columns = picture.size(), [picture], 1
    if picture.kind == "grid":
        rows, columns = (each + 1 for each in Fields(items.content(picture)).take(4)[2:])
        tiles = [items.by_number[number] for number in picture.references.get(b"dimg", ())]
        if len(tiles) != rows * columns or len(tiles) > MAX_TILES:
            raise BadGainMap("its grid of tiles is damaged")
    if not 0 < width * height <= max_pixels:
        raise BadGainMap(f"it claims {width}×{height} pixels")
    box = picture.property(b"colr", b"nclx") or tiles[0].property(b"colr", b"nclx")
    try:
        parts = [_codes(_decode(items, tile, max_pixels // len(tiles)), tile, box) for tile in tiles]
    except av.FFmpegError as error:
        raise BadGainMap("it does not decode") from error
    if len({(part.shape, part.dtype) for part in parts}) > 1:
        raise BadGainMap("its tiles differ in size")
    planes = np.block([parts[at : at + columns] for at in range(0, len(parts), columns)])[:, :height, :width]
    if planes.shape[1:] != (height, width):
        raise BadGainMap("it is smaller than it claims")
    return list(_upright(planes, picture, items.by_number[items.primary_number], crops))


def _primaries(item: Item) -> Primaries | None:
    if name := PRIMARIES_CODES.get(int.from_bytes(item.property(b"colr", b"nclx")[4:6])):
        return PRIMARIES[name]
    profile = parse_profile(item.property(b"colr", b"prof")[4:])
    return profile.stated_primaries if profile else None


def _decode(items: Items, tile: Item, max_pixels: int) -> Any:
    if tile.kind not in _DECODERS:
        raise BadGainMap("it is coded in neither HEVC nor AV1")
    name, setup = _DECODERS[tile.kind]
    decoder: Any = av.CodecContext.create(name, "r")
    decoder.extradata, decoder.thread_count = tile.property(setup) or None, 1
    decoder.options = {"max_pixels": str(max_pixels), "err_detect": "explode"}
    frames = [*decoder.decode(av.Packet(items.content(tile))), *decoder.decode(None)]
    if not frames or frames[0].is_corrupt:
        raise BadGainMap("it does not decode")
    return frames[0]


def _codes(frame: Any, tile: Item, box: bytes) -> np.ndarray:
    """As for any picture here, the colour box outranks the bitstream, except that full range is believed."""
    depth, tags, (width, height) = frame.format.components[0].bits, decoder_tags(frame), tile.size()
    planes = full_planes(frame, depth)[:, :height, :width]
    is_full = bool(tags.get("range") or (box[10] >> 7 if len(box) > 10 else "range" not in tags))
    matrix = MATRIX_CODES.get(int.from_bytes(box[8:10]) if box else 2) or MATRIX_CODES[tags.get("matrix", 6)]
    colour = Colour(matrix="rgb" if len(planes) == 1 or frame.format.is_rgb else matrix, full_range=is_full)
    to_signal = decoding_for(colour, depth).to_signal[: len(planes)].astype(np.float32)
    signal = np.tensordot(to_signal[:, : len(planes)], planes, 1) + to_signal[:, 3, None, None]
    return as_codes(np.clip(signal, 0, 1, out=signal), planes.dtype)


def _upright(planes: np.ndarray, picture: Item, base: Item, crops: bool) -> np.ndarray:
    """Some writers state the turns only for the base, and store the map as it is stored."""
    changes, (base_width, base_height) = picture.properties, base.size()
    lies_as_base = (planes.shape[2] > planes.shape[1]) == (base_width > base_height)
    if lies_as_base and not any(name in _TURNS for name, _ in changes):
        changes = [*changes, *(each for each in base.properties if each[0] in _TURNS)]
    for name, content in changes:
        if name == b"irot":
            planes = np.rot90(planes, Fields(content).number(1) & 3, axes=(1, 2))
        elif name == b"imir":
            planes = np.flip(planes, 1 + (Fields(content).number(1) & 1))
        elif name == b"clap" and crops:
            planes = _clean_aperture(planes, Fields(content))
    return planes


def _clean_aperture(planes: np.ndarray, fields: Fields) -> np.ndarray:
    width, height, right, down = (fields.number(4, signed=True) / (fields.number(4) or 1) for _ in range(4))
    left, top = int((planes.shape[2] - width) / 2 + right), int((planes.shape[1] - height) / 2 + down)
    inside = planes[:, top : top + round(height), left : left + round(width)]
    if min(left, top) < 0 or not inside.size:
        raise BadGainMap("its crop lies outside it")
    return inside
