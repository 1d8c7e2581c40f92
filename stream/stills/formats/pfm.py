"""Portable float maps. OpenImageIO misreads every sample after a header with Windows line ends."""

import re
from pathlib import Path

import numpy as np

from ...colour.description import Colour
from ..limits import MAX_HEADER_BYTES, check_size, too_small_for
from ..still import Stored, damaged, origins_from

_GAP = rb"(?:\s|#[^\n]*+\n)++"
_NUMBER = rb"[-+]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,3})?"
_HEADER = re.compile(rb"P([Ff])%b(\d{1,18})%b(\d{1,18})%b(%b)(\s)" % (_GAP, _GAP, _GAP, _NUMBER))


def read_pfm(path: Path) -> Stored:
    with path.open("rb") as file:
        start = file.read(MAX_HEADER_BYTES)
        header = _HEADER.match(start)
        if header is None:
            raise damaged("its header gives no size and scale")
        channels = 3 if header[1] == b"F" else 1
        width, height, scale = int(header[2]), int(header[3]), float(header[4])
        check_size(width, height)
        file_bytes, samples = path.stat().st_size, width * height * channels
        spare_bytes = file_bytes - header.end() - 4 * samples
        if spare_bytes < 0:
            raise too_small_for(width, height, file_bytes)
        # White space left in the header, which only the file's length can tell from a sample's first byte.
        rest = start[header.end() : header.end() + spare_bytes]
        is_header = header[5] != b"\n" and rest.isspace() and rest.endswith(b"\n")
        file.seek(header.end() + len(rest) * is_header)
        pixels = np.fromfile(file, "<f4" if scale < 0 else ">f4", samples).astype(np.float32, copy=False)
    if abs(scale) != 1 and 1e-30 < abs(scale) < 1e30:
        with np.errstate(all="ignore"):
            pixels *= np.float32(abs(scale))
    bottom_up = np.moveaxis(pixels.reshape(height, width, channels), 2, 0)
    return Stored(list(bottom_up[:, ::-1]), Colour(), {**origins_from("format"), "primaries": "assumed"})


def write_pfm(path: Path, planes: list[np.ndarray], _colour: Colour, _bit_depth: int) -> None:
    height, width = planes[0].shape
    with path.open("wb") as file:
        file.write(f"PF\n{width} {height}\n-1.0\n".encode())
        for y in reversed(range(height)):
            file.write(np.stack([plane[y] for plane in planes], axis=1).astype("<f4").data)
