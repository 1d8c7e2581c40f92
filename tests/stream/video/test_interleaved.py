"""NV12 and P010, which hardware decoders give, are read in place and match planar input exactly."""

import av
import numpy as np
import pytest

from tests.support.interleaved import CASES, assert_same_light, assert_same_result, twins
from tonestream import ToneMapper
from tonestream.stream.colour.description import HDR10, SDR_VIDEO
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import InputOptions, Look
from tonestream.stream.video.decode.crop_scale import CropScaler
from tonestream.stream.video.decode.geometry import plan_geometry
from tonestream.stream.video.pixels import frame_of, set_colour_tags


@pytest.mark.parametrize(("name", "colour"), CASES)
@pytest.mark.parametrize("size", [(2, 2), (37, 23), (64, 16), (66, 8), (2048, 4), (4160, 6)], ids=str)
def test_the_light_is_that_of_planar_input(name, colour, size):
    assert_same_light("cpu", name, colour, size)


@pytest.mark.parametrize(("name", "colour"), CASES)
def test_the_result_is_that_of_planar_input(name, colour):
    assert_same_result("cpu", name, colour)


@pytest.mark.parametrize(("name", "bit_depth"), [("nv12", 8), ("p010le", 10)])
def test_sdr_passes_through_unchanged(name, bit_depth):
    interleaved, planar = (frame_of(each, SDR_VIDEO) for each in twins(name, 64, 16))
    output = Frame(tuple(map(np.zeros_like, planar.planes)), SDR_VIDEO, bit_depth)
    with FrameMapper(Look()) as mapper:
        mapper.map(interleaved, output)
    assert all(map(np.array_equal, output.planes, planar.planes))


def _shaped(picture, **options):
    scaler = CropScaler(plan_geometry(picture, InputOptions(**options)), pytest.fail)
    [(frame, _)] = scaler.push(picture, HDR10, None)
    return frame


@pytest.mark.parametrize("name", ["nv12", "p010le"])
def test_a_decoded_frame_is_not_repacked_unless_it_is_scaled(name):
    interleaved, planar = twins(name, 64, 32)
    pairs = np.frombuffer(interleaved.planes[1], np.uint8)
    assert all(np.shares_memory(plane, pairs) for plane in _shaped(interleaved).planes[1:])
    scaled = [_shaped(each, size="32x16") for each in (interleaved, planar)]
    assert all(map(np.array_equal, scaled[0].planes, scaled[1].planes))


@pytest.mark.parametrize("size", [None, "32x16"])
def test_a_frame_from_the_user_s_own_loop(size):
    results = []
    for picture in twins("p010le", 64, 32):
        set_colour_tags(picture, HDR10)
        results.append(ToneMapper("faithful", size=size)(picture).to_ndarray())
    assert np.array_equal(*results)


def test_interleaved_chroma_is_refused_as_an_output():
    source = frame_of(twins("p010le", 64, 32)[1], HDR10)
    with FrameMapper(Look()) as mapper, pytest.raises(ValueError, match="contiguous"):
        mapper.map(source, frame_of(av.VideoFrame(64, 32, "nv12"), SDR_VIDEO))
