"""Timestamps, trimming, audio and the other streams of a converted video."""

import re
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tonestream
from tests.support.clips import PQ_TAGS, decode, ffmpeg, make_clip, shown
from tests.support.data import SAMPLES, data_file, data_names
from tonestream.stream.video.demux.timeline import timed_frames

QUICK = {"preset": "ultrafast", "overwrite": True}
SUBTITLES = (
    "1\n00:00:00,200 --> 00:00:01,600\nFirst <i>line</i>\n\n2\n00:00:02,000 --> 00:00:02,900\nSécond\n"
)
CHAPTERS = ";FFMETADATA1\ntitle=A film\n" + "".join(
    f"[CHAPTER]\nTIMEBASE=1/1000\nSTART={1000 * n}\nEND={1000 * n + 1000}\ntitle=Part {n}\n" for n in range(3)
)


@pytest.mark.parametrize("name", data_names("video", "*.*"))
def test_the_start_of_every_real_clip_converts(tmp_path, name):
    if "no_decoder" in name:
        pytest.skip("it is refused, as test_picture.py checks")
    source, target = data_file(name), tmp_path / "a.mp4"
    report = tonestream.convert(source, target, size="96x", duration=0.15, **QUICK)
    assert len(decode(target).times) == report.frames > 0


@pytest.mark.parametrize(
    "name", ["iphone_dv84_4frames.mov", "iphone_dv84_editlist.mp4", "pq_truehd_pgs.mkv", "hlg_h264_8bit.ts"]
)
def test_real_clips_keep_frames_times_and_audio(tmp_path, name):
    before = decode(data_file(f"video/{name}"))
    report = tonestream.convert(data_file(f"video/{name}"), tmp_path / "a.mp4", size="96x", **QUICK)
    after = decode(tmp_path / "a.mp4")
    assert np.subtract(after.times, after.times[0]) == pytest.approx(
        np.subtract(before.times, before.times[0]), abs=0.001
    )
    assert after.audio_s == pytest.approx(before.audio_s, abs=0.05)
    assert not any("damaged" in warning or "cut off" in warning for warning in report.warnings)


def test_cuts_are_reported():
    assert tonestream.convert(SAMPLES / "room_hdr10.mp4", "-", format="null").cuts == [48]
    assert tonestream.convert(SAMPLES / "room_hlg.mp4", "-", format="null").cuts == []
    assert tonestream.convert(data_file("video/dv8_sparks.mp4"), "-", format="null").cuts == [197]
    assert tonestream.convert(data_file("video/pq_av1_portrait.mp4"), "-", format="null").cuts == []


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "webm"])
def test_variable_rate_and_a_late_start_keep_their_times(tmp_path, suffix):
    uneven = "settb=1/90000,setpts='(0.25+N/24+0.013*mod(N*N,3)+0.7*gt(N,20))/TB'"
    timing = ("-fps_mode", "passthrough", "-enc_time_base", "1/90000")
    source = make_clip(tmp_path / "vfr.mkv", *timing, filters=uneven, seconds=1)
    tonestream.convert(source, tmp_path / f"a.{suffix}")
    assert decode(tmp_path / f"a.{suffix}").times == pytest.approx(decode(source).times, abs=0.001)


def test_a_raw_stream_is_timed_by_fps(tmp_path):
    report = tonestream.convert(make_clip(tmp_path / "raw.h264"), tmp_path / "a.mp4", fps="29.97", start=0.1)
    assert decode(tmp_path / "a.mp4").times == pytest.approx(np.arange(3, 12) * 1001 / 30000 - 0.1, abs=0.001)
    assert any("lack timestamps" in warning for warning in report.warnings)


@pytest.mark.parametrize("duration", [0.3, 60])
@pytest.mark.parametrize(("name", "flags"), [("raw.h264", ()), ("streamed.mkv", ("-live", 1))])
def test_a_file_that_states_no_length_is_not_called_cut_off(tmp_path, name, flags, duration):
    ffmpeg("-i", make_clip(tmp_path / "whole.mp4"), "-an", "-c", "copy", *flags, tmp_path / name)
    report = tonestream.convert(tmp_path / name, tmp_path / "a.mp4", duration=duration)
    assert not any("cut off" in warning for warning in report.warnings)


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(st.lists(st.none() | st.integers(-50, 500), max_size=20))
def test_any_timestamps_become_rising_ones(stamps):
    frames, warnings = [SimpleNamespace(pts=pts, duration=0) for pts in stamps], []
    timed = list(timed_frames(frames, Fraction(1, 100), Fraction(1, 25), warnings.append))
    times = [time for _, time, _ in timed]
    assert [id(frame) for frame, _, _ in timed] == [id(frame) for frame in frames]
    assert times == sorted(set(times))
    assert all(duration > 0 for _, _, duration in timed)
    is_sound = None not in stamps and stamps == sorted(set(stamps))
    assert bool(warnings) != is_sound
    assert not is_sound or times == [Fraction(pts, 100) for pts in stamps]


