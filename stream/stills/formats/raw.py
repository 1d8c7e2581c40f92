"""Camera RAW through rawpy, developed to linear light with the camera's white balance."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL.ExifTags import Base

from ....kernels.extras import install_advice
from ....kernels.notices import Warn
from ...colour.description import BT2020, Colour
from ..exif import describe_capture, read_tiff_exif
from ..limits import check_size
from ..metadata.layout import mapped
from ..metadata.loss import Loss
from ..still import Refusal, Stored, damaged, origins_from
from .dng import Dng, find_dng, plain_dng
from .dng_opcodes import has_opcodes_to_apply, warn_of_opcodes
from .float_dng import develop_float_dng

_OTHER_METADATA = Loss("its metadata other than exposure time, aperture and ISO")


def read_raw(path: Path) -> Stored:
    stored = Stored([], Colour("linear", BT2020), origins_from("developed from RAW"))
    stored.metadata = read_tiff_exif(path)
    with mapped(path) as data:
        dng = find_dng(data)
        if dng and dng.is_float:
            stored.channels = develop_float_dng(dng, stored.warn)
            stored.orientation = dng.main.integer(Base.Orientation, 1)
        else:
            _develop((dng and _prepared(dng, stored.warn)) or data[:], stored)
    return stored


def _prepared(dng: Dng, warn: Warn) -> bytes | None:
    """What LibRaw is to get in place of this DNG, if anything."""
    if dng.is_jpeg_xl or has_opcodes_to_apply(dng.raw):
        try:
            return plain_dng(dng, warn)
        except Refusal:
            if dng.is_jpeg_xl:  # LibRaw may still read any other.
                raise
    warn_of_opcodes(dng.raw, warn)
    return None


def _develop(content: bytes, stored: Stored) -> None:
    try:
        import rawpy
    except ImportError:
        raise Refusal(f"camera RAW needs rawpy. {install_advice('raw')}") from None
    try:
        with rawpy.RawPy() as raw:
            raw.open_buffer(io.BytesIO(content))
            check_size(raw.sizes.raw_width, raw.sizes.raw_height, len(content))
            rgb = raw.postprocess(
                use_camera_wb=True,
                no_auto_bright=True,
                adjust_maximum_thr=0,  # Keeps one scale for every frame of a bracket.
                gamma=(1, 1),
                output_bps=16,
                output_color=rawpy.ColorSpace.Rec2020,
            )
            shot = raw.other
    except rawpy.LibRawError as error:
        cause = error.args[0] if error.args else type(error).__name__
        raise damaged(
            f"LibRaw: {cause.decode(errors='replace') if isinstance(cause, bytes) else cause}"
        ) from error
    stored.channels = list(np.moveaxis(rgb, 2, 0))
    if stored.metadata.exif is None:  # The formats that are not built on TIFF.
        capture = describe_capture({}, shot.shutter_speed, shot.aperture, shot.iso_speed)
        stored.metadata = replace(capture, lost=(_OTHER_METADATA,))
