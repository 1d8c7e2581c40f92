"""Which way `auto` takes for a job, and that the job gets there. Stand-ins play the card."""

import os
import re
import runpy
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import tonestream
from benchmarks import __main__ as benchmarks
from benchmarks import gpu as gpu_benchmark
from benchmarks.harness import Usage
from benchmarks.publish import table
from tests.kernels.cuda.emulation import in_workers
from tests.kernels.cuda.emulation.nvdec import Nvdec
from tests.stream.jobs.test_batch import ThreadPool, in_empty_folder, make  # noqa: F401
from tests.stream.jobs.test_resume import AtFrame, interrupt
from tests.support.clips import make_clip
from tests.support.segmented import Listener, assert_same, long_clip
from tonestream.cli import main
from tonestream.kernels import choice
from tonestream.kernels.choice import Card
from tonestream.kernels.errors import BackendError
from tonestream.stream.jobs import costs, devices, opening
from tonestream.stream.jobs.batch import schedule
from tonestream.stream.jobs.batch.run import run_batch
from tonestream.stream.jobs.batch.work import Outcome
from tonestream.stream.jobs.cluster import decoders
from tonestream.stream.jobs.costs import PIXELS_IN_4K, Workload
from tonestream.stream.options import Options, Running

FILM = Workload("faithful", PIXELS_IN_4K, PIXELS_IN_4K, 100_000, codec="hevc", is_file=True)
CPU, HOST_FRAMES, NVDEC = ("cpu", "software", False), ("cuda", "software", False), ("cuda", "cuda", True)


@pytest.mark.parametrize(
    ("work", "running", "expected"),
    [
        (FILM, {}, NVDEC),
        (FILM._replace(frames=2004), {}, NVDEC),
        (FILM._replace(decoded_pixels=1920 * 1080, mapped_pixels=1920 * 1080, frames=4960), {}, NVDEC),
        (FILM._replace(frames=6), {}, CPU),
        (FILM._replace(frames=240), {}, CPU),
        (FILM._replace(frames=240), {"threads": 2}, NVDEC),
        (FILM._replace(frames=240, operator="windowed"), {}, HOST_FRAMES),
        (FILM._replace(frames=1000, encodes_in_software=True), {}, NVDEC),
        (FILM._replace(frames=30, decoded_per_mapped=600), {}, NVDEC),
        (FILM._replace(decoded_pixels=96 * 64, mapped_pixels=96 * 64), {}, CPU),
        (Workload("windowed", 10**9, 10**9, 1), {"threads": 1}, CPU),
        (FILM._replace(codec="prores"), {}, CPU),
        (FILM._replace(codec="prores", operator="alha"), {}, HOST_FRAMES),
        (FILM._replace(is_file=False, operator="alha"), {}, HOST_FRAMES),
        (FILM._replace(has_alpha=True), {}, CPU),
        (FILM._replace(codec="vp9", has_half_chroma_row=True), {}, CPU),
        (Workload.live("alha", None), {"threads": 2}, HOST_FRAMES),
        (FILM, {"backend": "cpu"}, CPU),
        (FILM, {"backend": "cpu", "decoder": "cuda"}, ("cpu", "cuda", False)),
        (FILM._replace(operator="alha"), {"decoder": "software"}, HOST_FRAMES),
        (FILM._replace(operator="alha"), {"decoder": "d3d11va"}, ("cuda", "d3d11va", False)),
        (FILM._replace(frames=6), {"backend": "cuda"}, HOST_FRAMES),
        (FILM._replace(frames=6), {"backend": "cuda", "decoder": "cuda"}, NVDEC),
    ],
)
def test_the_faster_way_on_sixteen_cores(monkeypatch, work, running, expected):
    monkeypatch.setattr(devices, "has_cupy", lambda: True)
    monkeypatch.setattr(devices, "usable_cores", lambda: 16)
    backend, decoder = devices.fastest_route(Running(**running), work)
    assert (backend, decoder.name, decoder.keeps_on_device) == expected
    assert decoder.may_fall_back == (expected == NVDEC and "decoder" not in running)


@pytest.mark.parametrize(
    ("name", "engines"),
    [
        ("NVIDIA H100 80GB HBM3", 7),
        ("NVIDIA A100-SXM4-40GB", 5),
        ("NVIDIA H100 MIG 1g.10gb", 1),
        ("NVIDIA RTX A2000", 1),
    ],
)
def test_a_card_s_name_tells_its_decoders(name, engines):
    assert Card(f"{name} (sm_90, 81559 MiB)", 0).decoders == engines


