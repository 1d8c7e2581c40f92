"""Audio in step with the picture: in recordings, from a device, and over hours on a simulated clock."""

import gc
import sys
import threading
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest

from tests.stream.live.receiving import assert_in_step, flashing_clip, play
from tests.support.clips import decode, ffmpeg, make_clip
from tests.support.previewing import eventually, previewing
from tests.support.slow_operator import Slow, register
from tests.support.systems import make_fifo, needs_linux
from tonestream.kernels.errors import InputError
from tonestream.stream.colour.description import SRGB
from tonestream.stream.frame import Frame
from tonestream.stream.jobs.opening import open_source
from tonestream.stream.live.audio import chunks, decoder, device
from tonestream.stream.live.audio.chunks import AudioQueue, Chunk
from tonestream.stream.live.audio.device import ArrivalClock, AudioDevice, Retimer
from tonestream.stream.live.feed import Arrival, Feed
from tonestream.stream.live.output.timeline import Timeline
from tonestream.stream.live.recorder import Recorder
from tonestream.stream.options import InputOptions, Look, OutputOptions, Running
from tonestream.stream.picture import Picture
from tonestream.stream.report import Report

_FRAME = Frame.empty(2, 2, SRGB, 8)


def recorded(source, path, **options):
    """The state, once the whole source is in the recording."""
    with previewing(source, record=path, operator="none", **options) as preview:
        preview.until(lambda state: state["status"] == "ended")
        preview.session.recorder.end()
        return preview.until(lambda state: state["recording"]["is_finished"])


@pytest.mark.parametrize("suffix", ["mkv", "mp4", "ts", "webm"])
def test_a_recording_has_the_audio_in_step_from_a_start_time(tmp_path, suffix):
    clip = flashing_clip(tmp_path / "clip.mp4")
    state = recorded(clip, tmp_path / f"out.{suffix}", start=1.2)
    played = assert_in_step(lambda: tmp_path / f"out.{suffix}", beeps=1)
    assert state["warnings"] == [] and played.audio_s == pytest.approx(0.8, abs=0.05)


def test_dropped_frames_and_loops_leave_the_audio_whole(tmp_path, monkeypatch):
    register(Slow, monkeypatch.setitem)
    monkeypatch.setattr("tonestream.stream.live.recorder._WAITING_FRAMES", (1, 1))
    clip = flashing_clip(tmp_path / "clip.mkv", seconds=1, rate=30)
    with previewing(clip, loop=True, record=tmp_path / "out.ts", operator="slow") as preview:
        played = eventually(lambda: play(tmp_path / "out.ts"), lambda played: len(played.beeps) >= 3)
        assert preview.state()["recording"]["dropped"]
    assert np.ptp(np.diff(played.beeps)) < 0.002 and np.diff(played.beeps)[0] == pytest.approx(1, abs=0.002)


def test_a_pipe_whose_clock_jumps_back_stays_in_step(tmp_path):
    part = flashing_clip(tmp_path / "part.ts").read_bytes()
    make_fifo(pipe := tmp_path / "pipe")
    with previewing(pipe, record=tmp_path / "out.mkv"):
        pipe.write_bytes(part + part)
        played = eventually(lambda: play(tmp_path / "out.mkv"), lambda played: len(played.beeps) == 4)
    assert np.abs(played.offsets_s()).max() < 0.01


def test_one_track_is_chosen_and_what_is_lost_is_told(tmp_path):
    clip, both = flashing_clip(tmp_path / "clip.mkv", seconds=1), tmp_path / "both.mkv"
    silence = ("-f", "lavfi", "-t", 1, "-i", "anullsrc=cl=5.1", "-map", "0:v", "-map", 1, "-map", "0:a")
    tags = ("-metadata:s:a:1", "language=fra", "-disposition:a:0", "default", "-disposition:a:1", 0)
    ffmpeg("-i", clip, *silence, *tags, "-c:v", "copy", "-c:a", "flac", both)
    dropped, mixed = recorded(both, tmp_path / "first.mkv")["warnings"]
    assert "All audio but stream 1" in dropped and "6 channels" in mixed
    assert recorded(both, tmp_path / "french.mkv", audio="fra")["warnings"] == []
    assert [len(play(tmp_path / name).beeps) for name in ("first.mkv", "french.mkv")] == [0, 1]
    assert recorded(both, tmp_path / "none.mkv", audio="none")["warnings"] == []
    assert decode(tmp_path / "none.mkv").streams == [("video", "h264")]
    assert "yuv4mpegpipe cannot hold it" in recorded(clip, tmp_path / "out.y4m")["warnings"][0]


def _audio_frame(samples, rate):
    frame = av.AudioFrame.from_ndarray(np.stack([samples, samples]).astype("f4"), "fltp", "stereo")
    frame.sample_rate = rate
    return frame


