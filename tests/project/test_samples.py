import struct

import av
import numpy as np
import pytest

from tests.support.data import SAMPLES
from tonestream.stream.mapper import linear_light
from tonestream.stream.options import InputOptions
from tonestream.stream.video.source import VideoSource


@pytest.mark.parametrize(("name", "transfer"), [("room_hdr10.mp4", 16), ("room_hlg.mp4", 18)])
def test_clips_are_tagged_and_have_audio(name, transfer):
    with av.open(SAMPLES / name) as container:
        tags = container.streams.video[0].codec_context
        assert (tags.name, tags.pix_fmt) == ("hevc", "yuv420p10le")
        assert (tags.color_primaries, tags.color_trc, tags.colorspace, tags.color_range) == (
            9,
            transfer,
            9,
            1,
        )
        assert max(np.abs(frame.to_ndarray()).max() for frame in container.decode(audio=0)) > 0.1


def test_hdr10_carries_its_metadata():
    with av.open(SAMPLES / "room_hdr10.mp4") as container:
        side_data = next(container.decode(video=0)).side_data
        assert side_data.get("MASTERING_DISPLAY_METADATA") is not None
        brightest, mean = struct.unpack("2I", bytes(side_data.get("CONTENT_LIGHT_LEVEL")))
    assert 4000 >= brightest > 1000 > mean > 0


def test_both_clips_show_the_same_midtones():
    medians = []
    for name in ("room_hdr10.mp4", "room_hlg.mp4"):
        with VideoSource(str(SAMPLES / name), InputOptions(), print) as source:
            medians.append(np.median(linear_light(next(source.pictures()).frame)))
    assert medians[0] == pytest.approx(medians[1], rel=0.03)


def test_the_files_stay_small():
    assert 0 < sum(path.stat().st_size for path in SAMPLES.glob("room*")) < 3e6
