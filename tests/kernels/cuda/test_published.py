"""The published forms on the device, which reads the luminance for them and applies their result."""

import numpy as np
import pytest

from tests.support.data import SAMPLES
from tests.support.trials import photograph
from tonestream.stream.colour.description import Colour
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running


@pytest.mark.parametrize("operator", ["att", "levelset"])
def test_a_published_form_gives_the_cpus_picture(cupy_in_place, operator):
    frame, codes = Frame.from_rgb(photograph(SAMPLES / "room.exr", 91, 53), Colour()), []
    for backend in ("cpu", "cuda"):
        with FrameMapper(Look(operator, as_published=True), Running(backend), still=True) as mapper:
            codes.append(mapper(frame).frame.to_rgb().astype(int))
    assert codes[0].std() > 20
    assert np.abs(codes[0] - codes[1]).max() <= 1
