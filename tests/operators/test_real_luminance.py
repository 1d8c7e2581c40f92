"""Where a file of scene light says how much light there was, a dark scene stays dark."""

import numpy as np
import pytest
from PIL import Image

import tonestream
from tests.support.brackets import room, write_with_exif
from tonestream.bracket.merge import merge_bracket
from tonestream.stream.colour.description import Colour
from tonestream.stream.frame import Frame
from tonestream.stream.stills.read import read_still
from tonestream.stream.stills.write import write_still


def mean_code(path):
    tonestream.convert(path, path.with_suffix(".png"))
    return np.asarray(Image.open(path.with_suffix(".png"))).mean()


def test_an_exr_with_a_white_luminance(tmp_path):
    codes = {}
    for name, nits in {"unknown": None, "day": 3000.0, "night": 0.2}.items():
        frame = Frame.from_rgb(room() / np.median(room()), Colour(scene_nits_per_unit=nits))
        write_still(tmp_path / f"{name}.exr", frame)
        codes[name] = mean_code(tmp_path / f"{name}.exr")
    assert codes["day"] == codes["unknown"]
    assert 25 < codes["night"] < codes["day"] / 2


def test_a_radiance_file_with_an_exposure(tmp_path):
    write_still(tmp_path / "plain.hdr", Frame.from_rgb(room() / np.median(room()), Colour()))
    plain, codes = (tmp_path / "plain.hdr").read_bytes(), {}
    for exposure in (1, 0.1, 1000):
        path = tmp_path / f"exposed-{len(codes)}.hdr"
        path.write_bytes(plain.replace(b"FORMAT=", f"EXPOSURE={exposure}\nFORMAT=".encode(), 1))
        codes[exposure] = mean_code(path)
    assert read_still(tmp_path / "exposed-0.hdr").frame.colour.scene_nits_per_unit is None
    assert codes[0.1] == pytest.approx(codes[1], abs=0.5)
    assert codes[1000] < codes[1] / 2


def test_a_bracket_with_time_aperture_and_iso(tmp_path):
    paths = [write_with_exif(tmp_path / f"{index}.jpg", 0.04 * 4**index, 4, 100) for index in range(3)]
    colour = merge_bracket(paths, align=False).still.frame.colour
    # 0.16 s at f/4 and ISO 100 is EV 6.64, at which a meter reads 12.5 nits.
    assert 0.18 * colour.scene_nits_per_unit == pytest.approx(12.5)
    assert colour.is_scene_light
