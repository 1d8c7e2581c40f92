"""The solvers on the device, against exact solutions."""

import re
from contextlib import closing

import numpy as np
import pytest

from tests.reference.solvers import solve_poisson, solve_windows
from tests.support.data import SAMPLES
from tests.support.extras import needs_pyamg
from tests.support.trials import photograph
from tonestream.backend_trial import panning_clip
from tonestream.kernels.cuda.backend import CudaBackend
from tonestream.kernels.cuda.declarations import declarations
from tonestream.kernels.solvers import steps
from tonestream.kernels.solvers.convergence import Accuracy
from tonestream.kernels.solvers.multigrid import Multigrid
from tonestream.kernels.solvers.systems import PoissonSystem, WindowSystem
from tonestream.stream.colour.description import SDR_VIDEO, Colour
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running


@pytest.mark.parametrize(
    ("shape", "radius", "pins"), [((1, 9), 1, False), ((21, 34), 2, False), ((19, 45), 1, True)]
)
def test_windowed_systems_reach_the_exact_solution(cuda, shape, radius, pins):
    rng = np.random.default_rng(4)
    guide, slope, stiffness, weight = np.exp(rng.normal(0, 0.5, (4, *shape))).astype(np.float32)
    system = WindowSystem(guide, radius, slope, stiffness, weight)
    start, fixed = (guide, rng.random(shape) < 0.02) if pins else (None, None)
    found = Multigrid(shape, cuda).solve(system, Accuracy(1e-4), start, fixed)
    values = cuda.kernels.multigrid.download(found.values)
    error = values - (exact := solve_windows(system, start, fixed))
    assert found.converged
    assert np.abs(error if pins else error - error.mean()).max() < 1e-3 * np.ptp(exact)


def test_a_poisson_system_reaches_the_exact_solution(cuda):
    # Large enough to be halved.
    divergence = np.random.default_rng(5).normal(size=(129, 141)).astype(np.float32)
    divergence -= divergence.mean()
    found = Multigrid(divergence.shape, cuda).solve(PoissonSystem(divergence), Accuracy(1e-4))
    values = cuda.kernels.multigrid.download(found.values)
    assert found.converged
    assert np.ptp(values - solve_poisson(divergence)) < 1e-3 * np.ptp(values)


def test_steps_mean_on_the_device_what_they_do_on_the_host():
    file = declarations("multigrid")
    actions, weights = (
        re.findall(r"[A-Z_]+", re.search(rf"enum {name} {{(.*?)}}", file.source, re.DOTALL)[1])
        for name in ("Action", "Weight")
    )
    assert list(enumerate(actions, 1)) == [(action.value, action.name) for action in steps.Action]
    assert [getattr(steps, name) for name in weights] == [0, 1, 2, 3]
    assert file.structs["Step"].descr == steps.PACKED_STEP.descr


def _mapped(backend, clip, operator, **settings):
    with FrameMapper(Look(operator, settings), Running(backend)) as mapper:
        return np.array([mapper(frame, SDR_VIDEO, 10).frame.planes[0] for frame in clip], int)


_PINS = np.where(np.arange(64 * 96).reshape(64, 96) % 997, np.nan, 0.4)


@pytest.mark.parametrize(
    ("operator", "settings"),
    [
        ("gradient", {}),
        ("windowed", {"reduction": 2}),
        ("windowed", {"reduction": 2, "fixed": _PINS, "guidance": np.full(_PINS.shape, 1.5)}),
        pytest.param("windowed", {"reduction": 4, "solver": "amg"}, marks=needs_pyamg),
    ],
)
def test_a_warm_started_pan_is_within_a_code_of_the_cpu(cupy_in_place, operator, settings):
    clip = panning_clip(96, 64)[:3]
    cpu, cuda = (_mapped(backend, clip, operator, **settings) for backend in ("cpu", "cuda"))
    assert cpu.std() > 30
    assert np.abs(cuda - cpu).max() <= 1


@pytest.mark.parametrize("operator", ["windowed", "gradient", "visibility"])
def test_a_published_solve_is_within_a_code_of_the_cpu(cupy_in_place, operator):
    light, codes = photograph(SAMPLES / "room.exr", 48, 30), []
    light[:8, :8] = light[
        0, 0
    ]  # Nothing keeps a published form from taking the logarithm of a flat window's deviation.
    for backend in ("cpu", "cuda"):
        with FrameMapper(Look(operator, as_published=True), Running(backend), still=True) as mapper:
            codes.append(mapper(Frame.from_rgb(light, Colour())).frame.to_rgb().astype(int))
    assert codes[0].std() > 20
    assert np.abs(codes[0] - codes[1]).max() <= 1


def test_a_cycle_is_one_graph_and_one_copy(emulate):
    gpu, shape = emulate(), (24, 40)
    guide, ones = (
        np.random.default_rng(6).uniform(0.5, 2, shape).astype(np.float32),
        np.ones(shape, np.float32),
    )
    with closing(CudaBackend()) as cuda:
        multigrid, counts = Multigrid(shape, cuda), []
        for cycles in (1, 1, 4):
            multigrid.solve(WindowSystem(guide, 1, ones, ones, ones), Accuracy(0.0, max_cycles=cycles))
            counts.append((len(gpu.launches), gpu.graph_launches, len(gpu.copies)))
    one_cycle, four_cycles = np.diff(counts, axis=0)
    assert (four_cycles - one_cycle).tolist() == [0, 3, 3]
