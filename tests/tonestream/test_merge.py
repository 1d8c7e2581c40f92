import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from tests.support.brackets import photograph, room, true_log_exposure, write_bracket, write_with_exif
from tests.support.data import SAMPLES, data_file
from tests.support.still_files import write_flat_avif
from tonestream.bracket.align import find_warps, largest_move_px, warp_shot
from tonestream.bracket.exposure import expose
from tonestream.bracket.merge import merge_bracket
from tonestream.bracket.radiance import radiance_map
from tonestream.bracket.response import Response, recover_response
from tonestream.bracket.shot import Shot, find_pictures, read_shots
from tonestream.bracket.times import read_times
from tonestream.cli import main
from tonestream.stream.colour.description import SRGB, Colour
from tonestream.stream.frame import Frame
from tonestream.stream.report import Report
from tonestream.stream.stills.read import read_still
from tonestream.stream.stills.still import Metadata

TIMES = [1 / 32, 1 / 8, 1 / 2, 2, 8, 32]
LUMINANCE = [0.2126, 0.7152, 0.0722]
INSIDE = np.s_[40:-40, 40:-40]  # Clear of the borders that a move brings in.


def merge(*words):
    return main(["merge", *map(str, words)])


def light_error(light, truth):
    """The 90th percentile of the relative error, whatever the scale."""
    ratio = np.log(light / truth)
    return np.percentile(np.abs(ratio - np.median(ratio)), 90)


def shot_of(codes, colour=SRGB, exposure=1.0):
    return Shot(Path("shot"), Frame.from_rgb(codes, colour), Metadata(), exposure)


@pytest.fixture
def bracket(tmp_path):
    return write_bracket(tmp_path, TIMES[1:4])


@pytest.mark.parametrize(("response", "noise_codes"), [("gamma", 0), ("srgb", 1), ("film", 1), ("linear", 1)])
def test_a_known_response_is_recovered_within_two_percent(tmp_path, response, noise_codes):
    merged = merge_bracket(write_bracket(tmp_path, TIMES, response, noise_codes), TIMES, align=False)
    levels = np.arange(10, 251)
    error = merged.response.log_exposure[:, levels] - true_log_exposure(response, levels)
    assert np.abs(np.expm1(error)).max() < 0.02
    assert light_error(merged.still.frame.to_rgb(), room()) < 0.04


def test_memorial_agrees_with_debevecs_own_map():
    folder = data_file("brackets/memorial")
    pictures = find_pictures([folder])
    ours = merge_bracket(pictures, folder / "times.tsv").still.frame.to_rgb()
    theirs = read_still(folder / "memorial.hdr").frame.to_rgb()
    inside = ~np.any(
        [(np.asarray(Image.open(path))[..., :3] == (0, 0, 255)).all(axis=2) for path in pictures], axis=0
    )
    assert np.corrcoef(np.log(ours[inside] @ LUMINANCE), np.log(theirs[inside] @ LUMINANCE))[0, 1] >= 0.99
    assert np.log2((ours[inside] @ LUMINANCE) / (theirs[inside] @ LUMINANCE)).std() < 0.12


def edge_correlations(shots):
    """Between each shot and the next. Where their edges disagree, the merged picture has ghosts."""
    edges = [ndimage.gaussian_laplace(np.log(shot.levels(1) + 8), 1)[INSIDE].ravel() for shot in shots]
    return np.diag(np.corrcoef(edges), 1)


def test_moving_the_memorial_shots_helps():
    folder = data_file("brackets/memorial")
    pictures, warn = find_pictures([folder]), Report().warn
    shots = expose(read_shots(pictures, warn), read_times(folder / "times.tsv", pictures), warn)
    moved = list(map(warp_shot, shots, find_warps(shots, 8, warn)))
    gains = edge_correlations(moved) - edge_correlations(shots)
    assert gains.mean() > 0.02 and gains.max() > 0.1 and gains.min() > -0.015

    def sharpness(shots):
        stops = np.log2(radiance_map(shots, recover_response(shots), 8).to_rgb() @ LUMINANCE)
        return np.hypot(*np.gradient(stops))[INSIDE].mean()

    assert sharpness(moved) > 1.01 * sharpness(shots)


def test_hand_held_shots_come_into_register():
    shots = expose(
        read_shots(find_pictures([data_file("brackets/unaligned")]), pytest.fail), None, pytest.fail
    )
    assert edge_correlations(shots).max() < 0.1
    aligned = list(map(warp_shot, shots, find_warps(shots, 1, pytest.fail)))
    assert edge_correlations(aligned).min() > 0.8
    # Three shots leave ripples open, and a ripple in one channel would tint the picture.
    assert np.ptp(recover_response(aligned).log_exposure[:, 30:230], axis=0).max() < 0.2


