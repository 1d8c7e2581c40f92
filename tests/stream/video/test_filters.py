"""FFmpeg's filters, as frames are cropped, scaled and turned."""

import gc
from dataclasses import replace

import av
import numpy as np
import pytest
from av.filter.graph import Graph

from tonestream.stream.colour.description import SDR_VIDEO
from tonestream.stream.source import Geometry
from tonestream.stream.video.decode.crop_scale import CropScaler
from tonestream.stream.video.pixels import frame_of


def _turned(picture, colour=SDR_VIDEO):
    geometry = Geometry(picture.height, picture.width, transpose=True, source_shape=1)
    ((frame, _),) = CropScaler(geometry, pytest.fail).push(picture, colour, None)
    return frame


def test_a_graph_goes_with_its_last_user_and_needs_no_collection():
    """The command line seldom collects, and `live --loop` makes a graph on every round."""

    def graphs():
        return sum(type(each) is Graph for each in gc.get_objects())

    gc.disable()
    try:
        before = graphs()
        _turned(av.VideoFrame(32, 32, "yuv422p"))
        assert graphs() == before
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("pixel_format", "siting"), [("yuv422p", 0.0), ("yuv422p10le", 0.0), ("yuv422p", 0.5)]
)
def test_chroma_stays_with_its_luma_when_422_is_turned(pixel_format, siting):
    picture, colour = av.VideoFrame(32, 32, pixel_format), replace(SDR_VIDEO, chroma_siting=(siting, 0.5))
    for plane in frame_of(picture, colour).planes:
        plane[:] = 6 * (np.arange(32) if plane.shape[1] == 32 else np.arange(0, 32, 2) + siting)
    luma, blue, red = (plane[4:-4].astype(int) for plane in _turned(picture, colour).planes)
    assert max(np.abs(blue - luma).max(), np.abs(red - luma).max()) <= 1
