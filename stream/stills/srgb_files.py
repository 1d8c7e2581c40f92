"""What the writers of sRGB pictures share. Pillow cannot write RGB at 16 bits, so PNG and TIFF go in bands of rows."""

import struct
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Literal

import numpy as np

_BAND_BYTES = 1 << 19
# ISA-L is three times as fast as zlib's fastest setting, for files that are 4% larger.
DEFLATE_LEVEL = 2


def band_rows(planes: Sequence[np.ndarray]) -> int:
    return max(1, _BAND_BYTES // (len(planes) * int(planes[0][0].nbytes)))


def bands(planes: Sequence[np.ndarray], byte_order: Literal["<", ">"]) -> Iterator[np.ndarray]:
    rows = band_rows(planes)
    for top in range(0, len(planes[0]), rows):
        band = np.stack([plane[top : top + rows] for plane in planes], axis=2)
        yield band.astype(band.dtype.newbyteorder(byte_order), copy=False)


@cache
def srgb_profile() -> bytes:
    from PIL import ImageCms

    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    # A fixed creation date, so that the same picture always gives the same file.
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]
