"""--max-fps, --bitrate, --audio-codec and --stereo, and how many threads encode."""

from fractions import Fraction

import av
import numpy as np
import pytest

import tonestream
from tests.support.clips import BEEPS, PQ_TAGS, announced, beeps, decode, ffmpeg, make_clip, shown
from tonestream.stream.jobs.opening import open_source
from tonestream.stream.options import Options, OutputOptions
from tonestream.stream.video import target
from tonestream.stream.video.encode import settings

QUICK = {"preset": "ultrafast"}


def _clock(path, rate, select="1", seconds=3, audio=("-c:a", "aac")):
    """Its brightness tells each frame's time, and it beeps half way through each second."""
    picture = f"color=s=32x32:r={rate}:d={seconds},geq=16+T*{200 / seconds}:128:128,select='{select}'"
    inputs = ("-f", "lavfi", "-i", picture, "-f", "lavfi", "-i", BEEPS.format(seconds=seconds))
    ffmpeg(*inputs, "-fps_mode", "vfr", "-c:v", "libx264", "-crf", 1, "-g", 7, *audio, path)
    return path


def _times_and_clock(path):
    result = decode(path, keep_all=True)
    return np.array(result.times), np.array(
        [(frame.to_ndarray()[0, 0] - 15.5) * 3 / 200 for frame in result.frames]
    )


@pytest.mark.parametrize(
    ("suffix", "rate", "select", "limit", "steps"),
    [
        ("mkv", "60000/1001", "1", 30, {1001 / 30_000}),
        ("mp4", 50, "1", 30, {1 / 25}),
        ("mp4", 30, "1", 24, {1 / 24}),
        ("mkv", 24, "1", 30, {1 / 24}),
        ("mp4", 60, "1", 0.9, {67 / 60}),
        ("mp4", 60, "lt(t,1.52)+not(mod(n,3))", 30, {1 / 30, 1 / 20}),
        ("mkv", 60, "lt(t,1.52)+not(mod(n,3))", 30, {1 / 30, 1 / 15}),
        ("mp4", 60, "lt(t,1.5)*not(mod(n,2))+not(mod(n,6))", 60, {1 / 30, 1 / 10}),
    ],
)
def test_frames_are_dropped_evenly_and_stay_with_their_audio(tmp_path, suffix, rate, select, limit, steps):
    source = _clock(tmp_path / f"a.{suffix}", rate, select)
    tonestream.convert(source, tmp_path / "b.mp4", max_fps=limit, crf=0, **QUICK)
    times, clock = _times_and_clock(tmp_path / "b.mp4")
    assert set(np.diff(times).round(4)) == {round(step, 4) for step in steps}
    assert np.abs(times - times[0] - clock).max() < 0.045
    assert beeps(tmp_path / "b.mp4") == pytest.approx(beeps(source), abs=0.003)
    said = []
    observer = type("Notes", (tonestream.Observer,), {"note": lambda _, text: said.append(text)})()
    tonestream.convert(
        source, tmp_path / "c.mp4", max_fps=limit, crf=0, segment=0.7, observer=observer, **QUICK
    )
    assert np.allclose(_times_and_clock(tmp_path / "c.mp4"), (times, clock), atol=1e-4)
    assert not [text for text in said if "again" in text]


def test_a_segment_entered_midway_keeps_the_frames_of_one_pass(tmp_path):
    from tonestream.stream.jobs.opening import open_source
    from tonestream.stream.jobs.segments.plan import plan_segments
    from tonestream.stream.jobs.segments.sources import open_midway
    from tonestream.stream.options import InputOptions, Options

    for select in ("1", "mod(n,11)"):
        path = str(_clock(tmp_path / "a.mp4", 20, select, seconds=14))
        options = InputOptions(max_fps=5, start=0.33)
        with open_source(path, options, print) as source:
            segments, opening = plan_segments(source, Fraction(2))[0], source.opening
            times = [picture.time_s for picture in source.pictures()]
        assert segments[-1].seek_s
        for segment in segments:
            with open_midway(path, Options(input=options), None, opening, segment, print) as part:
                own = [picture.time_s for picture in part.pictures() if picture.time_s >= segment.start_s]
            assert own == [time_s for time_s in times if time_s >= segment.start_s]


