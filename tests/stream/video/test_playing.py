"""A default MP4 plays everywhere, and everything in it keeps its time."""

from fractions import Fraction

import av
import numpy as np
import pytest
from av.stream import Disposition

import tonestream
from tests.support.clips import BEEPS, PQ_TAGS, announced, beeps, decode, ffmpeg, make_clip, remux, shown


def _steps(path, **stream):
    with av.open(str(path)) as container:
        times = sorted(packet.pts * packet.time_base for packet in container.demux(**stream) if packet.size)
    return list(np.diff(times))


def _broadcast(path, *arguments, seconds=2, offset_s=0, audio="aac"):
    inputs = ("-f", "lavfi", "-i", f"testsrc2=s=96x64:r=25:d={seconds},format=yuv420p10le,{PQ_TAGS}")
    inputs += ("-f", "lavfi", "-i", BEEPS.format(seconds=seconds))
    ffmpeg(
        *inputs,
        "-c:v",
        "libx264",
        "-g",
        25,
        "-c:a",
        audio,
        "-output_ts_offset",
        10 + offset_s,
        *arguments,
        path,
    )
    return path


@pytest.mark.parametrize("way", [{}, {"segment": 0.3}])
@pytest.mark.parametrize("rate", ["60", "24000/1001", "60000/1001"])
def test_rounded_times_become_a_constant_rate_again(tmp_path, rate, way):
    source = make_clip(tmp_path / "a.mkv", "-c:a", "aac", "-g", 10, rate=rate, audio=True, seconds=1)
    assert len(set(_steps(source, video=0))) > 1 < len(set(_steps(source, audio=0)))
    announced(source, tmp_path / "b.mp4", **way)
    assert set(_steps(tmp_path / "b.mp4", video=0)) == {1 / Fraction(rate)}
    assert set(_steps(tmp_path / "b.mp4", audio=0)) == {Fraction(1024, 48_000)}


@pytest.mark.parametrize(("slow", "fast", "level"), [(24, 30, 13), (50, 60, 21)])
def test_a_varying_rate_gets_the_level_of_its_fastest_part(tmp_path, slow, fast, level):
    times = f"settb=1/600,setpts='if(lt(N,12),N*{600 // fast},{7200 // fast}+(N-12)*{600 // slow})'"
    timing = ("-fps_mode", "passthrough", "-enc_time_base", "1/600")
    source = make_clip(tmp_path / "a.mov", *timing, filters=times, size="320x192", seconds=2)
    announced(source, tmp_path / "b.mp4")
    with av.open(str(tmp_path / "b.mp4")) as container:
        assert container.streams.video[0].codec_context.level == level
    assert _steps(tmp_path / "b.mp4", video=0) == _steps(source, video=0)


@pytest.mark.parametrize(
    ("name", "codec", "copied"),
    [
        ("a.mkv", "dca", "dts"),
        ("a.mkv", "libmp3lame", "mp3"),
        ("a.mkv", "ac3", "ac3"),
        ("a.mov", "pcm_s16be", "pcm_s16be"),
    ],
)
def test_audio_that_players_lack_becomes_aac_unless_it_is_to_be_copied(tmp_path, name, codec, copied):
    source = make_clip(tmp_path / name, "-c:a", codec, "-ac", 2, "-strict", -2, audio=True)
    if name == "a.mov":  # As cameras write it, with no layout.
        source.write_bytes(source.read_bytes().replace(b"chan", b"free"))
    assert "re-encoded as aac" in announced(source, tmp_path / "b.mp4")
    result = decode(tmp_path / "b.mp4")
    assert (result.streams[1][1], result.audio_s) == ("aac", pytest.approx(0.5, abs=0.06))
    assert announced(source, tmp_path / "c.mp4", audio_codec="copy") == ""
    assert decode(tmp_path / "c.mp4").streams[1][1] == copied


@pytest.mark.parametrize(
    ("flags", "enabled"), [("default default", [1, 0]), ("0 default default", [0, 1, 0])]
)
def test_one_audio_track_is_enabled(tmp_path, pq_clip, flags, enabled):
    words = [word for n, flag in enumerate(flags.split()) for word in (f"-disposition:a:{n}", flag)]
    source = remux(pq_clip, tmp_path / "a.mkv", *["-map", "0:a"] * (len(enabled) - 1), *words)
    assert "is enabled" in announced(source, tmp_path / "b.mp4")
    with av.open(str(tmp_path / "b.mp4")) as container:
        assert [stream.disposition & Disposition.default for stream in container.streams.audio] == enabled
    headers = (tmp_path / "b.mp4").read_bytes().split(b"tkhd")[2:]
    assert len({header[34:36] for header in headers}) == 1  # The alternate group.


