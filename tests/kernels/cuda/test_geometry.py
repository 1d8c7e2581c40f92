"""Cropping, scaling, padding and turning on the device, against what the host does with FFmpeg's filters."""

from dataclasses import replace

import av
import numpy as np
import pytest

from tests.kernels.cuda.resident import layout_named, noise, put
from tonestream.kernels.cuda.backend import CudaBackend
from tonestream.kernels.planes import Transform
from tonestream.stream.colour.description import HDR10
from tonestream.stream.source import Geometry
from tonestream.stream.video.decode.crop_scale import CropScaler
from tonestream.stream.video.decode.geometry import transform_for
from tonestream.stream.video.pixels import frame_of

SIZE = (160, 132)
PLANAR = {"nv12": "yuv420p", "p010": "yuv420p10le", "p210": "yuv422p10le", "444": "yuv444p10le"}
# The layout, the result's size, and the rest of a Geometry. A shape unlike the picture's brings bars.
CASES = {
    "crop": ("p010", (101, 77), {"crop_px": (6, 53, 10, 45)}),
    "odd crop": ("p010", (100, 80), {"crop_px": (7, 53, 10, 42)}),
    "odd crop, scaled": ("p010", (62, 50), {"crop_px": (7, 53, 11, 41)}),
    "half": ("p010", (80, 66), {}),
    "a fifth": ("p010", (32, 26), {}),
    "odd size": ("p010", (107, 89), {}),
    "larger": ("p010", (240, 198), {}),
    "across only": ("nv12", (120, 132), {}),
    "full chroma": ("444", (100, 82), {"flip_y": True}),
    "bars beside": ("p010", (151, 66), {"source_shape": 151 / 66, "flip_x": True}),
    "bars above": ("nv12", (131, 80), {"source_shape": 80 / 131, "transpose": True}),
    "quarter turn": ("p010", (132, 160), {"transpose": True, "flip_x": True}),
    "scaled and turned": ("p010", (61, 75), {"transpose": True, "flip_y": True}),
    "4:2:2": ("p210", (100, 82), {}),
    "4:2:2 turned": ("p210", (132, 160), {"transpose": True}),
}


def on_the_host(codes, name, geometry, colour):
    picture = av.VideoFrame(*SIZE, PLANAR[name])
    for target, plane in zip(frame_of(picture, colour).planes, codes, strict=True):
        target[...] = plane
    [(frame, _)] = CropScaler(geometry, pytest.fail, 1).push(picture, colour, None)
    return frame.planes


# Where the host transposes 4:2:2, it takes any chroma to be centred.
@pytest.mark.parametrize(
    ("case", "siting"),
    [(case, (0.5, 0.0)) for case in CASES] + [(case, (0.0, 0.5)) for case in CASES if case != "4:2:2 turned"],
)
def test_noise_is_within_a_code_of_the_hosts_result(cupy_in_place, case, siting):
    name, size, fields = CASES[case]
    left, right, top, bottom = fields.get("crop_px", (0, 0, 0, 0))
    shape = (SIZE[0] - left - right) / (SIZE[1] - top - bottom)
    geometry, colour = (
        Geometry(*size, **{"source_shape": shape} | fields),
        replace(HDR10, chroma_siting=siting),
    )
    backend, layout = CudaBackend(1), layout_named(name, *SIZE)
    codes = noise(layout)
    expected = on_the_host(codes, name, geometry, colour)
    black = tuple(int(plane[0, 0]) << layout.padding_bits for plane in expected)  # A corner lies in any bars.
    transform = transform_for(geometry, SIZE, True, colour)._replace(black_codes=black)
    found = backend.download(replace(put(backend, codes, layout, 3), transform=transform))
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.shape == theirs.shape
        assert np.abs(ours / 2**layout.padding_bits - theirs).max() <= 1
        assert np.mean(ours >> layout.padding_bits != theirs) < 0.02


def _cropping(width, height, x, y):
    return Transform((width, height, x, y), (width, height), (width, height), (0, 0, 0), (0.0, 0.5))


def test_a_plain_crop_is_read_where_it_lies(emulate):
    gpu, backend, layout = emulate(), CudaBackend(1), layout_named("p010", 64, 32)
    codes, decoding = noise(layout), frame_of(av.VideoFrame(2, 2, "p010le"), HDR10).decoding
    planes = replace(put(backend, codes, layout), transform=_cropping(31, 20, 6, 4))
    free_bytes = gpu.free_bytes
    frame = backend.load(planes, decoding)
    assert (gpu.launches, gpu.free_bytes) == ([], free_bytes)
    cropped = (codes[0][4:24, 6:37] << 6, *(plane[2:12, 3:19] << 6 for plane in codes[1:]))
    expected = backend.load(cropped, decoding).log_luminance(1, False, -20)
    assert np.array_equal(frame.log_luminance(1, False, -20), expected)


@pytest.mark.parametrize("crop", [(60, 32, 6, 0), (64, 32, 0, 2), (8, 8, -2, 0), (0, 8, 0, 0)])
def test_a_crop_that_leaves_the_planes_is_refused(emulate, crop):
    emulate()
    backend = CudaBackend(1)
    with pytest.raises(ValueError, match="must"):
        backend.download(
            replace(backend.device_planes(layout_named("nv12", 64, 32)), transform=_cropping(*crop))
        )
