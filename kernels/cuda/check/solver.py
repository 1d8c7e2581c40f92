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
    fields, download = backend.kernels.fields, backend.kernels.multigrid.download
    systems: dict[str, System] = {
        "the Poisson solution": PoissonSystem(guide - guide.mean()),
        "the windowed solution": WindowSystem(guide, 1, slope, ones, ones),
    }
    for name, system in systems.items():
        # Stopped early: a converged solution would hide a fault that only slows the iteration.
        x = download(Multigrid(SHAPE, backend).solve(system, Accuracy(tolerance=0.0, max_cycles=2)).values)
        yield Result(name, (x - x.mean()) / np.ptp(x), 1e-4)
    factor = fields.resampled(slope, *SHAPE, 0.7, -1.3, 0.4)
    fields.attenuate(factor, fields.gradient_magnitude(guide), 0.5, 0.4, -0.2)
    planes = {
        "the attenuated divergence": fields.attenuated_divergence(guide, factor),
        "the guidance": fields.activity(guide, slope / 4, slope, (0.6, 0.2, 0.1), 0.02, 0.05),
        "the local slopes": fields.local_slopes(guide, guide * slope, slope, 0.5),
        "the drift": fields.blurred(fields.cell_means(guide, 4)),
    }
    yield from (Result(name, download(plane), 1e-4) for name, plane in planes.items())
    shift = fields.remaining_shift(guide, fields.resampled(guide, *SHAPE, 1.0, 0.2, -0.3))
    yield Result("the motion and means", np.array([*shift, *fields.plane_means(guide, factor)]), 1e-4)
