"""`enhance` and `expand`, as a user runs them."""

import struct

import numpy as np
import OpenImageIO
import pytest
from PIL import Image

import tonestream
from tests.support.clips import decode, ffmpeg, make_clip, shown
from tests.support.data import SAMPLES, data_file
from tests.support.extras import needs_pyamg
from tests.support.solving import (
    LUMINANCE,
    codes_apart,
    error_stops,
    expanded,
    map_exactly,
    map_still,
    round_trip,
)
from tests.support.trials import photograph
from tonestream.stream.colour.description import SRGB
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import linear_light
from tonestream.stream.stills.read import read_still

WHITE_NITS = 203


@pytest.fixture(scope="module")
def codes():
    """A snapshot: deep shadows and a clipped window."""
    light = photograph(SAMPLES / "room.exr", 128, 72, median_nits=8) / WHITE_NITS
    return np.rint(255 * np.minimum(light, 1) ** (1 / 2.2)).astype(np.uint8)


@pytest.fixture(scope="module")
def picture(codes, tmp_path_factory):
    path = tmp_path_factory.mktemp("ordinary") / "room.png"
    Image.fromarray(codes).save(path)
    return path


@pytest.fixture(scope="module")
def clip(picture):
    path = picture.with_suffix(".mp4")
    inputs = ("-loop", 1, "-r", 24, "-i", picture, "-f", "lavfi", "-i", "sine=r=48000")
    ffmpeg(*inputs, "-t", 0.25, "-vf", "scale=out_color_matrix=bt709,format=yuv420p", "-crf", 8, path)
    return path


def enhanced(codes, **settings):
    return tonestream.tonemap(codes, "enhance", settings=settings, transfer="srgb")


def light_of(codes):
    return linear_light(Frame.from_rgb(codes, SRGB)) / WHITE_NITS


def test_enhance_lifts_shadows_and_their_detail_and_keeps_highlights(cli, codes, picture, tmp_path):
    assert cli("enhance", picture, tmp_path / "out.png", "--quiet") == (0, "", "")
    before, after = codes @ LUMINANCE, np.asarray(Image.open(tmp_path / "out.png")) @ LUMINANCE
    shadows, highlights = before < np.percentile(before, 30), before > 250
    assert after[shadows].mean() > 1.4 * before[shadows].mean()
    assert (
        np.abs(np.diff(after))[shadows[:, 1:]].mean() > 1.15 * np.abs(np.diff(before))[shadows[:, 1:]].mean()
    )
    assert after[highlights].mean() > 250


