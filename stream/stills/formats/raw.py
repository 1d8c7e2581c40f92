"""Camera RAW through rawpy, developed to linear light with the camera's white balance."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ....kernels.extras import install_advice
from ...colour.description import BT2020, Colour
from ..exif import describe_capture, read_tiff_exif
from ..limits import check_size
from ..metadata.layout import mapped
from ..metadata.loss import Loss
from ..still import Refusal, Stored, damaged, origins_from
from .float_dng import read_float_dng

_OTHER_METADATA = Loss("its metadata other than exposure time, aperture and ISO")


def read_raw(path: Path) -> Stored:
    with mapped(path) as data:
        stored = read_float_dng(data)
    if stored:
        stored.metadata = read_tiff_exif(path)
        return stored
    try:
        import rawpy
    except ImportError:
        raise Refusal(f"camera RAW needs rawpy. {install_advice('raw')}") from None
    try:
        with path.open("rb") as file, rawpy.RawPy() as raw:
            raw.open_buffer(file)
            check_size(raw.sizes.raw_width, raw.sizes.raw_height, path.stat().st_size)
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
    stored = Stored(
        list(np.moveaxis(rgb, 2, 0)), Colour("linear", BT2020), origins_from("developed from RAW")
    )
    stored.metadata = read_tiff_exif(path)
    if stored.metadata.exif is None:  # The formats that are not built on TIFF.
        capture = describe_capture({}, shot.shutter_speed, shot.aperture, shot.iso_speed)
        stored.metadata = replace(capture, lost=(_OTHER_METADATA,))
    return stored