def _flash_and_beep(path, seconds, *arguments):
    """Every 10 s, from 1 s on, both at once. The frame rate varies."""
    frames = "select='not(mod(n,5))+eq(mod(n,20),7)*gt(mod(t,10),2)'"
    flash = "geq='if(between(mod(T,10),0.99,1.2),200,30)':128:128"
    video = f"color=s=16x16:r=10:d={seconds},{frames},format=yuv420p,{flash},{PQ_TAGS}"
    audio = f"aevalsrc='between(mod(t,10),1,1.2)*sin(2*PI*500*t)':s=8000:d={seconds}"
    inputs = ("-f", "lavfi", "-i", video, "-f", "lavfi", "-i", audio)
    ffmpeg(*inputs, "-fps_mode", "passthrough", "-c:v", "libx264", "-g", 25, *arguments, path)
    return path


def _flashes_and_beeps(path):
    flashes, beeps = [], []
    with av.open(str(path)) as container:
        for frame in container.decode(video=0, audio=0):
            if isinstance(frame, av.VideoFrame):
                flashes += [frame.time] if frame.to_ndarray()[:16].mean() > 128 else []
                continue
            samples = frame.to_ndarray()[0]
            loud = np.flatnonzero(np.abs(samples) > (0.3 if samples.dtype.kind == "f" else 10_000))
            if loud.size and (not beeps or frame.time > beeps[-1] + 1):
                beeps.append(frame.time + loud[0] / frame.sample_rate)
    return np.array(flashes), np.array(beeps)


@pytest.fixture(scope="module")
def ten_minutes(tmp_path_factory):
    return _flash_and_beep(tmp_path_factory.mktemp("sync") / "long.mkv", 612, "-c:a", "flac")


@pytest.mark.parametrize(
    ("name", "trim", "first_s", "count"),
    [
        ("a.mp4", {}, 1, 62),
        ("a.mp4", {"start": "9:53.3"}, 7.7, 2),
        ("a.mkv", {"start": 300.75, "duration": 25}, 0.25, 3),
        ("a.webm", {"start": 594, "duration": 9}, 7, 1),  # Its audio is re-encoded.
    ],
)
def test_audio_stays_with_the_picture(tmp_path, ten_minutes, name, trim, first_s, count):
    tonestream.convert(ten_minutes, tmp_path / name, **trim, **QUICK)
    flashes, beeps = _flashes_and_beeps(tmp_path / name)
    assert flashes == pytest.approx(first_s + 10 * np.arange(count), abs=0.002)
    assert beeps == pytest.approx(flashes, abs=0.02)


def test_a_transport_stream_is_trimmed_and_its_clock_jumps_are_closed(tmp_path):
    part = _flash_and_beep(tmp_path / "part.ts", 50, "-c:a", "aac", "-ar", 48000)
    (tmp_path / "joined.ts").write_bytes(part.read_bytes() * 2)
    for source, trim, count in ((tmp_path / "joined.ts", {}, 10), (part, {"start": 35}, 1)):
        tonestream.convert(source, tmp_path / "a.mp4", **trim, **QUICK)
        flashes, beeps = _flashes_and_beeps(tmp_path / "a.mp4")
        assert len(flashes) == count
        assert flashes[-1] < 100
        assert beeps == pytest.approx(flashes, abs=0.02)


