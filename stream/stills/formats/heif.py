"""HEIC and AVIF. libheif reads the container of both, but its wheel decodes only HEVC."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pillow_heif

from ....kernels.notices import Kind
from ...colour.description import HDR_TRANSFERS, MATRIX_CODES, SRGB, TRANSFER_CODES
from ...metadata.iso_boxes import spans
from ...options import InputOptions
from ..exif import read_exif
from ..limits import check_size
from ..profiles import apply_profile
from ..still import Stored, damaged, origins_from
from ..tags import apply_code_points
from .heif_tags import BITSTREAM, CONTAINER, Tags, decoder_tags, hevc_tags, settle_tags, with_tags
from .photo import PILLOW_ERRORS, open_with_pillow


def read_heif(path: Path, options: InputOptions) -> Stored:
    """libheif joins the tiles and applies crop, rotation and mirroring, which outrank EXIF's orientation."""
    try:
        data = _whole_boxes(path.read_bytes())
        container = pillow_heif.open_heif(data, convert_hdr_to_8bit=False)
        check_size(container.size[0], container.size[1], path.stat().st_size)
        boxed = container.info.get("nclx_profile")
        tags = settle_tags(boxed, hevc_tags(path), options)
        if boxed and (retagged := with_tags(data, boxed, tags)) != data:
            container = pillow_heif.open_heif(retagged, convert_hdr_to_8bit=False)
        pixels = np.asarray(container)
    except PILLOW_ERRORS as error:
        raise damaged(str(error).strip()) from error
    planes = list(np.moveaxis(np.atleast_3d(pixels), 2, 0))
    alpha = planes.pop() if len(planes) in (2, 4) else None
    stored = Stored(planes, SRGB, origins_from("assumed"), alpha, container.premultiplied_alpha)
    if pixels.dtype == np.uint16:  # The codes arrive shifted up, so white falls short of 65535.
        depth = container.info["bit_depth"]
        stored.channels = [plane | plane >> depth for plane in planes]
        stored.alpha = None if alpha is None else alpha | alpha >> depth
    _apply_container(stored, container.info, tags)
    for fact in ("matrix", "range"):
        stored.origins[fact] = tags.origins.get(fact, "assumed")
        if not boxed and getattr(options, fact):
            stored.warn(
                Kind.IGNORED("--" + fact + " was ignored, since this HEIF has no colour box to correct.")
            )
    if len(container) > 1:
        stored.warn(
            Kind.DROPPED("It holds {count} pictures; only the primary one is used.", count=len(container))
        )
    return stored


def read_avif(path: Path, options: InputOptions) -> Stored:
    """Pillow gives the geometry, alpha and 8-bit pixels; deeper ones come from PyAV."""
    with warnings.catch_warnings(action="ignore"), open_with_pillow(path, "avif") as image:
        try:
            info = _avif_info(path, image.info)
            stored, tags = _decode_deep_avif(path, *image.size, info, options)
            if stored is None or image.has_transparency_data:
                bands = [np.array(band) for band in image.split()]
                alpha = bands.pop() if len(bands) in (2, 4) else None
                stored = stored or Stored(bands, SRGB, origins_from("assumed"))
                stored.alpha = alpha
        except PILLOW_ERRORS as error:
            raise damaged(error) from error
        _, stored.orientation = read_exif(image.info.get("exif"))  # Pillow writes irot and imir there.
        if getattr(image, "is_animated", False):
            stored.warn(Kind.DROPPED("It is animated; only the first frame is used."))
    _apply_container(stored, info, tags)
    return stored


def _whole_boxes(data: bytes) -> bytes:
    """Refuse a cut-off file, whose missing tiles libheif would leave blank without a word."""
    whole_bytes = max((span.stop for span in spans(data)), default=0)
    rest = data[whole_bytes : whole_bytes + 16]
    size = int.from_bytes(rest[8:] if rest[:4] == b"\0\0\0\1" else rest[:4])
    if rest[4:8] == b"mdat" and (missing := whole_bytes + size - len(data)) > 0:
        raise damaged(f"its last {missing:,} bytes are missing")
    return data


def _avif_info(path: Path, pillow_info: dict[Any, Any]) -> dict[str, Any]:
    try:
        return {**pillow_info, **pillow_heif.open_heif(path.read_bytes(), convert_hdr_to_8bit=False).info}
    except PILLOW_ERRORS:  # It refuses some sequences; the bitstream's own tags then serve.
        return dict(pillow_info)