def test_short_jobs_do_not_open_the_card(monkeypatch, pq_clip):
    monkeypatch.setattr(devices, "has_cupy", lambda: True)
    monkeypatch.setattr(choice, "_open_cuda", lambda _: pytest.fail("the card was opened"))
    monkeypatch.setattr("tonestream.stream.video.hardware.device_fault", pytest.fail)
    monkeypatch.setattr(schedule, "LocalPool", ThreadPool)
    make("a.pfm")
    reports = [tonestream.convert(pq_clip, "a.mp4"), tonestream.convert("a.pfm", "a.png", "windowed")]
    reports += [outcome.report for outcome in run_batch(["a.pfm", pq_clip], "out").outcomes]
    assert [(report.backend, report.warnings) for report in reports] == [("cpu", [])] * 4
    assert tonestream.ToneMapper().report.backend == "cpu"


@pytest.fixture
def card(emulate, monkeypatch, tmp_path):
    """On which a test's tiny frames count as huge ones."""
    gpu = emulate()
    gpu.nvdec = Nvdec().install(monkeypatch)
    monkeypatch.setattr(costs, "PIXELS_IN_4K", 10)
    monkeypatch.setattr(choice, "_passes_folder", lambda _: tmp_path / "passes")
    return gpu


def test_a_film_goes_through_nvdec_and_the_kernels(card, pq_clip):
    report = tonestream.convert(pq_clip, "card.mkv", codec="ffv1")
    assert (report.backend, report.warnings, card.nvdec.frames, card.nvdec.downloads) == ("cuda", [], 12, 0)
    tonestream.convert(pq_clip, "cpu.mkv", codec="ffv1", backend="cpu")
    assert card.nvdec.frames == 12
    assert_same("card.mkv", "cpu.mkv")


def test_nvdec_works_ahead_in_a_thread_that_ends_with_a_trimmed_job(card, pq_clip):
    assert tonestream.convert(pq_clip, "a.mp4", duration=0.1).frames == 3
    assert card.nvdec.frames > 6 and any("nvdec" in name for name in card.nvdec.threads)
    assert not any("nvdec" in thread.name for thread in threading.enumerate())


def test_a_decoder_that_runs_out_of_memory_ends_the_job_and_is_not_taken_for_damage(card, pq_clip):
    card.nvdec.room_frames = 5
    with pytest.raises(BackendError, match="out of memory"):
        tonestream.convert(pq_clip, "a.mp4")
    assert not Path("a.mp4").exists()


@pytest.mark.parametrize("lacking", ["has_codec", "has_profile"])
def test_what_nvdec_cannot_decode_gets_all_of_software_s_threads(card, pq_clip, monkeypatch, lacking):
    setattr(card.nvdec, lacking, False)
    threads, open_on_route = [], opening.open_on_route

    def watched(*arguments, **named):
        source, running = open_on_route(*arguments, **named)
        threads.append(source.side_streams.video.codec_context.thread_count)
        return source, running

    monkeypatch.setattr(opening, "open_on_route", watched)
    report = tonestream.convert(pq_clip, "a.mp4", threads=3)
    assert (report.frames, report.warnings, threads) == (12, [], [3])
    with pytest.raises(BackendError, match="cannot decode"):
        tonestream.convert(pq_clip, "b.mp4", decoder="cuda")


def test_an_odd_height_is_kept_from_nvdec_whose_last_row_of_chroma_would_be_lost(card):
    clip = make_clip(Path("odd.webm"), "-c:v", "libvpx-vp9", seconds=0.1, filters="scale=64:47")
    assert (tonestream.convert(clip, "a.mkv", codec="ffv1").frames, card.nvdec.frames) == (3, 0)
    with pytest.raises(BackendError, match="odd height"):
        tonestream.convert(clip, "b.mkv", decoder="cuda")


@pytest.mark.parametrize(
    ("setting", "value", "words"),
    [
        ("devices", 0, "no usable GPU"),
        ("free_bytes", 9_000, "out of memory"),
        ("free_bytes", 1 << 30, "MiB free"),
    ],
)
def test_a_card_that_is_absent_or_full_leaves_the_job_to_the_cpu(
    card, pq_clip, monkeypatch, setting, value, words
):
    setattr(card, setting, value)
    monkeypatch.setattr(devices, "_CARD_BYTES_PER_PIXEL", 1 << 20)
    report = tonestream.convert(pq_clip, "a.mp4")
    [warning] = report.warnings
    assert (report.frames, report.backend, card.nvdec.frames) == (12, "cpu", 0)
    assert re.match(f"The CPU is used instead of CUDA.*{words}", warning)