@pytest.mark.parametrize("open_gop", [0, 1])
def test_a_trim_starts_on_the_right_frame(tmp_path, open_gop):
    source = make_clip(
        tmp_path / "a.mp4", "-g", 12, "-x264-params", f"open-gop={open_gop}", seconds=2, hdr=False
    )
    report = tonestream.convert(source, tmp_path / "b.mkv", start=23 / 24, duration=0.25, codec="ffv1")
    assert report.frames == 6
    errors = np.abs(shown(source, frames=48) - shown(tmp_path / "b.mkv")).mean(axis=(1, 2, 3))
    assert errors.argmin() == 23


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    folder = tmp_path_factory.mktemp("film")
    (folder / "a.srt").write_text(SUBTITLES, encoding="utf-8")
    (folder / "chapters.txt").write_text(CHAPTERS)
    (folder / "font.ttf").write_bytes(b"not really a font")
    inputs = (
        "-i",
        make_clip(folder / "plain.mkv", "-c:a", "flac", seconds=3, audio=True),
        "-i",
        folder / "a.srt",
        "-i",
        folder / "chapters.txt",
    )
    streams = (
        "-map",
        "0",
        "-map",
        "0:a",
        "-map",
        "1",
        "-map_metadata",
        2,
        "-c",
        "copy",
        "-c:a:1",
        "wavpack",
        "-ac:a:1",
        6,
    )
    tags = (
        "-metadata:s:a:0",
        "language=fra",
        "-metadata:s:a:1",
        "language=deu",
        "-metadata:s:a:1",
        "title=Kommentar",
    )
    more = (
        "-disposition:a:0",
        0,
        "-disposition:a:1",
        "default",
        "-disposition:s:0",
        "forced",
        "-metadata",
        "creation_time=2020-02-03T04:05:06Z",
    )
    ffmpeg(
        *inputs,
        *streams,
        *tags,
        *more,
        "-attach",
        folder / "font.ttf",
        "-metadata:s:t",
        "mimetype=font/ttf",
        folder / "film.mkv",
    )
    return folder / "film.mkv"


def _subtitles(path):
    text = ffmpeg("-i", path, "-map", "0:s:0", "-f", "srt", "-").decode()
    return re.sub(r"\r|</?font[^>]*>", "", text).strip()  # MP4 states a size for the whole track.


@pytest.mark.parametrize(
    ("name", "streams", "warnings"),
    [
        ("a.mkv", ["h264", "flac", "wavpack", "subrip"], 0),
        ("a.mp4", ["h264", "aac", "aac", "mov_text"], 4),
        ("a.webm", ["vp9", "opus", "opus", "webvtt"], 4),
    ],
)
def test_everything_beside_the_picture_is_kept_or_warned_of(tmp_path, film, name, streams, warnings):
    events = []

    class Listener(tonestream.Observer):
        def warn(self, message):
            events.append("warning")

        def begin(self, total_frames):
            events.append("begin")

    tonestream.convert(film, tmp_path / name, observer=Listener())
    assert events == ["warning"] * warnings + ["begin"]
    assert [codec for _, codec in decode(tmp_path / name).streams[:4]] == streams
    assert _subtitles(tmp_path / name) == SUBTITLES.strip()
    with av.open(str(tmp_path / name)) as container:
        audio = container.streams.audio
        assert [
            (stream.language, bool(stream.disposition & 1), stream.codec_context.channels) for stream in audio
        ] == [
            ("fra", False, 1),
            ("deu", True, 6),
        ]
        assert "Kommentar" in audio[1].metadata.values()
        assert container.metadata["title"] == "A film"
        assert container.metadata["creation_time"].startswith("2020-02-03T04:05:06")
        assert [chapter["metadata"]["title"] for chapter in container.chapters()] == [
            "Part 0",
            "Part 1",
            "Part 2",
        ]
        assert [stream.data for stream in container.streams.attachments] == [b"not really a font"] * (
            name == "a.mkv"
        )


def test_mp4_subtitles_are_re_encoded_for_matroska(tmp_path, film):
    tonestream.convert(film, tmp_path / "a.mp4", **QUICK)
    tonestream.convert(tmp_path / "a.mp4", tmp_path / "b.mkv", **QUICK)
    assert "00:00:02,000 --> 00:00:02,900\n" in _subtitles(tmp_path / "b.mkv")
    assert "Sécond" in _subtitles(tmp_path / "b.mkv")


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4"])
def test_a_trim_keeps_subtitles_and_chapters_in_step(tmp_path, film, name):
    tonestream.convert(film, tmp_path / name, start=1.25, duration=1.25)
    expected = (
        "1\n00:00:00,000 --> 00:00:00,350\nFirst <i>line</i>\n\n2\n00:00:00,750 --> 00:00:01,250\nSécond"
    )
    assert _subtitles(tmp_path / name) == expected
    with av.open(str(tmp_path / name)) as container:
        starts = [
            (chapter["metadata"]["title"], chapter["start"] * chapter["time_base"])
            for chapter in container.chapters()
        ]
    assert starts == [("Part 1", 0), ("Part 2", 0.75)]


