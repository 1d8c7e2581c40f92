"""The picture of a converted video: colour, shape and encoding."""

import os
import struct
import subprocess

import av
import numpy as np
import pytest

import tonestream
from tests.support.clips import PQ_TAGS, TONESTREAM, WAYS, converted_by, decode, ffmpeg, make_clip, shown
from tests.support.data import SAMPLES, data_file
from tests.support.systems import needs_linux
from tonestream.stream.jobs.probe import probe
from tonestream.stream.options import InputOptions, Options

LOSSLESS = {"codec": "ffv1"}


def converted(source, target, **options):
    tonestream.convert(source, target, overwrite=True, **options)
    return target


def difference(first, second, **arguments):
    return np.abs(shown(first, **arguments) - shown(second, **arguments)).mean()


@pytest.mark.parametrize(
    ("name", "codec", "bit_depth", "expected"),
    [
        ("a.mp4", None, None, ("h264", "yuv420p")),
        ("a.MOV", "h264", 10, ("h264", "yuv420p10le")),
        ("a.mp4", "hevc", None, ("hevc", "yuv420p")),
        ("a.mkv", "hevc", 10, ("hevc", "yuv420p10le")),
        ("a.mp4", "av1", None, ("av1", "yuv420p")),
        ("a.webm", "av1", 10, ("av1", "yuv420p10le")),
        ("a.webm", None, None, ("vp9", "yuv420p")),
        ("a.mov", "prores", None, ("prores", "yuv422p10le")),
        ("a.mkv", "ffv1", None, ("ffv1", "yuv420p")),
        ("a.mkv", "ffv1", 10, ("ffv1", "yuv420p10le")),
        ("a.ts", None, None, ("h264", "yuv420p")),
        ("a.mkv", "mpeg2video", None, ("mpeg2video", "yuv420p")),
    ],
)
def test_codecs_give_the_same_tagged_picture(tmp_path, pq_clip, capfd, name, codec, bit_depth, expected):
    result = decode(converted(pq_clip, tmp_path / name, codec=codec, bit_depth=bit_depth))
    assert capfd.readouterr() == ("", "")
    frame = result.frames[0]
    assert (result.streams[0][1], frame.format.name) == expected
    assert (frame.color_trc, frame.color_primaries, frame.colorspace, frame.color_range) == (1, 1, 1, 1)
    assert len(result.times) == 12
    assert result.audio_s == pytest.approx(0.5, abs=0.05)
    assert difference(tmp_path / name, converted(pq_clip, tmp_path / "exact.mkv", **LOSSLESS)) < 6


@pytest.mark.parametrize("source", [SAMPLES / "room_hdr10.mp4", "video/iphone_dv84_4frames.mov"])
def test_no_hdr_side_data_is_left(tmp_path, source):
    source = data_file(source) if isinstance(source, str) else source
    frame = decode(converted(source, tmp_path / "a.mp4", codec="hevc", duration=0.1, size="128x")).frames[0]
    assert {kind.name for kind in frame.side_data.keys()} <= {"SEI_UNREGISTERED", "DISPLAYMATRIX"}  # noqa: SIM118


@pytest.mark.parametrize(
    "pixel_format",
    [
        "yuv420p",
        "yuv422p10le",
        "yuv444p12le",
        "yuv420p16le",
        "yuva444p10le",
        "yuv411p",
        "yuv440p",
        "nv12",
        "uyvy422",
        "yuv444p16be",
        "gbrp10le",
        "rgb48le",
        "bgr0",
    ],
)
@pytest.mark.parametrize("code_range", ["limited", "full"])
def test_pixel_formats_and_ranges_look_alike(tmp_path, pixel_format, code_range):
    is_rgb = pixel_format.startswith(("gbr", "rgb", "bgr"))
    gradient = (
        "-f",
        "lavfi",
        "-i",
        "gradients=s=64x48:c0=0x504030:c1=0x708890:n=2:x0=0:y0=0:x1=63:y1=47:d=0.04",
    )
    tags = {"transfer": "pq", "primaries": "bt2020", "matrix": "bt2020", **LOSSLESS}

    def result(name, layout, its_range):
        chain = f"scale=out_color_matrix=bt2020:out_range={its_range},format={layout}"
        ffmpeg(*gradient, "-vf", chain, "-c:v", "rawvideo", tmp_path / f"{name}.nut")
        return converted(tmp_path / f"{name}.nut", tmp_path / f"{name}.mkv", range=its_range, **tags)

    plain = result("plain", "yuv444p16le", "limited")
    assert difference(result("other", pixel_format, "full" if is_rgb else code_range), plain) < 3


