"""A segmented conversion gives what one pass gives. On the cluster here, every segment starts cold."""

import os
from fractions import Fraction
from itertools import pairwise

import av
import numpy as np
import pytest
from PIL import Image

import tonestream
from tests.support.clips import ffmpeg
from tests.support.data import data_file
from tests.support.segmented import assert_same, contents, convert_both_ways, long_clip, threads_cluster  # noqa: F401
from tonestream.stream.colour.description import Colour
from tonestream.stream.frame import Frame
from tonestream.stream.jobs.segments import seams, sources
from tonestream.stream.jobs.segments.identity import encoder_digest
from tonestream.stream.jobs.segments.plan import plan_segments
from tonestream.stream.jobs.segments.sources import open_midway
from tonestream.stream.options import InputOptions, Options, OutputOptions
from tonestream.stream.stills.write import write_still
from tonestream.stream.video.encode.encoder import VideoEncoder
from tonestream.stream.video.sink import VideoSink, trial_container
from tonestream.stream.video.source import VideoSource
from tonestream.stream.video.target import plan_target


@pytest.fixture
def apart(threads_cluster, tmp_path):  # noqa: F811
    """Converts both ways, and insists that the lead alone was enough for every seam."""

    def convert(source, suffix="mkv", **options):
        (tmp_path / "out").mkdir()
        listener = convert_both_ways(source, tmp_path / "out", suffix, cluster=threads_cluster, **options)
        assert not [note for note in listener.notes if "again" in note]
        return listener

    return convert


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return long_clip(tmp_path_factory.mktemp("long") / "clip.mp4", audio=True)


def planned(path, length_s):
    with VideoSource(str(path), InputOptions(), print) as source:
        return plan_segments(source, Fraction(length_s))


@pytest.mark.parametrize(("codec", "suffix"), [("h264", "mp4"), ("hevc", "mp4"), ("ffv1", "mkv")])
def test_segments_match_one_pass(apart, clip, codec, suffix):
    listener = apart(clip, suffix, codec=codec, crf=None if codec == "ffv1" else 12)
    assert (listener.totals, listener.frames) == ([24], 24)


@pytest.mark.parametrize(("codec", "suffix"), [("h264", "ts"), ("vp9", "webm"), ("av1", "mp4")])
def test_other_codecs_and_containers(apart, clip, codec, suffix):
    apart(clip, suffix, codec=codec, crf=6, preset="ultrafast", segment=2, duration=4)


def test_an_operator_that_starts_from_its_last_solution(apart, clip):
    apart(clip, codec="ffv1", operator="windowed", segment=10)


def test_a_cold_start_would_show_and_is_mended(clip, tmp_path, threads_cluster, monkeypatch):  # noqa: F811
    monkeypatch.setattr(sources, "LEAD_S", 0)
    tonestream.convert(clip, tmp_path / "one.mkv", "att", codec="ffv1")
    with monkeypatch.context() as unchecked:
        unchecked.setattr(seams, "MAX_STEP", 255)
        tonestream.convert(
            clip, tmp_path / "cold.mkv", "att", codec="ffv1", segment=3, cluster=threads_cluster
        )
    assert np.abs(contents(tmp_path / "cold.mkv")[0] - contents(tmp_path / "one.mkv")[0]).max() > 1
    tonestream.convert(clip, tmp_path / "mended.mkv", "att", codec="ffv1", segment=3, cluster=threads_cluster)
    assert_same(tmp_path / "mended.mkv", tmp_path / "one.mkv", tolerance=0)


def test_on_one_machine_the_pictures_are_exactly_those_of_one_pass(clip, tmp_path):
    convert_both_ways(clip, tmp_path, codec="ffv1", segment=1, tolerance=0)


@pytest.mark.parametrize(("codec", "suffix"), [("h264", "mp4"), ("hevc", "mp4"), ("ffv1", "mkv")])
def test_variable_rate(apart, tmp_path, codec, suffix):
    """Long frames open each segment, so that its encoder's first decoding times fall inside the one before."""
    uneven = "settb=1/1000,setpts='floor(N/4)*1000+if(eq(mod(N,4),0),0,850+mod(N,4)*40)'"
    timing = ("-fps_mode", "passthrough", "-enc_time_base", "1/1000")
    source = long_clip(tmp_path / "uneven.mkv", *timing, filters=uneven, seconds=3, rate=4, gop=4)
    apart(source, suffix, codec=codec, crf=None if codec == "ffv1" else 12, segment=1)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_segments_of_one_frame(apart, tmp_path, codec):
    apart(long_clip(tmp_path / "intra.mp4", seconds=1.5, gop=1), "mp4", codec=codec, crf=8, segment=0.01)


