"""Whole conversions on the CUDA back end, and what they move and allocate."""

import json
from itertools import product

import numpy as np
import pytest

from tests.support.clips import decode
from tests.support.data import SAMPLES, data_file
from tonestream.backend_trial import panning_clip
from tonestream.operators.registry import OPERATORS, SPECIAL_OPERATORS
from tonestream.stream.colour.description import SDR_VIDEO
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running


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
