"""Whole conversions on the CUDA back end, and what they move and allocate."""

import json
import re
from itertools import product

import numpy as np
import pytest

from tests.kernels.cuda import emulator
from tests.support.clips import decode
from tests.support.data import PROJECT, SAMPLES, data_file
from tonestream import backend_trial
from tonestream.backend_trial import OPERATORS as TRIED
from tonestream.backend_trial import panning_clip, run_trial
from tonestream.kernels.cpu.methods.point_samples import point_samples
from tonestream.kernels.cpu.solvers.multigrid import download
from tonestream.kernels.cuda import frame
from tonestream.operators.registry import OPERATORS, SPECIAL_OPERATORS
from tonestream.stream.colour import matrices as coding
from tonestream.stream.colour.description import HDR10, SDR_VIDEO
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running
from tonestream.stream.report import Observer


@pytest.mark.parametrize(
    ("operator", "clip", "size", "frames"),
    [
        *product(["att", "alha", "windowed"], ["sample", "camera"], ["256x144"], [4]),
        ("alha", "sample", "960x540", 2),  # Among this many blocks, some have medians that rounding can move.
    ],
)
def test_a_clip_converts_to_within_a_code_of_the_cpu(
    cupy_in_place, without_table, cli, tmp_path, clip, size, frames, operator
):
    source = SAMPLES / "room_hdr10.mp4" if clip == "sample" else data_file("video/pq_cup.mp4")
    codes, extent = {}, ("--size", size, "--duration", (frames - 0.5) / 24)
    for backend in ("cpu", "cuda"):
        output, report = tmp_path / f"{backend}.mkv", tmp_path / f"{backend}.json"
        choices = ("--operator", operator, "--backend", backend, "--report", report, "--codec", "ffv1")
        assert cli("convert", source, output, *choices, *extent)[0] == 0
        assert json.loads(report.read_text())["backend"] == backend
        codes[backend] = np.array([each.to_ndarray() for each in decode(output, keep_all=True).frames], int)
    assert len(codes["cuda"]) >= frames
    assert codes["cuda"][:, :144].std() > 10
    assert np.abs(codes["cuda"] - codes["cpu"]).max() <= 1


@pytest.mark.parametrize("operator", [*OPERATORS, *SPECIAL_OPERATORS])
def test_every_operator_runs_and_agrees_with_the_cpu(cupy_in_place, operator):
    clip, codes = panning_clip(96, 64)[:2], {}
    for backend in ("cpu", "cuda"):
        with FrameMapper(Look(operator), Running(backend=backend)) as mapper:
            codes[backend] = np.array([mapper(each, SDR_VIDEO).frame.planes for each in clip], int)
    assert np.abs(codes["cuda"] - codes["cpu"]).max() <= 1


def test_a_frame_is_not_overwritten_while_kernels_have_yet_to_read_it(cuda):
    first, *_, last = panning_clip(64, 32)
    decoding, where = coding.decoding_for(HDR10, 10), (1, -10.0, 0.0, (0, 32, 0, 64))
    expected = cuda.load(first.planes, decoding).log_luminance(1, False, -10.0)
    samples = cuda.choose(point_samples)(cuda.load(first.planes, decoding), *where)
    cuda.load(last.planes, decoding)
    assert np.array_equal(cuda.choose(download)(samples), expected)


@pytest.mark.parametrize("operator", TRIED)
def test_a_steady_stream_allocates_nothing(emulate, operator):
    gpu, counts = emulate(), []
    with FrameMapper(Look(operator), Running(backend="cuda")) as mapper:
        for each in panning_clip(96, 64):
            mapper(each)
            # The solver's temporaries are taken from CuPy's pool; nothing else so much as asks it.
            counts.append((gpu.allocations, 0 if operator == "windowed" else gpu.requests))
    assert counts[0][0] > 0
    assert set(counts[1:]) == {counts[1]}


def test_planes_cross_once_each_way_and_in_bands_on_their_own_streams(emulate, monkeypatch):
    monkeypatch.setattr(frame, "BAND_PIXELS", 96 * 16)
    gpu, source = emulate(), panning_clip(96, 64)[0]
    output = Frame(tuple(np.empty(plane.shape, np.uint8) for plane in source.planes), SDR_VIDEO, 8)
    with FrameMapper(Look("att"), Running(backend="cuda")) as mapper:
        mapper.map(source, output)
    device = mapper.backend.device

    def moved(direction, stream):
        return [size for way, size, on in gpu.copies if (way, on) == (direction, stream)]

    assert moved("up", device.uploads) == [plane.nbytes for plane in source.planes]
    assert moved("down", device.downloads) == [plane.nbytes // 4 for plane in output.planes] * 4
    assert gpu.launches.count("apply_mapping") == 4
    assert device.bus.bytes_sent + device.bus.bytes_fetched == sum(size for _, size, _ in gpu.copies)


@pytest.mark.parametrize("operator", TRIED)
def test_the_manual_gives_the_bytes_of_a_4k_frame(emulate, monkeypatch, operator):
    emulate()
    launch = emulator.Program.launch
    # The slowest kernel to emulate has no say in what is moved.
    monkeypatch.setattr(
        emulator.Program,
        "launch",
        lambda self, name, *rest: name == "apply_mapping" or launch(self, name, *rest),
    )
    monkeypatch.setattr(backend_trial, "_WARM_FRAMES", 1)
    monkeypatch.setattr(backend_trial, "_TIMED_FRAMES", 2)  # The last is one that `alha` measures.
    trial = run_trial(panning_clip(3840, 2160), operator, "cuda", Observer())
    manual = (PROJECT / "docs" / "cuda.md").read_text(encoding="utf-8")
    stated = re.search(rf"^\| `{operator}` \| ([\d.]+) \| ([\d.]+) \|", manual, re.MULTILINE).groups()
    assert (trial.bytes_up / 1e6, trial.bytes_down / 1e6) == pytest.approx(
        tuple(map(float, stated)), rel=0.03
    )
