"""What an unfinished job keeps, and when it may be resumed."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import tonestream
from tests.support.data import PROJECT
from tests.support.killed_jobs import OPTIONS
from tests.support.segmented import Listener, assert_same, long_clip
from tonestream.kernels.errors import InputError, OutputError

FRAMES, SEGMENTS = 6, 3
FLAGS = ("--operator", "att", "--codec", "ffv1", "--segment", 1, "--resume")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("resume")
    source = long_clip(folder / "clip.mp4", "-sc_threshold", 0, seconds=SEGMENTS, audio=True)
    tonestream.convert(source, folder / "one.mkv", "att", codec="ffv1")
    with pytest.raises(KeyboardInterrupt):
        tonestream.convert(source, folder / "clip.mkv", observer=AtFrame(FRAMES - 1, interrupt), **OPTIONS)
    return folder


class AtFrame(Listener):
    def __init__(self, frame, action):
        super().__init__()
        self._frame, self._action = frame, action

    def advance(self, frames=1):
        super().advance(frames)
        if self.frames == self._frame:
            self._action()


def interrupt():
    raise KeyboardInterrupt


class Unfinished:
    """A job that was interrupted in its last segment."""

    def __init__(self, folder):
        self.source, self.one_pass = folder / "clip.mp4", folder / "one.mkv"
        self.output, self.work = folder / "clip.mkv", folder / ".clip.mkv.segments"
        assert len(self.segments()) == SEGMENTS - 1
        assert not self.output.exists()

    def segments(self):
        return {path: path.read_bytes() for path in sorted(self.work.glob("*.segment"))}

    def resume(self, **changes):
        """Returns how many frames were converted."""
        options = {**OPTIONS, "observer": Listener(), **changes}
        self.report = tonestream.convert(self.source, self.output, **options)
        assert not self.work.exists()
        return options["observer"].frames


@pytest.fixture
def unfinished(original, tmp_path):
    return Unfinished(shutil.copytree(original, tmp_path, dirs_exist_ok=True))


@pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has loaded the codecs")
def test_sigkill_at_every_step(original, tmp_path):
    source, one_pass = original / "clip.mp4", original / "one.mkv"
    subprocess.run(
        [sys.executable, "-m", "tests.support.killed_jobs", source, tmp_path], cwd=PROJECT, check=True
    )
    seen = set()
    for place in filter(os.path.isdir, tmp_path.iterdir()):
        output, listener = place / "out.mkv", Listener()
        finished = len(list(place.glob(".*/*.segment")))
        if output.exists():
            assert_same(output, one_pass, tolerance=0)
            seen.add("clearing up" if finished else "done")
            finished = SEGMENTS
        else:
            seen.add("joining" if any(place.glob(".*/.joined.*")) else finished)
        if output.exists() and not any(place.glob(".*/job.json")):
            with pytest.raises(OutputError, match="file exists"):
                tonestream.convert(source, output, **OPTIONS)
        else:
            assert tonestream.convert(source, output, observer=listener, **OPTIONS).frames == FRAMES
            assert listener.frames == (SEGMENTS - finished) * FRAMES // SEGMENTS
            assert_same(output, one_pass, tolerance=0)
        assert os.listdir(place) == ["out.mkv"]
    assert seen == {0, 1, 2, 3, "joining", "clearing up", "done"}


def test_how_a_job_runs_may_change(unfinished):
    assert unfinished.resume(threads=1, segment=2, backend="cpu", overwrite=True) == 2
    assert_same(unfinished.output, unfinished.one_pass, tolerance=0)


def edit_input(unfinished, _monkeypatch):
    """With its size and date kept."""
    status = os.stat(unfinished.source)
    with open(unfinished.source, "rb+") as file:
        file.seek(file.read().index(b"x264 - core"))
        file.write(b"X")
    os.utime(unfinished.source, ns=(status.st_atime_ns, status.st_mtime_ns))


def edit_record(**changes):
    def edit(unfinished, _monkeypatch):
        record = unfinished.work / "job.json"
        record.write_text(json.dumps(json.loads(record.read_text()) | changes))

    return edit


@pytest.mark.parametrize(
    ("change", "options", "reason"),
    [
        (edit_input, {}, "the input has changed"),
        (lambda unfinished, _: os.utime(unfinished.source, (1, 1)), {}, "the input's date has changed"),
        (edit_record(version=99), {}, "a newer Tonestream"),
        (edit_record(name="../elsewhere"), {}, "damaged"),
        (lambda unfinished, _: os.truncate(unfinished.work / "job.json", 40), {}, "damaged"),
        (None, {"exposure": 1}, "exposure has changed"),
        (None, {"operator": "reinhard"}, "operator has changed"),
        (None, {"bit_depth": 10}, "depth has changed"),
    ],
)
def test_mismatched_segments_are_kept_but_never_mixed(unfinished, monkeypatch, change, options, reason):
    before = unfinished.segments()
    if change:
        change(unfinished, monkeypatch)
    with pytest.raises(OutputError, match=f"cannot be resumed: .*{reason}"):
        unfinished.resume(**options)
    assert unfinished.segments() == before
    assert unfinished.resume(overwrite=True, **options) == FRAMES
    assert reason in unfinished.report.warnings[0]


def test_a_damaged_segment_alone_is_redone(unfinished):
    path, data = next(iter(unfinished.segments().items()))
    path.write_bytes(data[:99] + bytes([data[99] ^ 1]) + data[100:])
    assert unfinished.resume() == 4
    assert_same(unfinished.output, unfinished.one_pass, tolerance=0)


def test_an_input_that_changes_during_the_job_gives_no_output(unfinished):
    with pytest.raises(InputError, match="changed while"):
        unfinished.resume(observer=AtFrame(1, lambda: os.utime(unfinished.source, (1, 1))))
    assert not unfinished.output.exists()


def test_a_second_run_is_refused_while_the_first_lasts(unfinished):
    def run_again():
        with pytest.raises(OutputError, match="another run"):
            unfinished.resume()

    assert unfinished.resume(observer=AtFrame(1, run_again)) == 2
    assert_same(unfinished.output, unfinished.one_pass, tolerance=0)


def test_a_file_that_took_the_name_meanwhile_is_not_harmed(unfinished):
    unfinished.output.write_text("precious")
    with pytest.raises(OutputError, match="file exists"):
        unfinished.resume()
    assert (unfinished.output.read_text(), len(unfinished.segments())) == ("precious", SEGMENTS - 1)


def test_a_batch_resumes_its_videos_and_the_flags_outdate_nothing(unfinished, cli, tmp_path):
    words = ("batch", unfinished.source, "--out-dir", tmp_path)
    status, _, messages = cli(*words, *FLAGS)
    assert status == 0
    assert "Resuming: 2 of 3" in messages
    assert_same(unfinished.output, unfinished.one_pass, tolerance=0)
    messages = cli(*words, *FLAGS[:4], "--cluster", "local")[2]
    assert "1 skipped" in messages
    assert "changed" not in messages


@pytest.mark.parametrize(("is_same", "frames_converted"), [(True, FRAMES // SEGMENTS), (False, FRAMES)])
def test_a_job_from_a_version_that_set_the_encoder_up_otherwise_finishes(
    unfinished, is_same, frames_converted
):
    path = unfinished.work / "job.json"
    record = json.loads(path.read_text())
    digest = record["identity"].pop("the encoder's configuration")
    record["identity"]["the encoder's setup"] = digest if is_same else "0" * 16
    path.write_text(json.dumps(record))
    assert unfinished.resume() == frames_converted
    assert any("starts again" in warning for warning in unfinished.report.warnings) != is_same
    assert_same(unfinished.output, unfinished.one_pass)
