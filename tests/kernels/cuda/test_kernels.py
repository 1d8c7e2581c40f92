"""Each CUDA kernel against the float64 references and its CPU twin."""

import inspect

import numpy as np
import pytest

from tests.kernels import test_frame as frame_cases
from tests.reference.solvers import solve_poisson, solve_windows
from tonestream.backend_trial import panning_clip
from tonestream.kernels.cpu.adaptation import statistics
from tonestream.kernels.cpu.backend import CpuBackend
from tonestream.kernels.cpu.methods import alha, att
from tonestream.kernels.cpu.solvers.multigrid import download, upload
from tonestream.kernels.cuda import bus, check, frame
from tonestream.kernels.cuda.backend import TWINS, CudaBackend
from tonestream.kernels.mapping import LOG_NITS, Mapping
from tonestream.kernels.solvers.convergence import Accuracy
from tonestream.kernels.solvers.multigrid import Multigrid
from tonestream.kernels.solvers.systems import PoissonSystem, WindowSystem
from tonestream.stream.colour import matrices as coding
from tonestream.stream.colour.description import HDR10


@pytest.fixture
def cuda_for_cpu(cupy_in_place, monkeypatch):
    monkeypatch.setattr(frame_cases, "CpuBackend", lambda _threads: CudaBackend())


@pytest.mark.usefixtures("cuda_for_cpu")
class TestTheCpuFrameCases:
    """The very tests that the CPU's frame kernels pass."""

    test_sources = staticmethod(frame_cases.test_every_source_is_within_a_code)
    test_log_curves = staticmethod(frame_cases.test_log_luminance_is_colour_sciences)
    test_targets = staticmethod(frame_cases.test_every_target_is_within_a_code)
    test_mappings = staticmethod(frame_cases.test_every_kind_of_mapping_is_within_a_code)
    test_rounding = staticmethod(frame_cases.test_integer_output_is_the_float_output_rounded)
    test_dither = staticmethod(frame_cases.test_dither_keeps_the_mean_of_every_level_and_leaves_black_alone)
    test_cleaning = staticmethod(frame_cases.test_floats_that_are_not_light_are_cleaned)
    test_luminance = staticmethod(frame_cases.test_reduced_log_luminance)


def test_the_self_check_passes(cuda):
    assert [str(each) for each in check.compare_with_cpu(cuda) if not each.is_small] == []


@pytest.mark.parametrize("divisors", [(2, 2), (1, 2), (1, 1)])
def test_bands_and_small_staging_buffers_leave_no_seam(cuda_for_cpu, monkeypatch, divisors):
    monkeypatch.setattr(frame, "BAND_PIXELS", 1000)
    monkeypatch.setattr(bus, "SLOT_BYTES", 400)  # Less than a row of floats, and the ring goes round often.
    assert frame_cases.worst_error("pq", (35, 125), Mapping(frame_cases.CURVE), divisors=divisors) < 1


def test_luminance_is_near_enough_to_the_cpus_to_fall_in_the_same_bins(cuda):
    """Fails if frame.cu's fits to PQ and log2 are no longer those of kernels/cpu/vector/formulas.py."""
    arguments = (panning_clip(64, 48)[0].planes, coding.decoding_for(HDR10, 10))
    ours, theirs = (each.load(*arguments).log_luminance(1, False, -10.0) for each in (cuda, CpuBackend(1)))
    assert np.abs(ours - theirs).mean() < 3e-6


def test_strided_arrays_cross_the_bus_both_ways(cuda):
    values = np.random.default_rng(0).random((3, 50, 60))[::-1, ::3, 5:]
    resident = cuda.choose(upload)(values)
    assert np.array_equal(cuda.choose(download)(resident[1:, ::2, 7]), values[1:, ::2, 7].astype(np.float32))


def test_twins_have_the_cpu_kernels_signatures(cuda):
    for cpu_kernel in TWINS:
        twin = cuda.choose(cpu_kernel)
        assert twin is not cpu_kernel
        assert list(inspect.signature(twin).parameters) == list(inspect.signature(cpu_kernel).parameters)
    written = {twin for holder, _ in TWINS.values() for name, twin in vars(holder).items() if name[0] != "_"}
    assert written == {twin for _, twin in TWINS.values()}
    assert cuda.choose(statistics.block_means) is statistics.block_means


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
def test_histogram_kernels_match_the_cpus_on_odd_pictures(cuda, name):
    plane = _planes()[name]
    low, high = np.interp((-8, 25), LOG_NITS, att.JND_COUNT).tolist()
    compact = np.clip((LOG_NITS + 10) / 32, 0, 1).astype(np.float32)
    blocks = [min(count, side) for count, side in zip((4, 7), plane.shape, strict=True)]

    def results(choose):
        yield choose(statistics.log_histogram)(plane, -25.0, 1.5)
        yield choose(att.att_curve)(plane, -10.0, att.JND_COUNT_32, low, high, 256, 0.3)
        counts = choose(alha.block_histograms)(plane, -10.0, compact, *blocks, 512)
        curves, means = choose(alha.block_curves)(counts, 1.0, 12.0, 3.0, 300)
        grid = choose(alha.blend_curves)(curves, means, 4.0, 0.5, 0.02, 2)
        yield from map(choose(download), (counts, curves, means, grid))

    for ours, theirs in zip(results(cuda.choose), results(CpuBackend(1).choose), strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=2e-4)


@pytest.mark.parametrize(
    ("shape", "radius", "pins"), [((1, 9), 1, False), ((21, 34), 2, False), ((19, 45), 1, True)]
)
def test_windowed_systems_reach_the_exact_solution(cuda, shape, radius, pins):
    rng = np.random.default_rng(4)
    guide, slope, stiffness, weight = np.exp(rng.normal(0, 0.5, (4, *shape))).astype(np.float32)
    system = WindowSystem(guide, radius, slope, stiffness, weight)
    start, fixed = (guide, rng.random(shape) < 0.02) if pins else (None, None)
    found = Multigrid(shape, cuda).solve(system, Accuracy(1e-4), start, fixed)
    error = found.values - (exact := solve_windows(system, start, fixed))
    assert found.converged
    assert np.abs(error if pins else error - error.mean()).max() < 1e-3 * np.ptp(exact)


def test_a_poisson_system_reaches_the_exact_solution(cuda):
    # Large enough to be halved.
    divergence = np.random.default_rng(5).normal(size=(129, 141)).astype(np.float32)
    divergence -= divergence.mean()
    found = Multigrid(divergence.shape, cuda).solve(PoissonSystem(divergence), Accuracy(1e-4))
    assert found.converged
    assert np.ptp(found.values - solve_poisson(divergence)) < 1e-3 * np.ptp(found.values)
