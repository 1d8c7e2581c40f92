"""Real Dask processes, all on loopback."""

import json
import os
import shutil
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count
from types import SimpleNamespace

import distributed
import psutil
import pytest

import tonestream
from tests.support import still_files
from tests.support.segmented import Listener, assert_same, long_clip, threads_cluster  # noqa: F401
from tests.support.systems import IS_WINDOWS, needs_posix
from tonestream.kernels.errors import BackendError
from tonestream.stream import mapper
from tonestream.stream.jobs.batch.run import BatchObserver
from tonestream.stream.jobs.cluster import connection as cluster
from tonestream.stream.jobs.cluster.batch import run_batch_on_cluster
from tonestream.stream.options import Options

PATIENCE_S = 300
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def listening_hosts(processes):
    sockets = (each for process in processes for each in process.net_connections())
    return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    """`dask scheduler` and two of `dask worker`, in a working folder of their own."""
    folder = tmp_path_factory.mktemp("farm")
    contact = folder / "scheduler.json"
    environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(folder)}
    environment["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
    with ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", "dask", *words, *LOOPBACK, "--scheduler-file", str(contact)]
            process = stack.enter_context(psutil.Popen(command, cwd=folder, env=environment))
            stack.callback(lambda: process.poll() is None and process.kill())
            return process

        scheduler = start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        wait_for(lambda: contact.exists() and contact.read_text().endswith("\n}"))
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False, timeout=PATIENCE_S) as client:
            client.wait_for_workers(2, PATIENCE_S)
        assert listening_hosts([scheduler, *workers]) == {"127.0.0.1"} or IS_WINDOWS  # Wine lists none.
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers, folder=folder)


