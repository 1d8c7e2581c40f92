"""Writing a frame as a picture file, or as the bytes of one."""

import io
import tempfile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...kernels.errors import OutputError, UsageError
from ...kernels.signal import PQ_PEAK_NITS
from ..colour.description import BT709, BT2020, HDR_TRANSFERS
from ..colour.hdr_metadata import LightLevels
from ..frame import Frame, as_codes, as_fraction
from ..output import PathLike, cannot_write, whole_file
from ..picture import Picture
from .alpha import multiply
from .catalogue import OUTPUT_FORMATS, format_function, output_bit_depth, still_format
from .gain_maps.write import write_gain_map_jpeg
from .metadata.passthrough import kept_metadata
from .planes import resize_plane
from .still import HdrTags, Metadata, Still
from .tags import mix_channels

DEFAULT_QUALITY = 92


def write_still(
    path: PathLike,
    frame: Frame,
    like: Still | Picture | None = None,
    *,
    format: str | None = None,
    overwrite: bool = False,
    quality: int = DEFAULT_QUALITY,
    bit_depth: int | None = None,
    peak_nits: float = PQ_PEAK_NITS,
) -> None:
    """Write linear light as EXR, Radiance or PFM, or sRGB, PQ or HLG codes as another format that holds them.

    `like` gives the alpha and metadata. Codes keep their depth where they can; `bit_depth=16` makes an EXR half.
    PQ is stated to be no brighter than `peak_nits`.
    """
    format_name = _checked_format(path, format, frame, quality)
    with whole_file(path, overwrite) as partial:
        if OUTPUT_FORMATS[format_name].is_linear:
            return _write_linear(partial, frame, like, format_name, bit_depth)
        with partial.open("wb") as file:
            _write_codes(file, frame, like, format_name, quality, bit_depth, peak_nits)


def encode_still(
    frame: Frame,
    format: str = "png",
    like: Still | Picture | None = None,
    *,
    quality: int = DEFAULT_QUALITY,
    bit_depth: int | None = None,
    peak_nits: float = PQ_PEAK_NITS,
) -> bytes:
    """The bytes that `write_still` would write."""
    format_name = _checked_format("the picture", format, frame, quality)
    if not OUTPUT_FORMATS[format_name].is_linear:
        encoded = io.BytesIO()
        _write_codes(encoded, frame, like, format_name, quality, bit_depth, peak_nits)
        return encoded.getvalue()
    try:
        with tempfile.TemporaryDirectory(prefix="tonestream-") as folder:
            path = Path(folder, f"picture.{format_name}")
            _write_linear(path, frame, like, format_name, bit_depth)
            return path.read_bytes()
    except OSError as error:
        raise cannot_write(tempfile.gettempdir(), error) from error


def _checked_format(path: PathLike, requested: str | None, frame: Frame, quality: int) -> str:
    name = still_format(path, requested)
    if name is None:
        raise UsageError(f"{path}: unknown picture format. Use one of: {', '.join(OUTPUT_FORMATS)}.")
    if not 1 <= quality <= 100:
        raise UsageError(f"quality must be from 1 to 100, not {quality}.")
    format, colour = OUTPUT_FORMATS[name], frame.colour
    if format.is_linear:
        fits, holds, others = colour.transfer == "linear", "linear light", "PNG, JPEG, TIFF or WebP"
    else:
        is_srgb = colour.transfer == "srgb" and colour.primaries == BT709 and frame.bit_depth in (8, 16)
        is_hdr = colour.transfer in HDR_TRANSFERS and colour.primaries == BT2020
        fits = is_srgb or (is_hdr and frame.bit_depth in format.hdr_bit_depths)
        holds, others = "sRGB", "EXR, HDR or PFM"
    if not (fits and colour.matrix == "rgb" and colour.full_range):
        raise UsageError(f"{path}: {name.upper()} is written only from {holds}. Choose {others}.")
    if max(frame.width, frame.height) > format.max_side_px:
        raise OutputError(
            f"{path}: {name.upper()} holds at most {format.max_side_px:,} pixels a side. Choose PNG."
        )
    return name


def _alpha_for(frame: Frame, like: Still | Picture | None) -> np.ndarray | None:
    return None if like is None or like.alpha is None else resize_plane(like.alpha, frame.width, frame.height)


def _write_linear(
    path: Path, frame: Frame, like: Still | Picture | None, format_name: str, bit_depth: int | None
) -> None:
    format, primaries = OUTPUT_FORMATS[format_name], frame.colour.primaries
    planes = [as_fraction(plane) for plane in frame.planes]
    if (alpha := _alpha_for(frame, like)) is not None:
        planes = [multiply(plane, alpha) for plane in planes] + [as_fraction(alpha)] * format.has_alpha
    if format_name != "exr" and primaries != BT709:  # Only EXR can name its primaries.
        planes = mix_channels(planes, primaries.to(BT709))
    format_function(format.writer)(path, planes, frame.colour, output_bit_depth(format_name, bit_depth))


def _write_codes(
    file: BinaryIO,
    frame: Frame,
    like: Still | Picture | None,
    format_name: str,
    quality: int,
    bit_depth: int | None,
    peak_nits: float,
) -> None:
    format = OUTPUT_FORMATS[format_name]
    metadata = (like and like.metadata) or Metadata()
    kept = kept_metadata(metadata, format_name, frame.width, frame.height, frame.colour.is_sdr)
    alpha, transfer, write = _alpha_for(frame, like), frame.colour.transfer, format_function(format.writer)
    if transfer in HDR_TRANSFERS:
        levels = LightLevels.of(frame, peak_nits) if transfer == "pq" else None
        cover = [] if alpha is None else [as_codes(alpha, np.dtype(np.uint16)) >> 16 - frame.bit_depth]
        return write(file, [*frame.planes, *cover], kept, quality, HdrTags(transfer, frame.bit_depth, levels))
    depth = output_bit_depth(format_name, bit_depth or min(frame.bit_depth, max(format.bit_depths)))
    dtype = np.dtype(f"uint{depth}")
    planes = [as_codes(plane, dtype) for plane in frame.planes]
    if alpha is not None:
        if format.has_alpha:
            planes.append(as_codes(alpha, dtype))
        else:
            planes = [multiply(plane, alpha) for plane in planes]
    if isinstance(like, Picture) and like.hdr:
        write_gain_map_jpeg(file, planes, kept, quality, like.hdr, alpha)
    else:
        write(file, planes, kept, quality)
