"""Linear light as EXR, Radiance and PFM."""

from __future__ import annotations

import errno
from pathlib import Path

import numpy as np

from ...colour import BT709
from ...frame import Frame
from ..alpha import as_fraction, multiply
from ..oiio import last_error, library, open_picture, plain_name
from ..still import Refusal
from ..tags import mix_channels

_MAX_HALF = 65_504
_MAX_RGBE = 1e38


def write_linear(
    path: Path, frame: Frame, alpha: np.ndarray | None, format_name: str, bit_depth: int
) -> None:
    """Write `path`, which exists and is empty. Only EXR can name its primaries; the others get BT.709."""
    planes = [as_fraction(plane) for plane in frame.planes]
    primaries = frame.colour.primaries
    if alpha is not None:
        planes = [multiply(plane, alpha) for plane in planes]
    if format_name != "exr" and primaries != BT709:
        planes = mix_channels(planes, primaries.to(BT709))
    if format_name == "exr" and alpha is not None:
        planes.append(as_fraction(alpha))
    if format_name == "pfm":
        with path.open("wb") as file:
            file.write(f"PF\n{frame.width} {frame.height}\n-1.0\n".encode())
            for y in reversed(range(frame.height)):
                file.write(np.stack([plane[y] for plane in planes], axis=1).astype("<f4").data)
        return
    pixels = np.stack(planes, axis=2)
    spec = library.ImageSpec(frame.width, frame.height, len(planes), "half" if bit_depth == 16 else "float")
    if format_name == "hdr":
        np.clip(np.nan_to_num(pixels, copy=False), 0, _MAX_RGBE, out=pixels)
    else:
        if bit_depth == 16:
            np.clip(pixels, -_MAX_HALF, _MAX_HALF, out=pixels)
        xy = (*primaries.red, *primaries.green, *primaries.blue, *primaries.white)
        spec.attribute("chromaticities", "float[8]", xy)
        spec["compression"] = "zip"
        if frame.colour.nits_per_unit:
            spec["whiteLuminance"] = float(frame.colour.nits_per_unit)
    _write_and_check(path, format_name, spec, pixels)


def _write_and_check(path: Path, format_name: str, spec: object, pixels: np.ndarray) -> None:
    """The library can lose an error on closing, so the last row is read back."""
    with plain_name(path) as name:
        writer = library.ImageOutput.create(format_name)
        written = writer.open(name, spec) and writer.write_image(pixels)
        written = writer.close() and written
        cause = last_error(writer, name)
    if not (written and _last_row_reads(path)):
        with path.open("ab") as file:  # Raises the system's own error, if the disk is still full.
            file.write(bytes(1 << 20))
        raise OSError(errno.EIO, cause)


def _last_row_reads(path: Path) -> bool:
    try:
        with open_picture(path) as reader:
            return reader.read_scanline(reader.spec().height - 1, 0, "float") is not None
    except Refusal:
        return False
