"""Mixing down, tracks that do not decode, and WebM for Media Source."""

import subprocess

import av
import numpy as np
import pytest

import tonestream
from tests.support.browser import browser, page  # noqa: F401
from tests.support.clips import TONESTREAM, WAYS, converted_by, decode, ffmpeg, make_clip, remux
from tonestream.stream.video.syntax.amendment import Amendment
from tonestream.stream.video.syntax.ebml import amend_tracks


def _samples(path):
    data = ffmpeg("-i", path, "-map", "a:0", "-f", "f32le", "-")
    return np.frombuffer(data, np.float32).reshape(-1, 2)


@pytest.mark.parametrize(
    ("layout", "channels", "codec", "suffix", "way"),
    [
        ("5.1", 6, "eac3", "mp4", "once"),
        ("7.1", 8, "flac", "mp4", "resume"),
        ("5.1", 6, "pcm_s16le", "webm", "batch"),
    ],
)
def test_a_downmix_keeps_the_level_of_speech_and_does_not_clip(
    tmp_path, layout, channels, codec, suffix, way
):
    """Speech in the centre for a second, and then everything at once."""
    loud = "gt(t,1)*0.95*sin(2*PI*110*t)"
    parts = [f"lt(t,1)*0.25*sin(2*PI*440*t)+{loud}" if n == 2 else loud for n in range(channels)]
    mix = ("-f", "lavfi", "-i", f"aevalsrc='{'|'.join(parts)}':c={layout}:s=48000:d=2")
    picture = make_clip(tmp_path / "picture.mkv", seconds=2, rate=2)
    ffmpeg("-i", picture, *mix, "-c:v", "copy", "-c:a", codec, tmp_path / "a.mkv")
    converted_by(way, tmp_path / "a.mkv", tmp_path / f"b.{suffix}", stereo=True)
    mixed = _samples(tmp_path / f"b.{suffix}")
    power = np.square(mixed[4800:43_200]).sum(axis=1).mean()
    assert 10 * np.log10(power / (0.25**2 / 2)) == pytest.approx(0, abs=0.5)
    assert 0.45 < np.abs(mixed).max() < 1
    assert len(mixed) / 48_000 == pytest.approx(2, abs=0.04)


def _with_dead_audio(folder, codec, tracks):
    """Its first track is noise inside whole packets."""
    clip = make_clip(folder / "whole.mkv", "-c:a", codec, audio=True)
    more = ("-map", "0:a") * (tracks - 1)
    return remux(clip, folder / "a.mkv", *more, "-bsf:a:0", "noise=amount=1", "-disposition:a:0", "default")


@pytest.mark.parametrize(("codec", "way"), [("ac3", "once"), ("flac", "resume"), ("ac3", "batch")])
def test_a_track_that_does_not_decode_is_lost_and_another_is_enabled(tmp_path, codec, way):
    report = converted_by(way, _with_dead_audio(tmp_path, codec, 2), tmp_path / "b.mp4")
    assert [warning for warning in report.warnings if warning.startswith("Stream 1") and "lost" in warning]
    with av.open(str(tmp_path / "b.mp4")) as container:
        (audio,) = container.streams.audio
        assert audio.disposition & av.stream.Disposition.default
    assert decode(tmp_path / "b.mp4").audio_s > 0.45


@pytest.mark.parametrize(("tracks", "options"), [(1, {}), (1, {"resume": True}), (2, {"audio": "1,2"})])
def test_the_job_fails_if_that_track_was_the_only_one_or_asked_for(tmp_path, tracks, options):
    source = _with_dead_audio(tmp_path, "ac3", tracks)
    with pytest.raises(tonestream.InputError, match=r"Stream 1 .* would be lost"):
        tonestream.convert(source, tmp_path / "b.mp4", **options)
    assert not list(tmp_path.glob("*b.mp4*"))
    assert tonestream.convert(source, tmp_path / "b.mp4", audio="none").frames == 12


def test_so_it_does_through_a_pipe(tmp_path):
    data = _with_dead_audio(tmp_path, "flac", 1).read_bytes()
    result = subprocess.run(
        [*TONESTREAM, "convert", "-", tmp_path / "b.mp4"], input=data, capture_output=True
    )
    assert (result.returncode, b"would be lost" in result.stderr) == (1, True)
    assert not (tmp_path / "b.mp4").exists()


def _regional(folder, codec, rate):
    """As mkvmerge writes a language with a region."""
    amendment = Amendment(languages={2: "pt-BR"})
    tags = ("-metadata:s:a", "language=por", "-metadata:s:v", f"title=x{amendment.padded_title()}x")
    clip = make_clip(folder / "a.mkv", "-c:a", codec, *tags, audio=True, seconds=1.5, rate=rate)
    with clip.open("rb+") as file:
        assert amend_tracks(file, amendment)
    return clip


def _audio_packets(path):
    with av.open(str(path)) as container:
        return [bytes(packet) for packet in container.demux(audio=0) if packet.size]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("suffix", ["webm", "mkv"])
def test_every_opus_packet_is_copied_and_the_picture_stays_in_place(tmp_path, suffix, way):
    source, output = _regional(tmp_path, "libopus", 24), tmp_path / f"b.{suffix}"
    said = " ".join(converted_by(way, source, output, preset="ultrafast").warnings)
    assert _audio_packets(output) == _audio_packets(source)
    assert decode(output).times == decode(source).times
    assert ("language pt-BR" in said, b"\x22\xb5\x9d" in output.read_bytes()) == (
        suffix == "webm",
        suffix == "mkv",
    )


_APPEND = """async bytes => {
    const video = document.createElement("video"), source = new MediaSource();
    video.src = URL.createObjectURL(source);
    await new Promise(done => source.onsourceopen = done);
    const buffer = source.addSourceBuffer('video/webm; codecs="vp9,opus"');
    buffer.appendBuffer(new Uint8Array(bytes));
    await new Promise(done => buffer.onupdateend = done);
    if (source.readyState != "open") return "refused";
    source.endOfStream();
    Object.assign(video, {muted: true, playbackRate: 8});
    await video.play();
    await new Promise(done => video.onended = video.onerror = done);
    return video.error?.message ?? video.currentTime;
}"""


@pytest.mark.parametrize(("codec", "rate", "way"), [("libopus", 24, "once"), ("aac", 60, "resume")])
def test_webm_plays_through_media_source(page, tmp_path, codec, rate, way):  # noqa: F811
    converted_by(way, _regional(tmp_path, codec, rate), tmp_path / "b.webm", preset="ultrafast")
    assert page.evaluate(_APPEND, list((tmp_path / "b.webm").read_bytes())) == pytest.approx(1.5, abs=0.1)
