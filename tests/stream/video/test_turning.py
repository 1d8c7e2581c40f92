"""Our own quarter turns, beside FFmpeg's."""

import av
import numpy as np
import pytest

from tonestream.stream.colour.description import SDR_VIDEO
from tonestream.stream.source import Geometry
from tonestream.stream.video.decode.crop_scale import CropScaler
from tonestream.stream.video.filters import Filters
from tonestream.stream.video.pixels import frame_of, planar_format

_FORMATS = ["yuv420p", "yuv420p10le", "yuv444p12le", "gbrp", "gbrpf32le", "nv12", "p010le"]


def _noise(width, height, pixel_format):
    picture, random = av.VideoFrame(width, height, pixel_format), np.random.default_rng(1)
    frame = frame_of(picture, SDR_VIDEO)
    for plane in frame.planes:
        plane[:] = random.integers(2 ** min(frame.bit_depth, 16), size=plane.shape) << frame.padding_bits
    return picture


@pytest.mark.parametrize("pixel_format", _FORMATS)
@pytest.mark.parametrize("size", [(64, 32), (37, 789), (16, 16), (40, 6), (2, 2)])
@pytest.mark.parametrize("flips", [(), ("hflip",), ("vflip",), ("hflip", "vflip")])
def test_a_quarter_turn_gives_ffmpegs_codes(pixel_format, size, flips):
    picture, planar = _noise(*size, pixel_format), ("format", planar_format(pixel_format))
    steps = [planar, ("transpose", "cclock_flip"), *zip(flips), ("copy",), planar]
    (expected,) = Filters(picture, steps)(picture)
    geometry = Geometry(
        *size[::-1],
        transpose=True,
        flip_x="hflip" in flips,
        flip_y="vflip" in flips,
        source_shape=size[0] / size[1],
    )
    ((frame, _),) = CropScaler(geometry, pytest.fail).push(picture, SDR_VIDEO, None)
    assert frame.padding_bits == 0
    assert frame.colour.chroma_siting == (0.5, 1.0 if "vflip" in flips else 0.0)
    for ours, theirs in zip(frame.planes, frame_of(expected, SDR_VIDEO).planes, strict=True):
        assert np.array_equal(ours, theirs)
