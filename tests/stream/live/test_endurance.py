"""The preview under strain: slow or failing operators, stalled viewers, kills and Ctrl-C."""

import errno
import os
import shutil
import signal
import subprocess
import time
from dataclasses import dataclass, replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.clips import decode, ffmpeg, make_clip
from tests.support.previewing import WITH_SLOW_OPERATOR, Viewer, eventually, launched, previewing, sending
from tests.support.slow_operator import Slow, register
from tests.support.systems import make_fifo, needs_posix
from tonestream.kernels.errors import TonestreamError
from tonestream.operators.methods.faithful import Faithful
from tonestream.preview.state import describe
from tonestream.stream.live import backlog
from tonestream.stream.live.mailbox import Mailbox
from tonestream.stream.live.output.muxer import Muxer


@dataclass(frozen=True)
class Failing(Faithful):
    name = "failing"

    def curve(self, scene):
        raise TonestreamError("It does not converge.")


def test_a_slow_operator_gets_the_latest_frame_and_the_rest_are_counted(tmp_path, monkeypatch):
    register(Slow, monkeypatch.setitem)
    clip = make_clip(tmp_path / "clip.mkv", seconds=1, rate=60)
    with previewing(clip, operator="slow") as preview:
        state = preview.until(lambda state: state["position_s"] > 58.5 / 60)
        state = preview.until(lambda state: state["frames"] + state["dropped"] == 60)
    assert 2 <= state["frames"] < 30 and state["delay_ms"] >= 200


def test_a_snapshot_has_the_look_that_was_set_before_it(pq_clip, monkeypatch):
    register(Slow, monkeypatch.setitem)
    with previewing(pq_clip, loop=True, operator="slow") as preview:
        preview.play(1)
        preview.control(saturation=0)  # While a frame with colour is being mapped.
        assert np.ptp(preview.snapshot(), axis=2).max() <= 1


def test_a_change_that_fails_is_undone(pq_clip, tmp_path, monkeypatch):
    register(Failing, monkeypatch.setitem)
    with previewing(pq_clip, loop=True, record=tmp_path / "out.mkv") as preview:
        preview.play(1)
        preview.control(operator="failing")
        state = preview.until(
            lambda state: "That change was undone: It does not converge." in state["warnings"]
        )
        assert state["look"]["operator"] == "auto"
        preview.until(lambda later: later["recording"]["seconds"] > state["recording"]["seconds"] + 0.2)
        preview.play(3)


def test_a_reader_never_sees_half_of_an_undoing(pq_clip, monkeypatch):
    """The undoing lands while the state is being described."""
    register(Failing, monkeypatch.setitem)
    with previewing(pq_clip, loop=True, operator="none") as preview:
        preview.play(1)
        session, readings = preview.session, preview.session.readings

        def after_the_undoing():
            eventually(lambda: session.tuning.warnings)
            return readings()

        monkeypatch.setattr(session, "readings", after_the_undoing)
        session.retune(lambda look: replace(look, operator="failing"))
        state = describe(session)
    assert bool(state["warnings"]) == (state["look"]["operator"] == "none")