def test_grey_video_stays_grey(tmp_path):
    source = make_clip(tmp_path / "grey.mkv", "-c:v", "ffv1", filters="format=gray10le", hdr=False)
    picture = shown(converted(source, tmp_path / "a.mkv", **LOSSLESS))
    assert np.ptp(picture, axis=3).max() <= 1
    assert np.abs(picture - shown(source)).mean() < 2


def test_chroma_siting_is_read_from_the_stream(tmp_path):
    from tonestream.stream.video.source import VideoSource

    for name, siting in {"left": (0, 0.5), "topleft": (0, 0), "center": (0.5, 0.5)}.items():
        with VideoSource(
            str(make_clip(tmp_path / "a.mp4", filters=f"setparams=chroma_location={name}")),
            InputOptions(),
            print,
        ) as source:
            assert source.colour.chroma_siting == siting


def test_sdr_is_unchanged_and_says_so(tmp_path):
    tags = "setparams=color_trc=bt709:color_primaries=bt709:colorspace=bt709:range=tv"
    source = make_clip(tmp_path / "sdr.mp4", filters=tags, hdr=False)
    report = tonestream.convert(source, tmp_path / "a.mkv", **LOSSLESS)
    assert "SDR" in report.warnings[0]
    assert np.array_equal(
        decode(tmp_path / "a.mkv").frames[0].to_ndarray(), decode(source).frames[0].to_ndarray()
    )


@pytest.mark.parametrize(
    ("name", "transfer", "origin"),
    [
        ("pq_frames_bt709_stream.mp4", "pq", "frame"),
        ("hdr10plus_vp9.webm", "pq", "assumed from its HDR metadata"),
        ("vp9p2_roadtrip.webm", "pq", "assumed from its BT.2020 matrix at 10 bits"),
        ("untagged_odd_444_10bit.mp4", "bt709", "assumed"),
        ("dv5_sparks.mp4", "pq", "Dolby Vision metadata"),
        ("dv8_sparks.mp4", "pq", "frame"),
        ("iphone_dv84_4frames.mov", "hlg", "frame"),
    ],
)
def test_where_the_transfer_comes_from(name, transfer, origin):
    path = str(data_file(f"video/{name}"))
    facts = probe(path, Options())
    assert facts["colour"]["transfer"] == {"value": transfer, "from": origin}
    is_in_doubt = origin.startswith("assumed from") or name == "pq_frames_bt709_stream.mp4"
    assert any("--transfer" in warning for warning in facts["warnings"]) == is_in_doubt


def test_an_override_outranks_the_tags(pq_clip):
    assert probe(str(pq_clip), Options().having(transfer="arib-std-b67"))["colour"]["transfer"] == {
        "value": "hlg",
        "from": "override",
    }


def test_light_level_metadata_is_not_trusted(tmp_path):
    def with_metadata(parameters):
        source = make_clip(
            tmp_path / "in.mp4", "-c:v", "libx265", "-x265-params", f"log-level=none:{parameters}"
        )
        return shown(converted(source, tmp_path / "a.mkv", **LOSSLESS))

    wrong = "max-cll=1,1:master-display=G(8500,39850)B(6550,2300)R(35400,14600)WP(15635,16450)L(50,0)"
    assert np.array_equal(with_metadata(wrong), with_metadata("max-cll=10000,400"))


def test_dolby_vision_5_matches_its_hdr10_twin(tmp_path):
    for start in (0.5, 4):
        five, eight = (
            converted(
                data_file(f"video/dv{profile}_sparks.mp4"),
                tmp_path / f"{profile}.mkv",
                start=start,
                duration=0.1,
                **LOSSLESS,
            )
            for profile in (5, 8)
        )
        assert difference(five, eight, size=(640, 360), frames=6) < 6


