"""The operators' kernels on the device, against their twins on the CPU."""

import inspect

import numpy as np
import pytest

from tests.support.data import SAMPLES
from tests.support.trials import photograph, pq_planes
from tonestream.kernels.cpu.backend import CpuBackend
from tonestream.kernels.cuda import histograms
from tonestream.kernels.cuda.histograms import HistogramKernels
from tonestream.kernels.cuda.levelset import LevelsetKernels
from tonestream.kernels.cuda.solver import SolverKernels
from tonestream.kernels.kernel_table import FOLDERS_OF_FAMILIES
from tonestream.kernels.mapping import LOG_NITS
from tonestream.kernels.thresholds import JND_COUNT, JND_COUNT_32
from tonestream.stream.colour.description import HDR10, SDR_VIDEO, Colour
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running


def test_twins_have_the_cpu_kernels_signatures(cuda):
    cpu, found = CpuBackend(1).kernels, set()
    for family in FOLDERS_OF_FAMILIES:
        for name, kernel in vars(getattr(cpu, family)).items():
            if (twin := getattr(getattr(cuda.kernels, family), name)) is not kernel:
                assert list(inspect.signature(twin).parameters) == list(inspect.signature(kernel).parameters)
                found.add(name)
    assert found == {
        name
        for twins in (HistogramKernels, LevelsetKernels, SolverKernels)
        for name in vars(twins)
        if name[0] != "_"
    }


def _planes():
    rng = np.random.default_rng(3)
    halves = np.where(np.arange(150) < 70, -30, rng.normal(5, 0.01, (130, 150)))
    planes = {
        "one": [[3.3]],
        "black": np.full((9, 11), -30),
        "wild": rng.uniform(-40, 40, (90, 131)),
        "half black": halves,
    }
    # Clear of the histogram's edges, where rounding could move a sample.
    return {
        name: ((np.round(np.multiply(plane, 64)) + 0.5) / 64).astype(np.float32)
        for name, plane in planes.items()
    }


@pytest.mark.parametrize("name", _planes())
def test_histogram_kernels_match_the_cpus_on_odd_pictures(cuda, monkeypatch, name):
    monkeypatch.setattr(histograms, "LEAST_SENT_SAMPLES", 0)
    plane = _planes()[name]
    low, high = np.interp((-8, 25), LOG_NITS, JND_COUNT).tolist()
    compact = np.clip((LOG_NITS + 10) / 32, 0, 1).astype(np.float32)
    blocks = [min(count, side) for count, side in zip((4, 7), plane.shape, strict=True)]

    def results(kernels):
        yield kernels.att.att_curve(plane, -10.0, JND_COUNT_32, low, high, 256, 0.3)
        grid, old = (
            kernels.alha.block_grid(kernels.workers, plane, -10.0, compact, tuple(blocks), settings)
            for settings in ((1.0, 12.0, 3.0, 0.02, 0.5, 4.0), (0.5, 17.0, 9.0, 1.0, 0.1, 0.1))
        )
        moved = [kernels.grids.follow_grid(old, grid, *way, 0.3) for way in ((0.4, -1.7), (-99.0, 0.0))]
        yield from map(kernels.multigrid.download, (grid, old, *moved))

    for ours, theirs in zip(results(cuda.kernels), results(CpuBackend(1).kernels), strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=2e-4)


def _pan(count):
    """Between black bars, into which a caption comes."""
    nits = photograph(SAMPLES / "room.exr", 160 + 4 * count, 70)
    for number in range(count):
        picture = np.pad(nits[:, 4 * number :][:, :160], ((14, 14), (6, 8), (0, 0)))
        picture[91, 40:43] = 200 * (number == 3)
        yield Frame(pq_planes(picture), HDR10, 10, number / 24)


def _worst_codes(look, frames, still=False):
    codes = []
    for backend in ("cpu", "cuda"):
        with FrameMapper(look, Running(backend), still=still) as mapper:
            codes.append(np.array([mapper(each, SDR_VIDEO, 10).frame.planes for each in frames], int))
    assert codes[0][:, 0].std() > 40
    return np.abs(codes[0] - codes[1]).max()


@pytest.mark.parametrize(
    "look",
    [Look("alha"), Look("vivid"), Look("levelset"), Look("levelset", {"steps": 0})],
    ids=lambda look: look.operator,
)
def test_a_letterboxed_pan_is_within_a_code_of_the_cpus(cupy_in_place, look):
    assert _worst_codes(look, list(_pan(5))) <= 1


@pytest.mark.parametrize("operator", ["att", "levelset"])
def test_a_still_in_tiny_units_is_within_a_code_of_the_cpus(cupy_in_place, monkeypatch, operator):
    monkeypatch.setattr(histograms, "LEAST_SENT_SAMPLES", 0)
    light = np.pad(photograph(SAMPLES / "room.exr", 91, 53), ((5, 0), (0, 0), (0, 0))) * np.float32(1e-12)
    assert _worst_codes(Look(operator), [Frame.from_rgb(light, Colour("linear"))], still=True) <= 1


@pytest.mark.parametrize("operator", ["alha", "levelset"])
def test_a_plan_stays_on_the_device_and_outlasts_later_frames(cupy_in_place, operator):
    with FrameMapper(Look(operator), Running("cuda")) as mapper:
        download, kept = mapper.backend.kernels.multigrid.download, []
        for frame in _pan(5):
            mapping = mapper(frame).rendering.mapping
            values = mapping.grid.values if mapping.grid else mapping.field.offset
            assert not isinstance(values, np.ndarray)
            kept.append((values, download(values)))
        assert not np.array_equal(kept[0][1], kept[-1][1])
        assert all(np.array_equal(download(values), then) for values, then in kept)