def test_a_stalled_viewer_is_queued_nothing_and_holds_nobody_up(tmp_path):
    noise = make_clip(tmp_path / "noise.mkv", "-c:v", "rawvideo", size="320x180", rate=60, seconds=0.2,
                      filters="noise=alls=100:allf=t", hdr=False)  # fmt: skip
    with previewing(noise, loop=True) as preview, Viewer(preview) as stalled, Viewer(preview) as other:
        for _ in range(60):
            other.read()
        assert len(other.jpeg) > 30_000
        assert stalled.catch_up() < 15  # Those that its own socket had taken.


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(backlog, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    return now


def _packet(number):
    return SimpleNamespace(dts=number, time_base=Fraction(1, 30), size=1000, is_keyframe=number % 30 == 0)


@pytest.mark.parametrize(("speed", "first", "skipped"), [(1, 300, 300), (10, 0, 0)])
def test_a_decoder_that_falls_behind_skips_only_in_a_live_source(clock, speed, first, skipped):
    waiting = backlog.Backlog(1 / 30)
    for number in range(310):
        clock.seconds = number / 30 / speed
        waiting.put(_packet(number))
    packet, follows_gap = waiting.take()
    assert (packet.dts, waiting.skipped, follows_gap) == (first, skipped, bool(skipped))


def test_frames_inside_the_decoder_are_not_lost_at_a_skip(tmp_path, monkeypatch):
    clip = make_clip(tmp_path / "clip.mkv", "-g", 6, "-x264-params", "b-adapt=0")
    make_fifo(pipe := tmp_path / "pipe")
    take = backlog.Backlog.take
    monkeypatch.setattr(
        backlog.Backlog, "take", lambda self: (taken := take(self)) and (taken[0], taken[0].is_keyframe)
    )
    with previewing(pipe) as preview:
        pipe.write_bytes(clip.read_bytes())
        preview.until(lambda state: state["frames"] + state["dropped"] == 12)


@pytest.mark.parametrize("suffix", ["mkv", "mp4", "mov", "ts"])
def test_a_recording_plays_at_any_moment(pq_clip, tmp_path, suffix):
    recording, copy = tmp_path / f"out.{suffix}", tmp_path / f"copy.{suffix}"
    with previewing(pq_clip, loop=True, record=recording) as preview:
        recorder = preview.session.recorder
        written = eventually(lambda: recorder.frames, lambda frames: frames >= 18)
        shutil.copy(recording, copy)
    assert len(decode(copy).times) >= written - 9
    eventually(lambda: len(decode(recording).times) == recorder.frames)


def test_a_full_disk_ends_only_the_recording(pq_clip, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with previewing(pq_clip, loop=True, record=tmp_path / "out.mkv") as preview:
        preview.until(lambda state: state["recording"]["seconds"])
        monkeypatch.setattr(Muxer, "write", refuse)
        state = preview.until(lambda state: state["recording"]["is_finished"])
        assert any("Free some space" in warning for warning in state["warnings"])
        preview.play(3)
    assert decode(tmp_path / "out.mkv").times


@needs_posix
def test_a_recording_of_standard_input_plays_after_a_kill(pq_clip, tmp_path):
    recording = tmp_path / "out.mp4"
    with sending(pq_clip) as sender, launched("-", "--record", recording, stdin=sender.stdout) as preview:
        preview.until(lambda state: state["recording"]["frames"] >= 24)
        preview.process.kill()
        assert preview.process.wait() == -signal.SIGKILL
    played = decode(recording)
    assert len(played.times) >= 15 and played.frames[0].color_trc == 1
    assert ffmpeg("-i", recording, "-f", "framecrc", "-").count(b"\n0,") >= 15


def _interrupt(preview):
    preview.process.send_signal(signal.SIGINT)
    said = preview.process.stderr.read()
    assert preview.process.wait() == 130 and said.endswith("tonestream: interrupted.\n"), said
    assert "Traceback" not in said
    return said


@needs_posix
def test_ctrl_c_waits_for_no_operator_or_viewer_and_closes_the_recording(pq_clip, tmp_path):
    recording = tmp_path / "out.mkv"
    with (
        launched(pq_clip, "--loop", "--record", recording, program=WITH_SLOW_OPERATOR) as preview,
        Viewer(preview),
    ):
        preview.until(lambda state: state["recording"]["seconds"] and state["frames"])
        preview.control(operator="slow", settings={"sleep_s": 60})
        asleep_at = time.monotonic()
        preview.until(lambda state: state["status"] == "working")
        said = _interrupt(preview)
        assert time.monotonic() - asleep_at < 60
    assert f"out.mkv: {len(decode(recording).times)} frames" in said


@needs_posix
def test_ctrl_c_ends_a_wait_on_a_silent_pipe():
    with launched("-", stdin=subprocess.PIPE) as preview:
        assert preview.state()["status"] == "connecting"
        _interrupt(preview)


def test_stale_values_are_discarded_oldest_first_and_never_the_newest():
    mailbox = Mailbox(4)
    for value in (1, 2, 7, 3):
        mailbox.put(value)
    assert mailbox.discard_while(lambda value: value < 5) == [1, 2]
    assert mailbox.discard_while(lambda value: True) == [7]
    assert mailbox.take() == 3
