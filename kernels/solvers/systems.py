"""The two linear systems over a frame's pixels. Both are symmetric, and singular for constants."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from ..kernel_table import KernelTable

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DeviceArray = Any  # What the back end's `allocate` and `upload` return.
Product = Callable[[DeviceArray, DeviceArray], None]  # Writes A·x, its first argument, to its second.

# Two Jacobi steps that make the Chebyshev polynomial for the eigenvalues from 0.5 to 2.
CHEBYSHEV_WEIGHTS = (0.56, 1.39)
_MIN_DIAGONAL_SHARE = 0.002  # Above the rounding in the diagonal's sums.
_MIN_HALVED_SIDE = 128  # Halving an odd side rounds it up, which matters on small grids.


@dataclass(frozen=True)
class Stencil:
    """A system as multigrid sees it, in the back end's memory."""

    product: Product
    rhs: DeviceArray  # (1, rows, columns), like every vector of pixels.
    inverse_diagonal: DeviceArray  # Of the smoother; a new array.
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
        """The float64 matrix and right-hand side, with pixels in row order."""


@dataclass(frozen=True)
class PoissonSystem:
    """∇²x = divergence, with no flow across the frame's edge."""

    divergence: np.ndarray
    error_per_step: ClassVar[float] = 0.4
    entries_per_row: ClassVar[int] = 5

    @property
    def shape(self) -> tuple[int, ...]:
        return self.divergence.shape

    def stencil(self, kernels: KernelTable) -> Stencil:
        send = kernels.multigrid.upload
        ones = send(np.ones(self.shape, np.float32))
        return Stencil(
            kernels.multigrid.laplacian_product,
            send(-self.divergence[None]),
            ones[None] / 4,
            CHEBYSHEV_WEIGHTS,
            guide=ones,
            conductance=ones,
            slope_cost=ones,
        )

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

    guide: np.ndarray
    radius: int
    slope: np.ndarray
    stiffness: np.ndarray
    weight: np.ndarray
    error_per_step: ClassVar[float] = 2.0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.guide.shape

    @property
    def entries_per_row(self) -> int:
        return (4 * self.radius + 1) ** 2

    def stencil(self, kernels: KernelTable) -> Stencil:
        send, zeros = kernels.multigrid.upload, kernels.multigrid.allocate
        fit, misfits = kernels.windows.fit_windows, kernels.windows.sum_misfits
        radius = min(self.radius, max(self.shape))
        guide, weight, stiffness = send(self.guide), send(self.weight), send(self.stiffness)
        rise, compliance, fits = zeros(self.shape), zeros(self.shape), zeros((2, *self.shape))
        kernels.windows.window_moments(guide, radius, rise, compliance)
        row_sides, column_sides = (send(sides) for sides in _window_sides(self.shape, radius))
        counts = row_sides[:, None] * column_sides
        compliance *= counts
        compliance += stiffness
        compliance **= -1
        nothing = zeros((1, *self.shape))

        def summed(constant: DeviceArray, slope: DeviceArray) -> DeviceArray:
            """Σ weightᵢ·(constantᵢ + slopeᵢ·(guide − μᵢ)) over the windows i that hold each pixel."""
            fits[0], fits[1], total = slope * rise - constant, -slope, zeros((1, *self.shape))
            misfits(guide, weight, radius, nothing, fits, total)
            return total

        rhs = summed(0.0, send(self.slope) * stiffness * compliance)
        # The weights alone bound the matrix, but would barely move a lone bright pixel, whose diagonal is tiny.
        bound = summed(1.0, 0.0)
        diagonal = bound + summed(-1 / counts, (guide + rise) * compliance) - guide * summed(0.0, compliance)
        inverse_diagonal = 1 / (bound * (2 * diagonal / bound).clip(_MIN_DIAGONAL_SHARE, 1))

        def product(x: DeviceArray, out: DeviceArray) -> None:
            fit(guide, rise, compliance, radius, x, fits)
            misfits(guide, weight, radius, x, fits, out)

        # A unit ramp costs a flat window of m pixels m·(side² − 1)/12; a textured one explains part of it.
        rows, columns = (min(2 * radius + 1, size) for size in self.shape)
        ramp_cost = 0.7 * rows * columns * max(max(rows, columns) ** 2 - 1, 1) / 12
        return Stencil(product, rhs, inverse_diagonal, (1.1,), guide, weight * ramp_cost, weight * stiffness)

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
