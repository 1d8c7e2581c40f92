"""Conjugate gradients, preconditioned by a V-cycle whose coarse cells each hold a line in the guide.

Every kernel, and `allocate`, `upload` and `download`, comes from the back end's table. Beyond those,
a back end's arrays need only NumPy's slicing and arithmetic.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ..backend import Backend
from .convergence import Accuracy, Solution, sample_slices
from .systems import CHEBYSHEV_WEIGHTS, DeviceArray, Product, Stencil, System


@dataclass(frozen=True)
class _Level:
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
        self.shape, self._kernels = shape, backend.kernels
        self._steps = steps = backend.kernels.multigrid
        zeros = steps.allocate
        self._x, self._residual, self._correction, self._direction, self._product = (
            zeros((1, *shape)) for _ in range(5)
        )
        self._links: list[DeviceArray] = []
        self._cells: list[_Level] = []
        while not self._cells or max(shape) > 1:
            shape = tuple((size + 1) // 2 for size in shape)
            links, centre = zeros((3, 3, *shape)), zeros(shape)
            multiply = partial(steps.cell_product, links, centre)
            self._links.append(links)
            self._cells.append(
                _Level(multiply, CHEBYSHEV_WEIGHTS, centre, *(zeros((2, *shape)) for _ in range(4)))
            )

    def solve(
        self,
        system: System,
        accuracy: Accuracy,
        start: np.ndarray | None = None,
        fixed: np.ndarray | None = None,
    ) -> Solution:
        """Pixels where the boolean plane `fixed` is true keep their values from `start`."""
        if system.shape != self.shape:
            raise ValueError(f"this solver is for {self.shape} pixels, not {system.shape}")
        levels = self._prepare(system, fixed)
        pixels = levels[0]
        x, residual, direction, product = self._x, self._residual, self._direction, self._product
        x[0] = 0 if start is None else self._steps.upload(start)
        pixels.multiply(x, product)
        # Rounding gives the residual a mean that no x can remove, and CG would diverge chasing it.
        share = 1 / math.prod(self.shape) if fixed is None else 0.0
        drift = share * self._steps.deduct(residual, product, 1.0, 0.0)
        direction[:] = 0
        samples = (0, *sample_slices(self.shape))
        cycles, error, last_energy = 0, math.inf, math.inf
        while error > accuracy.tolerance and cycles < accuracy.max_cycles:
            self._cycle(levels)
            cycles += 1
            energy = self._steps.dot(residual, pixels.x)
            self._steps.combine(direction, energy / last_energy, pixels.x, 1.0)
            pixels.multiply(direction, product)
            curvature, last_energy = self._steps.dot(direction, product), energy
            if not (energy > 0 and curvature > 0):
                # Either nothing is left but rounding, or the iteration has broken down: the correction tells.
                error = self._size(pixels.x[samples], x[samples], accuracy, fixed)
                break
            length = energy / curvature
            self._steps.combine(x, 1.0, direction, length)
            drift = share * self._steps.deduct(residual, product, length, drift)
            error = (
                system.error_per_step * length * self._size(direction[samples], x[samples], accuracy, fixed)
            )
        return Solution(self._steps.download(x[0]), cycles, error, error <= accuracy.tolerance)

    def _size(self, step: DeviceArray, x: DeviceArray, accuracy: Accuracy, fixed: np.ndarray | None) -> float:
        return accuracy.relative_size(self._steps.download(step), self._steps.download(x), fixed is not None)

    def _prepare(self, system: System, fixed: np.ndarray | None) -> list[_Level]:
        """Fill the levels, finest first, and the residual of x = 0."""
        cells, stencil = self._kernels.cells, system.stencil(self._kernels)
        if fixed is not None:
            stencil.inverse_diagonal[0] *= self._steps.upload(~fixed)
        self._residual[:] = stencil.rhs
        levels = [_pixel_level(stencil, self._residual, self._correction, self._product)]
        while fixed is None and (halved := system.halved()):
            system, stencil, room = halved, halved.stencil(self._kernels), self._cells[len(levels) - 1]
            levels.append(_pixel_level(stencil, room.rhs[:1], room.x[:1], room.product[:1]))
        links, cell_levels = self._links[len(levels) - 1 :], self._cells[len(levels) - 1 :]
        planes = (stencil.guide, stencil.conductance, stencil.slope_cost, stencil.inverse_diagonal)
        cells.link_pixels(*planes, links[0])
        for fine, coarse in pairwise(links):
            cells.link_cells(fine, coarse)
        for own_links, level in zip(links, cell_levels, strict=True):
            cells.centre_cells(own_links, level.centre, level.inverse_diagonal)
        return levels + cell_levels

    def _cycle(self, levels: list[_Level], depth: int = 0) -> None:
        """Approximate a level's x from its rhs. Smoothing is alike both ways, as CG requires."""
        level = levels[depth]
        if level is levels[-1]:
            self._steps.start_relaxing(level.x, level.rhs, level.inverse_diagonal, 1.0)
            return
        # Transfers always take both fields of the coarse level, though a halved system uses only the first.
        coarse, coarse_centre = self._cells[depth], levels[depth + 1].centre
        self._steps.start_relaxing(level.x, level.rhs, level.inverse_diagonal, level.smoothing_weights[0])
        self._smooth(level, level.smoothing_weights[1:])
        level.multiply(level.x, level.product)
        self._steps.restrict(
            level.rhs, level.product, level.inverse_diagonal, level.centre, coarse_centre, coarse.rhs
        )
        self._cycle(levels, depth + 1)
        self._steps.prolong(coarse.x, coarse_centre, level.centre, level.inverse_diagonal, level.x)
        self._smooth(level, level.smoothing_weights)

    def _smooth(self, level: _Level, weights: tuple[float, ...]) -> None:
        for weight in weights:
            level.multiply(level.x, level.product)
            self._steps.relax(level.x, level.rhs, level.product, level.inverse_diagonal, weight)


def _pixel_level(stencil: Stencil, rhs: DeviceArray, x: DeviceArray, product: DeviceArray) -> _Level:
    return _Level(
        stencil.product, stencil.smoothing_weights, stencil.guide, stencil.inverse_diagonal, rhs, x, product
    )
