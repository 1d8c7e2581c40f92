"""Planes to render into, which come back to be used again when the last user lets go of them."""

import weakref
from collections.abc import Callable

import numpy as np

from ..kernels.planes import Layout, Planes

_ALIGNMENT_BYTES = 64  # Encoders read whole vectors, so rows start on one, and one is spare at the end.


def ordinary_memory(size_bytes: int) -> np.ndarray:
    return np.empty(size_bytes, np.uint8)


class FramePool:
    """It grows to as many frames as are ever under way at once, so it need not know the queues' lengths."""

    def __init__(self, layout: Layout, allocate: Callable[[int], np.ndarray] = ordinary_memory) -> None:
        self.layout, self._allocate = layout, allocate
        self._idle: list[np.ndarray] = []
        self._pitches_bytes = [_aligned(samples * layout.sample_bytes) for _, samples in layout.stored_shapes]
        sizes = [
            rows * pitch for (rows, _), pitch in zip(layout.stored_shapes, self._pitches_bytes, strict=True)
        ]
        *self._offsets, self._size_bytes = np.cumsum([0, *sizes]).tolist()

    def take(self) -> Planes:
        try:
            memory = self._idle.pop()
        except IndexError:
            memory = self._allocate(self._size_bytes + 2 * _ALIGNMENT_BYTES)
            memory = memory[-memory.ctypes.data % _ALIGNMENT_BYTES :]
        lease = np.frombuffer(memory.data, np.uint8)  # Every view of the planes refers to this.
        weakref.finalize(lease, self._idle.append, memory).atexit = False
        dtype = self.layout.dtype
        places = zip(self.layout.stored_shapes, self._offsets, self._pitches_bytes, strict=True)
        return self.layout.planes_of(
            [np.ndarray(shape, dtype, lease, at, (pitch, dtype.itemsize)) for shape, at, pitch in places]
        )


def _aligned(size_bytes: int) -> int:
    return -(-size_bytes // _ALIGNMENT_BYTES) * _ALIGNMENT_BYTES
