"""Where a file of scene light says how much light there was, a dark scene stays dark."""

import numpy as np
import pytest
from PIL import Image

import tonestream
from tests.support.brackets import room, write_with_exif
from tonestream.bracket.merge import merge_bracket
from tonestream.kernels.signal import nits_to_pq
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


@pytest.mark.parametrize("operator", ["natural", "none"])
def test_a_grey_card_has_one_code_however_bright_the_rest_is(operator):
    with tonestream.ToneMapper(operator, bit_depth=32) as video:
        for brightness in (0, 1e-3, 1, 1e3):
            light = room() * brightness
            light[:8, :8] = 0.18
            for signal in (tonestream.tonemap(light, operator, bit_depth=32), video(light)):
                assert 255 * signal[:8, :8] == pytest.approx(117.65, abs=0.05)


@pytest.mark.parametrize(
    ("operator", "settings"),
    [("att", {}), ("barladian", {}), ("levelset", {}), ("ward", {"ceiling": "sensitivity"})],
)
def test_real_luminance_gives_the_picture_of_that_many_nits(tmp_path, operator, settings):
    light, nits = room() / np.median(room()), 2.0
    write_still(tmp_path / "dim.exr", Frame.from_rgb(light, Colour(scene_nits_per_unit=nits)))
    write_still(tmp_path / "wrong.exr", Frame.from_rgb(light, Colour(scene_nits_per_unit=5000.0)))

    def converted(name, **options):
        tonestream.convert(
            tmp_path / name, tmp_path / "out.png", operator, settings=settings, overwrite=True, **options
        )
        return np.asarray(Image.open(tmp_path / "out.png"), float)

    as_pq = 255 * tonestream.tonemap(
        nits_to_pq(light * nits), operator, settings=settings, transfer="pq", bit_depth=32
    )
    assert np.abs(converted("dim.exr") - as_pq).mean() < 0.6
    assert np.abs(converted("wrong.exr", nits_per_unit=nits) - as_pq).mean() < 0.6
    assert np.abs(converted("wrong.exr") - as_pq).mean() > 1.5


@pytest.mark.parametrize("nits", [2.0, 100.0])
def test_faithful_shows_linear_light_as_it_shows_a_grade_of_that_many_nits(nits):
    """Without detail, which is measured on each source's own scale."""
    light = np.minimum(room() / np.median(room()), 10_000 / nits)  # PQ holds no more.
    plain = {"settings": {"detail": 0}, "bit_depth": 32}
    as_pq = tonestream.tonemap(nits_to_pq(light * nits), "faithful", transfer="pq", **plain)
    stated, assumed = (
        tonestream.tonemap(light, "faithful", **plain, **options) for options in ({"nits_per_unit": nits}, {})
    )
    assert 255 * np.abs(stated - as_pq).mean() < 0.1
    assert 255 * np.abs(assumed - as_pq).mean() > 5


def test_nits_per_unit_is_ignored_with_a_warning_where_light_is_not_linear(pq_clip, tmp_path):
    Image.new("RGB", (16, 16), "grey").save(tmp_path / "sdr.png")
    for source, target in ((pq_clip, "out.mp4"), (tmp_path / "sdr.png", "out.png")):
        report = tonestream.convert(source, tmp_path / target, nits_per_unit=100)
        assert sum("not linear light" in warning for warning in report.warnings) == 1