@pytest.fixture(scope="module")
def short_clip(tmp_path_factory):
    return long_clip(tmp_path_factory.mktemp("short") / "short.mp4", seconds=2, audio=True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_worker_that_cannot_see_the_files_is_reported_first(farm, short_clip, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(short_clip.parent)
    source = f"/proc/self/cwd/{short_clip.name}"  # Another place for each process, like an unshared disk.
    listener = Listener()
    with pytest.raises(BackendError, match=rf"Worker tcp://127.0.0.1:.* cannot read {source}"):
        tonestream.convert(source, tmp_path / "out.mp4", cluster=farm.address, observer=listener)
    status, _, error = cli("batch", source, "--out-dir", tmp_path, "--cluster", farm.address)
    assert status == 1
    assert f"cannot read {source}" in error
    (farm.folder / short_clip.name).write_bytes(short_clip.read_bytes()[:-1])
    with pytest.raises(BackendError, match="sees another file"):
        tonestream.convert(source, tmp_path / "out.mp4", cluster=farm.address, observer=listener)
    assert (listener.totals, os.listdir(tmp_path)) == ([], [])


@needs_posix
def test_a_worker_is_killed_mid_job(farm, tmp_path, monkeypatch):
    source, listener = long_clip(tmp_path / "clip.mp4", seconds=15, rate=4, audio=True), Listener()
    options = {"operator": "att", "crf": 6}
    tonestream.convert(source, tmp_path / "one.mp4", **options)
    monkeypatch.delattr(mapper, "open_backend")  # Only the workers choose one.

    def kill_a_busy_worker():
        for worker in farm.workers if any(tmp_path.glob(".*/*.segment")) else ():
            worker.suspend()
            if any(file.path.endswith(".part") for file in worker.open_files()):
                worker.kill()
                return True
            worker.resume()

    with ThreadPoolExecutor(1) as thread:
        options |= {"cluster": farm.address, "segment": 3, "observer": listener}
        job = thread.submit(tonestream.convert, source, tmp_path / "out.mp4", **options)
        wait_for(lambda: kill_a_busy_worker() or job.done())
        report = job.result()
    wait_for(lambda: sum(worker.poll() is None for worker in farm.workers) == 1)
    assert_same(tmp_path / "out.mp4", tmp_path / "one.mp4")
    assert (listener.totals, listener.frames) == ([report.frames], report.frames)
    assert not list(tmp_path.glob(".*"))


@needs_posix
def test_a_local_cluster_listens_on_loopback_and_ends_with_the_job(short_clip, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "memory_budget_bytes", lambda: 0)  # One worker starts soonest.
    this, listener, workers = psutil.Process(), Listener(), []
    earlier = this.children()

    def begin(_total):
        workers.extend(
            child for child in this.children() if child not in earlier and listening_hosts([child])
        )
        assert listening_hosts([this, *workers]) == {"127.0.0.1"}

    listener.begin = begin
    tonestream.convert(
        short_clip, tmp_path / "out.mkv", codec="ffv1", cluster="local", segment=1, observer=listener
    )
    tonestream.convert(short_clip, tmp_path / "one.mkv", codec="ffv1")
    assert_same(tmp_path / "out.mkv", tmp_path / "one.mkv", tolerance=0)
    assert [worker.is_running() for worker in workers] == [False]


def test_a_batch(threads_cluster, short_clip, tmp_path, monkeypatch, cli):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    os.makedirs("in/reel")
    shutil.copy(short_clip, "in/reel")
    still_files.save(tmp_path / "in" / "room.exr", still_files.scene())
    (tmp_path / "in" / "bad.exr").write_text("not a picture")
    words = ("batch", "in", "--operator", "att", "--codec", "ffv1", "--segment", 1)
    status, _, messages = cli(*words, "--out-dir", "out", "--cluster", threads_cluster)
    assert status == 1
    assert "2 converted, 0 skipped, 1 failed" in messages
    tonestream.convert("in/room.exr", "room.png", "att")
    tonestream.convert(short_clip, "one.mkv", "att", codec="ffv1")
    assert (tmp_path / "out" / "room.png").read_bytes() == (tmp_path / "room.png").read_bytes()
    assert_same("out/reel/short.mkv", "one.mkv", tolerance=0)
    assert os.listdir("out/reel") == ["short.mkv"]
    assert "0 converted, 2 skipped" in cli(*words, "--out-dir", "out", "--cluster", threads_cluster)[2]


def test_an_address_where_no_scheduler_answers(short_clip, tmp_path, monkeypatch, cli):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        status, _, error = cli("convert", short_clip, tmp_path / "out.mp4", "--cluster", address)
    assert (status, os.listdir(tmp_path)) == (1, [])
    assert "no Dask scheduler answers" in error


def test_what_else_makes_a_worker_unfit(tmp_path):
    token = tmp_path / "token"
    assert "sees another folder" in cluster.folder_problem(token)
    assert "cannot write" in cluster.folder_problem(tmp_path / "unmounted" / "token")
    token.touch()
    assert cluster.answer(tonestream.__version__, cluster.folder_problem, (token,)) == ""
    assert "not 0.0.0" in cluster.answer("0.0.0", cluster.folder_problem, (token,))


def test_a_lost_scheduler_ends_a_batch_with_the_reason(farm, tmp_path, monkeypatch):
    """Last, since the farm does not survive it."""
    monkeypatch.setattr(cluster, "CONNECT_S", 3)  # Also how long Dask tries to reconnect.
    # One result never arrives, as when the scheduler goes while it is being fetched.
    cascade, calls = distributed.cfexecutor._cascade_future, count()
    monkeypatch.setattr(
        distributed.cfexecutor, "_cascade_future", lambda *futures: cascade(*futures) if next(calls) else None
    )
    video = long_clip(tmp_path / "a.mp4")
    pictures = [still_files.save(tmp_path / f"b{number}.exr", still_files.scene()) for number in range(30)]
    observer, options = BatchObserver(), Options().having(operator="att", cluster=farm.address, segment=1)
    observer.advance = lambda: farm.scheduler.poll() is None and farm.scheduler.kill()
    summary = run_batch_on_cluster([video, *pictures], tmp_path / "out", options, observer)
    errors = {outcome.source: outcome.error for outcome in summary.outcomes if outcome.status == "failed"}
    assert "scheduler stopped answering" in errors.pop(video)
    assert {error.partition(": ")[2] for error in errors.values()} == {
        "the workers stopped. Run the batch again to go on."
    }
    assert len(errors) + summary.count("converted") == len(pictures)
