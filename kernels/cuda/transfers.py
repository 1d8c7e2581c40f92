"""A frame's planes on the device: making room for them, and moving them to and from the host."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any, cast

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..cpu.workers import MIN_BAND_PIXELS, Workers
from ..planes import DevicePlanes, Layout, Planes, check_chroma_sizes, has_interleaved_chroma
from .bus import Bus, Rows
from .device import Device
from .lane import Lane

PITCH_ALIGNMENT_BYTES = 256
# Staging a pixel is this many times less work than the kernels that `Workers` is tuned for.
STAGING_EASE = 4

_SAMPLE_TYPES = tuple(map(np.dtype, (np.uint8, np.uint16, np.float32)))
_Pair = tuple[np.ndarray, Rows]
_Copy = Callable[[Bus, np.ndarray, Rows, Any], None]


def layout_of(planes: Planes) -> Layout:
    luma, blue, red = planes
    for plane in planes:
        if plane.dtype not in _SAMPLE_TYPES:
            raise TypeError(f"planes are uint8, uint16 or float32, not {plane.dtype}")
    check_chroma_sizes(planes)
    if blue.shape != red.shape:
        raise ValueError("the chroma planes must be alike")
    height, width = luma.shape
    shift = int(blue.shape[1] != width), int(blue.shape[0] != height)
    sample_bytes = max(luma.itemsize, blue.itemsize, red.itemsize)
    return Layout(width, height, sample_bytes, shift, has_interleaved_chroma(planes))


def allocate(device: Device, layout: Layout) -> DevicePlanes:
    """The planes follow each other with one pitch, since NVENC is told only the first one's address and pitch."""
    shapes = layout.stored_shapes
    widest_bytes = max(samples for _, samples in shapes) * layout.sample_bytes
    pitch = -(-widest_bytes // PITCH_ALIGNMENT_BYTES) * PITCH_ALIGNMENT_BYTES
    *offsets, size_bytes = accumulate([rows * pitch for rows, _ in shapes], initial=0)
    memory = device.lane_memory(size_bytes)
    return DevicePlanes(
        layout, tuple([memory.ptr + each for each in offsets]), (pitch,) * len(shapes), memory
    )


def as_arrays(device: Device, allocated: DevicePlanes) -> tuple[Any, ...]:
    """A CuPy array for each stored plane of what `allocate` returned."""
    layout, memory = allocated.layout, cast(Any, allocated.owner)
    strides = allocated.pitches_bytes[0], layout.sample_bytes
    return tuple(
        device.cupy.ndarray(shape, layout.dtype, memory + (address - allocated.addresses[0]), strides)
        for shape, address in zip(layout.stored_shapes, allocated.addresses, strict=True)
    )


class Transfers:
    """Pinned planes are copied where they lie. Others are staged, by several threads if they are large.

    A copy is complete once the lane that it was given has been left.
    """

    def __init__(self, device: Device, workers: Workers) -> None:
        self._device, self._workers = device, workers

    def upload(self, lane: Lane, source: Planes, target: DevicePlanes) -> None:
        self._move(lane, _paired(source, target), Bus.copy_up, Bus.send_rows)

    def download(self, lane: Lane, source: DevicePlanes, target: Planes) -> None:
        self._move(lane, _paired(target, source), Bus.copy_down, Bus.fetch_rows)

    def _move(self, lane: Lane, pairs: list[_Pair], direct: _Copy, staged: _Copy) -> None:
        is_pinned = all(lane.bus.can_reach(plane, rows.dtype) for plane, rows in pairs)
        effort = int(pairs[0][0].size / STAGING_EASE)
        if is_pinned or effort < 2 * MIN_BAND_PIXELS:
            for plane, rows in pairs:
                (direct if is_pinned else staged)(lane.bus, plane, rows, lane.stream)
            return
        height, reached = len(pairs[0][0]), self._device.mark(lane.stream)

        def copy_band(top: int, bottom: int) -> None:
            with self._device.in_use(), self._device.lane() as own:
                own.stream.wait_event(reached)
                for plane, rows in pairs:
                    first, end = top * len(plane) // height, bottom * len(plane) // height
                    staged(own.bus, plane[first:end], rows.at(first), own.stream)

        self._workers.in_bands(copy_band, height, effort)


def _paired(host: Planes, device: DevicePlanes) -> list[_Pair]:
    """Each stored plane on the host, with its place on the device."""
    stored: tuple[np.ndarray, ...] = host
    if device.layout.is_interleaved:
        luma, blue, _ = host
        stored = luma, as_strided(blue, (len(blue), 2 * blue.shape[1]), (blue.strides[0], blue.itemsize))
    dtype = device.layout.dtype
    return [
        (plane, Rows(address, pitch, dtype))
        for plane, address, pitch in zip(stored, device.addresses, device.pitches_bytes, strict=True)
    ]
