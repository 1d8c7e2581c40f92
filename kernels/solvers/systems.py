"""The two linear systems over a frame's pixels. Both are symmetric, and singular for constants."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from ..kernel_table import KernelTable
from .steps import Action, DeviceArray, Step

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Product = Callable[[DeviceArray, DeviceArray], list[Step]]  # Writes A·x, its first argument, to its second.

# Two Jacobi steps that make the Chebyshev polynomial for the eigenvalues from 0.5 to 2.
CHEBYSHEV_WEIGHTS = (0.56, 1.39)
_MIN_DIAGONAL_SHARE = 0.002  # Above the rounding in the diagonal's sums.
_MIN_HALVED_SIDE = 128  # Halving an odd side rounds it up, which matters on small grids.


@dataclass(frozen=True)
class Stencil:
    """Systems of one form as multigrid sees them, in the back end's memory."""

    load: Callable[
        [Any, DeviceArray], None
    ]  # Fills these planes from a system, and writes its right-hand side.
    product: Product
    inverse_diagonal: DeviceArray  # Of the smoother. It is (1, rows, columns), like every vector of pixels.
    smoothing_weights: tuple[float, ...]
    # Planes that say what smooth functions cost; see cpu/solvers/cells.py.
    guide: DeviceArray
    conductance: DeviceArray
    slope_cost: DeviceArray


class System(Protocol):
    # The error left after a step of the iteration, as a multiple of that step, with a margin.
    error_per_step: ClassVar[float]

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def entries_per_row(self) -> int: ...

    def stencil(self, kernels: KernelTable) -> Stencil: ...

    def halved(self) -> System | None:
        """The same equations on a grid of half the size, where that is quicker than cells and as good."""

    def assemble(self) -> tuple[csr_array, np.ndarray]:
        """The float64 matrix and right-hand side, with pixels in row order. The planes must be on the host."""


@dataclass(frozen=True)
class PoissonSystem:
    """∇²x = divergence, with no flow across the frame's edge."""

    divergence: DeviceArray
    error_per_step: ClassVar[float] = 0.4
    entries_per_row: ClassVar[int] = 5

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.divergence.shape)

    def stencil(self, kernels: KernelTable) -> Stencil:
        ones, inverse_diagonal = (
            kernels.multigrid.allocate(self.shape),
            kernels.multigrid.allocate((1, *self.shape)),
        )
        ones[:], inverse_diagonal[:] = 1, 1 / 4

        def load(system: PoissonSystem, rhs: DeviceArray) -> None:
            rhs[0], inverse_diagonal[:] = -kernels.multigrid.upload(system.divergence), 1 / 4

        def product(x: DeviceArray, out: DeviceArray) -> list[Step]:
            return [Action.LAPLACIAN_PRODUCT(x, out)]

        return Stencil(load, product, inverse_diagonal, CHEBYSHEV_WEIGHTS, ones, ones, ones)

    def halved(self) -> PoissonSystem | None:
        return PoissonSystem(self.divergence[::2, ::2]) if min(self.shape) >= _MIN_HALVED_SIDE else None

    def assemble(self) -> tuple[csr_array, np.ndarray]:
        from scipy import sparse

        rows, columns = (
            sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size) for size in self.shape
        )
        matrix = sparse.kronsum(columns.T @ columns, rows.T @ rows, format="csr")
        return matrix, -self.divergence.astype(np.float64).ravel()


