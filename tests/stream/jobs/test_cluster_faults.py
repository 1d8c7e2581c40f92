"""Slow storage, reruns, silent workers and crashes, on a cluster inside this process."""
# ruff: noqa: F811

import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from distributed import Client, Future, KilledWorker

import tonestream
from tests.support import still_files
from tests.support.previewing import eventually
from tests.support.segmented import Listener, long_clip, threads_cluster  # noqa: F401
from tonestream.kernels.errors import BackendError
from tonestream.stream.jobs.batch import schedule
from tonestream.stream.jobs.batch.run import BatchObserver
from tonestream.stream.jobs.batch.work import Outcome
from tonestream.stream.jobs.cluster import batch, segments, silence
from tonestream.stream.jobs.cluster.batch import _run_whole
from tonestream.stream.options import Options


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return long_clip(tmp_path_factory.mktemp("clip") / "clip.mp4", seconds=2)


def test_segments_that_the_storage_shows_late_are_waited_for(threads_cluster, clip, tmp_path, monkeypatch):
    run_tasks, listener, hidden = segments._run_tasks, Listener(), {}

    def run_and_hide(*arguments):
        given_up = run_tasks(*arguments)
        hidden.update(
            {path: path.rename(path.with_suffix(".late")) for path in tmp_path.glob(".*/*.segment")}
        )
        return given_up

    def note(message):
        for path in list(hidden) if "Waiting for the shared storage" in message else ():
            hidden.pop(path).rename(path)

    listener.note = note
    monkeypatch.setattr(segments, "_run_tasks", run_and_hide)
    report = tonestream.convert(
        clip, tmp_path / "a.mkv", cluster=threads_cluster, segment=1, observer=listener
    )
    assert (report.frames > 0, hidden, os.listdir(tmp_path)) == (True, {}, ["a.mkv"])


@pytest.mark.parametrize("deaths", [1, 99])
def test_a_segment_is_blamed_only_if_it_kills_workers_alone(
    threads_cluster, clip, tmp_path, monkeypatch, deaths
):
    result, left = Future.result, [deaths]

    def result_or_death(future):
        value, left[0] = result(future), left[0] - 1
        if left[0] >= 0:
            raise KilledWorker(future.key, SimpleNamespace(address="worker"), 3)
        return value

    monkeypatch.setattr(Future, "result", result_or_death)
    if deaths == 1:
        assert tonestream.convert(clip, tmp_path / "a.mkv", cluster=threads_cluster, segment=1).frames > 0
    else:
        with pytest.raises(BackendError, match="one segment ended every worker"):
            tonestream.convert(clip, tmp_path / "a.mkv", cluster=threads_cluster, segment=1)


def test_a_crashing_picture_costs_no_other_that_shared_its_worker(monkeypatch):
    tries, outcomes = [], []

    def run_job(job):
        tries.append(job)
        if job.source.name == "crashes" or tries.count(job) == 1:
            raise RuntimeError("its worker died")
        return Outcome(job.source, job.target, "converted")

    monkeypatch.setattr(schedule, "run_job", run_job)
    jobs = [SimpleNamespace(source=Path(name), target=None) for name in ("a", "crashes", "b")]
    with ThreadPoolExecutor(3) as executor:
        schedule.run_on(executor, jobs, 3, BatchObserver(), outcomes.append)
    statuses = sorted((each.source.name, each.status) for each in outcomes)
    assert statuses == [("a", "converted"), ("b", "converted"), ("crashes", "failed")]


@pytest.mark.parametrize("writer", ["the task", "a stranger"])
def test_a_task_that_is_run_again_replaces_only_its_own_picture(
    threads_cluster, tmp_path, monkeypatch, writer
):
    out = tmp_path / "out"

    def run_twice(function, job, *rest):
        if writer == "the task":
            _run_whole(function, job, *rest)
        else:
            job.target.write_text("precious")
        return _run_whole(function, job, *rest)

    monkeypatch.setattr(batch, "_run_whole", run_twice)
    picture = still_files.save(tmp_path / "a.exr", still_files.scene())
    summary = batch.run_batch_on_cluster(
        [picture], out, Options().having(cluster=threads_cluster), BatchObserver()
    )
    assert summary.count("converted") == (writer == "the task")
    assert ((out / "a.png").read_bytes() == b"precious") == (writer == "a stranger")
    assert not list(out.glob(".tonestream-????????-*"))


def test_a_silent_worker_is_named_once(threads_cluster, monkeypatch):
    monkeypatch.setattr(silence, "SILENCE_S", 0.1)
    with Client(threads_cluster, set_as_default=False) as real:
        [facts] = real.scheduler_info(n_workers=-1)["workers"].values()
    client = SimpleNamespace(
        scheduler_info=lambda n_workers: {"workers": {"off": facts, "on": {"last_seen": time.perf_counter()}}}
    )
    listener = Listener()
    with silence.watching_workers(client, listener):
        eventually(lambda: listener.notes)
        time.sleep(0.3)
    assert [note.partition(" has been silent")[0] for note in listener.notes] == ["Worker off"]
