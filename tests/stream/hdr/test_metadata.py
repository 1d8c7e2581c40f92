"""What an HDR video states about itself, in every kind of job, and what is refused."""

import json
import shutil
import subprocess
from fractions import Fraction

import av
import numpy as np
import pytest

import tonestream
from benchmarks.harness import write_hdr10
from tests.stream.hdr.patches import greys, patch_planes, stated
from tests.support.clips import WAYS, announced, converted_by, decode, ffmpeg, make_clip
from tests.support.data import SAMPLES, data_file
from tests.support.segmented import convert_both_ways, threads_cluster  # noqa: F401
from tonestream.kernels.signal import pq_to_nits
from tonestream.stream.colour.description import HDR10
from tonestream.stream.colour.hdr_metadata import LightLevels
from tonestream.stream.frame import Frame
from tonestream.stream.video.decode.hdr_metadata import read_dynamic_metadata
from tonestream.stream.video.demux.track_header import read_track_header
from tonestream.stream.video.mux import header

QUICK = {"to": "hdr10", "preset": "ultrafast"}
LEVELS = pytest.approx((1500, 600), rel=0.01)


@pytest.fixture(scope="module")
def brightening(tmp_path_factory):
    """Its brightest pixel is in the second of three seconds, and its brightest frame in the last."""
    shots = (
        greys(10, 10, 10, 100),
        greys(10, 10, 10, 1500),
        [(9, 100, 600)] * 4,
    )
    clip = [planes for nits in shots for planes in [patch_planes(nits)] * 2]
    return write_hdr10(tmp_path_factory.mktemp("hdr") / "in.mkv", clip, fps=2)


