"""What the published forms that solve a linear system share."""

import numpy as np

from ...kernels.solvers.convergence import Accuracy
from ...kernels.solvers.solver import Solver
from ...kernels.solvers.systems import System
from ..scene import Scene

# The least and the greatest value set the picture's levels, and they are the last to settle.
_ACCURACY = Accuracy(tolerance=0.0005, max_cycles=200)


def solved(system: System, scene: Scene) -> np.ndarray:
    """From zero, so that no frame depends on the one before."""
    solver = scene.history.setdefault("solver", Solver(scene.backend, scene.warn))
    solution = solver.solve("multigrid", system, _ACCURACY)
    scene.solver_cycles = solution.cycles
    return np.asarray(scene.kernels.multigrid.download(solution.values))


def stretched(plane: np.ndarray) -> np.ndarray:
    """From 0 at its least to 1 at its greatest."""
    return np.asarray((plane - plane.min()) / (np.ptp(plane) or 1))
