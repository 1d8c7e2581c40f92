"""Solves a system by the method asked for, falls back where that stalls, and says so."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..backend import Backend
from ..errors import TonestreamError
from .convergence import Accuracy, Solution
from .multigrid import Multigrid
from .systems import System

# PyAMG needs about 60 bytes for each entry of the matrix; beyond this many it would exhaust the memory.
_MAX_MATRIX_ENTRIES = 120_000_000


class Solver:
    """Keeps the multigrid levels from one frame to the next."""

    def __init__(self, backend: Backend, warn: Callable[[str], None]) -> None:
        self._backend, self._warn = backend, warn
        self._multigrid: Multigrid | None = None

    def solve(
        self,
        method: str,
        system: System,
        accuracy: Accuracy,
        start: np.ndarray | None = None,
        fixed: np.ndarray | None = None,
    ) -> Solution:
        """`method` is "multigrid" or "amg". The cycles of a fallback are added to those that failed."""
        fits_memory = math.prod(system.shape) * system.entries_per_row <= _MAX_MATRIX_ENTRIES
        if method == "amg":
            if not fits_memory:
                raise TonestreamError(
                    "The picture or window is too large for solver=amg. Use multigrid, or set reduction."
                )
            solution = _by_amg(system, accuracy, start, fixed)
        else:
            if self._multigrid is None or self._multigrid.shape != system.shape:
                self._multigrid = Multigrid(system.shape, self._backend)
            solution = self._multigrid.solve(system, accuracy, start, fixed)
            if not solution.converged and fits_memory:
                self._warn("The multigrid solver stalled, so PyAMG took over, which is slower.")
                rescued = _by_amg(system, accuracy, solution.values if _is_finite(solution) else start, fixed)
                solution = replace(rescued, cycles=solution.cycles + rescued.cycles)
        if not _is_finite(solution):
            raise TonestreamError(
                "The solver broke down on this picture. Try settings nearer to the defaults."
            )
        if not solution.converged:
            self._warn(
                "The solver did not converge, so brightness may be uneven. Try settings nearer the defaults."
            )
        return solution


def _by_amg(
    system: System, accuracy: Accuracy, start: np.ndarray | None, fixed: np.ndarray | None
) -> Solution:
    from .algebraic import solve_algebraically

    return solve_algebraically(system, accuracy, start, fixed)


def _is_finite(solution: Solution) -> bool:
    return math.isfinite(solution.error) and math.isfinite(solution.values.sum())
