"""Runs that meet in one folder, at the same time or one after the other, lose nothing and leave nothing stale."""

import errno
import json
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import tonestream
from tests.stream.jobs.test_batch import batch, counts, in_empty_folder, listing, make, widths  # noqa: F401
from tests.support.clips import decode, make_clip
from tests.support.segmented import Listener
from tonestream.kernels.errors import OutputError
from tonestream.stream import output
from tonestream.stream.jobs.batch.journal import JOURNAL_NAME
from tonestream.stream.jobs.batch.run import BatchObserver, run_batch
from tonestream.stream.options import Options

PATIENCE_S = 300


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("names", ["abc", "a"])
def test_a_second_batch_waits_for_the_folder_and_takes_other_names(overwrite, names):
    for name in names:
        make(f"x/{name}.pfm", 10)
        make(f"y/{name}.pfm", 11)
    has_begun, is_waiting = threading.Event(), threading.Event()

    class First(BatchObserver):
        def begin(self, total_frames):
            has_begun.set()
            assert is_waiting.wait(PATIENCE_S)

    class Second(BatchObserver):
        def note(self, message):
            is_waiting.set()

    def run(folder, observer):
        with ThreadPoolExecutor(1) as executor:
            try:
                return run_batch(
                    [folder], "out", Options().having(overwrite=overwrite), observer, executor=executor
                )
            finally:
                is_waiting.set()

    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(run, "x", First())
        assert has_begun.wait(PATIENCE_S)
        second = threads.submit(run, "y", Second())
    assert counts(first.result()) == counts(second.result()) == (len(names), 0, 0)
    assert widths() == {f"{name}.png": 10 for name in names} | {f"{name}.pfm.png": 11 for name in names}


def _no_links(*_):
    raise OSError(errno.EPERM, "Operation not permitted")


@pytest.fixture(params=["its own call", "hard links", "neither"])
def file_system(request, monkeypatch):
    if request.param != "its own call":
        monkeypatch.setattr(output, "_rename_exclusively", lambda *_: False)
    if request.param == "neither":
        monkeypatch.setattr(os, "link", _no_links)


def test_a_name_is_taken_only_if_it_is_free(file_system, tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(name)
    output.put_in_place(tmp_path / "a", tmp_path / "result", overwrite=False)
    with pytest.raises(OutputError, match="exists"):
        output.put_in_place(tmp_path / "b", tmp_path / "result", overwrite=False)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"result": "a", "b": "b"}


@pytest.mark.parametrize(
    ("target", "taken", "options"),
    [
        ("out.png", "out.png", {}),
        ("out.mkv", "out.mkv", {}),
        ("out.mkv", "out.mkv", {"resume": True}),
        ("out.%02d.png", "out.01.png", {}),
    ],
)
def test_a_file_that_appears_at_the_last_moment_is_not_replaced(pq_clip, monkeypatch, target, taken, options):
    patiently = output._patiently

    def beaten_to_it(rename, source, destination):
        if Path(destination).resolve() == Path(taken).resolve():
            Path(taken).write_text("theirs")
        patiently(rename, source, destination)

    monkeypatch.setattr(output, "_patiently", beaten_to_it)
    with pytest.raises(OutputError, match="exists"):
        tonestream.convert(pq_clip, target, duration=0.1, **options)
    assert Path(taken).read_bytes() == b"theirs"


