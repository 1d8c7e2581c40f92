"""`tonestream lut`, and the preview's download, as FFmpeg and OpenColorIO read them."""

import shutil

import numpy as np
import PyOpenColorIO as ocio
import pytest

import tonestream
from tests.support.clips import ffmpeg, make_clip
from tests.support.data import SAMPLES, data_file
from tests.support.photos.camera_files import write_log_clip
from tests.support.previewing import pixels, previewing
from tonestream.operators.registry import OPERATORS, SPECIAL_OPERATORS, operator_class
from tonestream.stream.colour import cube_fit

ROOM = SAMPLES / "room_hdr10.mp4"
GLOBAL = [name for name in (*OPERATORS, *SPECIAL_OPERATORS) if operator_class(name).is_global]
LOCAL = [name for name in (*OPERATORS, "enhance", "expand") if name not in GLOBAL]


@pytest.fixture
def mean_error(cli, tmp_path, monkeypatch):
    """In 8-bit R'G'B' codes, between FFmpeg's `lut3d` and `convert`, on the first frame."""
    monkeypatch.chdir(tmp_path)  # A filter's arguments cannot hold every path.

    def measure(source, *flags):
        assert cli("lut", source, "look.cube", *flags)[0] == 0
        assert cli("convert", source, "ours.png", *flags)[0] == 0
        chain = "zscale,format=gbrp16le,lut3d=look.cube"  # `scale` makes 16-bit R'G'B' a little too dark.
        ours = pixels((tmp_path / "ours.png").read_bytes())
        data = ffmpeg("-i", source, "-frames:v", 1, "-vf", chain, "-f", "rawvideo", "-")
        theirs = np.moveaxis(np.frombuffer(data, "<u2").reshape(3, *ours.shape[:2])[[2, 0, 1]], 0, 2) / 257
        assert ours.std() > 10
        return np.abs(theirs - ours).mean()

    return measure


@pytest.mark.parametrize("operator", GLOBAL)
def test_ffmpeg_gives_what_convert_does(mean_error, operator):
    assert mean_error(ROOM, "--operator", operator) < 1.5


@pytest.mark.parametrize("operator", ["auto", "att"])
@pytest.mark.parametrize(
    "name", ["pq_cup.mp4", "hdr10plus_bike.mp4", "hlg_360p.mov", "pq_prores_meridian.mxf"]
)
def test_so_it_does_on_real_frames(mean_error, name, operator):
    assert mean_error(data_file(f"video/{name}"), "--operator", operator) < 1.5


def test_a_steep_look_is_fitted_to_the_frame_and_keeps_its_greys(mean_error, monkeypatch, tmp_path):
    ffmpeg("-i", ROOM, "-frames:v", 1, "-vf", "lutyuv=y=val/3", "-c:v", "ffv1", "-an", "dim.mkv")
    flags = ("--operator", "att", "--overwrite")
    fitted_error = mean_error("dim.mkv", *flags)
    greys = np.loadtxt(tmp_path / "look.cube", skiprows=5)[:: 1 + 33 + 33**2]
    assert np.ptp(greys, axis=1).max() == 0
    assert (np.diff(greys[:, 0]) >= 0).all()
    assert greys[[0, -1], 0] == pytest.approx([0, 1], abs=0.002)
    monkeypatch.setattr(cube_fit, "fitted", lambda rows, *_: rows)
    assert fitted_error < 0.7 * mean_error("dim.mkv", *flags)


def test_the_table_holds_the_whole_look(mean_error):
    flags = ("--operator", "att", "--set", "colour=channel", "--exposure", -1, "--saturation", 0.5)
    assert mean_error(SAMPLES / "room_hlg.mp4", *flags) < 1.5


def test_a_table_holds_faithfuls_curve_without_its_detail(cli, tmp_path):
    for detail in (0, 1):
        assert (
            cli("lut", ROOM, tmp_path / f"{detail}.cube", "--set", f"detail={detail}", "--points", 9)[0] == 0
        )
    assert np.array_equal(*(np.loadtxt(tmp_path / f"{detail}.cube", skiprows=5) for detail in (0, 1)))


def test_a_table_for_log(mean_error, tmp_path):
    tints = np.random.default_rng(0).uniform(0.2, 1, (64, 96, 3))
    clip = write_log_clip(tmp_path / "log.mkv", [tints * np.geomspace(0.003, 8, 96)[:, None]], "s-log3", True)
    assert mean_error(clip, "--transfer", "s-log3") < 1.5


def through_opencolorio(path, signals):
    ocio.ClearAllCaches()
    processor = ocio.Config.CreateRaw().getProcessor(ocio.FileTransform(str(path))).getDefaultCPUProcessor()
    return np.array([processor.applyRGB(each) for each in signals.tolist()])


