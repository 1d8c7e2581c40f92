import csv
import json

import numpy as np
import pytest
from PIL import Image

from tests.support.brackets import room
from tests.support.data import SAMPLES, data_file
from tonestream.cli import main
from tonestream.kernels.errors import UsageError
from tonestream.scores.flicker import FlickerMeter, sample_luminance, sample_stops
from tonestream.scores.fsitm import fsitm
from tonestream.scores.tmqi import tmqi
from tonestream.stream.stills.read import read_still

EXR, CLIP = SAMPLES / "room.exr", SAMPLES / "room_hdr10.mp4"


def toned(light):
    return 255 * (light / (light + 0.4)) ** (1 / 2.2)


def run(*words):
    return main([*map(str, words), "--quiet"])


def scores(capsys, *words):
    assert run("score", *words, "--json") == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("scene", ["AtriumNight", "belgium", "cathedral", "memorial", "vinesunset"])
def test_both_indices_match_their_authors_figures(scene):
    with data_file("metrics/expected.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if scene in row["hdr"]]
    hdr = read_still(data_file(rows[0]["hdr"])).frame.to_rgb()
    for row in rows:
        sdr = read_still(data_file(row["ldr"])).frame.to_rgb()
        assert tmqi(hdr, sdr) == pytest.approx([float(row[key]) for key in "QSN"], abs=0.001)
    if scene != "cathedral":  # Its size is slow to transform, and belgium covers odd sides.
        assert fsitm(hdr, sdr) == pytest.approx([float(row[f"FSITM_{key}"]) for key in "RGB"], abs=0.001)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (7, 5), (64, 48)])
@pytest.mark.parametrize("fill", [None, 0.0, 3.0, -1.0, np.nan, np.inf])
def test_small_flat_and_broken_pictures_score_from_zero_to_one(shape, fill):
    light = room()[: shape[0], : shape[1]].copy()
    codes = toned(light)
    if fill is not None:
        light[:] = fill
    assert all(0 <= value <= 1 for value in (*tmqi(light, codes), *fsitm(light, codes)))


def test_a_flat_picture_shown_flat_is_faithful_but_not_natural():
    light, codes = np.full((33, 44, 3), 5.0), np.full((33, 44, 3), 116)
    assert tmqi(light, codes)[1:] == pytest.approx((1, 0), abs=1e-4)
    assert fsitm(light, codes) == (1, 1, 1)


def test_a_negative_has_no_structure():
    assert tmqi(room(), 255 - toned(room())).structure == 0
    assert max(fsitm(room(), 255 - toned(room()))) < 0.2


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_unit_of_light_does_not_matter(unit):
    assert tmqi(room() * np.float32(unit), toned(room())) == pytest.approx(
        tmqi(room(), toned(room())), abs=0.001
    )


def test_sizes_must_match():
    with pytest.raises(UsageError, match="one size"):
        tmqi(room(), room()[1:])


def flicker_of(pairs):
    meter = FlickerMeter()
    for light, codes in pairs:
        meter.add(sample_stops(light), sample_luminance(codes))
    assert len(meter.steps) == len(pairs) - 1
    return meter.mean


def test_a_fixed_curve_does_not_flicker_through_a_pan_and_a_fade():
    frames = [room()[:, 4 * index : 200 + 4 * index] * 0.9**index for index in range(12)]
    assert flicker_of([(light, toned(light)) for light in frames]) < 0.2  # Colour leaves about 0.1.


def test_flicker_is_the_step_in_codes():
    assert flicker_of([(room(), toned(room()) + 3 * (index % 2)) for index in range(6)]) == pytest.approx(3)


def test_a_change_of_contrast_is_flicker_though_the_mean_holds():
    codes = toned(room())
    assert flicker_of([(room(), codes), (room(), 1.1 * codes - 0.1 * sample_luminance(codes).mean())]) > 3


def test_score_of_a_picture(tmp_path, capsys):
    assert run("convert", EXR, tmp_path / "out.png") == 0
    found = scores(capsys, EXR, tmp_path / "out.png")
    light, codes = read_still(EXR).frame.to_rgb(), np.asarray(Image.open(tmp_path / "out.png"))
    assert [found[key] for key in ("tmqi", "structure", "naturalness")] == pytest.approx(
        tmqi(light, codes), abs=1e-4
    )
    assert 0.7 < found["fsitm"] == found["fsitm_rgb"][1]
    assert found["tmqi_fsitm"] == pytest.approx((found["tmqi"] + found["fsitm"]) / 2)
    assert "flicker" not in found


def test_score_of_a_video_skips_the_cut_and_sees_flicker(tmp_path, capsys):
    part = ["--start", "1.75", "--duration", "0.5"]
    common = [*part, "--size", "320x180", "--operator", "att"]
    assert run("convert", CLIP, tmp_path / "out.mkv", "--codec", "ffv1", *common) == 0
    steady = scores(capsys, CLIP, tmp_path / "out.mkv", *part, "--every", 6)
    assert (steady["frames"], steady["scored_frames"], steady["cuts"]) == (12, 2, [6])
    assert steady["flicker_peak"] < 1 and steady["tmqi"] > 0.85
    assert "scaled to match" in steady["warnings"][0]

    assert run("convert", CLIP, tmp_path / "%02d.png", *common) == 0
    last = sorted(tmp_path.glob("*.png"))[-1]
    Image.open(last).point(lambda code: max(code - 8, 0)).save(last)
    jumpy = scores(capsys, CLIP, tmp_path / "%02d.png", "--start", "1.75")
    assert (jumpy["flicker_peak_frame"], jumpy["flicker_peak"]) == (11, pytest.approx(8, abs=1))
    assert "ends first" in jumpy["warnings"][-1]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("square.png", EXR, "HDR source first"),
        (EXR, "square.png", "is 1280×720, but"),
        (EXR, "absent.png", "absent.png"),
    ],
)
def test_a_wrong_pair_gets_a_message(tmp_path, capsys, first, second, message):
    Image.new("RGB", (16, 16)).save(tmp_path / "square.png")
    assert run("score", tmp_path / first, tmp_path / second) == 1
    assert message in capsys.readouterr().err
