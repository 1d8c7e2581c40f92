"""One picture as NV12 or P010 and as three planes, and the checks that a back end cannot tell them apart."""

from dataclasses import replace

import av
import numpy as np
import pytest

from tonestream.kernels.signal import PIECE_COLUMNS
from tonestream.stream import mapper
from tonestream.stream.colour.description import HDR10, SDR_VIDEO, DolbyReshaping
from tonestream.stream.options import Look, Running
from tonestream.stream.video.pixels import frame_of, planar_format

_PIECES = np.zeros((3, PIECE_COLUMNS))
_PIECES[:, :6] = [(component, -1, 0, 0.05, 0.7, 0.1) for component in range(3)]
_DOLBY = DolbyReshaping(pieces=_PIECES, to_signal=np.eye(3, 4), lms_to_rgb=np.eye(3))
CASES = [
    pytest.param("nv12", SDR_VIDEO, id="nv12"),
    pytest.param("p010le", HDR10, id="p010"),
    pytest.param("p010le", replace(HDR10, transfer="hlg", full_range=True), id="p010 full range"),
    pytest.param("p010le", replace(HDR10, dolby=_DOLBY), id="p010 Dolby Vision"),
    pytest.param("p210le", HDR10, id="p210"),
]


def twins(name, width, height):
    """Noise, interleaved and planar."""
    interleaved, planar = (av.VideoFrame(width, height, each) for each in (name, planar_format(name)))
    frame, random = frame_of(planar, HDR10), np.random.default_rng(width)
    for plane in frame.planes:
        plane[...] = random.integers(0, 2**frame.bit_depth, plane.shape)
    luma, blue, red = frame.planes
    for plane, codes in zip(interleaved.planes, (luma, np.dstack((blue, red))), strict=True):
        rows = np.frombuffer(plane, luma.dtype).reshape(plane.height, -1)
        rows[...] = 255  # The padding must not count.
        rows[:, : codes[0].size] = codes.reshape(len(codes), -1) << (8 * luma.itemsize - frame.bit_depth)
    return interleaved, planar


def assert_same_light(backend, name, colour, size):
    with mapper.FrameMapper(Look(), Running(backend=backend)) as opened:
        for step_px, average in ((1, False), (2, True), (5, False)):
            interleaved, planar = (
                opened.backend.load(frame.planes, frame.decoding).log_luminance(step_px, average, -20)
                for frame in (frame_of(each, colour) for each in twins(name, *size))
            )
            assert np.array_equal(interleaved, planar)
            assert step_px > 1 or np.ptp(planar) > 0


def assert_same_result(backend, name, colour):
    results = []
    for picture in twins(name, 70, 22):
        with mapper.FrameMapper(Look("faithful", exposure=0.5), Running(backend=backend)) as opened:
            results.append(np.array(opened(frame_of(picture, colour), SDR_VIDEO, 16).frame.planes))
    assert np.array_equal(*results)
    assert results[0][0].std() > 1000