@pytest.mark.parametrize("order", [("cpu", "auto"), ("auto", "cpu")])
def test_segments_from_the_cpu_and_the_card_join_without_a_seam(card, order):
    source = long_clip(Path("clip.mp4"), "-sc_threshold", 0, seconds=4, size="96x64")
    options = {"operator": "att", "codec": "ffv1", "size": "48x32"}
    tonestream.convert(source, "one.mkv", backend="cpu", **options)
    options |= {"segment": 1, "resume": True}
    with pytest.raises(KeyboardInterrupt):
        tonestream.convert(source, "out.mkv", backend=order[0], observer=AtFrame(5, interrupt), **options)
    listener = Listener()
    report = tonestream.convert(source, "out.mkv", backend=order[1], observer=listener, **options)
    assert (report.backend, report.warnings, listener.frames) == ("cpu,cuda", [], 4)
    assert card.nvdec.frames and not any("again" in note for note in listener.notes)
    assert_same("out.mkv", "one.mkv")


@pytest.mark.parametrize(("free_bytes", "expected"), [(80 << 30, 4), (2 << 30, 2), (100 << 20, 1)])
def test_a_batch_on_the_card_starts_only_the_workers_that_fit(monkeypatch, free_bytes, expected):
    for number in range(8):
        make(f"in/{number}.pfm")
    started = []
    monkeypatch.setattr(choice, "find_card", lambda: Card("", free_bytes))
    monkeypatch.setattr(schedule, "LocalPool", lambda *given: started.append(given[0]) or ThreadPool(*given))
    monkeypatch.setattr(schedule, "run_job_in_pool", lambda job: Outcome(job.source, job.target, "converted"))
    run_batch(["in"], "out", Options().having(backend="cuda"), workers=8, memory_bytes=64 << 30)
    assert started == [expected]


@pytest.fixture
def workers(card, monkeypatch, tmp_path, tmp_path_factory, worker_id):
    """The card has two decoders, and each process that a job starts finds it. Returns how many have started."""
    folder = tmp_path / "site"
    folder.mkdir()
    own = tmp_path_factory.getbasetemp()
    (folder / "builds").symlink_to(
        (own if worker_id == "master" else own.parent) / "cuda"
    )  # As `build` has it.
    started = in_workers.provide(monkeypatch, folder)
    monkeypatch.setattr(choice, "_DECODERS", {"Emulator": 2})
    monkeypatch.setattr(decoders, "usable_cores", lambda: 2)
    monkeypatch.setattr(decoders, "memory_budget_bytes", lambda: 64 << 30)
    monkeypatch.setitem(sys.modules, "distributed", None)
    return lambda: len(started.read_text().split())


def test_a_local_cluster_has_a_process_for_each_decoder(workers):
    source, listener = long_clip(Path("clip.mp4"), seconds=20, audio=True), Listener()
    options = {"operator": "att", "codec": "ffv1"}
    tonestream.convert(source, "one.mkv", backend="cpu", **options)
    on_card = {"backend": "cuda", "decoder": "cuda", "cluster": "local"}
    report = tonestream.convert(source, "out.mkv", observer=listener, **on_card, **options)
    assert (workers(), report.backend, report.warnings, listener.frames) == (2, "cuda", [], 40)
    assert_same("out.mkv", "one.mkv")
    assert not list(Path().glob(".*"))


def test_the_benchmark_runs_from_end_to_end(workers, monkeypatch):
    commands = []

    def run_here(command, _environment=None):
        """A new process for each would take minutes."""
        words = list(map(str, command))
        commands.append(words)
        if words[2] == "tonestream":
            assert main(words[3:]) == 0
        else:
            monkeypatch.setattr(sys, "argv", words[2:])
            runpy.run_path(words[2], run_name="__main__")
        return Usage(1.0 if any("short" in word for word in words) else 3.0, 0.0, 0)

    clip = long_clip(Path("clip.mkv"), "-bf", 1, seconds=3, gop=6)
    monkeypatch.setattr(gpu_benchmark, "run", run_here)
    monkeypatch.setattr(schedule, "LocalPool", ThreadPool)
    monkeypatch.setattr(costs, "PIXELS_IN_4K", PIXELS_IN_4K)
    figures = gpu_benchmark.measure(
        gpu_benchmark.Material(clip, clip, 12, 12, 36, 6, (64, 48), "16x12", 2, (20, 12))
    )
    assert (len(figures), workers(), "Emulator" in table(figures)) == (17, 2, True)
    assert all(np.isfinite(figure.value) for figure in figures)


def test_without_a_card_the_benchmark_says_that_it_needs_one(monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    published = []
    stand_ins = {
        "DATA": tmp_path,
        "WORK": tmp_path,
        "BENCHMARKS": {"gpu": ("", "")},
        "publish": published.append,
    }
    for name, value in stand_ins.items():
        monkeypatch.setattr(benchmarks, name, value)
    for words, status in ((["gpu"], 1), ([], 0)):
        monkeypatch.setattr(sys, "argv", ["benchmarks", *words])
        assert (benchmarks.main(), "It needs an NVIDIA GPU" in capsys.readouterr().out) == (status, True)
    assert (len(published), list(tmp_path.iterdir())) == (1, [])