@pytest.mark.parametrize(
    ("degrees", "shift"), [(0, (0.6, -0.4)), (1.3, (7.3, -11.6)), (-7, (-30.2, 18.5)), (0.5, (125.4, 3.1))]
)
def test_shift_and_rotation_are_found_within_a_fifth_of_a_pixel(degrees, shift):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    truth = np.array([[cosine, -sine, shift[0]], [sine, cosine, shift[1]], [0, 0, 1]])
    back = np.linalg.inv(truth)[[1, 0, 2]][:, [1, 0, 2]]
    moved = np.dstack(
        [
            ndimage.affine_transform(plane, back, order=1, mode="nearest")
            for plane in np.moveaxis(room(2), 2, 0)
        ]
    )
    moved[200:260, 100:150] = 0.9  # Somebody walks in.
    shots = [shot_of(photograph(light, time, "film", 1)) for light, time in ((room(2), 0.5), (moved, 2))]
    found = find_warps(shots, 0, pytest.fail)[1]
    points = np.array([[100, 540, 100, 540], [60, 60, 300, 300], [1, 1, 1, 1]])
    assert np.abs((found @ points) / (found @ points)[2] - truth @ points).max() < 0.2


def test_tripod_shots_are_not_resampled():
    shots = [shot_of(photograph(room(2), time, "film", 1)) for time in TIMES[1:5]]
    assert all(np.array_equal(warp, np.eye(3)) for warp in find_warps(shots, 2, pytest.fail))


def test_only_the_shot_that_was_knocked_is_moved():
    knocked = ndimage.shift(room(2), (2.4, -3.1, 0), order=1, mode="nearest")
    lights = (room(2), room(2), knocked, room(2))
    shots = [
        shot_of(photograph(light, time, "film", 1)) for light, time in zip(lights, TIMES[1:], strict=False)
    ]
    warps = find_warps(shots, 2, pytest.fail)
    assert [np.array_equal(warp, np.eye(3)) for warp in warps] == [True, True, False, True]
    assert np.allclose(warps[2][:2, 2], (-3.1, 2.4), atol=0.2)


@pytest.mark.parametrize("shift_px", [0, 1.5])
def test_two_lamps_in_the_dark_and_a_scans_border_give_no_perspective(shift_px):
    generator, shots = np.random.default_rng(0), []
    light = np.full((240, 320, 3), 0.002)
    for top, left in ((90, 130), (130, 170)):
        light[top : top + 16, left : left + 16] = generator.uniform(0.1, 0.9, (16, 16, 1))
    for time, shift, border_px in ((1, 0, 6), (0.5, shift_px, 9)):
        codes = photograph(ndimage.shift(light, (0, shift, 0), order=1, mode="nearest"), time, "film", 1)
        codes[np.arange(240)[:, None] < border_px * np.linspace(0.5, 2, 320)] = (0, 0, 255)
        shots.append(shot_of(codes))
    warp = find_warps(shots, 0, pytest.fail)[1]
    assert largest_move_px(np.array([[1, 0, -shift_px], [0, 1, 0], [0, 0, 1]]) @ warp, (240, 320)) < 0.5


def test_an_unrelated_picture_is_left_in_place_with_a_warning():
    warnings = []
    warps = find_warps(
        [shot_of(photograph(light, 1)) for light in (room(), room()[::-1])], 0, warnings.append
    )
    assert np.array_equal(warps[1], np.eye(3))
    assert "too little detail" in warnings[0]


def test_linear_shots_merge_exactly_and_clipped_pixels_keep_their_bounds():
    light = np.tile(np.array([0, 0.001, 0.05, 0.5, 8, 1000])[None, :, None], 3)
    shots = [
        shot_of(np.uint16(np.rint(65535 * np.minimum(light * time, 1))), Colour(), time)
        for time in (1 / 16, 1, 16)
    ]
    merged = radiance_map(shots, Response.linear(), 1).to_rgb()
    np.testing.assert_allclose(merged, np.minimum(light, 16), rtol=0.002, atol=1e-6)


def test_exif_aperture_and_iso_count(tmp_path):
    settings = [(1 / 60, 2.8, 3200), (1 / 60, 8, 100), (1 / 60, 4, 100), (1 / 30, 4, 400), (1 / 8, 4, 200)]
    for index, setting in enumerate(settings):
        write_with_exif(tmp_path / f"{index}.jpg", *setting)
    assert merge(tmp_path, "--out", tmp_path / "out.exr") == 0
    assert light_error(read_still(tmp_path / "out.exr").frame.to_rgb(), room()) < 0.06