def told_by(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    return json.loads(subprocess.run([program, *map(str, arguments)], check=True, capture_output=True).stdout)


def stated_in_key_frames(path, codec):
    """Without the container, whose values a decoder would pass on as the stream's."""
    bare = path.with_suffix(".obu" if codec == "av1" else f".{codec}")
    ffmpeg("-i", path, "-c", "copy", bare)
    return [stated(frame) for frame in decode(bare, keep_all=True).frames if frame.key_frame]


@pytest.fixture(scope="module", params=["hevc.mp4", "hevc.mkv", "av1.mp4", "av1.mkv", "h264.mov", "av1.webm"])
def written(request, brightening):
    codec, path = request.param.split(".")[0], brightening.with_name(request.param)
    tonestream.convert(brightening, path, codec=codec, encoder_options={"g": "2"}, **QUICK)
    return path, codec


def test_every_key_frame_states_the_measured_light(written):
    first, *others = stated_in_key_frames(*written)
    assert (first[0], first[1:]) == (2000, LEVELS)
    assert set(others) == {first}


def test_ffprobe_reads_the_header(written):
    (stream,) = told_by("ffprobe", "-of", "json", "-show_streams", written[0])["streams"]
    tags = [
        stream[name]
        for name in ("pix_fmt", "color_transfer", "color_primaries", "color_space", "color_range")
    ]
    assert tags == ["yuv420p10le", "smpte2084", "bt2020", "bt2020nc", "tv"]
    facts = {name: value for each in stream["side_data_list"] for name, value in each.items()}
    assert (facts["max_content"], facts["max_average"]) == LEVELS
    mastering = [
        float(Fraction(facts[name]))
        for name in ("red_x", "green_y", "blue_x", "min_luminance", "max_luminance")
    ]
    assert mastering == pytest.approx([0.708, 0.797, 0.131, 0.005, 2000])
    assert "title" not in stream.get("tags", {})


def test_mediainfo_reads_it_as_hdr10(written):
    video = told_by("mediainfo", "--Output=JSON", written[0])["media"]["track"][1]
    assert "HDR10" in video["HDR_Format_Compatibility"]
    assert (video["transfer_characteristics"], video["MasteringDisplay_ColorPrimaries"]) == ("PQ", "BT.2020")
    assert tuple(float(video[name].split()[0]) for name in ("MaxCLL", "MaxFALL")) == LEVELS
    assert (
        video.get("MaxCLL_Original", video["MaxCLL"]).split()[0] == video["MaxCLL"].split()[0]
    )  # The stream's.


@pytest.mark.parametrize("way", WAYS)
def test_every_kind_of_job_measures_all_of_the_video(brightening, tmp_path, way):
    converted_by(way, brightening, tmp_path / "out.mp4", peak=2000, **QUICK)
    assert {(each[0], each[1:] == LEVELS) for each in stated_in_key_frames(tmp_path / "out.mp4", "hevc")} == {
        (2000, True)
    }


def test_a_cluster_gives_what_one_pass_does(brightening, tmp_path, threads_cluster):  # noqa: F811
    options = {"operator": "auto", "to": "hdr10", "peak": 600, "codec": "ffv1"}
    convert_both_ways(brightening, tmp_path, cluster=threads_cluster, segment=1, **options)
    one, segmented = (stated(decode(tmp_path / f"{name}.mkv").frames[0]) for name in ("one", "segmented"))
    assert one == segmented
    assert one[:2] == (600, 600)


def test_a_stream_that_cannot_be_amended_states_a_bound(brightening, tmp_path):
    tonestream.convert(brightening, tmp_path / "out.ts", peak=600, **QUICK)
    assert stated(decode(tmp_path / "out.ts").frames[0]) == (600, 600, 0)


def test_the_sources_mastering_display_is_kept_with_its_light(tmp_path):
    display = (
        "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(40000000,50):log-level=none"
    )
    source = make_clip(tmp_path / "in.mp4", "-c:v", "libx265", "-x265-params", display, seconds=0.1)
    tonestream.convert(source, tmp_path / "out.mkv", **QUICK)
    before, after = (decode(path).frames[0].side_data for path in (source, tmp_path / "out.mkv"))
    values = [np.frombuffer(bytes(each["MASTERING_DISPLAY_METADATA"]), "i4")[:20] for each in (before, after)]
    assert values[1][::2] / values[1][1::2] == pytest.approx(values[0][::2] / values[0][1::2])


def test_a_sequence_and_hlg_are_tagged_too(tmp_path):
    for to in ("hdr10", "hlg"):
        tonestream.convert(SAMPLES / "room.exr", tmp_path / f"{to}.mp4", size="96x64", **QUICK | {"to": to})
    assert b"mdcv" in (tmp_path / "hdr10.mp4").read_bytes()
    frame = decode(tmp_path / "hlg.mp4").frames[0]
    assert (frame.color_trc, frame.color_primaries, frame.format.name) == (18, 9, "yuv420p10le")
    assert "CONTENT_LIGHT_LEVEL" not in frame.side_data
    tonestream.convert(tmp_path / "hlg.mp4", tmp_path / "back.mp4", **QUICK)
    assert stated(decode(tmp_path / "back.mp4").frames[0])[0] == 1000


def test_a_users_own_values_are_not_doubled(brightening, tmp_path):
    tonestream.convert(
        brightening, tmp_path / "out.hevc", encoder_options={"x265-params": "max-cll=900,90"}, **QUICK
    )
    assert stated(decode(tmp_path / "out.hevc").frames[0])[1:] == (900, 90)


@pytest.mark.parametrize("nits", [256, 512, 1024])
def test_levels_with_zero_bytes_fit_their_place(tmp_path, monkeypatch, nits):
    monkeypatch.setattr(LightLevels, "of", lambda *_: LightLevels(nits, 1))
    monkeypatch.setattr(header, "_CHUNK_BYTES", 7)
    source = write_hdr10(tmp_path / "in.mkv", [patch_planes(greys(1, 2, 3, 4))])
    tonestream.convert(source, tmp_path / "out.mp4", **QUICK)
    assert stated_in_key_frames(tmp_path / "out.mp4", "hevc") == [
        (1000 if nits < 1000 else 2000, nits + 1, 1)
    ]


@pytest.mark.parametrize("chroma_shape", [(9, 13), (9, 7), (5, 7)])
def test_light_levels_are_those_of_each_pixels_brightest_channel(chroma_shape):
    random = np.random.default_rng(0)
    planes = (
        random.integers(64, 700, (9, 13), np.uint16),
        *random.integers(400, 620, (2, *chroma_shape), np.uint16),
    )
    y, cb, cr = (
        plane.repeat(1 + (len(plane) < 9), 0).repeat(1 + (plane.shape[1] < 13), 1)[:9, :13]
        for plane in planes
    )
    components = (np.dstack((y, cb, cr)) - (64, 512, 512)) / (876, 896, 896)
    nits = pq_to_nits((components @ np.linalg.inv(HDR10.rgb_to_components()).T).max(axis=2).clip(0, 1))
    padded = Frame(tuple(plane << 6 for plane in planes), HDR10, 10, padding_bits=6)  # As a GPU's canvas is.
    assert LightLevels.of(padded, 10_000) == LightLevels.of(Frame(planes, HDR10, 10), 10_000)
    assert LightLevels.of(Frame(planes, HDR10, 10), 10_000) == pytest.approx(
        (nits.max(), nits.mean()), rel=0.005
    )


def dolby_of(path, frames=6):
    with av.open(str(path)) as container:
        profile = read_track_header(container.streams.video[0]).dolby_profile
        container.streams.video[0].codec_context.options = {"err_detect": "crccheck+explode"}
        decoded = zip(container.decode(video=0), range(frames), strict=False)
        return profile, [read_dynamic_metadata(frame) for frame, _ in decoded]


@pytest.mark.parametrize(
    ("name", "options", "output", "profile"),
    [
        ("dv8_sparks.mp4", {"start": 3.2032}, "out.mp4", "8.1"),
        ("dv81_black.mkv", {"segment": 0.05}, "out.mkv", "8.1"),
        ("iphone_dv84_4frames.mov", {"to": "hlg", "size": "128x"}, "out.mov", "8.4"),
    ],
)
def test_dolby_vision_stays_with_its_frames(tmp_path, name, options, output, profile):
    source = data_file(f"video/{name}")
    assert "Dolby" not in announced(source, tmp_path / output, duration=0.15, **QUICK | options)
    written_profile, written = dolby_of(tmp_path / output)
    first = round(options.get("start", 0) * 59.94)
    assert written_profile == profile
    assert len(written) >= 4
    assert (b"amve" in (tmp_path / output).read_bytes()) == (profile == "8.4")
    assert written == dolby_of(source, first + len(written))[1][first:]


@pytest.mark.parametrize(("codec", "profile"), [("hevc", "8.1"), ("av1", "10.1")])
def test_dolby_visions_bars_are_scaled_with_the_picture(tmp_path, codec, profile):
    source = data_file("video/dv8_sparks.mp4")
    tonestream.convert(source, tmp_path / "out.mp4", codec=codec, size="128x72", duration=0.1, **QUICK)
    assert dolby_of(source)[1][0].bars_px == (0, 0, 11, 11)
    written_profile, written = dolby_of(tmp_path / "out.mp4")
    assert (written_profile, [each.bars_px for each in written]) == (profile, [(0, 0, 2, 2)] * 6)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("dv8_sparks.mp4", {"peak": 600}, "light or encoding is changed"),
        ("dv8_sparks.mp4", {"exposure": 1}, "light or encoding is changed"),
        ("dv8_sparks.mp4", {"to": "hlg"}, "light or encoding is changed"),
        ("dv8_sparks.mp4", {"crop": "320:180"}, "cropped"),
        ("dv8_sparks.mp4", {"codec": "h264"}, "only HEVC or AV1"),
        ("dv5_sparks.mp4", {}, "has been applied"),
        ("dv7_two_tracks.mp4", {}, "only that of profile 8"),
        ("hdr10plus_tos_s01.h265", {}, "HDR10+ metadata is dropped"),
    ],
)
def test_dynamic_metadata_that_is_dropped_gets_a_warning(tmp_path, name, options, words):
    output = tmp_path / "out.mp4"
    assert words in announced(
        data_file(f"video/{name}"), output, size="128x", duration=0.03, **QUICK | options
    )
    profile, written = dolby_of(output)
    assert (profile, written[0].formats) == ("", ())


