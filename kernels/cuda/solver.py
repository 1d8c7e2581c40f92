"""The solvers' kernels. Each has the name and signature of its twin in kernels/cpu, which describes it."""

import numpy as np

from .declarations import declarations
from .device import Device, DeviceArray

_THREADS = declarations("multigrid").constants["SUM_THREADS"]
_ELEMENTS_PER_THREAD, _MAX_BLOCKS = 4, 1024


class SolverKernels:
    """Arrays come from CuPy's pool, which hands out the same memory again from frame to frame."""

    def __init__(self, device: Device) -> None:
        self._device = device

    def allocate(self, shape: tuple[int, ...]) -> DeviceArray:
        return self._device.cupy.zeros(shape, np.float32)

    def upload(self, array: np.ndarray) -> DeviceArray:
        target = self._device.cupy.empty(array.shape, np.float32)
        self._device.bus.send(array, target, self._device.compute)
        return target

    def download(self, array: DeviceArray) -> np.ndarray:
        return self._device.fetch(array)

    def start_relaxing(
        self, x: DeviceArray, rhs: DeviceArray, inverse_diagonal: DeviceArray, weight: float
    ) -> None:
        self._along("start_relaxing", x, rhs, inverse_diagonal, weight)

    def relax(
        self,
        x: DeviceArray,
        rhs: DeviceArray,
        product: DeviceArray,
        inverse_diagonal: DeviceArray,
        weight: float,
    ) -> None:
        self._along("relax", x, rhs, product, inverse_diagonal, weight)

    def combine(self, x: DeviceArray, x_weight: float, other: DeviceArray, other_weight: float) -> None:
        self._along("combine", x, x_weight, other, other_weight)

    def deduct(self, residual: DeviceArray, product: DeviceArray, weight: float, constant: float) -> float:
        return self._summed("deduct", residual, product, weight, constant)

    def dot(self, first: DeviceArray, second: DeviceArray) -> float:
        return self._summed("dot_product", first, second)

    def restrict(
        self,
        rhs: DeviceArray,
        product: DeviceArray,
        inverse_diagonal: DeviceArray,
        centre: DeviceArray,
        coarse_centre: DeviceArray,
        coarse_rhs: DeviceArray,
    ) -> None:
        arrays = (rhs, product, inverse_diagonal, centre, coarse_centre, coarse_rhs)
        self._device.over_plane("restrict_residual", coarse_rhs.shape, *rhs.shape, *arrays)

    def prolong(
        self,
        coarse_x: DeviceArray,
        coarse_centre: DeviceArray,
        centre: DeviceArray,
        inverse_diagonal: DeviceArray,
        x: DeviceArray,
    ) -> None:
        self._device.over_plane(
            "prolong", x.shape, *x.shape, coarse_x, coarse_centre, centre, inverse_diagonal, x
        )

    def cell_product(self, links: DeviceArray, centre: DeviceArray, x: DeviceArray, out: DeviceArray) -> None:
        self._across("cell_product", links, centre, x, out)

    def laplacian_product(self, x: DeviceArray, out: DeviceArray) -> None:
        self._across("laplacian_product", x, out)

    def link_pixels(
        self,
        guide: DeviceArray,
        conductance: DeviceArray,
        slope_cost: DeviceArray,
        inverse_diagonal: DeviceArray,
        links: DeviceArray,
    ) -> None:
        self._across("link_pixels", guide, conductance, slope_cost, inverse_diagonal, links)

    def link_cells(self, fine: DeviceArray, links: DeviceArray) -> None:
        self._across("link_cells", fine, links)

    def centre_cells(self, links: DeviceArray, centre: DeviceArray, inverse_diagonal: DeviceArray) -> None:
        self._across("centre_cells", links, centre, inverse_diagonal)

    def window_moments(
        self, guide: DeviceArray, radius: int, rise: DeviceArray, variance: DeviceArray
    ) -> None:
        self._across("window_moments", guide, radius, rise, variance)

    def fit_windows(
        self,
        guide: DeviceArray,
        guide_rise: DeviceArray,
        compliance: DeviceArray,
        radius: int,
        x: DeviceArray,
        fits: DeviceArray,
    ) -> None:
        self._across("fit_windows", guide, guide_rise, compliance, radius, x, fits)

    def sum_misfits(
        self,
        guide: DeviceArray,
        weight: DeviceArray,
        radius: int,
        x: DeviceArray,
        fits: DeviceArray,
        out: DeviceArray,
    ) -> None:
        self._across("sum_misfits", guide, weight, radius, x, fits, out)

    def _across(self, name: str, *arguments: DeviceArray) -> None:
        """The kernel is told the first array's height and width, and gets a thread for each place in the last."""
        self._device.over_plane(name, arguments[-1].shape, *arguments[0].shape[-2:], *arguments)

    def _along(self, name: str, vector: DeviceArray, *others: object) -> None:
        self._device.launch(name, (_blocks(vector),), (_THREADS,), vector.size, vector, *others)

    def _summed(self, name: str, vector: DeviceArray, *others: object) -> float:
        block_sums = self._device.buffer("block sums", (_blocks(vector),), np.float64)
        self._along(name, vector, *others, block_sums)
        return float(self._device.fetch(block_sums).sum())


def _blocks(vector: DeviceArray) -> int:
    return int(min(-(-vector.size // (_THREADS * _ELEMENTS_PER_THREAD)), _MAX_BLOCKS))