@pytest.mark.parametrize(
    ("name", "encoder"),
    [
        (
            "open.mp4",
            "libx265 -x265-params log-level=none:open-gop=1:bframes=3:b-adapt=0:keyint=7:scenecut=0",
        ),
        ("open.ts", "libx264 -x264-params open-gop=1:bframes=3:b-adapt=0:keyint=7:scenecut=0"),
        ("interlaced.mkv", "libx264 -flags +ildct+ilme"),
    ],
)
def test_open_gops_transport_streams_and_interlacing(apart, tmp_path, name, encoder):
    # A transport stream is only sought in from well past its beginning.
    seconds, length_s = (38, 32) if name.endswith(".ts") else (16, 12)
    source = long_clip(tmp_path / name, "-c:v", *encoder.split(), audio=True, seconds=seconds)
    assert planned(source, length_s)[0][-1].seek_s > 0
    assert not apart(source, codec="ffv1", segment=length_s).extra_warnings


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_trim(apart, clip, suffix):
    # MP4 keeps a shortened last frame only if it is also decoded last, which is the encoder's choice.
    apart(clip, suffix, start=1.3, duration=10.2 if suffix == "mp4" else 10.1, crf=12, segment=9)


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_turned_clip_with_an_edit_list_and_wide_pixels(apart, clip, tmp_path, suffix):
    source = tmp_path / "phone.mp4"
    ffmpeg("-ss", 0.6, "-display_rotation", 90, "-i", clip, "-c", "copy", "-aspect", "2:1", source)
    apart(source, suffix, crf=12, segment=10)


@pytest.mark.parametrize("suffix", ["mkv", "mp4"])
def test_subtitles_chapters_and_attachments(apart, clip, tmp_path, suffix):
    words, chapters, source = tmp_path / "words.srt", tmp_path / "chapters.txt", tmp_path / "film.mkv"
    words.write_text("1\n00:00:02,500 --> 00:00:11,000\nOver two seams\n")
    chapters.write_text(";FFMETADATA1\ntitle=Film\n[CHAPTER]\nTIMEBASE=1/1\nSTART=4\nEND=9\ntitle=Middle\n")
    attached = ("-attach", chapters, "-metadata:s:t", "mimetype=text/plain", "-metadata:s:a", "language=fin")
    ffmpeg("-i", clip, "-i", words, "-i", chapters, "-map_metadata", 2, "-c", "copy", *attached, source)
    apart(source, suffix, crf=12)
    facts = contents(tmp_path / "out" / f"segmented.{suffix}")[1]
    assert facts["chapters"]
    assert any(b"Over two seams" in packet[2] for packet in facts["others"])
    assert len(facts["attachments"]) == (suffix == "mkv")


def test_a_late_start(apart, clip, tmp_path):
    ffmpeg("-i", clip, "-c", "copy", "-output_ts_offset", 20, tmp_path / "late.mkv")
    apart(tmp_path / "late.mkv", codec="ffv1", segment=10)


