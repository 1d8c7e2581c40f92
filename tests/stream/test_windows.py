"""What Windows does differently, played out on any system. On Windows the locks are real."""

import ctypes
import os
import queue
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from tests.support import still_files
from tests.support.systems import IS_WINDOWS
from tonestream.kernels.errors import OutputError
from tonestream.stream import ahead, output
from tonestream.stream.jobs import pool
from tonestream.stream.jobs.batch import memory, schedule
from tonestream.stream.jobs.segments import folder
from tonestream.stream.report import Observer
from tonestream.stream.video import target


@pytest.fixture
def player(tmp_path, monkeypatch):
    """Opens `film.mp4` as a player does on Windows, where it then cannot be replaced."""
    film, opened, replace = tmp_path / "film.mp4", [], os.replace
    film.write_text("old")

    def replace_unless_open(source, destination):
        if any(not file.closed for file in opened) and Path(destination).name == film.name:
            raise PermissionError(13, "Access is denied")
        replace(source, destination)

    if not IS_WINDOWS:
        monkeypatch.setattr(output, "OPEN_FILES_ARE_LOCKED", True)
        monkeypatch.setattr(os, "replace", replace_unless_open)
    monkeypatch.setattr(output, "_LOCK_PATIENCE_S", 0.1)
    yield SimpleNamespace(film=film, open=lambda: opened.append(film.open()) or opened[-1])
    for file in opened:
        file.close()


def _contents(path):
    return {each.name: each.read_text() for each in path.iterdir()}


def test_a_locked_output_is_refused_before_the_work(player, cli, pq_clip, tmp_path, monkeypatch):
    monkeypatch.delattr("tonestream.stream.jobs.opening.open_source")
    player.open()
    status, _, errors = cli("convert", pq_clip, player.film, "--overwrite")
    assert (status, errors.count("\n"), "another program has the file open" in errors) == (1, 1, True)
    assert _contents(tmp_path) == {"film.mp4": "old"}


def test_a_result_is_kept_if_the_output_is_locked_meanwhile(player, tmp_path):
    (tmp_path / "film (2).mp4").write_text("other")
    with (
        pytest.raises(OutputError, match=r"The result is in .*film \(3\).mp4"),
        output.whole_file(player.film, overwrite=True) as partial,
    ):
        partial.write_text("new")
        player.open()
    assert _contents(tmp_path) == {"film.mp4": "old", "film (2).mp4": "other", "film (3).mp4": "new"}


def test_a_brief_lock_is_waited_out(player, tmp_path, monkeypatch):
    monkeypatch.setattr(output, "_LOCK_PATIENCE_S", 60)
    with output.whole_file(player.film, overwrite=True) as partial:
        partial.write_text("new")
        scanner = player.open()
        monkeypatch.setattr(
            output, "time", SimpleNamespace(monotonic=time.monotonic, sleep=lambda _: scanner.close())
        )
    assert _contents(tmp_path) == {"film.mp4": "new"}


def test_wildcards_are_expanded(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("day [1]")
    for name in ("a.pfm", "b.pfm", "c.exr"):
        still_files.save(tmp_path / "day [1]" / name, still_files.scene())
    words = ("--out-dir", "out", "--threads", 1, "--quiet")
    assert cli("batch", os.path.join("day [1]", "*.pf?"), *words)[0] == 0
    assert sorted(path.name for path in Path("out").glob("*.png")) == ["a.png", "b.png"]
    status, _, errors = cli("batch", "*.hdr", *words)
    assert (status, "*.hdr" in errors) == (1, True)


def test_windows_is_asked_for_its_memory(monkeypatch):
    def answer(status):
        assert ctypes.string_at(status, 4) == (64).to_bytes(4, "little")
        ctypes.memmove(ctypes.addressof(status.contents) + 8, (96 << 30).to_bytes(8, "little"), 8)
        return 1

    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", ())
    assert memory.memory_budget_bytes() == pytest.approx(psutil.virtual_memory().total / 2, rel=0.01)
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=answer))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    assert memory.memory_budget_bytes() == 48 << 30


def test_no_wait_is_endless_since_that_would_not_hear_ctrl_c(monkeypatch):
    timeouts, wait = [], schedule.wait

    class Watched(queue.SimpleQueue):
        def get(self, block=True, timeout=None):
            if threading.current_thread() is threading.main_thread():  # No other hears it.
                timeouts.append(timeout)
            return super().get(block, timeout)

    monkeypatch.setattr(ahead, "queue", SimpleNamespace(SimpleQueue=Watched, Empty=queue.Empty))
    assert list(ahead.ahead(lambda: (number for number in (1, 2)), "test")) == [1, 2]
    waits_so_far = len(timeouts)
    monkeypatch.setattr(schedule, "wait", lambda *given: timeouts.append(given[1]) or wait(*given))
    monkeypatch.setattr(schedule, "run_job", lambda job: job)
    with ThreadPoolExecutor(1) as executor:
        schedule.run_on(executor, ["job"], 1, Observer(), lambda _: None)
    assert 0 < waits_so_far < len(timeouts)
    assert all(timeout and timeout < 1 for timeout in timeouts)


def write_for_ever(job):
    with output.whole_file(job.target, overwrite=False):
        time.sleep(300)


def test_a_worker_that_is_ended_with_no_handler_leaves_no_partial_file(tmp_path):
    others = tmp_path / f".b.png.{os.getpid()}-01234567.part"
    others.touch()
    workers = pool.LocalPool(1, print)
    try:
        job = workers.submit(write_for_ever, SimpleNamespace(target=tmp_path / "a.png"))
        while not any(tmp_path.glob(".a.png.*.part")):
            assert not job.done()
            time.sleep(0.02)
        for worker in workers._processes.values():
            worker.terminate = worker.kill  # As on Windows.
    finally:
        workers.stop()
    assert list(tmp_path.iterdir()) == [others]


def test_the_work_folder_goes_though_its_open_lock_cannot(tmp_path, monkeypatch):
    if not IS_WINDOWS:
        monkeypatch.setattr(folder, "OPEN_FILES_ARE_LOCKED", True)
        monkeypatch.setattr(shutil, "rmtree", lambda *_, **__: None)
    with folder.WorkFolder(str(tmp_path / "a.mp4")).claimed("a.mp4"):
        assert len(os.listdir(tmp_path)) == 1
    assert os.listdir(tmp_path) == []


def test_the_av1_encoder_s_own_c_runtime_is_told_to_be_quiet(monkeypatch):
    told = []
    monkeypatch.delenv("SVT_LOG", raising=False)
    monkeypatch.setattr(target, "sys", SimpleNamespace(platform="win32"))
    runtime = SimpleNamespace(msvcrt=SimpleNamespace(_putenv=told.append))
    monkeypatch.setattr(target, "ctypes", SimpleNamespace(cdll=runtime))
    target._encoder("av1")
    assert told == [b"SVT_LOG=0"]
