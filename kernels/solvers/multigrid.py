"""Conjugate gradients, preconditioned by a V-cycle whose coarse cells each hold a line in the guide.

A cycle is a list of steps, which the back end takes in one call. Beyond its kernels, a back end's arrays need only
NumPy's slicing and arithmetic.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..backend import Backend
from .convergence import Accuracy, Solution, sample_slices
from .steps import LENGTH, ONE, TURN, Action, DeviceArray, Step
from .systems import CHEBYSHEV_WEIGHTS, Product, Stencil, System

_WEIGHTS = 4
_VAST_ENERGY = 1e300  # Before the first cycle, which so has no direction to follow.


class _Level(NamedTuple):
    multiply: Product
    smoothing_weights: tuple[float, ...]
    centre: DeviceArray
    inverse_diagonal: DeviceArray
    rhs: DeviceArray
    x: DeviceArray
    product: DeviceArray


class Multigrid:
    """Solves any number of systems of one shape, in arrays that it allocates once."""

    def __init__(self, shape: tuple[int, ...], backend: Backend) -> None:
        self.shape, self._kernels, zeros = shape, backend.kernels, backend.kernels.multigrid.allocate
        self._x, self._residual, self._correction, self._direction, self._product = (
            zeros((1, *shape)) for _ in range(5)
        )
        self._samples, self._energy = sample_slices(shape), zeros((1,), np.float64)
        # All that the host needs of a cycle: the weights, and samples of the direction and of the solution.
        self._progress = zeros((_WEIGHTS + 2 * self._x[0][self._samples].size,))
        self._form: tuple[int, bool] | None = None
        self._links: list[DeviceArray] = []
        self._cells: list[_Level] = []
        while not self._cells or max(shape) > 1:
            shape = tuple((size + 1) // 2 for size in shape)
            self._links.append(zeros((3, 3, *shape)))
            self._cells.append(
                _cell_level(self._links[-1], zeros(shape), *(zeros((2, *shape)) for _ in range(4)))
            )

    def solve(
        self,
        system: System,
        accuracy: Accuracy,
        start: DeviceArray | None = None,
        fixed: np.ndarray | None = None,
    ) -> Solution:
        """Pixels where the boolean plane `fixed` is true keep their values from `start`."""
        if system.shape != self.shape:
            raise ValueError(f"this solver is for {self.shape} pixels, not {system.shape}")
        upload, download = self._kernels.multigrid.upload, self._kernels.multigrid.download
        if (form := (system.entries_per_row, fixed is None)) != self._form:
            self._write_programs(system, fixed is None)
            self._form = form
        self._stencil.load(system, self._residual)
        if fixed is not None:
            self._stencil.inverse_diagonal[0] *= upload(~fixed)
        self._x[0], self._direction[:], self._energy[:] = (
            0 if start is None else upload(start),
            0,
            _VAST_ENERGY,
        )
        self._progress[:_WEIGHTS] = upload(np.array([0, 1, 1, 0]))
        self._begin()
        cycles, error = 0, math.inf
        while error > accuracy.tolerance and cycles < accuracy.max_cycles:
            self._cycle()
            cycles, progress = cycles + 1, download(self._progress)
            length, (direction, x) = float(progress[LENGTH]), progress[_WEIGHTS:].reshape(2, -1)
            if not length > 0:
                # Either nothing is left but rounding, or the iteration has broken down: the correction tells.
                error = accuracy.relative_size(
                    download(self._correction[0][self._samples]), x, fixed is not None
                )
                break
            error = system.error_per_step * length * accuracy.relative_size(direction, x, fixed is not None)
        return Solution(self._x[0] * 1, cycles, error, error <= accuracy.tolerance)

    def _write_programs(self, system: System, is_free: bool) -> None:
        """One fills the coarse levels and finds the first residual. The other is a cycle."""
        kernels, weights = self._kernels, self._progress
        self._stencil = stencil = system.stencil(kernels)
        x, residual, direction, product = self._x, self._residual, self._direction, self._product
        levels = [_pixel_level(stencil, residual, self._correction, product)]
        while is_free and (halved := system.halved()):
            system, stencil, room = halved, halved.stencil(kernels), self._cells[len(levels) - 1]
            levels.append(_pixel_level(stencil, room.rhs[:1], room.x[:1], room.product[:1]))
        links, cells = self._links[len(levels) - 1 :], self._cells[len(levels) - 1 :]
        dots, residual_sums = (kernels.multigrid.allocate(self.shape[:1], np.float64) for _ in range(2))
        deduct = Action.DEDUCT(residual, product, weights[LENGTH:], residual_sums)
        begin = [
            Action.LINK_PIXELS(
                stencil.guide, stencil.conductance, stencil.slope_cost, stencil.inverse_diagonal, links[0]
            ),
            *(Action.LINK_CELLS(*pair) for pair in pairwise(links)),
            *(
                Action.CENTRE_CELLS(own, cell.centre, cell.inverse_diagonal)
                for own, cell in zip(links, cells, strict=True)
            ),
            *self._stencil.product(x, product),
            deduct,
        ]
        # Rounding gives the residual a mean that no x can remove, and CG would diverge chasing it.
        share, stride = is_free / math.prod(self.shape), self._samples[0].step
        cycle = [
            *self._v_cycle(levels + cells),
            Action.DOT(residual, self._correction, dots),
            Action.CHOOSE_TURN(dots, self._energy, weights),
            Action.COMBINE(direction, self._correction, weights[TURN:]),
            *self._stencil.product(direction, product),
            Action.DOT(direction, product, dots),
            Action.CHOOSE_LENGTH(dots, self._energy, weights, residual_sums, value=share),
            Action.COMBINE(x, direction, weights[ONE:]),
            deduct,
            Action.SAMPLE(direction, self._progress[_WEIGHTS:], value=stride),
            Action.SAMPLE(x, self._progress[(self._progress.size + _WEIGHTS) // 2 :], value=stride),
        ]
        self._begin, self._cycle = (
            kernels.multigrid.program(steps, kernels.workers) for steps in (begin, cycle)
        )

    def _v_cycle(self, levels: list[_Level], depth: int = 0) -> Iterator[Step]:
        """Approximates a level's x from its rhs. Smoothing is alike both ways, as CG requires."""
        multiply, weights, centre, inverse_diagonal, rhs, x, product = levels[depth]
        is_last = depth == len(levels) - 1
        yield Action.START_RELAXING(x, rhs, inverse_diagonal, value=1.0 if is_last else weights[0])
        if is_last:
            return

        def smooth(weights: tuple[float, ...]) -> Iterator[Step]:
            for weight in weights:
                yield from multiply(x, product)
                yield Action.RELAX(x, rhs, product, inverse_diagonal, value=weight)

        # Transfers always take both fields of the coarse level, though a halved system uses only the first.
        coarse, coarse_centre = self._cells[depth], levels[depth + 1].centre
        yield from smooth(weights[1:])
        yield from multiply(x, product)
        yield Action.RESTRICT(rhs, product, inverse_diagonal, centre, coarse_centre, coarse.rhs)
        yield from self._v_cycle(levels, depth + 1)
        yield Action.PROLONG(x, inverse_diagonal, centre, coarse_centre, coarse.x)
        yield from smooth(weights)


def _cell_level(links: DeviceArray, centre: DeviceArray, *vectors: DeviceArray) -> _Level:
    return _Level(
        lambda x, out: [Action.CELL_PRODUCT(links, centre, x, out)], CHEBYSHEV_WEIGHTS, centre, *vectors
    )


def _pixel_level(stencil: Stencil, *vectors: DeviceArray) -> _Level:
    return _Level(
        stencil.product, stencil.smoothing_weights, stencil.guide, stencil.inverse_diagonal, *vectors
    )
