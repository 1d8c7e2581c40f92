"""Copies between the host and the device. What is not pinned goes through a ring of pinned buffers.

The host fills or empties one buffer while the device works on the others, and the ring's size does not
depend on the picture's.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import BackendError

SLOTS, SLOT_BYTES = 12, 2 << 20


class Rows(NamedTuple):
    """Rows of samples in the device's memory."""

    address: int
    pitch_bytes: int
    dtype: np.dtype

    def at(self, row: int, column: int = 0) -> Rows:
        offset = row * self.pitch_bytes + column * self.dtype.itemsize
        return Rows(self.address + offset, self.pitch_bytes, self.dtype)


def pinned_memory(cupy: Any, size_bytes: int) -> np.ndarray | None:
    """None if the system will pin no more. CuPy's pool would round up to a power of two, and keep what is freed."""
    try:
        memory = cupy.cuda.PinnedMemory(size_bytes)
    except cupy.cuda.runtime.CUDARuntimeError:
        return None
    return np.frombuffer(cupy.cuda.PinnedMemoryPointer(memory, 0), np.uint8, size_bytes)


@dataclass
class _Slot:
    memory: np.ndarray
    copied: Any  # An event that follows the last copy to or from the memory.
    is_busy: bool = False
    delivery: tuple[np.ndarray, np.ndarray] | None = None  # What is on its way here, and where it goes next.

    def settle(self) -> None:
        if self.is_busy:
            self.copied.synchronize()
            self.is_busy = False
        if self.delivery:
            (staged, destination), self.delivery = self.delivery, None
            destination[...] = staged

    def follow(self, stream: Any) -> None:
        self.is_busy = True
        self.copied.record(stream)


class Bus:
    """For one thread at a time. The host's arrays may have any strides. Bytes are counted on `tally`, or else here."""

    def __init__(self, cupy: Any, slots: int, tally: Bus | None = None) -> None:
        self._cupy, self._runtime, self._slot_count, self._tally = cupy, cupy.cuda.runtime, slots, tally
        self._slots: deque[_Slot] = deque()
        self.bytes_sent = self.bytes_fetched = 0

    def send(self, source: np.ndarray, target: Any, stream: Any) -> None:
        """Queue a copy to a contiguous device array, in that array's type. The source may change once this returns."""
        self.send_rows(source.reshape(1, -1), Rows(target.data.ptr, target.nbytes, target.dtype), stream)

    def fetch(self, source: Any, target: np.ndarray, stream: Any) -> None:
        """Queue a copy between contiguous arrays. The target is complete only after `finish`."""
        if not target.flags.c_contiguous:
            raise ValueError("the target must be contiguous")
        self.fetch_rows(target.reshape(1, -1), Rows(source.data.ptr, source.nbytes, source.dtype), stream)

    def send_rows(self, source: np.ndarray, target: Rows, stream: Any) -> None:
        for slot, staged, part, rows in self._stages(source, target):
            staged[...] = part
            self.copy_up(staged, rows, stream)
            slot.follow(stream)

    def fetch_rows(self, target: np.ndarray, source: Rows, stream: Any) -> None:
        for slot, staged, part, rows in self._stages(target, source):
            self.copy_down(staged, rows, stream)
            slot.follow(stream)
            slot.delivery = staged, part

    def can_reach(self, plane: np.ndarray, dtype: np.dtype) -> bool:
        """Whether the device can copy a plane where it lies, as `copy_up` and `copy_down` need."""
        return bool(
            plane.dtype == dtype
            and plane.strides[1] == plane.itemsize
            and plane.strides[0] >= plane.shape[1] * plane.itemsize
            and self._runtime.pointerGetAttributes(plane.ctypes.data).type == self._runtime.memoryTypeHost
        )

    def copy_up(self, pinned: np.ndarray, target: Rows, stream: Any) -> None:
        host = Rows(pinned.ctypes.data, pinned.strides[0], pinned.dtype)
        self._copy(target, host, pinned.shape, self._runtime.memcpyHostToDevice, stream)
        (self._tally or self).bytes_sent += pinned.nbytes

    def copy_down(self, pinned: np.ndarray, source: Rows, stream: Any) -> None:
        host = Rows(pinned.ctypes.data, pinned.strides[0], pinned.dtype)
        self._copy(host, source, pinned.shape, self._runtime.memcpyDeviceToHost, stream)
        (self._tally or self).bytes_fetched += pinned.nbytes

    def finish(self) -> None:
        """Wait for every staged copy."""
        for slot in tuple(self._slots):  # After Ctrl-C, another thread may still turn the ring.
            slot.settle()

    def close(self) -> None:
        self.finish()
        self._slots = deque()

    def _copy(self, target: Rows, source: Rows, shape: tuple[int, ...], kind: int, stream: Any) -> None:
        height, width_bytes = shape[0], shape[1] * source.dtype.itemsize
        # The driver limits a pitch even where there is one row, which needs none.
        to_pitch, from_pitch = (target.pitch_bytes, source.pitch_bytes) if height > 1 else (width_bytes,) * 2
        self._runtime.memcpy2DAsync(
            target.address, to_pitch, source.address, from_pitch, width_bytes, height, kind, stream.ptr
        )

    def _stages(self, host: np.ndarray, device: Rows) -> Iterator[tuple[_Slot, np.ndarray, np.ndarray, Rows]]:
        """For each part that fits a slot: a free slot, its memory in the part's shape, the part, and its place."""
        slots = self._slots = self._slots or self._new_slots()
        capacity = len(slots[0].memory) // device.dtype.itemsize
        columns = max(min(host.shape[1], capacity), 1)
        for top in range(0, len(host), rows := capacity // columns):
            for left in range(0, host.shape[1], columns):
                part, slot = host[top : top + rows, left : left + columns], slots[0]
                slots.rotate(-1)
                slot.settle()
                yield slot, np.ndarray(part.shape, device.dtype, slot.memory), part, device.at(top, left)

    def _new_slots(self) -> deque[_Slot]:
        if (pinned := pinned_memory(self._cupy, self._slot_count * SLOT_BYTES)) is None:
            raise BackendError("The system is out of memory that the GPU can reach. Use --backend cpu.")
        new_event = self._cupy.cuda.Event
        return deque(_Slot(each, new_event(disable_timing=True)) for each in pinned.reshape(-1, SLOT_BYTES))