@dataclass(frozen=True)
class WindowSystem:
    """Minimises Σᵢ weightᵢ·(Σⱼ (xⱼ − pᵢ·guideⱼ − qᵢ)² + stiffnessᵢ·(pᵢ − slopeᵢ)²), for j in i's window.

    That is eq. 3 and eq. 10 of Shan et al. (2010). All planes are float32.
    """

    guide: DeviceArray
    radius: int
    slope: DeviceArray
    stiffness: DeviceArray
    weight: DeviceArray
    error_per_step: ClassVar[float] = 2.0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.guide.shape)

    @property
    def entries_per_row(self) -> int:
        return (4 * self.radius + 1) ** 2

    def stencil(self, kernels: KernelTable) -> Stencil:
        send, zeros = kernels.multigrid.upload, kernels.multigrid.allocate
        radius = min(self.radius, max(self.shape))
        guide, weight, rise, compliance, gaps, slopes, conductance, slope_cost = (
            zeros(self.shape) for _ in range(8)
        )
        inverse_diagonal = zeros((1, *self.shape))
        row_sides, column_sides = (send(sides) for sides in _window_sides(self.shape, radius))
        # A unit ramp costs a flat window of m pixels m·(side² − 1)/12; a textured one explains part of it.
        rows, columns = (min(2 * radius + 1, size) for size in self.shape)
        ramp_cost = 0.7 * rows * columns * max(max(rows, columns) ** 2 - 1, 1) / 12

        def product(x: DeviceArray, out: DeviceArray) -> list[Step]:
            return [
                Action.FIT_WINDOWS(x, guide, rise, compliance, gaps, slopes, value=radius),
                Action.SUM_MISFITS(x, guide, weight, gaps, slopes, out, value=radius),
            ]

        total = conductance  # It is filled last, and is spare until then.
        sum_misfits = kernels.multigrid.program(product(zeros(self.shape), total)[1:], kernels.workers)

        def summed(gap: DeviceArray, slope: DeviceArray) -> DeviceArray:
            """−Σ weightᵢ·(gapᵢ + slopeᵢ·(guide − guideᵢ)) over the windows i that hold each pixel."""
            gaps[:], slopes[:] = gap, slope
            sum_misfits()
            return total

        def load(system: WindowSystem, rhs: DeviceArray) -> None:
            guide[:], weight[:], stiffness = send(system.guide), send(system.weight), send(system.stiffness)
            kernels.windows.window_moments(guide, radius, rise, compliance)
            counts = row_sides[:, None] * column_sides
            compliance[:] = 1 / (compliance * counts + stiffness)
            slope = send(system.slope) * stiffness * compliance
            rhs[0] = summed(slope * rise, -slope)
            # The weights alone bound the matrix, but would barely move a lone bright pixel, whose diagonal is tiny.
            bound, slope = summed(-1.0, 0.0) * 1, (guide + rise) * compliance
            diagonal = bound + summed(slope * rise + 1 / counts, -slope)
            diagonal -= guide * summed(compliance * rise, -compliance)
            inverse_diagonal[0] = 1 / (bound * (2 * diagonal / bound).clip(_MIN_DIAGONAL_SHARE, 1))
            conductance[:], slope_cost[:] = weight * ramp_cost, weight * stiffness

        return Stencil(load, product, inverse_diagonal, (1.1,), guide, conductance, slope_cost)

    def halved(self) -> None:
        return None

    def assemble(self) -> tuple[csr_array, np.ndarray]:
        from scipy import sparse

        def band(size: int) -> csr_array:
            offsets = range(-min(self.radius, size - 1), min(self.radius, size - 1) + 1)
            return sparse.diags_array([1.0] * len(offsets), offsets=offsets, shape=(size, size))

        guide, slope, stiffness, weight = (
            plane.astype(np.float64).ravel()
            for plane in (self.guide, self.slope, self.stiffness, self.weight)
        )
        members = sparse.kron(*map(band, self.shape), format="csr")  # A row for each window.
        members.eliminate_zeros()
        counts = np.diff(members.indptr)
        centred = members.copy()
        centred.data = guide[members.indices] - np.repeat(members @ guide / counts, counts)
        compliance = weight / (np.add.reduceat(centred.data**2, members.indptr[:-1]) + stiffness)
        lines = sparse.vstack([members, centred], format="csr")
        explained = lines.T.tocsr() @ (sparse.diags_array(np.r_[weight / counts, compliance]) @ lines)
        matrix = sparse.diags_array(members @ weight) - explained
        return matrix.tocsr(), centred.T @ (compliance * stiffness * slope)


def _window_sides(shape: tuple[int, ...], radius: int) -> list[np.ndarray]:
    """For each axis, how many pixels the window at each position spans."""
    positions = (np.arange(size, dtype=np.float32) for size in shape)
    return [np.minimum(at, radius) + np.minimum(at[::-1], radius) + 1 for at in positions]