def test_a_response_is_saved_plotted_and_reused(tmp_path, bracket):
    saved, plot = tmp_path / "camera.json", tmp_path / "camera.svg"
    common = [*bracket, "--times", "1/8", "0,5", "2s", "--out"]
    assert merge(*common, tmp_path / "a.exr", "--save-response", saved, "--plot-response", plot) == 0
    assert len(ElementTree.parse(plot).findall("{*}polyline")) == 3
    assert merge(*common, tmp_path / "b.hdr", "--response", saved) == 0
    saved.write_text(Response.linear().to_json())
    assert merge(*common, tmp_path / "c.exr", "--response", saved) == 0
    first, again, other = (read_still(tmp_path / name).frame.to_rgb() for name in ("a.exr", "b.hdr", "c.exr"))
    assert light_error(again, first) < 0.02 < 0.2 < light_error(other, first)


def test_a_tone_mapped_picture_equals_the_converted_map(tmp_path, bracket):
    common = [*bracket, "--times", *TIMES[1:4], "--out"]
    assert (
        merge(*common, tmp_path / "direct.png", "--operator", "att")
        == merge(*common, tmp_path / "map.exr")
        == 0
    )
    assert (
        main(["convert", str(tmp_path / "map.exr"), str(tmp_path / "converted.png"), "--operator", "att"])
        == 0
    )
    assert np.array_equal(Image.open(tmp_path / "direct.png"), Image.open(tmp_path / "converted.png"))


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("shot1.png shot2.png", 1, "no exposure time in its EXIF"),
        ("shot1.png", 2, "two or more"),
        ("shot1.png absent.png --times 1 4", 1, "absent.png: cannot read"),
        ("shot1.png small.png --times 1 4", 1, "small.png is 8×8, but shot1.png is 320×180"),
        ("shot1.png room.exr --times 1 4", 1, "HDR already"),
        ("shot1.png shot2.png --times 8 2", 1, "1/250 is not written 250"),
        ("shot1.png shot2.png --times 1 1", 1, "same exposure"),
        ("shot1.png shot2.png --times 1", 2, "1 time for 2 pictures"),
        ("small.png small.png --times 1 2", 1, "too little of the scene"),
        ("shot1.png shot2.png --times 1 4 --response small.png", 1, "not a response file"),
        ("shot1.png shot2.png --times 1 4 --response newer.json", 1, "version 2"),
        ("shot1.png shot2.png --times 1 4 --save-response newer.json", 1, "--overwrite"),
        ("shot1.png shot2.png --times 1 4 --save-response shot1.png --overwrite", 1, "also the input"),
        ("shot1.png shot2.png --times 1 4 --save-response out.exr", 2, "of their own"),
        ("shot1.png shot2.png --times 1 4 --operator att", 2, "not tone-mapped"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_nothing(
    tmp_path, bracket, monkeypatch, capsys, words, status, message
):
    monkeypatch.chdir(tmp_path)
    Image.new("RGB", (8, 8), "grey").save("small.png")
    Path("room.exr").write_bytes((SAMPLES / "room.exr").read_bytes())
    Path("newer.json").write_text(json.dumps({"format": "tonestream-response", "version": 2}))
    before = set(tmp_path.iterdir())
    assert merge(*words.split(), "--out", "out.exr", "--quiet") == status
    assert message in capsys.readouterr().err
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("words", "message"),
    [("--size 60000x60000", "above the limit"), ("--operator expand", "written as sRGB")],
)
def test_a_picture_that_convert_refuses_is_refused(tmp_path, bracket, capsys, monkeypatch, words, message):
    monkeypatch.setattr(Image.Image, "resize", None)  # A missed limit must not fill the memory.
    common = [*bracket, "--times", *TIMES[1:4], "--no-align", "--out", tmp_path / "out.png"]
    assert merge(*common, *words.split()) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out.png").exists()


@pytest.mark.parametrize("layout", ["gray10le", "gbrp12le", "yuv444p10le"])
@pytest.mark.parametrize("full_range", [False, True])
def test_levels_do_not_depend_on_how_codes_are_stored(tmp_path, layout, full_range):
    path = write_flat_avif(tmp_path / "a.avif", 0.8, layout, full_range)
    assert read_shots([path], print)[0].levels(1) == pytest.approx(204, abs=1)
