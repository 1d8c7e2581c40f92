"""Copies between the host and the device, through a ring of pinned buffers.

The host fills or empties one buffer while the device works on the others, and the ring's size does not
depend on the picture's.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

SLOTS, SLOT_BYTES = 12, 2 << 20


@dataclass
class _Slot:
    memory: np.ndarray
    copied: Any  # An event that follows the last copy to or from the memory.
    delivery: tuple[np.ndarray, np.ndarray] | None = None  # What is on its way here, and where it goes next.

    def settle(self) -> None:
        self.copied.synchronize()
        if self.delivery:
            (staged, destination), self.delivery = self.delivery, None
            destination[...] = staged


class Bus:
    """Device memory is contiguous; the host's arrays may have any strides."""

    def __init__(self, cupy: Any) -> None:
        pinned = np.frombuffer(
            cupy.cuda.alloc_pinned_memory(SLOTS * SLOT_BYTES), np.uint8, SLOTS * SLOT_BYTES
        )
        self._slots = deque(
            _Slot(memory, cupy.cuda.Event(disable_timing=True)) for memory in pinned.reshape(SLOTS, -1)
        )
        self.bytes_sent = self.bytes_fetched = 0

    def send(self, source: np.ndarray, target: Any, stream: Any) -> None:
        """Queue a copy to a device array, in that array's type. The source may change once this returns."""
        for slot, staged, part, pointer in self._stages(source, target):
            staged[...] = part
            pointer.copy_from_host_async(staged.ctypes.data, staged.nbytes, stream)
            slot.copied.record(stream)
        self.bytes_sent += target.nbytes

    def fetch(self, source: Any, target: np.ndarray, stream: Any) -> None:
        """Queue a copy from a device array. The target is complete only after `finish`."""
        for slot, staged, part, pointer in self._stages(target, source):
            pointer.copy_to_host_async(staged.ctypes.data, staged.nbytes, stream)
            slot.copied.record(stream)
            slot.delivery = staged, part
        self.bytes_fetched += source.nbytes

    def finish(self) -> None:
        for slot in self._slots:
            if slot.delivery:
                slot.settle()

    def close(self) -> None:
        """The pinned memory goes back to a pool, so no copy may outlive it."""
        for slot in tuple(self._slots):  # After Ctrl-C, the mapping thread may still turn the ring.
            slot.settle()

    def _stages(self, host: np.ndarray, device: Any) -> Iterator[tuple[_Slot, np.ndarray, np.ndarray, Any]]:
        """For each part that fits a slot: a free slot, its memory in the part's shape, the part, and its address."""
        offset = 0
        for part in _parts(host, SLOT_BYTES // device.dtype.itemsize):
            self._slots.rotate(-1)
            slot, size = self._slots[-1], part.size * device.dtype.itemsize
            slot.settle()
            yield slot, slot.memory[:size].view(device.dtype).reshape(part.shape), part, device.data + offset
            offset += size


def _parts(array: np.ndarray, max_size: int) -> Iterator[np.ndarray]:
    """Views that cover an array in order."""
    row_size = array.size // len(array)
    if row_size > max_size:
        for row in array:
            yield from _parts(row, max_size)
    else:
        step = max_size // row_size
        yield from (array[first : first + step] for first in range(0, len(array), step))