@pytest.mark.parametrize("reduction", [1, 4])
@pytest.mark.parametrize("dimming", [1, 6])
def test_enhance_keeps_white_and_black_whatever_surrounds_them(codes, dimming, reduction):
    spotted = np.tile(codes // dimming, (3, 3, 1))
    spotted[48:60, 8:20], spotted[100:140, 160:200], spotted[112:128, 172:188] = 255, 200 // dimming, 2
    result = enhanced(spotted, reduction=reduction)
    assert result[52:56, 12:16].min() >= 254
    assert result[116:124, 176:184].max() <= 7


def test_enhance_does_not_veil_dark_details_in_a_bright_region(codes):
    windowed = np.tile(codes // 3, (2, 2, 1))
    windowed[20:120, 100:220] = 225
    windowed[40:100, 130:190:12] = 90
    result = enhanced(windowed)
    assert np.abs(result[40:100, 130:190].astype(int) - windowed[40:100, 130:190]).max() <= 3
    assert result[:, :80].mean() > 1.3 * windowed[:, :80].mean()


def test_lift_sets_the_brightness(codes):
    none, some, most = (enhanced(codes, lift=lift).mean() for lift in (0, 0.5, 1))
    assert none == pytest.approx(codes.mean(), abs=6)
    assert none + 10 < some < most - 10


def test_enhance_matches_an_exact_solve(codes):
    frame = Frame.from_rgb(codes, SRGB)
    assert codes_apart(map_still(frame, "enhance")[0], map_exactly(frame, "enhance")) < 1


@needs_pyamg
def test_expand_agrees_between_the_solvers(codes):
    ours, amg = (expanded(Frame.from_rgb(codes, SRGB), solver=solver) for solver in ("multigrid", "amg"))
    assert codes_apart(*(255 * (np.maximum(light, 0) / ours.max()) ** (1 / 2.4) for light in (ours, amg))) < 1


@pytest.mark.parametrize(
    "change",
    [lambda codes: light_of(enhanced(codes)), lambda codes: expanded(Frame.from_rgb(codes, SRGB))],
    ids=["enhance", "expand"],
)
class TestBoth:
    def test_grey_stays_grey_and_colours_keep_their_chromaticity(self, codes, change):
        grey = change(np.repeat(codes[..., 1:2], 3, axis=2))
        assert (np.ptp(grey, axis=2) <= 0.03 * grey.max(axis=2) + 1e-4).all()
        before, after = (
            light / (light.sum(axis=2, keepdims=True) + 1e-9) for light in (light_of(codes), change(codes))
        )
        assert np.percentile(np.abs(after - before), 90) < 0.01

    @pytest.mark.parametrize("size", [(1, 1), (20, 30)])
    def test_flat_pictures_stay_flat_and_in_order(self, change, size):
        results = [change(np.full((*size, 3), code, np.uint8)) for code in (0, 30, 128, 255)]
        assert not results[0].any()
        assert all(np.ptp(result) <= 0.03 * result.max() for result in results)
        assert (np.diff([result.mean() for result in results]) > 0).all()
        assert results[-1].min() > 0.9

    def test_noise_in_a_flat_picture_is_not_stretched(self, change):
        noisy = np.random.default_rng(0).integers(98, 103, (40, 60, 1), np.uint8).repeat(3, axis=2)
        assert np.log(change(noisy)).std() < 2.5 * np.log(light_of(noisy)).std()


@pytest.mark.parametrize("operator", ["enhance", "expand"])
def test_a_reduced_grid_keeps_thin_titles_and_leaves_no_smudge_beside_them(codes, operator):
    titled = codes.copy()
    titled[:20], titled[-20:] = 225, 12
    titled[6:14, 20:100:9], titled[-14:-6, 20:100:9] = 8, 245
    frame = Frame.from_rgb(titled, SRGB)
    if operator == "enhance":
        signal = map_still(frame, operator, reduction=4)[0][..., 1] / 255
    else:
        signal = (expanded(frame, reduction=4)[..., 1] * WHITE_NITS / 1000) ** (1 / 2.4)
    assert signal[10, 21:100:9].min() > 0.9 * signal[1, 21:100:9].mean()
    assert signal[-10, 20:100:9].min() > 0.7


def test_enhance_lifts_video_steadily_and_keeps_its_audio(cli, clip, tmp_path):
    assert cli("enhance", clip, tmp_path / "out.mp4", "--crf", 8)[0] == 0
    result, means = decode(tmp_path / "out.mp4"), shown(tmp_path / "out.mp4", frames=6).mean(axis=(1, 2, 3))
    assert result.times == decode(clip).times
    assert result.audio_s == pytest.approx(0.25, abs=0.05)
    assert means.min() > shown(clip).mean() + 15
    assert np.ptp(means) < 0.5


@pytest.mark.parametrize(("command", "name"), [("enhance", "out.png"), ("expand", "out.exr")])
def test_hdr_input_gets_a_warning(cli, tmp_path, command, name):
    status, _, said = cli(command, SAMPLES / "room.exr", tmp_path / name, "--size", "64x")
    assert status == 0
    assert "is for ordinary pictures" in said


@pytest.mark.parametrize(
    ("name", "flags", "peak_nits"),
    [
        ("out.exr", (), 1000),
        ("out.hdr", ("--peak", 4000), 4000),
        ("out.exr", ("--set", "peak_nits=600"), 600),
    ],
)
def test_expand_takes_highlights_to_the_peak_and_leaves_shadows(
    cli, codes, picture, tmp_path, name, flags, peak_nits
):
    assert cli("expand", picture, tmp_path / name, "--quiet", *flags) == (0, "", "")
    before, after = (
        light_of(codes) @ LUMINANCE,
        OpenImageIO.ImageBuf(str(tmp_path / name)).get_pixels() @ LUMINANCE,
    )
    assert 0.8 * peak_nits < WHITE_NITS * after.max() < 1.01 * peak_nits
    shadows = (before > 0) & (before < 0.02)
    assert np.abs(np.log2(after[shadows] / before[shadows])).max() < 0.3
    assert np.corrcoef(np.log(after + 1e-4).ravel(), np.log(before + 1e-4).ravel())[0, 1] > 0.97


def test_expand_writes_hdr10_with_its_tags_and_metadata(cli, clip, codes, tmp_path):
    assert (
        cli("expand", clip, tmp_path / "out.mp4", "--peak", 1500, "--preset", "ultrafast", "--crf", 8)[0] == 0
    )
    result = decode(tmp_path / "out.mp4")
    frame = result.frames[0]
    assert result.streams == [("video", "hevc"), ("audio", "aac")]
    assert result.times == decode(clip).times
    assert frame.format.name == "yuv420p10le"
    assert (frame.color_trc, frame.color_primaries, frame.colorspace, frame.color_range) == (16, 9, 9, 1)
    mastering = struct.unpack("22i", bytes(frame.side_data.get("MASTERING_DISPLAY_METADATA")))
    assert (mastering[0] / mastering[1], mastering[18] / mastering[19]) == (0.708, 1500)
    assert struct.unpack("2I", bytes(frame.side_data.get("CONTENT_LIGHT_LEVEL")))[0] == 1500

    to_light = f"zscale=t=linear:npl={WHITE_NITS},format=gbrpf32le,zscale=p=bt709"
    data = ffmpeg("-i", tmp_path / "out.mp4", "-frames:v", 1, "-vf", to_light, "-f", "rawvideo", "-")
    green = np.frombuffer(data, np.float32).reshape(3, *codes.shape[:2])[0]
    assert WHITE_NITS * np.percentile(green, 99.5) == pytest.approx(1500, rel=0.25)
    assert 0.5 < np.median(green) / np.median(light_of(codes)[..., 1]) < 2


def test_expand_tags_other_codecs(cli, clip, tmp_path):
    assert cli("expand", clip, tmp_path / "out.mkv", "--codec", "ffv1")[0] == 0
    frame = decode(tmp_path / "out.mkv").frames[0]
    assert (frame.format.name, frame.color_trc, frame.color_primaries) == ("yuv420p10le", 16, 9)


def test_expand_turns_video_into_an_exr_sequence(cli, tmp_path):
    source = make_clip(tmp_path / "in.mp4", seconds=0.125, hdr=False)
    assert cli("expand", source, tmp_path / "out.%02d.exr")[0] == 0
    peaks = [OpenImageIO.ImageBuf(str(path)).get_pixels().max() for path in tmp_path.glob("out.*.exr")]
    assert len(peaks) == 3
    assert min(peaks) > 2


@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("out.png", (), "write EXR"),
        ("out.exr", ("--peak", 50), "--peak must be"),
        ("out.exr", ("--peak", 900, "--set", "peak_nits=900"), "Give one"),
        ("out.mp4", ("--bit-depth", 8), "10 bits"),
    ],
)
def test_expand_refuses_what_cannot_be_hdr(cli, picture, tmp_path, name, flags, said):
    status, _, message = cli("expand", picture, tmp_path / name, *flags)
    assert status == 2
    assert said in message
    assert list(tmp_path.iterdir()) == []


def test_expanding_compressed_scenes_beats_linear_scaling():
    scenes = (
        read_still(data_file(f"stills/{name}.hdr")).frame for name in ("memorial", "nave", "AtriumNight")
    )
    frames = (Frame.from_rgb(scene.to_rgb()[::4, ::4], scene.colour) for scene in scenes)
    trips = [round_trip(frame, "windowed") for frame in frames]
    ours, linear = (
        sum(error_stops(guesses[way], truth) for truth, guesses in trips)
        for way in ("expand", "linear scaling")
    )
    assert ours < linear


def test_eight_bit_hdr_is_refused_however_it_is_asked_for(cli, clip, tmp_path):
    status, _, message = cli("convert", clip, tmp_path / "out.mp4", "--operator", "expand", "--bit-depth", 8)
    assert (status, "10 bits" in message) == (2, True)
    assert list(tmp_path.iterdir()) == []
