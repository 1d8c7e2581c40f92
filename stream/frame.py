"""The frame that every source yields and every sink takes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.backend import Backend, DeviceBackend
from ..kernels.planes import AnyPlanes, DevicePlanes, on_host
from ..kernels.planes import Planes as Planes
from ..kernels.signal import Decoding
from .colour.description import Colour
from .colour.matrices import decoding_for, for_padded_codes

# Above any camera or panorama that fits in memory, and far below what a damaged header can claim.
MAX_PIXELS = 400_000_000
MAX_SIDE_PX = 65_535


@dataclass(frozen=True)
class Frame:
    """Three planes, as Y'CbCr or RGB, and what they mean.

    Planes are uint8, uint16 or float32, and each row is contiguous; chroma may be subsampled either way.
    A source's subsampled chroma may instead be two views of one interleaved plane.
    Floats hold the signal itself (1.0 is the top code). They need not be finite: reading cleans them.
    """

    storage: AnyPlanes
    colour: Colour
    bit_depth: int = 32
    time_s: float = 0.0
    padding_bits: int = 0  # Zeros below each code, as in P010.

    @property
    def is_on_device(self) -> bool:
        return isinstance(self.storage, DevicePlanes)

    @property
    def planes(self) -> Planes:
        return on_host(self.storage)

    @property
    def size(self) -> tuple[int, ...]:
        return self.storage.size if isinstance(self.storage, DevicePlanes) else self.storage[0].shape[::-1]

    @property
    def width(self) -> int:
        return self.size[0]

    @property
    def height(self) -> int:
        return self.size[1]

    @property
    def chroma_shape(self) -> tuple[int, ...]:
        if not isinstance(self.storage, DevicePlanes):
            return self.storage[1].shape
        across, down = self.storage.chroma_shift
        return -(-self.height >> down), -(-self.width >> across)

    @property
    def decoding(self) -> Decoding:
        decoding = decoding_for(self.colour, self.bit_depth)
        return for_padded_codes(decoding, self.padding_bits) if self.padding_bits else decoding

    def on_host(self, backend: Backend) -> Frame:
        """Itself, unless it is on the back end's device."""
        if isinstance(self.storage, DevicePlanes) and isinstance(backend, DeviceBackend):
            return replace(self, storage=backend.download(self.storage))
        return self

    def with_planes(self, planes: Iterable[np.ndarray]) -> Frame:
        first, second, third = planes
        return replace(self, storage=(first, second, third))

    def empty_on_host(self) -> Frame:
        """Planar and unpadded, and otherwise like this one."""
        shapes = (self.height, self.width), self.chroma_shape, self.chroma_shape
        first, second, third = (np.empty(shape, sample_type(self.bit_depth)) for shape in shapes)
        return replace(self, storage=(first, second, third), padding_bits=0)

    @classmethod
    def from_rgb(cls, rgb: np.ndarray, colour: Colour) -> Frame:
        """From a (height, width, 3) array; uint8 and uint16 stay codes, the rest becomes float32."""
        dtype = rgb.dtype if rgb.dtype in (np.uint8, np.uint16) else np.dtype(np.float32)
        with np.errstate(over="ignore"):
            red, green, blue = np.ascontiguousarray(np.moveaxis(rgb, 2, 0), dtype)
        return cls((red, green, blue), colour, 8 * dtype.itemsize)

    @classmethod
    def empty(cls, width: int, height: int, colour: Colour, bit_depth: int, time_s: float = 0.0) -> Frame:
        """Planes to be filled, with no chroma subsampling; a depth of 32 gives floats."""
        first, second, third = np.empty((3, height, width), sample_type(bit_depth))
        return cls((first, second, third), colour, bit_depth, time_s)

    def to_rgb(self) -> np.ndarray:
        """The planes of an RGB frame as one (height, width, 3) array."""
        return np.stack(self.planes, axis=2)


def sample_type(bit_depth: int) -> np.dtype:
    return np.dtype("u1" if bit_depth == 8 else "u2" if bit_depth <= 16 else "f4")


def as_fraction(plane: np.ndarray) -> np.ndarray:
    """Codes as float32 from 0 to 1; floats as they are."""
    return plane if plane.dtype.kind == "f" else plane * np.float32(1 / np.iinfo(plane.dtype).max)


def as_codes(plane: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if plane.dtype == dtype:
        return plane
    return np.asarray((as_fraction(plane) * np.float32(np.iinfo(dtype).max) + np.float32(0.5)).astype(dtype))