def test_dolby_vision_without_readable_metadata_is_refused_by_name(tmp_path):
    stripped = tmp_path / "stripped.mp4"
    ffmpeg(
        "-i",
        data_file("video/dv5_sparks.mp4"),
        "-frames:v",
        5,
        "-c",
        "copy",
        "-bsf:v",
        "filter_units=remove_types=62",
        "-strict",
        "unofficial",
        stripped,
    )
    with pytest.raises(tonestream.InputError, match=r"Dolby Vision.*no readable metadata"):
        tonestream.convert(stripped, tmp_path / "a.mp4")


@pytest.mark.skipif(not av.__version__.startswith("18."), reason="a later FFmpeg knows dav1")
@pytest.mark.parametrize("flags", [(), ("-movflags", "faststart")])
def test_dolby_vision_in_av1_is_refused_for_its_true_cause(tmp_path, cli, flags):
    clip = make_clip(tmp_path / "a.mp4", "-c:v", "libaom-av1", "-cpu-used", 8, *flags, seconds=0.05)
    clip.write_bytes(clip.read_bytes().replace(b"av01", b"dav1"))
    for resume in (False, True):
        with pytest.raises(tonestream.InputError, match=r"dav1.*PyAV 19"):
            tonestream.convert(clip, tmp_path / "b.mp4", resume=resume)
    status, _, errors = cli("batch", clip, "--out-dir", tmp_path / "out")
    assert status == 1 and "dav1" in errors and "PyAV 19" in errors
    assert list(tmp_path.rglob("*.mp4*")) == [clip]


@pytest.mark.parametrize(("pixel_format", "is_piped"), [("yuv420p10le", True), ("yuv444p12le", False)])
def test_the_advice_for_untagged_deep_video_is_to_name_its_transfer(tmp_path, pixel_format, is_piped):
    clip = make_clip(
        tmp_path / "a.y4m", "-c:v", "wrapped_avframe", "-pix_fmt", pixel_format, "-strict", -1, seconds=0.1
    )
    command = [*TONESTREAM, "convert", "-" if is_piped else clip, tmp_path / "b.mp4"]
    said = subprocess.run(command, input=clip.read_bytes(), capture_output=True, check=True).stderr.decode()
    assert "--transfer" in said and "SDR already" not in said


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("name", "coding"),
    [
        ("a.y4m", ("-c:v", "wrapped_avframe", "-pix_fmt", "yuv420p10le", "-strict", -1)),
        ("a.y4m", ("-c:v", "wrapped_avframe", "-pix_fmt", "yuv444p12le", "-strict", -1)),
        ("a.mp4", ("-pix_fmt", "yuv420p10le")),  # A batch copies this one as it is.
    ],
)
def test_that_advice_is_given_in_every_way(tmp_path, name, coding, way):
    clip = make_clip(tmp_path / name, *coding, seconds=0.1, hdr=False)
    (warning,) = converted_by(way, clip, tmp_path / "b.mp4").warnings
    assert "--transfer" in warning and "SDR already" not in warning


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
@pytest.mark.parametrize(
    ("degrees", "mirror"),
    [(90, False), (180, False), (270, False), (0, True), (90, True), (180, True), (270, True)],
)
def test_rotation_and_mirroring_are_applied_exactly_once(tmp_path, suffix, degrees, mirror):
    plain, source = (
        make_clip(tmp_path / "plain.mp4", hdr=False, seconds=0.1, filters="hue=s=0"),
        tmp_path / "turned.mov",
    )
    ffmpeg("-display_rotation", degrees, *["-display_hflip"] * mirror, "-i", plain, "-c", "copy", source)
    assert difference(source, plain) > 15
    assert difference(converted(source, tmp_path / f"a.{suffix}", crf=5), source) < 2


