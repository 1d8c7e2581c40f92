"""How a back end is chosen or refused, and what `doctor` says."""

import re
import sys
from types import SimpleNamespace

import pytest

from tests.kernels.cuda.emulation import stand_in
from tests.kernels.cuda.emulation.real_cupy import run_with_cupy
from tests.support.clips import decode
from tonestream.kernels import choice
from tonestream.kernels.choice import open_backend
from tonestream.kernels.cuda.declarations import declarations, module_names
from tonestream.kernels.cuda.frame import CudaFrame
from tonestream.kernels.errors import BackendError
from tonestream.stream.jobs.costs import PIXELS_IN_4K, Workload
from tonestream.stream.jobs.devices import choose_route
from tonestream.stream.options import Running
from tonestream.stream.report import Report
from tonestream.stream.video.survey import encoder_fault


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path_factory):
    """So that no pass is remembered from another test."""
    folder, passes_folder = tmp_path_factory.mktemp("cache"), choice._passes_folder
    monkeypatch.setattr(choice, "_passes_folder", lambda card: folder / passes_folder(card).name)


def chosen_by_auto(operator="windowed"):
    """For a film, which the card would convert sooner."""
    report, film = Report(), Workload(operator, PIXELS_IN_4K, PIXELS_IN_4K, 100_000)
    return choose_route(Running(threads=1), film, report).backend, report.warnings


@pytest.fixture
def no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)


def spoiled(build):
    """A compiler that gets one sign wrong."""
    return lambda source: build(
        source.replace("own[bin]) atomicAdd(&counts[bin], own", "own[bin]) atomicAdd(&counts[bin], -own")
    )


def test_without_cupy_auto_says_nothing_and_loads_nothing(no_cupy, monkeypatch):
    monkeypatch.setitem(sys.modules, "tonestream.kernels.cuda.backend", None)  # Importing it would raise.
    assert chosen_by_auto() == ("cpu", [])


def test_without_cupy_cuda_is_refused_in_one_line(no_cupy, cli, pq_clip, tmp_path):
    status, _, errors = cli("convert", pq_clip, tmp_path / "out.mp4", "--backend", "cuda")
    assert (status, errors.count("\n"), list(tmp_path.iterdir())) == (1, 1, [])
    assert re.search(r"CuPy is not installed.*pip install.*\[cuda13\].*GTX|macOS has no CUDA", errors)


def test_the_real_cupy_without_a_gpu_is_refused_in_one_line(pq_clip, tmp_path):
    command = ("-m", "tonestream", "convert", pq_clip, tmp_path / "out.mp4", "--backend", "cuda")
    done = run_with_cupy(*command, CUDA_VISIBLE_DEVICES="")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert "NVIDIA driver" in done.stderr


def _no_compiler(_source):
    raise RuntimeError("=====\nFailed to find CUDA headers.\nMore.")


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("driver_version", 0, "no NVIDIA driver. Install"),
        ("devices", 0, "no usable GPU.*Install"),
        ("program_for", _no_compiler, r"cannot be compiled \(Failed to find CUDA headers\).*pip install"),
    ],
)
def test_what_is_missing_is_named(emulate, setting, value, message):
    setattr(emulate(), setting, value)
    with pytest.raises(BackendError, match=f"^.*{message}.*$"):
        open_backend("cuda", 1)
    name, [warning] = chosen_by_auto()
    assert (name, bool(re.search(message, warning))) == ("cpu", True)


def test_a_gpu_that_cuda_13_has_dropped_is_sent_to_cuda_12(emulate, monkeypatch):
    emulate(program_for=_no_compiler)
    monkeypatch.setattr(stand_in.cupy.cuda.runtime, "getDeviceProperties", lambda _: {"major": 6, "minor": 1})
    with pytest.raises(BackendError, match=r"CUDA 13 has no sm_61.*\[cuda12\]"):
        open_backend("cuda", 1)


def test_a_mac_is_not_told_to_install_cuda(no_cupy, monkeypatch):
    monkeypatch.setattr("tonestream.kernels.cuda.device.sys", SimpleNamespace(platform="darwin"))
    with pytest.raises(BackendError, match=r"^macOS has no CUDA. Use --backend cpu.$"):
        open_backend("cuda", 1)