def test_a_low_rate_gives_a_picture_every_so_often(tmp_path):
    source = _clock(tmp_path / "a.mp4", 4, seconds=25)
    tonestream.convert(source, tmp_path / "%d.png", max_fps=0.1)
    levels = [shown(path).mean() for path in sorted(tmp_path.glob("*.png"))]
    assert levels == pytest.approx([0, 80 * 255 / 219, 160 * 255 / 219], abs=2)


def test_a_timecode_counts_the_frames_that_are_left(tmp_path):
    source = make_clip(tmp_path / "a.mov", "-timecode", "01:02:03:50", rate=60, seconds=0.2)
    assert announced(source, tmp_path / "b.mov", max_fps=30, **QUICK) == ""
    with av.open(str(tmp_path / "b.mov")) as container:
        assert container.streams.video[0].metadata["timecode"] == "01:02:03:25"
    assert "timecode" in announced(source, tmp_path / "b.mov", max_fps=7.5, **QUICK)


@pytest.fixture(scope="module")
def uneven_film(tmp_path_factory):
    """Thirty seconds whose rate drops, and which then turn to noise."""
    path = tmp_path_factory.mktemp("film") / "a.mkv"
    picture = "testsrc2=s=160x96:r=24:d=30,noise=alls=8:allf=t,noise=alls=50:allf=t:enable='gt(t,20)'"
    picture += f",select='lt(t,10)+not(mod(n,2))',format=yuv420p10le,{PQ_TAGS}"
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        picture,
        "-fps_mode",
        "vfr",
        "-c:v",
        "libx264",
        "-preset",
        "ultrafast",
        "-g",
        24,
        path,
    )
    return path


class _Interrupter(tonestream.Observer):
    frames = 0

    def advance(self, frames=1):
        self.frames += frames
        if self.frames == 300:
            raise KeyboardInterrupt


def test_a_picture_says_that_it_has_no_bit_rate(pq_clip, tmp_path):
    report = tonestream.convert(pq_clip, tmp_path / "a.jpg", bitrate="1M")
    assert any("--bitrate was ignored" in warning for warning in report.warnings)


@pytest.mark.parametrize(("codec", "segment"), [("h264", 3), ("hevc", 3), ("av1", 5)])
def test_a_bit_rate_is_met_in_one_pass_and_when_resumed(uneven_film, tmp_path, codec, segment):
    options = {"bitrate": "150k", "codec": codec, **QUICK}
    tonestream.convert(uneven_film, tmp_path / "a.mp4", **options)
    with pytest.raises(KeyboardInterrupt):
        tonestream.convert(
            uneven_film, tmp_path / "b.mp4", segment=segment, observer=_Interrupter(), **options
        )
    tonestream.convert(uneven_film, tmp_path / "b.mp4", resume=True, **options)
    for name in ("a.mp4", "b.mp4"):
        with av.open(str(tmp_path / name)) as container:
            assert 8 * sum(packet.size for packet in container.demux()) / 30 == pytest.approx(
                150_000, rel=0.1
            )


