"""The same systems solved by PyAMG or SciPy: slower and far larger, but it assumes nothing about the picture."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .convergence import Accuracy, Solution, sample_slices
from .systems import System

Preconditioner = Callable[[np.ndarray], np.ndarray]
# The Ruge–Stüben cycle misses some broad errors. Its steps then shrink for a while, though the error stays.
_PLATEAU_MARGIN = 5
_DIAGONAL_LIFT = 1e-12  # Keeps a matrix that is singular to rounding from stopping the factorisation.


def _ruge_stuben_cycle(matrix: sparse.csr_array) -> Preconditioner:
    import pyamg

    return pyamg.ruge_stuben_solver(matrix).aspreconditioner().matvec  # type: ignore[no-any-return]


def _factored(matrix: sparse.csr_array) -> Preconditioner:
    """The matrix is symmetric and positive, so it needs no pivoting, which would fill it in."""
    lifted = sparse.csc_array(
        matrix + sparse.diags_array(matrix.diagonal() * _DIAGONAL_LIFT), dtype=np.float64
    )
    factors = splu(lifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return factors.solve  # type: ignore[no-any-return]


def solve_algebraically(
    system: System, accuracy: Accuracy, start: np.ndarray | None, fixed: np.ndarray | None, has_pyamg: bool
) -> Solution:
    """Conjugate gradients with a Ruge–Stüben cycle or a sparse LU, stopped by the size of its steps."""
    matrix, rhs = system.assemble()
    x = np.zeros(len(rhs)) if start is None else start.astype(np.float64).ravel()
    residual = rhs - matrix @ x
    if fixed is None:
        residual -= residual.mean()
    # Holding one pixel removes the constant that a free system leaves open.
    free = np.arange(1, len(x)) if fixed is None else np.flatnonzero(~fixed)
    matrix, residual = matrix[free][:, free], residual[free]
    step, samples = np.zeros(len(x)), sample_slices(system.shape)
    cycles, error = 0, math.inf if residual.any() else 0.0
    if error:
        indices, row_starts = (
            matrix.indices.astype(np.int32),
            matrix.indptr.astype(np.int32),
        )  # Both take these.
        matrix = sparse.csr_array((matrix.data, indices, row_starts), matrix.shape)
        cycle = _ruge_stuben_cycle(matrix) if has_pyamg else _factored(matrix)
    # PyAMG's own CG can stop only on the residual, which says little about the picture.
    direction, last_energy = np.zeros(len(free)), math.inf
    error_per_step = system.error_per_step * (_PLATEAU_MARGIN if has_pyamg else 1)
    while error > accuracy.tolerance and cycles < accuracy.max_cycles:
        correction = cycle(residual)
        cycles += 1
        energy = residual @ correction
        direction = correction + energy / last_energy * direction
        product, last_energy = matrix @ direction, energy
        length = energy / (direction @ product) if energy else 0.0
        step[free] = length * direction
        x += step
        residual -= length * product
        sampled_step, sampled_x = (vector.reshape(system.shape)[samples] for vector in (step, x))
        error = error_per_step * accuracy.relative_size(sampled_step, sampled_x, fixed is not None)
    return Solution(x.reshape(system.shape).astype(np.float32), cycles, error, error <= accuracy.tolerance)