def test_size_is_as_shown(tmp_path):
    source = tmp_path / "turned.mp4"
    ffmpeg(
        "-display_rotation",
        90,
        "-i",
        make_clip(tmp_path / "plain.mkv", filters="format=yuv422p10le"),
        "-c",
        "copy",
        source,
    )
    for name, stored in (("a.mp4", (48, 32)), ("a.mkv", (32, 48))):
        frame = decode(converted(source, tmp_path / name, size="32x")).frames[0]
        assert (frame.width, frame.height) == stored


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.mp4", {}), ("a.mkv", {}), ("a.webm", {}), ("a.mkv", LOSSLESS), ("a.mov", {"codec": "prores"})],
)
def test_non_square_pixels_keep_the_shape(tmp_path, name, options):
    converted(make_clip(tmp_path / "wide.mp4", filters="setsar=2", seconds=0.1), tmp_path / name, **options)
    with av.open(str(tmp_path / name)) as container:
        stream = container.streams.video[0]
        assert (
            stream.codec_context.width * float(stream.sample_aspect_ratio or 1) / stream.codec_context.height
            == 3
        )


def test_container_crop_is_applied(tmp_path):
    source = make_clip(tmp_path / "plain.mov", hdr=False, seconds=0.1)
    data = bytearray(source.read_bytes())
    aperture = struct.pack(">I4s8i", 40, b"clap", 64, 1, 40, 1, 8, 1, -4, 1)
    at = data.rindex(b"avcC") - 4
    data[at:at] = aperture
    for box in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        size_at = data.rindex(box, 0, at) - 4
        struct.pack_into(">I", data, size_at, struct.unpack_from(">I", data, size_at)[0] + len(aperture))
    source.write_bytes(data)
    frame = decode(converted(source, tmp_path / "a.mp4", crf=5)).frames[0]
    assert (frame.width, frame.height) == (64, 40)
    assert difference(tmp_path / "a.mp4", source) < 8


@pytest.mark.parametrize(
    ("size", "codec", "expected"),
    [
        ("97x63", "h264", (98, 64)),
        ("97x63", "ffv1", (97, 63)),
        ("1x1", "h264", (2, 2)),
        ("97x64", "prores", (98, 64)),
    ],
)
def test_odd_sizes(tmp_path, size, codec, expected):
    source = make_clip(tmp_path / "odd.mkv", "-c:v", "ffv1", size=size, seconds=0.1)
    result = converted(source, tmp_path / "a.mkv", codec=codec)
    frame = decode(result).frames[0]
    assert (frame.width, frame.height) == expected
    assert abs(shown(result).mean() - shown(converted(source, tmp_path / "b.mkv", **LOSSLESS)).mean()) < 3


def test_size_and_colour_may_change_midway(tmp_path):
    parts = [
        make_clip(tmp_path / "0.ts", hdr=False),
        make_clip(tmp_path / "1.ts", size="192x128"),
        make_clip(tmp_path / "2.ts", size="64x64"),
    ]
    (tmp_path / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    report = tonestream.convert(tmp_path / "joined.ts", tmp_path / "a.mkv", **LOSSLESS)
    assert any("size changes" in warning for warning in report.warnings)
    frames = shown(tmp_path / "a.mkv", (96, 64), 99)
    assert len(frames) == 36
    alone = shown(converted(parts[1], tmp_path / "b.mkv", size="96x64", **LOSSLESS), (96, 64))
    assert np.abs(frames[12] - alone).mean() < 2
    assert frames[-1, :, :12].max() < 8 < frames[-1, :, 20:76].mean()  # Another shape gets bars.


def test_interlaced_video_is_deinterlaced(tmp_path):
    source = tmp_path / "interlaced.mkv"
    bar = "color=black:s=96x64:r=50:d=0.4,format=yuv420p,geq='16+150*lt(abs(X-4*N-10),8)':128:128"
    ffmpeg("-f", "lavfi", "-i", f"{bar},interlace=lowpass=0,{PQ_TAGS}", "-c:v", "ffv1", source)
    report = tonestream.convert(source, tmp_path / "a.mkv", **LOSSLESS)

    def combing(path):
        return np.abs(np.diff(shown(path, (96, 64), 10)[4], axis=0)).mean()

    assert any("deinterlaced" in warning for warning in report.warnings)
    assert report.frames == 10
    assert combing(tmp_path / "a.mkv") < combing(source) / 5


@needs_linux
def test_av1_leaves_the_callers_priority_alone(pq_clip, tmp_path):
    policy = os.sched_getscheduler(0)
    tonestream.convert(pq_clip, tmp_path / "a.mp4", codec="av1")
    assert os.sched_getscheduler(0) == policy
