"""The solvers on the device, against exact solutions."""

import re

import numpy as np
import pytest

from tests.reference.solvers import solve_poisson, solve_windows
from tonestream.kernels.cuda.declarations import declarations
from tonestream.kernels.solvers import steps
from tonestream.kernels.solvers.convergence import Accuracy
from tonestream.kernels.solvers.multigrid import Multigrid
from tonestream.kernels.solvers.systems import PoissonSystem, WindowSystem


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
