"""Planes in the device's memory, as a decoder leaves them."""

import numpy as np

from tonestream.kernels.planes import DevicePlanes, Layout

FILLER = 0xA5
LAYOUTS = {
    "nv12": Layout(0, 0, 1, (1, 1), True),
    "p010": Layout(0, 0, 2, (1, 1), True, 6),
    "p210": Layout(0, 0, 2, (1, 0), True, 6),
    "420": Layout(0, 0, 2, (1, 1)),
    "444": Layout(0, 0, 2, (0, 0), False, 6),
}


def layout_named(name, width, height):
    return LAYOUTS[name]._replace(width=width, height=height)


def bit_depth_of(layout):
    return 8 if layout.sample_bytes == 1 else 10


def noise(layout, seed=0):
    """Unpadded codes in three planes."""
    shapes, rng = layout._replace(is_interleaved=False).stored_shapes, np.random.default_rng(seed)
    top = 2 ** bit_depth_of(layout)
    return tuple(rng.integers(top // 4, 3 * top // 4, shape).astype(layout.dtype) for shape in shapes)


def put(backend, codes, layout, margin=0):
    """Each stored plane is an array of its own, with `margin` samples before each row. The copies are only queued."""
    device, filler = backend.device, np.full(layout.sample_bytes, FILLER, np.uint8).view(layout.dtype)
    padded = [np.full((rows, margin + samples), filler) for rows, samples in layout.stored_shapes]
    for target, plane in zip(layout.planes_of([each[:, margin:] for each in padded]), codes, strict=True):
        target[...] = plane << layout.padding_bits
    arrays = [device.empty(each.shape, each.dtype) for each in padded]
    for plane, array in zip(padded, arrays, strict=True):
        device.bus.send(plane, array, device.compute)
    addresses = tuple(array.data.ptr + margin * layout.sample_bytes for array in arrays)
    return DevicePlanes(layout, addresses, tuple(each.strides[0] for each in padded), arrays)