@pytest.mark.parametrize(
    ("output", "flags", "words"),
    [
        ("out.mp4", "--to hdr10 --bit-depth 8", "10 bits or more"),
        ("out.mkv", "--to hdr10 --codec mpeg4", "cannot write 10 bits"),
        ("out.y4m", "--to hlg", "cannot say that it is HDR"),
        ("out.avi", "--to hdr10 --codec ffv1", "cannot say that it is HDR"),
        ("out.jpg", "--to hdr10", "JPEG cannot hold HDR"),
        ("out.png", "--to hdr10 --bit-depth 10", "--bit-depth 16"),
        ("out.jpg", "--to hdr10 --gain-map", "Leave one out"),
        ("out.mp4", "--peak 600", "Add --to"),
        ("out.mp4", "--to hdr10 --peak 20", "--peak"),
        ("out.mp4", "--to hdr10 --operator att --as-published", "SDR displays"),
    ],
)
def test_what_cannot_hold_hdr_is_refused_before_the_input_is_read(cli, tmp_path, output, flags, words):
    status, _, error = cli("convert", tmp_path / "absent.mp4", tmp_path / output, *flags.split())
    assert (status, words in error, list(tmp_path.iterdir())) == (2, True, [])


def test_expand_states_its_peak_unless_it_is_asked_for_hdr10(cli, tmp_path):
    source = make_clip(tmp_path / "in.mp4", seconds=0.05, hdr=False)
    for name, flags in (("plain", ()), ("measured", ("--to", "hdr10"))):
        assert (
            cli("expand", source, tmp_path / f"{name}.mp4", "--peak", 800, "--preset", "ultrafast", *flags)[0]
            == 0
        )
    assert stated_in_key_frames(tmp_path / "plain.mp4", "hevc") == [(800, 800, 0)]
    assert 0 < stated(decode(tmp_path / "measured.mp4").frames[0])[2] < 800
