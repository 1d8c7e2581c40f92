"""A frame's three planes, on the host or on a device, and how their samples lie in memory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# On the host, each array's strides give its pitch. Interleaved chroma is two views of one plane of pairs.
Planes = tuple[np.ndarray, np.ndarray, np.ndarray]


class Layout(NamedTuple):
    width: int
    height: int
    sample_bytes: int  # 1 and 2 are codes, and 4 is a float.
    chroma_shift: tuple[int, int] = (0, 0)  # Across and down; 1 where there is a sample for every two pixels.
    is_interleaved: bool = False  # Cb and Cr in pairs, as in NV12 and P010.
    padding_bits: int = 0  # Zeros below each code, as in P010.

    @property
    def dtype(self) -> np.dtype:
        return np.dtype({1: "u1", 2: "u2", 4: "f4"}[self.sample_bytes])

    @property
    def stored_shapes(self) -> list[tuple[int, int]]:
        """The rows and samples of each plane in memory, of which interleaved chroma makes two."""
        rows, columns = -(-self.height >> self.chroma_shift[1]), -(-self.width >> self.chroma_shift[0])
        chroma = [(rows, 2 * columns)] if self.is_interleaved else [(rows, columns)] * 2
        return [(self.height, self.width), *chroma]

    def planes_of(self, stored: list[np.ndarray]) -> Planes:
        """From an array for each of `stored_shapes`."""
        luma, first = stored[:2]
        return (luma, first[:, ::2], first[:, 1::2]) if self.is_interleaved else (luma, first, stored[2])


class Transform(NamedTuple):
    """Geometry for a back end to apply, in this order: crop, scale, pad, transpose, flip."""

    crop: tuple[int, int, int, int]  # Width, height, x and y.
    scaled_size: tuple[int, int]
    padded_size: tuple[int, int]  # The picture is centred on black, at a whole chroma sample.
    black_codes: tuple[int, int, int]  # As stored, with any padding.
    # Of the stored planes. Scaling keeps it; turning moves it with the picture.
    chroma_siting: tuple[float, float]
    transpose: bool = False
    flip_x: bool = False
    flip_y: bool = False

    @property
    def size(self) -> tuple[int, int]:
        return self.padded_size[::-1] if self.transpose else self.padded_size


@dataclass(frozen=True, eq=False)
class DevicePlanes:
    """Planes in a GPU's memory. Only a back end reads them, and it applies `transform` as it loads them."""

    layout: Layout
    addresses: tuple[int, ...]  # One for each of the layout's stored planes.
    pitches_bytes: tuple[int, ...]
    owner: object  # Keeps the memory alive: a decoder's frame, or the back end's arrays.
    transform: Transform | None = None

    @property
    def size(self) -> tuple[int, int]:
        return self.transform.size if self.transform else self.layout[:2]

    @property
    def chroma_shift(self) -> tuple[int, int]:
        """Once the transform is applied. A crop cannot split a chroma sample, and 4:2:2 cannot be transposed."""
        across, down = self.layout.chroma_shift
        if transform := self.transform:
            _, _, x, y = transform.crop
            if (x | y) % 2 or (transform.transpose and across != down):
                return 0, 0
        return across, down


AnyPlanes = Planes | DevicePlanes


def on_host(planes: AnyPlanes) -> Planes:
    if isinstance(planes, DevicePlanes):
        raise TypeError("the planes are on a device, and must be downloaded first")
    return planes


def check_chroma_sizes(planes: Planes) -> None:
    """The kernels check no bounds."""
    allowed = [(side, (side + 1) // 2) for side in planes[0].shape]
    if any(chroma.shape[0] not in allowed[0] or chroma.shape[1] not in allowed[1] for chroma in planes[1:]):
        raise ValueError("a chroma plane must be as large as the first plane, or half of it")


def has_interleaved_chroma(planes: Planes) -> bool:
    """Whether the subsampled chroma planes are views of one plane of Cb, Cr pairs, as in NV12 and P010."""
    luma, blue, red = planes
    return (
        blue.strides[1] == 2 * blue.itemsize
        and blue.dtype.kind == "u"
        and blue.shape[1] < luma.shape[1]
        and (red.dtype, red.shape, red.strides) == (blue.dtype, blue.shape, blue.strides)
        and red.ctypes.data == blue.ctypes.data + blue.itemsize
    )
