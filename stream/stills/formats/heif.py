"""HEIC and AVIF. libheif reads the container of both, but its wheel decodes only HEVC."""

import struct
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pillow_heif

from ...colour import HDR_TRANSFERS, MATRIX_CODES, SRGB
from ..exif import read_exif
from ..limits import check_size
from ..profiles import apply_profile
from ..still import Stored, damaged, origins_from
from ..tags import apply_code_points
from .photo import GAIN_MAP_NOTE, PILLOW_ERRORS, has_gain_map, open_with_pillow

_CONTAINER = "container"


def read_heif(path: Path) -> Stored:
    """libheif joins the tiles and applies crop, rotation and mirroring, which outrank EXIF's orientation."""
    try:
        container = pillow_heif.open_heif(_whole_boxes(path.read_bytes()), convert_hdr_to_8bit=False)
        check_size(container.size[0], container.size[1], path.stat().st_size)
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
    _apply_container(stored, container.info, path)
    if len(container) > 1:
        stored.notes.append(f"It holds {len(container)} pictures; only the primary one is used.")
    return stored


def read_avif(path: Path) -> Stored:
    """Pillow gives the geometry, alpha and 8-bit pixels; deeper ones come from PyAV."""
    with warnings.catch_warnings(action="ignore"), open_with_pillow(path, "avif") as image:
        try:
            info = _avif_info(path, image.info)
            stored = _decode_deep_avif(path, *image.size, info)
            if stored is None or image.has_transparency_data:
                bands = [np.array(band) for band in image.split()]
                alpha = bands.pop() if len(bands) in (2, 4) else None
                stored = stored or Stored(bands, SRGB, origins_from("assumed"))
                stored.alpha = alpha
        except PILLOW_ERRORS as error:
            raise damaged(error) from error
        _, stored.orientation = read_exif(image.info.get("exif"))  # Pillow writes irot and imir there.
        if getattr(image, "is_animated", False):
            stored.notes.append("It is animated; only the first frame is used.")
    _apply_container(stored, info, path)
    return stored


def _whole_boxes(data: bytes) -> bytes:
    """Refuse a cut-off file, whose missing tiles libheif would leave blank without a word."""
    position = 0
    while position + 16 <= len(data):
        size, name, long_size = struct.unpack_from(">I4sQ", data, position)
        size = long_size if size == 1 else size
        if size < 8:
            break
        position += size
        if name == b"mdat" and position > len(data):
            raise damaged(f"its last {position - len(data):,} bytes are missing")
    return data


def _avif_info(path: Path, pillow_info: dict[Any, Any]) -> dict[str, Any]:
    try:
        return {**pillow_info, **pillow_heif.open_heif(path.read_bytes(), convert_hdr_to_8bit=False).info}
    except PILLOW_ERRORS:  # It refuses some sequences; the bitstream's own tags then serve.
        return dict(pillow_info)


def _decode_deep_avif(path: Path, width: int, height: int, info: dict[str, Any]) -> Stored | None:
    """4:4:4 planes, or None at 8 bits. FFmpeg offers each tile of a grid as a stream, in order."""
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
    tags = {"color_primaries": first.color_primaries, "transfer_characteristics": first.color_trc}
    tags |= {"matrix_coefficients": first.colorspace, "full_range_flag": first.color_range == 2}
    if not info.get("icc_profile") or first.color_trc in (16, 18):
        info.setdefault("nclx_profile", tags)
    depth = first.format.components[0].bits
    if depth == 8:
        return None
    planes = [_full_planes(frame, depth) for frame in ordered]
    joined = np.block([planes[row * columns : (row + 1) * columns] for row in range(rows)])
    tags = info.get("nclx_profile", tags)
    matrix = (
        "rgb"
        if len(joined) == 1 or first.format.is_rgb
        else MATRIX_CODES.get(tags["matrix_coefficients"], "bt601")
    )
    colour = replace(SRGB, matrix=matrix, full_range=bool(tags["full_range_flag"]))
    origins = {**origins_from("assumed"), "matrix": _CONTAINER, "range": _CONTAINER}
    return Stored(list(joined[:, :height, :width]), colour, origins, bit_depth=depth)


def _full_planes(frame: Any, depth: int) -> np.ndarray:
    if len(frame.planes) > 1 and not frame.format.is_rgb:
        frame = frame.reformat(format=f"yuv444p{depth}le")
    planes = [
        np.frombuffer(plane, "<u2").reshape(frame.height, -1)[:, : frame.width] for plane in frame.planes
    ]
    return np.stack([planes[2], planes[0], planes[1]] if frame.format.is_rgb else planes)


def _apply_container(stored: Stored, info: dict[str, Any], path: Path) -> None:
    if tags := info.get("nclx_profile"):
        apply_code_points(stored, tags["color_primaries"], tags["transfer_characteristics"], _CONTAINER)
    if stored.colour.transfer not in HDR_TRANSFERS:
        apply_profile(stored, info.get("icc_profile"))
    if stored.colour.is_sdr and has_gain_map(path):
        stored.notes.append(GAIN_MAP_NOTE)
    stored.metadata, _ = read_exif(info.get("exif"))


def _size(stream: Any) -> tuple[int, int]:
    return stream.codec_context.width, stream.codec_context.height