@pytest.mark.parametrize(("audio", "suffix"), [("aac", "mp4"), ("aac", "mkv"), ("ac3", "mp4")])
def test_audio_goes_on_across_a_change_of_layout(tmp_path, audio, suffix):
    parts = [
        _broadcast(tmp_path / f"{n}.ts", "-ac", n, offset_s=at, audio=audio) for n, at in ((2, 0), (6, 2))
    ]
    (tmp_path / "a.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    tonestream.convert(tmp_path / "a.ts", tmp_path / f"b.{suffix}")
    assert beeps(tmp_path / f"b.{suffix}") == pytest.approx([0.5, 1.5, 2.5, 3.5], abs=0.04)
    with av.open(str(tmp_path / f"b.{suffix}")) as container:
        assert container.streams.audio[0].channels == 6


@pytest.mark.parametrize("way", [{}, {"segment": 1}])
@pytest.mark.parametrize("offset_s", [2, 100])
def test_picture_and_audio_go_on_under_new_pids(tmp_path, offset_s, way):
    moved = _broadcast(tmp_path / "2.ts", "-mpegts_start_pid", 512, "-tables_version", 1, offset_s=offset_s)
    (tmp_path / "a.ts").write_bytes(_broadcast(tmp_path / "1.ts").read_bytes() + moved.read_bytes())
    report = tonestream.convert(tmp_path / "a.ts", tmp_path / "b.mp4", **way)
    assert report.frames == len(decode(tmp_path / "b.mp4").times) == 100
    assert beeps(tmp_path / "b.mp4") == pytest.approx([0.5, 1.5, 2.5, 3.5], abs=0.06)
    assert not any("dropped" in warning or "damaged" in warning for warning in report.warnings)


@pytest.mark.parametrize("suffix", ["ts", "mkv"])
def test_audio_keeps_its_place_across_a_gap(tmp_path, suffix):
    whole = _broadcast(tmp_path / "whole.ts", seconds=3)
    gap = ("-bsf:a", r"noise=drop=between(n\,40\,100)", "-pes_payload_size", 0)
    assert "gaps" in announced(remux(whole, tmp_path / f"a.{suffix}", *gap), tmp_path / "b.mp4")
    assert beeps(tmp_path / "b.mp4") == pytest.approx([0.5, 2.5], abs=0.04)


def test_a_track_that_starts_late_is_heard_in_its_place(tmp_path):
    late = ("-bsf:a", r"noise=drop=lt(n\,470)")
    source = remux(_broadcast(tmp_path / "whole.ts", seconds=12), tmp_path / "a.ts", *late)
    assert "dropped" not in announced(source, tmp_path / "b.mp4")
    assert beeps(tmp_path / "b.mp4") == pytest.approx([10.5, 11.5], abs=0.04)


def test_a_track_that_comes_and_goes_midway_is_dropped_with_a_warning(tmp_path):
    extra = ("-map", 0, "-map", 1, "-map", 1, "-tables_version", 1)
    parts = [
        _broadcast(tmp_path / "1.ts", seconds=8),
        _broadcast(tmp_path / "2.ts", *extra, seconds=1, offset_s=8),
        _broadcast(tmp_path / "3.ts", "-tables_version", 2, "-muxrate", "2M", seconds=2, offset_s=9),
    ]
    (tmp_path / "a.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    report = tonestream.convert(tmp_path / "a.ts", tmp_path / "b.mp4", preset="ultrafast")
    assert (report.frames, "PID 258 is dropped" in " ".join(report.warnings)) == (275, True)


@pytest.mark.parametrize(("options", "language"), [({}, "fin"), ({"video_track": 1}, "kor")])
def test_audio_comes_from_the_pictures_own_programme(tmp_path, options, language):
    small, large = (
        make_clip(tmp_path / f"{size}.ts", "-c:a", "aac", size=size, audio=True)
        for size in ("64x64", "96x64")
    )
    words = [
        "-i",
        small,
        "-i",
        large,
        "-c",
        "copy",
        "-map",
        "0:a",
        "-map",
        "0:v",
        "-map",
        "1:a",
        "-map",
        "1:v",
    ]
    words += ["-metadata:s:0", "language=kor", "-metadata:s:2", "language=fin"]
    ffmpeg(*words, "-program", "st=0:st=1", "-program", "st=2:st=3", tmp_path / "a.ts")
    assert "another programme" in announced(tmp_path / "a.ts", tmp_path / "b.mp4", **options)
    with av.open(str(tmp_path / "b.mp4")) as container:
        assert [stream.language for stream in container.streams.audio] == [language]


@pytest.mark.parametrize("way", [{}, {"segment": 0.2}])
@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_trim_between_frames_starts_with_the_one_on_show(tmp_path, suffix, way):
    source = make_clip(tmp_path / "a.mp4", "-g", 6, rate="30000/1001", seconds=1.5, hdr=False)
    tonestream.convert(source, tmp_path / f"b.{suffix}", start=1.01, crf=5, **way)
    assert decode(tmp_path / f"b.{suffix}").times[:3] == pytest.approx([0, 0.0244, 0.0577], abs=0.001)
    errors = np.abs(shown(source, frames=45) - shown(tmp_path / f"b.{suffix}")).mean(axis=(1, 2, 3))
    assert errors.argmin() == 30


@pytest.mark.parametrize("way", [{}, {"segment": 0.5}])
@pytest.mark.parametrize(("duration", "times"), [(None, [0, 2, 2.1]), (1, [0])])
def test_a_trim_inside_a_held_frame_starts_with_it(tmp_path, duration, times, way):
    held = "select='lt(n,3)+gte(n,30)'"
    source = make_clip(tmp_path / "a.mp4", "-fps_mode", "passthrough", filters=held, rate=10, seconds=3.2)
    tonestream.convert(source, tmp_path / "b.mp4", start=1, duration=duration, **way)
    assert decode(tmp_path / "b.mp4").times == pytest.approx(times)
    with av.open(str(tmp_path / "b.mp4")) as container:
        assert container.duration / 1e6 == pytest.approx(duration or 2.2, abs=0.01)


@pytest.mark.parametrize("way", [{}, {"segment": 0.2}])
@pytest.mark.parametrize("suffix", ["ts", "mkv"])
def test_a_duration_that_ends_before_a_late_picture_counts_from_the_picture(tmp_path, suffix, way):
    late = ("-fps_mode", "passthrough", "-c:a", "aac", "-g", 4)
    source = make_clip(tmp_path / f"a.{suffix}", *late, filters="select='gte(n,24)'", seconds=2, audio=True)
    assert "counts from there" in announced(source, tmp_path / "b.mp4", duration=0.5, **way)
    assert decode(tmp_path / "b.mp4").times == pytest.approx(np.arange(12) / 24, abs=0.001)


@pytest.mark.parametrize("suffix", ["mp4", "mov", "mkv"])
def test_a_late_first_chapter_keeps_its_time(tmp_path, pq_clip, suffix):
    (tmp_path / "a.txt").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=2\nEND=4\ntitle=Goal\n")
    ffmpeg(
        "-i", pq_clip, "-i", tmp_path / "a.txt", "-map_chapters", 1, "-c", "copy", "-an", tmp_path / "a.mkv"
    )
    announced(tmp_path / "a.mkv", tmp_path / f"b.{suffix}")
    with av.open(str(tmp_path / f"b.{suffix}")) as container:
        last = container.chapters()[-1]
    assert (last["metadata"]["title"], last["start"] * last["time_base"]) == ("Goal", Fraction(1, 5))


@pytest.mark.parametrize("way", [{}, {"segment": 0.2}])
@pytest.mark.parametrize("order", ["tff", "bff"])
def test_hevc_fields_are_woven_into_frames(tmp_path, order, way):
    whole = make_clip(
        tmp_path / "whole.mkv", "-c:v", "ffv1", size="128x128", rate=25, seconds=0.48, hdr=False
    )
    coding = (
        "-c:v",
        "libx265",
        "-x265-params",
        f"interlace={order}:log-level=none:lossless=1:keyint=6:bframes=0:open-gop=0",
    )
    still = f"trim=end_frame=1,loop=11:1,setpts=N/25/TB,setfield={order},separatefields"
    ffmpeg("-i", whole, "-vf", still, "-r", 50, *coding, tmp_path / "a.ts")
    report = tonestream.convert(tmp_path / "a.ts", tmp_path / "b.mp4", crf=1, **way)
    assert (report.width, report.height) == (128, 128)
    assert set(_steps(tmp_path / "b.mp4", video=0)) == {Fraction(1, 25)}
    tonestream.convert(whole, tmp_path / "c.mp4", crf=1)
    before, after = (decode(tmp_path / name, keep_all=True).frames for name in ("c.mp4", "b.mp4"))
    assert np.abs(after[5].to_ndarray().astype(int) - before[0].to_ndarray())[:128].mean() < 1