def test_an_old_cupy_is_refused(emulate, monkeypatch):
    emulate()
    monkeypatch.setattr(stand_in.cupy, "__version__", "13.6.0")
    with pytest.raises(BackendError, match="too old"):
        open_backend("cuda", 1)


def test_a_full_gpu_is_a_clear_error(emulate, cli, pq_clip, tmp_path):
    emulate().free_bytes = 20_000
    status, _, errors = cli("convert", pq_clip, tmp_path / "out.mp4", "--backend", "cuda")
    assert (status, "GPU is out of memory" in errors, list(tmp_path.iterdir())) == (1, True, [])


def test_the_self_check_runs_what_a_job_needs_and_is_remembered_for_that_driver(emulate):
    gpu = emulate()

    def checked_for(operator):
        gpu.launches.clear()
        assert chosen_by_auto(operator) == ("cuda", [])
        return set(gpu.launches)

    def kernels_of(*modules):
        return {name for module in modules for name in declarations(module).kernels}

    for_frames = kernels_of("frame", "luminance", "resample")
    assert checked_for("reinhard") == for_frames
    assert checked_for("alha") == kernels_of("att", "alha")
    assert checked_for("levelset") == kernels_of("levelset") | {"point_luminance"}
    assert checked_for("windowed") == kernels_of(*module_names()) - for_frames - kernels_of(
        "att", "alha", "levelset"
    )
    assert checked_for("windowed") == set()
    gpu.driver_version += 10
    assert checked_for("reinhard") == for_frames


def test_a_gpu_that_disagrees_is_passed_over_and_fails_the_doctor(emulate, build, cli):
    emulate(program_for=spoiled(build))
    name, [warning] = chosen_by_auto("att")
    assert (name, "disagrees with the CPU: ATT's curve" in warning) == ("cpu", True)
    status, output, _ = cli("doctor")
    assert (status, "FAILED: ATT's curve" in output, "takes cpu" in output) == (1, True, True)


def test_a_gpu_that_crashes_is_passed_over_and_fails_the_doctor(emulate, monkeypatch, cli):
    emulate()
    monkeypatch.setattr(CudaFrame, "apply", lambda *_: _no_compiler(""))
    name, [warning] = chosen_by_auto()
    assert (name, "self-check failed with RuntimeError" in warning) == ("cpu", True)
    status, output, _ = cli("doctor")
    assert (status, "Traceback" in output) == (1, True)


def test_doctor_without_a_gpu_finds_no_fault(no_cupy, cli):
    status, output, _ = cli("doctor", "--bench", "64x48")
    assert status == 0
    for line in (
        r"numba +\d",
        r"FFmpeg +\S",
        "h264 +works",
        "cuda +(CuPy is not|macOS has no)",
        "auto +takes cpu",
        r"alha +cpu [\d.]+ ms$",
    ):
        assert re.search(f"^  {line}", output, re.MULTILINE), line


def test_doctor_checks_and_times_both_back_ends(cupy_in_place, cli):
    status, output, _ = cli("doctor", "--bench", "64x48")
    assert (status, "takes cuda" in output, "FAILED" in output) == (0, True, False)
    assert len(re.findall(r"cpu [\d.]+ ms, cuda [\d.]+ ms.*differ by [01]$", output, re.MULTILINE)) == 4


@pytest.mark.parametrize("size", ["", "4k", "63x48", "0x0", "64x", "99999x64"])
def test_doctor_refuses_a_wrong_size(cli, size):
    assert cli("doctor", "--bench", size)[:2] == (2, "")


def test_nvenc_works_or_says_what_it_needs(cli, pq_clip, tmp_path):
    output = tmp_path / "out.mp4"
    status, _, errors = cli(
        "convert", pq_clip, output, "--codec", "h264_nvenc", "--size", "384x256", "--backend", "cpu"
    )
    if encoder_fault("h264_nvenc"):
        assert (status > 0, errors.count("\n"), output.exists()) == (True, 1, False)
        assert re.search("NVIDIA GPU|Unknown --codec", errors)
    else:
        assert (status, len(decode(output).times)) == (0, 12)