@pytest.mark.parametrize(
    ("audio", "suffix", "options", "expected"),
    [
        (("-c:a", "ac3", "-ac", 6), "mp4", {"audio_codec": "copy"}, ("ac3", 6)),
        (("-c:a", "ac3", "-ac", 6), "mp4", {"stereo": True, "segment": 1}, ("aac", 2)),
        (("-c:a", "ac3", "-ac", 6), "mkv", {"audio_codec": "opus"}, ("opus", 6)),
        (("-c:a", "flac", "-ac", 8), "mp4", {"audio_codec": "opus", "stereo": True}, ("opus", 2)),
        (("-c:a", "flac", "-ac", 2), "mkv", {"audio_codec": "aac"}, ("aac", 2)),
        (("-c:a", "flac", "-ac", 2), "mkv", {"stereo": True}, ("flac", 2)),
        (("-c:a", "libopus"), "mp4", {"audio_codec": "opus", "stereo": True}, ("opus", 1)),
    ],
)
def test_audio_is_kept_as_asked_and_stays_in_step(tmp_path, audio, suffix, options, expected):
    channels = audio[-1] if "-ac" in audio else 1
    everywhere = ("-af", f"pan={channels}c" + "".join(f"|c{n}=c0" for n in range(channels)))
    source, output = _clock(tmp_path / "a.mkv", 4, audio=(*audio, *everywhere)), tmp_path / f"b.{suffix}"
    assert announced(source, output, operator="none", **options, **QUICK) == ""
    with av.open(str(output)) as container:
        stream = container.streams.audio[0]
        assert (stream.codec_context.codec.canonical_name, stream.channels) == expected
        peak = max(np.abs(frame.to_ndarray()).max() for frame in container.decode(stream))
    if expected[0] != "flac":  # Which is decoded as whole numbers.
        assert 0.5 < peak < 1
        assert beeps(output) == pytest.approx([0.5, 1.5, 2.5], abs=0.012)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("o.mp4 --fit 1280x", "--fit must be"),
        ("o.mp4 --fit 720p --size 64x", "Leave one out"),
        ("o.mp4 --crop 10:10:5", "--crop must be"),
        ("o.mp4 --crop 96:64:2:0 --resume", "outside the picture"),
        ("o.mp4 --max-fps 0", "--max-fps must be"),
        ("o.mp4 --bitrate 8", "like 8M"),
        ("o.mp4 --bitrate 8M --crf 20", "Leave one out"),
        ("o.mp4 --bitrate 8M --encoder-option b=1M", "Leave one out"),
        ("o.mov --bitrate 8M --codec prores", "no bit rate"),
        ("o.mkv --bitrate 8M --codec ffv1", "no bit rate"),
        ("o.webm --audio-codec aac", "cannot hold aac"),
        ("o.mov --audio-codec opus", "cannot hold opus"),
        ("o.webm --audio-codec copy", "cannot hold stream 1"),
        ("o.mp4 --audio-codec copy --stereo", "Leave one out"),
        ("o.mp4 --audio-codec mp3", "Choose from auto"),
        ("o.mp4 --encoder-option b:v=8M", "Use --bitrate 8M"),
        ("o.mp4 --encoder-option profile:v=high", "Write profile=high"),
        ("o.mp4 --encoder-option b:a=96k", "--audio-codec"),
        ("o.gif", "Write .mp4 or .webm"),
        ("o.mp4 --operator hable", "nearest here is faithful"),
        ("o.mp4 --operator bt.2390", "nearest here is faithful"),
        ("o.mp4 --operator ACES", "nearest here is vivid"),
    ],
)
def test_a_wrong_value_is_refused_before_any_work(cli, pq_clip, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    status, _, errors = cli("convert", pq_clip, *words.split())
    assert (status, message in errors, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize(
    ("size", "threads", "asked", "expected"),
    [
        ((1280, 720), None, {}, 8),
        ((320, 100), None, {}, 3),
        ((1280, 720), 2, {}, 2),
        ((1920, 1080), None, {}, 0),
        ((1280, 720), None, {"codec": "hevc"}, 0),
        ((1280, 720), None, {"encoder_options": {"tune": "zerolatency"}}, 0),
    ],
)
def test_x264_gets_spare_threads_only_for_small_frames(monkeypatch, size, threads, asked, expected):
    monkeypatch.setattr(settings, "usable_cores", lambda: 4)
    planned = target.plan_target("out.mp4", OutputOptions(**asked))
    assert settings.encoder_threads(planned, threads, *size) == expected


@pytest.mark.parametrize(("cores", "expected"), [(2, 3), (8, 12), (16, 16), (32, 32)])
def test_x264_holds_no_more_large_frames_than_many_cores_need(monkeypatch, cores, expected):
    monkeypatch.setattr(settings, "usable_cores", lambda: cores)
    planned = target.plan_target("out.mp4", OutputOptions())
    assert settings.encoder_threads(planned, None, 3840, 2160) == expected


@pytest.mark.parametrize(
    ("asked", "expected"), [({}, 8), ({"format": "null"}, 16), ({"fit": "48x48"}, 16), ({"threads": 6}, 6)]
)
def test_the_decoder_has_fewer_threads_only_where_an_encoder_sets_the_pace(pq_clip, asked, expected):
    options = Options().having(**{"threads": 16, **asked})
    planned = target.plan_target("out.mp4", options.output)
    with open_source(str(pq_clip), options.input, print, options.running.threads, target=planned) as source:
        assert source.container.streams.video[0].codec_context.thread_count == expected