def _decode_deep_avif(
    path: Path, width: int, height: int, info: dict[str, Any], options: InputOptions
) -> tuple[Stored | None, Tags]:
    """4:4:4 planes, or None at 8 bits if Pillow's serve; and the colour tags.

    FFmpeg offers each tile of a grid as a stream, in order.
    """
    import av

    try:
        with path.open("rb") as file, av.open(file, "r", format="mov") as container:
            streams = [stream for stream in container.streams.video if stream.codec_context]
            tiles = [stream for stream in streams if stream.disposition & av.stream.Disposition.dependent]
            whole = [stream for stream in streams if _size(stream) == (width, height)]
            chosen = tiles if tiles and (info.get("tiling") or not whole) else (whole or streams)[:1]
            if not chosen:
                raise damaged("it holds no picture")
            tile_width, tile_height = _size(chosen[0])
            columns, rows = -(-width // max(tile_width, 1)), -(-height // max(tile_height, 1))
            chosen = chosen[: columns * rows]
            frames: dict[int, Any] = {}
            for packet in container.demux(*chosen):
                tile: Any = packet.stream  # A flushing packet has a stream, but no index.
                if tile.index not in frames and (decoded := packet.decode()):
                    frames[tile.index] = decoded[0]
                if len(frames) == len(chosen):
                    break
            ordered = [frames[stream.index] for stream in chosen if stream.index in frames]
    except av.FFmpegError as error:
        raise damaged(error.strerror) from error
    if len(ordered) < columns * rows:
        raise damaged("part of it does not decode")
    first = ordered[0]
    tags = settle_tags(info.get("nclx_profile"), decoder_tags(first), options)
    depth = first.format.components[0].bits
    if depth == 8 and not (tags.conflicts or options.range or options.matrix):
        return None, tags
    planes = [full_planes(frame, depth) for frame in ordered]
    joined = np.block([planes[row * columns : (row + 1) * columns] for row in range(rows)])
    is_rgb = len(joined) == 1 or first.format.is_rgb
    matrix = "rgb" if is_rgb else MATRIX_CODES.get(tags.codes.get("matrix", 2), "bt601")
    colour = replace(SRGB, matrix=matrix, full_range=bool(tags.codes.get("range", first.format.is_rgb)))
    origins = origins_from("assumed") | {
        fact: tags.origins.get(fact, "assumed") for fact in ("matrix", "range")
    }
    return Stored(list(joined[:, :height, :width]), colour, origins, bit_depth=depth), tags


def full_planes(frame: Any, depth: int) -> np.ndarray:
    from av.video.reformatter import VideoReformatter

    if len(frame.planes) > 1 and not frame.format.is_rgb:
        frame = VideoReformatter().reformat(frame, format=f"yuv444p{depth}le" if depth > 8 else "yuv444p")
    planes = [
        np.frombuffer(plane, "<u2" if depth > 8 else "u1").reshape(frame.height, -1)[:, : frame.width]
        for plane in frame.planes
    ]
    return np.stack([planes[2], planes[0], planes[1]] if frame.format.is_rgb else planes)


def _apply_container(stored: Stored, info: dict[str, Any], tags: Tags) -> None:
    # An ICC profile outranks the bitstream, unless that is HDR.
    is_hdr = TRANSFER_CODES.get(tags.codes.get("transfer", 2)) in HDR_TRANSFERS
    for origin in (CONTAINER,) if info.get("icc_profile") and not is_hdr else (CONTAINER, BITSTREAM):
        codes = {fact: code for fact, code in tags.codes.items() if tags.origins[fact] == origin}
        apply_code_points(stored, codes.get("primaries", 2), codes.get("transfer", 2), origin)
    stored.notes += tags.conflicts
    if stored.colour.transfer not in HDR_TRANSFERS:
        apply_profile(stored, info.get("icc_profile"))
    stored.metadata, _ = read_exif(info.get("exif"))
    stored.inventory.exif, stored.inventory.xmp = info.get("exif") or b"", info.get("xmp") or b""
    if info.get("depth_images"):
        stored.inventory.drop("the depth map", is_content=True, is_routine=True)
    for kind in info.get("aux", ()):
        if "gainmap" not in kind and "alpha" not in kind:
            name = kind.rpartition(":")[2]
            stored.inventory.drop(f"the auxiliary picture {name}", is_content=True, is_routine=True)
    for item in info.get("metadata", ()):
        if item["type"] == "iptc":
            stored.inventory.iptc = item["data"]
        else:
            stored.inventory.drop(f"its {item.get('content_type') or item['type'].strip()} item")


def _size(stream: Any) -> tuple[int, int]:
    return stream.codec_context.width, stream.codec_context.height
