"""Solves a system by the method asked for, falls back where that stalls, and says so."""

import math
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..backend import Backend
from ..errors import TonestreamError
from ..extras import install_advice
from ..notices import Kind, Warn
from .convergence import Accuracy, Solution
from .multigrid import Multigrid
from .steps import DeviceArray
from .systems import System

# PyAMG needs about 60 bytes for each entry of the matrix; beyond this many it would exhaust the memory.
_MAX_MATRIX_ENTRIES = 120_000_000
_MAX_FACTORED_ENTRIES = 6_000_000  # SciPy's factors are many times the size of their matrix.


class Solver:
    """Keeps the multigrid levels from one frame to the next."""

    def __init__(self, backend: Backend, warn: Warn) -> None:
        self._backend, self._warn = backend, warn
        self._multigrid: Multigrid | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_multigrid": None}  # Its levels hold addresses, and are made again.

    def solve(
        self,
        method: str,
        system: System,
        accuracy: Accuracy,
        start: DeviceArray | None = None,
        fixed: np.ndarray | None = None,
    ) -> Solution:
        """`method` is "multigrid" or "amg". The cycles of a fallback are added to those that failed."""
        entries = math.prod(system.shape) * system.entries_per_row
        if method == "amg":
            if not _has_pyamg():
                raise TonestreamError(f"solver=amg needs PyAMG. {install_advice('amg')}.")
            if entries > _MAX_MATRIX_ENTRIES:
                raise TonestreamError(
                    "The picture or window is too large for solver=amg. Use multigrid, or set reduction."
                )
            solution = self._algebraically(system, accuracy, start, fixed)
        else:
            if self._multigrid is None or self._multigrid.shape != system.shape:
                self._multigrid = Multigrid(system.shape, self._backend)
            solution = self._multigrid.solve(system, accuracy, start, fixed)
            if not solution.converged and entries <= (
                _MAX_MATRIX_ENTRIES if _has_pyamg() else _MAX_FACTORED_ENTRIES
            ):
                library = "PyAMG" if _has_pyamg() else "SciPy"
                self._warn(
                    Kind.FALLBACK(
                        "The multigrid solver stalled, so {library} took over, which is slower.",
                        library=library,
                    )
                )
                rescued = self._algebraically(
                    system, accuracy, solution.values if self._is_finite(solution) else start, fixed
                )
                solution = replace(rescued, cycles=solution.cycles + rescued.cycles)
        if not self._is_finite(solution):
            raise TonestreamError(
                "The solver broke down on this picture. Try settings nearer to the defaults."
            )
        if not solution.converged:
            self._warn(
                Kind.FALLBACK(
                    "The solver did not converge, so brightness may be uneven. Try settings nearer the defaults."
                )
            )
        return solution

    def _algebraically(
        self, system: Any, accuracy: Accuracy, start: DeviceArray | None, fixed: np.ndarray | None
    ) -> Solution:
        from .algebraic import solve_algebraically

        upload, download = self._backend.kernels.multigrid.upload, self._backend.kernels.multigrid.download
        planes = {name: download(each) for name, each in vars(system).items() if name != "radius"}
        start = None if start is None else download(start)
        solution = solve_algebraically(replace(system, **planes), accuracy, start, fixed, _has_pyamg())
        return replace(solution, values=upload(solution.values))

    def _is_finite(self, solution: Solution) -> bool:
        return math.isfinite(solution.error + self._backend.kernels.fields.totals(solution.values)[0].item())


def _has_pyamg() -> bool:
    return find_spec("pyamg") is not None