@pytest.mark.parametrize("points", [2, 17, 33])
def test_opencolorio_reads_the_same_colours_at_the_points(cli, tmp_path, points):
    v_log = ("--transfer", "v-log", "--primaries", "v-gamut")  # The clip is tagged BT.2020.
    assert cli("lut", ROOM, tmp_path / "a.cube", *v_log, "--points", points)[0] == 0
    signals = np.random.default_rng(0).integers(0, points, (200, 3)) / (points - 1)
    expected = tonestream.tonemap(signals[None], transfer="v-log", bit_depth=32)[0]
    np.testing.assert_allclose(through_opencolorio(tmp_path / "a.cube", signals), expected, atol=1e-4)


def test_the_chosen_frame_decides_the_look_and_a_black_one_gets_a_warning(cli, tmp_path):
    clip = make_clip(tmp_path / "fade.mkv", seconds=1, filters="fade=in:0:12")
    said = [
        cli("lut", clip, tmp_path / f"{start}.cube", "--operator", "att", "--start", start)[2]
        for start in (0, 0.7)
    ]
    assert ["almost black" in each for each in said] == [True, False]
    dark, lit = (through_opencolorio(tmp_path / f"{start}.cube", np.full((1, 3), 0.7)) for start in (0, 0.7))
    assert lit.min() > dark.max() + 0.2


def test_a_files_name_stays_inside_the_title(cli, tmp_path):
    name = '"\nLUT_3D_SIZE 2\r\n0 0 0\\é' + "x" * 200 + ".mp4"
    try:
        source = shutil.copy(ROOM, tmp_path / name)
    except OSError:
        pytest.skip("this file system does not allow such a name")
    assert cli("lut", source, tmp_path / "a.cube", "--points", 3)[0] == 0
    lines = (tmp_path / "a.cube").read_text("ascii").splitlines()
    assert lines[3].startswith('TITLE "faithful for __LUT_3D_SIZE 2__0 0 0__x') and lines[3].count('"') == 2
    assert (lines[4], len(lines), max(map(len, lines)) <= 250) == ("LUT_3D_SIZE 3", 5 + 27, True)
    assert through_opencolorio(tmp_path / "a.cube", np.ones((1, 3))).min() > 0.99


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        *(((ROOM, "a.cube", "--operator", name), f"{name} is a local operator") for name in LOCAL),
        ((SAMPLES / "room.exr", "a.cube"), "vivid is a local operator"),
        ((ROOM, "a.mp4"), "End the name in .cube"),
        ((ROOM, "a.cube", "--points", 1), "--points"),
        ((ROOM, "a.cube", "--start", 999), "room_hdr10.mp4"),
    ],
)
def test_what_no_table_can_hold_is_refused_and_leaves_no_file(cli, tmp_path, monkeypatch, words, reason):
    monkeypatch.chdir(tmp_path)
    status, _, said = cli("lut", *words)
    assert (status, reason in said, list(tmp_path.iterdir())) == (2, True, [])


def test_an_existing_table_is_kept_unless_asked(cli, tmp_path):
    (target := tmp_path / "a.cube").write_text("mine")
    assert (cli("lut", ROOM, target)[0], target.read_text()) == (1, "mine")
    assert cli("lut", ROOM, target, "--overwrite")[0] == 0
    assert "LUT_3D_SIZE 33" in target.read_text()


def test_the_preview_offers_the_commands_table(cli, tmp_path):
    clip = make_clip(tmp_path / "one.mkv", "-frames:v", 1)
    assert cli("lut", clip, tmp_path / "a.cube", "--operator", "ward", "--exposure", -1)[0] == 0
    with previewing(clip) as preview:
        preview.picture()
        preview.control(operator="ward", exposure=-1)
        (tmp_path / "b.cube").write_bytes(preview.request("/look.cube").body)
        assert "local operator" in preview.control(operator="bilateral")["cube_refusal"]
        refused = preview.request("/look.cube")
        assert (refused.status, b"local operator" in refused.body) == (409, True)
        assert preview.snapshot().std() > 10
    command, page = (np.loadtxt(tmp_path / name, skiprows=5) for name in ("a.cube", "b.cube"))
    np.testing.assert_allclose(page, command, atol=0.5 / 255)


@pytest.mark.parametrize(("transfer", "is_hdr"), [("pq", True), ("hlg", True), ("s-log3", False)])
def test_a_table_for_hdr_is_not_offered_for_obs(cli, pq_clip, tmp_path, transfer, is_hdr):
    status, _, errors = cli("lut", pq_clip, tmp_path / "look.cube", "--transfer", transfer, "--points", 2)
    assert (status, "OBS skips" in errors) == (0, is_hdr)