@pytest.mark.parametrize("is_device", [False, True])
def test_two_hours_of_drift_are_stretched_away_without_a_gap(monkeypatch, is_device):
    """The audio's clock gains 2 s, and the camera's loses 1.4 s. A low sample rate makes the hours pass quickly."""
    rate, block, hours = 2000, 500, 2
    for module in (chunks, decoder):
        monkeypatch.setattr(module, "SAMPLE_RATE", rate)
    random, camera, retimer, resampler = (
        np.random.default_rng(1),
        ArrivalClock(),
        Retimer(),
        decoder.Resampler(),
    )
    timeline, errors_s, end = Timeline(), [], None
    for index in range(hours * 3600 * rate // block):
        true_s, true_end_s = (each * block / rate / (1 + 280e-6) for each in (index, index + 1))
        camera_s = true_s * (1 - 200e-6)
        frame = _audio_frame((np.arange(block) == block // 2) * (index % 100 == 50), rate)
        if is_device:
            camera.observe(camera_s, 1000 + true_s + random.exponential(0.005))
            audio = retimer.retime(frame, 1000 + true_end_s + random.exponential(0.005), camera)
        else:
            audio = resampler.resample(frame, round(camera_s, 3))
        picture = Picture(_FRAME, Fraction(round(camera_s * 1e6), 10**6), Fraction(block, rate))
        shown_s = timeline.place(Arrival(picture, 1, 0.0, audio=audio)).picture.time_s
        for chunk in timeline.audio.take_until(sys.maxsize):
            assert end in (None, chunk.start)
            end = chunk.end
            if index % 100 == 50:
                errors_s.append((chunk.start + chunk.samples[0].argmax() - block // 2) / rate - shown_s)
    assert len(errors_s) == hours * 144 and np.abs(errors_s).max() < 0.01


def test_audio_that_comes_late_keeps_its_time_in_a_recorded_transport_stream(tmp_path):
    """The encoder's first packet lies before zero, and the first pictures have been written by then."""
    tenth, path = Fraction(1, 10), tmp_path / "out.ts"
    with closing(open_source(str(make_clip(tmp_path / "in.mp4")), InputOptions(), print)) as source:
        picture, feed = next(source.pictures()), _Feed("camera", "camera")
        feed.geometry, feed.rate, feed.time_base, feed.has_audio = source.geometry, 1 / tenth, tenth, True
        recorder = Recorder(str(path), OutputOptions(), Running(), Report())
        (thread := threading.Thread(target=recorder.run, args=(feed, Look()), daemon=True)).start()
        for index in range(12):
            audio = [Chunk.silence(0, 48_000)] * (index == 10)
            shown = replace(picture, time_s=index * tenth, duration_s=tenth)
            recorder.add(Arrival(shown, 1, 0.0, audio=audio), Look())
            eventually(lambda wanted=index + 1: recorder.frames == wanted)
        recorder.end()
        thread.join()
    with av.open(str(path)) as container:
        assert 0 <= next(container.decode(audio=0)).time < 1


class _Feed(Feed):
    def run(self, deliver):
        raise NotImplementedError


def test_a_hold_keeps_the_clock_and_puts_off_the_audio_that_came_early():
    timeline, tenth = Timeline(), Fraction(1, 10)
    timeline.place(
        Arrival(Picture(_FRAME, Fraction(7), tenth), 1, 100.0, audio=[Chunk.silence(336_000, 345_600)])
    )
    held = [timeline.hold(now, tenth) for now in (100.05, 100.15, 100.16, 101.05)]
    assert [each and each.picture.time_s for each in held] == [None, tenth, None, 1]
    assert timeline.place(Arrival(Picture(_FRAME, 7 + tenth, tenth), 1, 101.1)).picture.time_s == 1 + tenth
    spans = [(chunk.start, chunk.end) for chunk in timeline.audio.take_until(sys.maxsize)]
    assert spans == [(0, 4800), (52_800, 57_600)]


def test_a_gap_in_the_timestamps_is_left_as_one():
    resampler = decoder.Resampler()
    starts = [resampler.resample(_audio_frame(np.ones(4800), 48_000), at)[0].start for at in (5, 90_000, 2)]
    assert starts == [5 * 48_000, 90_000 * 48_000, 2 * 48_000]


def test_resamplers_that_come_and_go_leave_no_graphs_behind():
    def graphs():
        return sum(type(each) is av.filter.Graph for each in gc.get_objects())

    gc.disable()  # As the command line all but does.
    try:
        before = graphs()
        for _ in range(20):
            decoder.Resampler().resample(_audio_frame(np.ones(100), 48_000), 0)
        assert graphs() <= before + 1
    finally:
        gc.enable()


def test_audio_that_nobody_takes_is_bounded():
    queue = AudioQueue(1)
    queue.extend(Chunk.silence(start, start + 4800) for start in range(0, 480_000, 4800))
    assert queue.take_from(470_000)[0].start == 470_000
    kept = queue.take_until(sys.maxsize)
    assert (kept[0].start, kept[-1].end) == (432_000, 470_000)


@pytest.mark.parametrize(
    ("system", "wanted"),
    [
        ("linux", ("Card", "alsa")),
        ("darwin", ("none:Card", "avfoundation")),
        ("win32", ("audio=Card", "dshow")),
    ],
)
def test_each_system_s_driver_is_asked_and_a_lost_device_is_opened_again(monkeypatch, system, wanted):
    asked, notes, heard, stopping, open_ = [], [], [], threading.Event(), av.open

    def open_tone(url, _mode, driver, **_options):
        asked.append((url, driver))
        if len(asked) == 2:
            stopping.set()
        return open_("sine=d=0.1", format="lavfi")

    monkeypatch.setattr(device, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(av, "open", open_tone)
    card = AudioDevice("Card", notes.append)
    card.camera_clock.observe(0, 0)
    card.run(heard.extend, stopping)
    assert asked == [wanted] * 2 and heard and notes == ["Card: the audio device was lost. Reconnecting."]


@needs_linux
def test_a_missing_audio_device_is_an_error():
    with pytest.raises(InputError, match=r"could not start.*--list"):
        AudioDevice("no-such-card", print)
