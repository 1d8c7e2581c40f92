"""The self-check's job for the solvers' kernels."""

from collections.abc import Iterator

import numpy as np

from ...backend import Backend
from ...solvers.convergence import Accuracy
from ...solvers.multigrid import Multigrid
from ...solvers.systems import PoissonSystem, System, WindowSystem
from .result import SHAPE, Result


def results(backend: Backend) -> Iterator[Result]:
    rng, ones = np.random.default_rng(2), np.ones(SHAPE, np.float32)
    guide, slope = rng.uniform(0.5, 2, (2, *SHAPE)).astype(np.float32)
    systems: dict[str, System] = {
        "the Poisson solution": PoissonSystem(guide - guide.mean()),
        "the windowed solution": WindowSystem(guide, 1, slope, ones, ones),
    }
    for name, system in systems.items():
        # Stopped early: a converged solution would hide a fault that only slows the iteration.
        x = Multigrid(SHAPE, backend).solve(system, Accuracy(tolerance=0.0, max_cycles=2)).values
        yield Result(name, (x - x.mean()) / np.ptp(x), 1e-4)
