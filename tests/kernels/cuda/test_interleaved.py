"""NV12 and P010 on the CUDA back end."""

import pytest

from tests.support.interleaved import CASES, assert_same_light, assert_same_result, twins
from tonestream.stream.colour.description import HDR10
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running
from tonestream.stream.video.pixels import frame_of


@pytest.mark.parametrize(("name", "colour"), CASES)
def test_interleaved_input_matches_planar_input_exactly(cupy_in_place, name, colour):
    assert_same_light("cuda", name, colour, (37, 23))
    assert_same_result("cuda", name, colour)


def test_interleaved_chroma_crosses_as_it_is(emulate):
    gpu = emulate()
    with FrameMapper(Look(), Running(backend="cuda")) as mapper:
        mapper(frame_of(twins("p010le", 64, 32)[0], HDR10))
    assert [size for way, size, _ in gpu.copies if way == "up"][:2] == [64 * 32 * 2, 64 * 16 * 2]