def test_streams_can_be_chosen(tmp_path, film):
    tonestream.convert(film, tmp_path / "a.mkv", audio="deu", subtitles="none", **QUICK)
    assert [codec for _, codec in decode(tmp_path / "a.mkv").streams if codec] == ["h264", "wavpack"]
    for wrong in ({"audio": "9"}, {"video_track": 1}):
        with pytest.raises(tonestream.UsageError):
            tonestream.convert(film, tmp_path / "b.mkv", **wrong)


def test_cover_art_and_tracks_without_a_decoder_do_not_fail_the_job(tmp_path, pq_clip):
    source = tmp_path / "covered.mp4"
    cover = ("-f", "lavfi", "-i", "color=s=320x320:d=0.04")
    ffmpeg(
        *cover,
        "-i",
        pq_clip,
        "-map",
        0,
        "-map",
        1,
        "-c",
        "copy",
        "-c:v:0",
        "png",
        "-disposition:v:0",
        "attached_pic",
        source,
    )
    report = tonestream.convert(source, tmp_path / "a.mp4")
    assert (report.frames, report.width) == (12, 96)
    assert decode(tmp_path / "a.mp4").streams[-1] == ("video", "png")
    report = tonestream.convert(
        data_file("video/iphone_dv84_spatial_audio.mov"), tmp_path / "b.mp4", duration=0.1, size="96x"
    )
    assert any("no decoder" in warning for warning in report.warnings)
    assert decode(tmp_path / "b.mp4").streams == [("video", "h264"), ("audio", "aac")]


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
def test_a_cut_off_file_converts_as_far_as_it_decodes(tmp_path, name):
    source = make_clip(
        tmp_path / name,
        *["-movflags", "faststart"] * (name == "a.mp4"),
        "-bf",
        0,
        seconds=3,
        audio=True,
        size="320x240",
    )
    data = source.read_bytes()
    source.write_bytes(data[: len(data) // 2 + 77])
    report = tonestream.convert(source, tmp_path / "out.mp4", **QUICK)
    assert 28 < report.frames == len(decode(tmp_path / "out.mp4").times) < 44
    assert any("cut off" in warning for warning in report.warnings)


def test_sequences_go_to_video_and_back(tmp_path, pq_clip):
    tonestream.convert(pq_clip, tmp_path / "f.%04d.png")
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"f.{n:04d}.png" for n in range(1, 13)]
    with pytest.raises(tonestream.OutputError, match="overwrite=True"):
        tonestream.convert(pq_clip, tmp_path / "f.%04d.png")
    (tmp_path / "f.0005.png").unlink()
    report = tonestream.convert(tmp_path / "f.%04d.png", tmp_path / "a.mp4", fps=10, crf=5)
    assert decode(tmp_path / "a.mp4").times == pytest.approx([n / 10 for n in range(12) if n != 4])
    assert "missing" in report.warnings[0]
    tonestream.convert(pq_clip, tmp_path / "direct.mp4", crf=5)
    assert np.abs(shown(tmp_path / "a.mp4") - shown(tmp_path / "direct.mp4")).mean() < 5


def test_one_frame_of_a_video_and_a_video_of_one_picture(tmp_path, pq_clip):
    assert tonestream.convert(pq_clip, tmp_path / "a.png", start=0.25).frames == 1
    assert tonestream.convert(SAMPLES / "room.exr", tmp_path / "a.mp4", "att", size="64x").frames == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.mp4", "a.png"]


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_tags_that_are_not_utf_8_do_not_fail_the_job(tmp_path, pq_clip, name):
    source = tmp_path / "tagged.mkv"
    ffmpeg("-i", pq_clip, "-c", "copy", "-metadata", "title=cafX", "-metadata:s:a", "title=cafX", source)
    source.write_bytes(source.read_bytes().replace(b"cafX", b"caf\xe9"))
    assert tonestream.convert(source, tmp_path / name).frames == len(decode(pq_clip).times)
    assert b"caf" in (tmp_path / name).read_bytes()