@pytest.mark.parametrize(
    ("name", "muxing", "options"),
    [("a.mp4", ("-movflags", "faststart"), {}), ("a.mkv", (), {"resume": True})],
)
def test_a_video_that_was_half_copied_is_made_again_once_it_is_whole(name, muxing, options):
    whole = make_clip(Path(name), "-g", 6, *muxing, seconds=2).read_bytes()
    subtitles = "1\n00:00:00,100 --> 00:00:00,300\nWords\n"
    Path(name).write_bytes(whole[: len(whole) // 2])
    Path("a.srt").write_text(subtitles[:10])
    assert counts(batch(name, **options)) == (1, 0, 0) and len(decode("out/a.mp4").times) < 40
    Path(name).write_bytes(whole)
    Path("a.srt").write_text(subtitles)
    assert counts(batch(name, **options)) == (1, 0, 0) and len(decode("out/a.mp4").times) == 48
    assert Path("out/a.srt").read_text() == subtitles
    assert counts(batch(name, **options)) == (0, 1, 0) and listing() == ["a.mp4", "a.srt"]


@pytest.mark.parametrize("keeps_date", [False, True])
def test_a_result_that_was_edited_is_not_made_again(keeps_date):
    make("a.pfm")
    batch("a.pfm")
    before = os.stat("out/a.png")
    Path("out/a.png").write_text("retouched")
    os.utime("out/a.png", ns=(0, before.st_mtime_ns + 10**10 * (not keeps_date)))
    make("a.pfm", 30)
    assert "a.png" in batch("a.pfm").warnings[0] and Path("out/a.png").read_text() == "retouched"


def test_a_source_that_has_gone_bad_leaves_its_earlier_result():
    make("a.pfm")
    batch("a.pfm")
    Path("a.pfm").write_text("PF junk")
    assert (counts(batch("a.pfm")), widths()) == ((0, 0, 1), {"a.png": 20})


def test_a_result_in_a_journal_of_version_1_is_made_again_too():
    make("a.pfm")
    batch("a.pfm")
    journal = Path("out", JOURNAL_NAME)
    fields = {key: value for key, value in json.loads(journal.read_text()).items() if "output_" not in key}
    journal.write_text(json.dumps(fields | {"version": 1}))
    assert counts(batch("a.pfm")) == (0, 1, 0)
    make("a.pfm", 30)
    assert (counts(batch("a.pfm")), widths()) == ((1, 0, 0), {"a.png": 30})


DIALOGUE = [
    "I take home 2,000 a month",
    "We are at 48.8584, 2.2945, come quickly",
    "On my way",
    "Bring the map",
]
FLIGHT = [f"[latitude: 48.85{index}4] [longitude: 2.29{index}5] [rel_alt: 1{index}.2]" for index in range(4)]


def _subtitles(suffix, cues):
    forms = {
        "srt": "{0}\r\n00:00:0{0},000 --> 00:00:0{0},900\r\n{1}\r\n\r\n",
        "vtt": "00:0{0}.000 --> 00:0{0}.900 line:90%\n{1}\n\n",
        "ass": "Dialogue: 0,0:00:0{0}.00,0:00:0{0}.90,Default,,0,0,0,,{1}\n",
        "ttml": '<p begin="{0}.0s" end="{0}.9s">{1}</p>',
    }
    return "".join(forms[suffix].format(*each) for each in enumerate(cues, 1))


@pytest.mark.parametrize(
    ("suffix", "encoding"),
    [("srt", "utf-8-sig"), ("srt", "utf-16"), ("vtt", "utf-8"), ("ass", "utf-8"), ("ttml", "utf-16-be")],
)
def test_strip_keeps_dialogue_beside_a_video_and_leaves_a_flight_behind(pq_clip, suffix, encoding):
    shutil.copy(pq_clip, "a.mp4")
    for name, cues in {"en": DIALOGUE, "log": FLIGHT}.items():
        Path(f"a.{name}.{suffix}").write_bytes(_subtitles(suffix, cues).encode(encoding))
    [warning] = batch("a.mp4", strip="location", duration=0.1).warnings
    assert (listing(), f"a.log.{suffix}" in warning) == ([f"a.en.{suffix}", "a.mp4"], True)
    assert Path(f"out/a.en.{suffix}").read_bytes() == Path(f"a.en.{suffix}").read_bytes()


class _NeedsCount(Listener):
    def advance(self, frames):
        self.frames += frames


class _TakesNone(Listener):
    def advance(self):
        self.frames += 1


@pytest.mark.parametrize("observer", [_NeedsCount, _TakesNone])
@pytest.mark.parametrize(("target", "options"), [("a.mp4", {}), ("a.mkv", {"resume": True}), ("%d.jpg", {})])
def test_an_observer_may_take_a_count_or_none(pq_clip, observer, target, options):
    listener = observer()
    assert tonestream.convert(pq_clip, target, observer=listener, **options).frames == listener.frames == 12
