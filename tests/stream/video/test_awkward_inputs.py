"""Each everyday flag, on each kind of input that trips converters."""

import av
import numpy as np
import pytest

import tonestream
from tests.support.clips import BEEPS, PQ_TAGS, beeps, decode, ffmpeg, shown

SECONDS, LOCATION = 3, "+48.8577+002.2950/"
# The stored size, the pixels' shape, the turn, and which frames are there.
KINDS = {
    "rotated": ("128x72", 1, 90, "1"),
    "anamorphic": ("96x72", "4/3", 0, "1"),
    "odd": ("127x73", 1, 0, "1"),
    "variable": ("128x72", 1, 0, "lt(t,1)+not(mod(n,2))"),
}


def _make(folder, kind, seconds):
    size, aspect, degrees, select = KINDS[kind]
    picture = f"testsrc2=s=128x72:r=24:d={seconds},format=yuv444p,scale=s={size},noise=alls=12:allf=t,hue=s=0"
    picture += f",setsar={aspect},select='{select}',format=yuv444p10le,{PQ_TAGS}"
    audio = BEEPS.format(seconds=seconds) + ",pan=5.1|FL=c0|FR=c0|FC=c0|BL=c0|BR=c0"
    inputs = ("-f", "lavfi", "-i", picture, "-f", "lavfi", "-i", audio, "-fps_mode", "vfr")
    ffmpeg(*inputs, "-c:v", "libx264", "-preset", "ultrafast", "-c:a", "ac3", folder / "flat.mp4")
    turned = ("-display_rotation", degrees, "-i", folder / "flat.mp4")
    ffmpeg(*turned, "-c", "copy", "-metadata", f"location={LOCATION}", folder / "in.mp4")
    return folder / "in.mp4"


@pytest.fixture(scope="module", params=KINDS)
def source(request, tmp_path_factory):
    return _make(tmp_path_factory.mktemp(request.param), request.param, SECONDS)


@pytest.fixture(scope="module")
def plain(source):
    """The conversion with no flag. FFV1 keeps an odd size."""
    tonestream.convert(source, source.with_name("plain.mkv"), codec="ffv1", audio="none")
    return source.with_name("plain.mkv")


def _shown_size(path):
    with av.open(str(path)) as container:
        frame, aspect = next(container.decode(video=0)), container.streams.video[0].sample_aspect_ratio or 1
    size = np.array([frame.width * max(aspect, 1), frame.height / min(aspect, 1)], float)
    return size[::-1] if frame.rotation % 180 else size


def _converted(source, folder, picture, **options):
    """Whatever the flag, the result has the shape and the look of `picture`, and its audio is in step."""
    output = folder / "out.mp4"
    tonestream.convert(source, output, preset="ultrafast", **options)
    assert np.divide(*_shown_size(output)) == pytest.approx(np.divide(*_shown_size(picture)), rel=0.03)
    assert np.abs(shown(output, (12, 12)) - shown(picture, (12, 12))).mean() < 6
    assert beeps(output) == pytest.approx([0.5, 1.5, 2.5], abs=0.012)
    if "max_fps" not in options:
        assert decode(output).times == pytest.approx(decode(source).times, abs=1e-3)
    return output


def test_fit(source, plain, tmp_path):
    assert sorted(_shown_size(_converted(source, tmp_path, plain, fit="64x48"))) == [36, 64]


def test_crop(source, tmp_path):
    cropped, right = tmp_path / "cropped.mp4", tmp_path / "right.mp4"
    ffmpeg("-i", source, "-vf", "crop=40:30:20:36", "-an", "-t", 0.2, "-qp", 0, cropped)
    tonestream.convert(cropped, right, crf=1)
    output = _converted(source, tmp_path, right, crop="40:30:20:36")
    assert _shown_size(output) == pytest.approx(_shown_size(right))


def test_max_fps(source, plain, tmp_path):
    times = decode(_converted(source, tmp_path, plain, max_fps=6)).times
    assert times == pytest.approx(np.arange(6 * SECONDS) / 6, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"audio_codec": "opus"}, ("opus", 6)),
        ({"audio_codec": "copy"}, ("ac3", 6)),
        ({"stereo": True}, ("aac", 2)),
    ],
)
def test_audio(source, plain, tmp_path, options, expected):
    with av.open(str(_converted(source, tmp_path, plain, **options))) as container:
        (stream,) = container.streams.audio
        assert (stream.codec_context.codec.canonical_name, stream.channels) == expected


@pytest.mark.parametrize("strip", [None, "location", "all"])
def test_strip(source, plain, tmp_path, strip):
    with av.open(str(_converted(source, tmp_path, plain, strip=strip))) as container:
        assert ("48.857" in str(container.metadata)) == (strip is None)


@pytest.mark.parametrize("kind", KINDS)
def test_bitrate(tmp_path, kind):
    source, output = _make(tmp_path, kind, 30), tmp_path / "out.mp4"
    tonestream.convert(source, output, bitrate="100k", preset="ultrafast", audio="none")
    assert _shown_size(output) == pytest.approx(_shown_size(source), abs=1)
    with av.open(str(output)) as container:
        assert 8 * sum(packet.size for packet in container.demux()) / 30 == pytest.approx(100_000, rel=0.1)
