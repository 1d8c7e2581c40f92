"""Scaling to exactly half the size, which has a kernel of our own."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.interleaved import twins
from tonestream.stream.colour.description import HDR10
from tonestream.stream.options import InputOptions
from tonestream.stream.video.decode import crop_scale
from tonestream.stream.video.decode.geometry import plan_geometry
from tonestream.stream.video.pixels import frame_of

QUARTER_TURN = (0, -65536, 0, 65536, 0, 0, 0, 0, 1 << 30)


def shaped(picture, colour=HDR10, matrix=None, **options):
    geometry = plan_geometry(picture, InputOptions(**options), matrix=matrix)
    [(frame, _)] = crop_scale.CropScaler(geometry, pytest.fail).push(picture, colour, None)
    return frame


@pytest.mark.parametrize("siting", [(0.0, 0.5), (0.0, 0.0), (0.5, 0.5)])
@pytest.mark.parametrize(
    ("name", "size", "options"),
    [
        ("p010le", (128, 128), {"size": "64x64"}),
        ("p210le", (332, 140), {"size": "166x70"}),
        ("p012le", (332, 140), {"size": "166x70"}),
        ("p010le", (332, 140), {"size": "70x166", "matrix": QUARTER_TURN}),
        ("p010le", (332, 140), {"size": "100x66", "crop": "200:132:8:4"}),
    ],
)
def test_it_gives_what_ffmpeg_does(monkeypatch, name, size, options, siting):
    colour, (_, picture), halved, calls = (
        replace(HDR10, chroma_siting=siting),
        twins(name, *size),
        crop_scale.halved,
        [],
    )
    for plane in frame_of(picture, colour).planes:
        plane[...] = plane // 2 + 200  # FFmpeg clips between its two passes as well.
    monkeypatch.setattr(crop_scale, "halved", lambda *arguments: calls.append(1) or halved(*arguments))
    ours = shaped(picture, colour, **options)
    monkeypatch.setattr(crop_scale, "_can_halve", lambda *_: False)
    theirs = shaped(picture, colour, **options)
    assert calls == [1]
    assert ours.colour == theirs.colour
    for own, other in zip(ours.planes, theirs.planes, strict=True):
        assert np.abs(own.astype(int) - other).max() <= 2 ** (ours.bit_depth - 10)


def test_ringing_stops_at_the_ends_of_the_codes():
    _, picture = twins("p010le", 128, 128)
    frame_of(picture, HDR10).planes[0][...] = np.repeat([0, 1023], 64)
    row = shaped(picture, size="64x64").planes[0][0].astype(int)
    assert (row[0], row[-1]) == (0, 1023)
    assert (np.diff(row) >= 0).all()


def test_p010_gives_what_planar_input_does():
    interleaved, planar = (shaped(each, size="96x64") for each in twins("p010le", 192, 128))
    assert all(map(np.array_equal, interleaved.planes, planar.planes))