def test_a_cut_off_file_is_reported_once(apart, clip, tmp_path):
    source = tmp_path / "cut.mkv"
    ffmpeg("-i", clip, "-c", "copy", source)
    os.truncate(source, source.stat().st_size * 9 // 10)
    assert not apart(source, codec="ffv1", segment=9).extra_warnings


@pytest.mark.parametrize(("name", "reason"), [("raw.h264", "no timestamps"), ("twice.ts", "clock jumps")])
def test_inputs_that_cannot_be_entered_midway_go_to_one_worker(apart, tmp_path, name, reason):
    source = long_clip(tmp_path / name, seconds=3)
    source.write_bytes(source.read_bytes() * 2)
    assert len(planned(source, 1)[0]) > 3
    (warning,) = apart(source, codec="ffv1", segment=1).extra_warnings
    assert reason in warning


def test_an_image_sequence_with_a_gap(apart, tmp_path):
    ramp = np.geomspace(0.01, 50, 32 * 48 * 3, dtype=np.float32).reshape(32, 48, 3)
    for number in set(range(3, 29)) - {9, 10}:
        light = np.roll(ramp, number // 8, axis=0)
        write_still(tmp_path / f"shot.{number:03d}.exr", Frame.from_rgb(light, Colour("linear")))
    apart(tmp_path / "shot.%03d.exr", codec="ffv1", fps=2)


def test_cuts_are_counted_from_the_first_frame(apart, tmp_path):
    other_shot = "geq=lum='if(lt(T,6.5),lum(X,Y),300+9*mod(Y*7,48))':cb='cb(X,Y)':cr='cr(X,Y)'"
    source = long_clip(tmp_path / "cut.mp4", seconds=7, filters=other_shot, size="64x48", rate=4)
    assert 26 in apart(source, codec="ffv1").report.cuts


def test_a_real_clip_at_the_default_quality(apart):
    apart(data_file("video/hlg_360p.mov"), "mp4", operator="auto", size="160x", segment=0.5, duration=1.2)


@pytest.mark.parametrize("codec", ["h264", "hevc", "ffv1", "av1"])
def test_machines_with_few_and_many_cores_set_the_encoder_up_alike(clip, codec):
    digests = set()
    for threads in (1, 16):
        target = plan_target("out.mkv", OutputOptions(codec=codec))
        with VideoSource(str(clip), InputOptions(size="640x360"), print) as source:
            with trial_container(target) as container:
                digests.add(
                    encoder_digest(VideoSink(container, target, source, threads, print).encoder.context)
                )
            alone = VideoEncoder(target, source, threads, print)
            alone.open()
            digests.add(encoder_digest(alone.context))
    assert len(digests) == 1


def test_segments_start_at_key_frames(tmp_path):
    source = long_clip(tmp_path / "clip.mp4", gop=3)
    with av.open(str(source)) as container:
        keys_s = {packet.pts * packet.time_base for packet in container.demux(video=0) if packet.is_keyframe}
    starts_s = [segment.start_s for segment in planned(source, 2)[0]]
    assert len(starts_s) > 2
    assert set(starts_s) <= keys_s
    assert all(later - earlier >= 2 for earlier, later in pairwise(starts_s))


def test_a_video_with_one_key_frame_still_has_segments_to_resume_from(tmp_path):
    source = long_clip(tmp_path / "clip.mp4", "-sc_threshold", 0, seconds=70, rate=0.25, gop=999)
    assert [segment.stands_alone for segment in planned(source, 15)[0]] == [True, False, False]
    convert_both_ways(source, tmp_path, codec="ffv1", segment=15, tolerance=0)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("-", "--resume"), "write a video file"),
        (("frame.%04d.png", "--resume"), "write a video file"),
        (("out.mp4", "--format", "null", "--segment", 5), "write a video file"),
        (("out.mp4", "--segment", 0), "above 0"),
        (("out.mp4", "--cluster", "nearby"), "must be local"),
        (("out.mp4", "--resume", "--encoder-option", "nonsense=1"), "has no option"),
        (("out.mp4", "--resume", "--set", "nonsense=1"), "nonsense"),
    ],
)
def test_wrong_calls_leave_nothing(cli, pq_clip, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    status, _, error = cli("convert", pq_clip, *words)
    assert (status, os.listdir()) == (2, [])
    assert message in error


def test_a_pipe_is_refused_with_the_reason(cli, pq_clip, tmp_path, monkeypatch):
    with pq_clip.open("rb") as piped:
        monkeypatch.setattr("sys.stdin", piped)
        status, _, error = cli("convert", "-", tmp_path / "out.mp4", "--resume")
    assert status == 2
    assert "more than once" in error


def test_a_segment_knows_the_crop_that_parts_the_edges_of_a_360_degree_video(pq_clip):
    options = Options().having(crop="48:64:0:0")
    with VideoSource(str(pq_clip), options.input, print) as source:
        (segment,), _ = plan_segments(source, Fraction(60))
    with open_midway(str(pq_clip), options, None, source.opening, segment, print) as part:
        assert part.side_streams.margins == (0, Fraction(1, 2), 0, 0)


def test_what_a_later_picture_of_a_sequence_loses_is_warned_of(tmp_path):
    picture = Image.new("RGB", (32, 32), "grey")
    picture.save(tmp_path / "1.jpg")
    picture.save(tmp_path / "2.jpg", comment="A remark")
    report = tonestream.convert(tmp_path / "%d.jpg", tmp_path / "a.mkv", "none", resume=True)
    assert report.warnings == ["Not kept in the video: the text Comment."]
