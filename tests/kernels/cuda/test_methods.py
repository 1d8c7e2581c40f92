"""The operators' kernels on the device, against their twins on the CPU."""

import inspect

import numpy as np
import pytest

from tonestream.kernels.cpu.backend import CpuBackend
from tonestream.kernels.cuda import histograms
from tonestream.kernels.cuda.histograms import HistogramKernels
from tonestream.kernels.cuda.solver import SolverKernels
from tonestream.kernels.kernel_table import FAMILIES
from tonestream.kernels.mapping import LOG_NITS
from tonestream.kernels.thresholds import JND_COUNT, JND_COUNT_32


def test_twins_have_the_cpu_kernels_signatures(cuda):
    cpu, found = CpuBackend(1).kernels, set()
    for family in sum(FAMILIES.values(), ()):
        for name, kernel in vars(getattr(cpu, family)).items():
            if (twin := getattr(getattr(cuda.kernels, family), name)) is not kernel:
                assert list(inspect.signature(twin).parameters) == list(inspect.signature(kernel).parameters)
                found.add(name)
    assert found == {
        name for twins in (HistogramKernels, SolverKernels) for name in vars(twins) if name[0] != "_"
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
        curves = kernels.alha.block_curves(
            kernels.workers, plane, -10.0, compact, (*blocks, 300), (1.0, 12.0, 3.0)
        )
        grid = kernels.alha.blend_curves(kernels.workers, *curves, (4.0, 0.5), 0.02, 2)
        old = kernels.alha.blend_curves(kernels.workers, *curves, (0.1, 0.1), 1.0, 2)
        moved = [kernels.grids.follow_grid(old, grid, *way, 0.3) for way in ((0.4, -1.7), (-99.0, 0.0))]
        yield from map(kernels.multigrid.download, (*curves, grid, *moved))

    for ours, theirs in zip(results(cuda.kernels), results(CpuBackend(1).kernels), strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=2e-4)
