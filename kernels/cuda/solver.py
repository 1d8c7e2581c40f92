"""The solvers' kernels. Each has the name and signature of its twin in kernels/cpu, which describes it."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from ..cpu.workers import Workers
from ..solvers.steps import Action, Step, packed
from .declarations import declarations
from .device import Device, DeviceArray

_THREADS = declarations("multigrid").constants["SUM_THREADS"]
_MAX_BLOCKS, _SUM_BLOCKS = 4096, 64
_ONE_BLOCK_ELEMENTS = 4 * _THREADS  # Up to here, a barrier between steps is quicker than a launch.


class SolverKernels:
    """Arrays come from CuPy's pool, which hands out the same memory again from frame to frame."""

    def __init__(self, device: Device) -> None:
        self._device = device

    def allocate(self, shape: tuple[int, ...], dtype: type = np.float32) -> DeviceArray:
        array = self._device.empty(shape, dtype)
        array.data.memset_async(0, array.nbytes, self._device.compute)
        return array

    def upload(self, array: DeviceArray) -> DeviceArray:
        if isinstance(array, np.ndarray):
            return self._sent(array, np.float32)
        return self._device.cupy.ascontiguousarray(array, np.float32)

    def download(self, array: DeviceArray) -> np.ndarray:
        return array.copy() if isinstance(array, np.ndarray) else self._device.fetch(array)

    def program(self, steps: Sequence[Step], workers: Workers) -> Callable[[], None]:
        """A CUDA graph."""
        device, table = self._device, packed(steps, lambda array: array.data.ptr)
        resident = self._sent(table.view(np.int32), np.int32)
        # A launch without steps compiles and loads the kernel, which must not happen during the capture.
        device.launch("take_steps", (1,), (_THREADS,), resident, 0, 0)
        # The default stream cannot be captured, and a blocking one would clash with other threads' use of that.
        with device.cupy.cuda.Stream(non_blocking=True) as stream:
            stream.begin_capture()
            try:
                for blocks, first, stop in _launches(table):
                    device.launch("take_steps", (blocks,), (_THREADS,), resident, first, stop)
            finally:
                graph = stream.end_capture()

        def run(_kept_alive: object = (steps, resident)) -> None:
            graph.launch(device.compute)

        return run

    def window_moments(
        self, guide: DeviceArray, radius: int, rise: DeviceArray, variance: DeviceArray
    ) -> None:
        self._over("window_moments", guide.shape, guide, radius, rise, variance)

    def blurred(self, plane: DeviceArray) -> DeviceArray:
        return self._made("blurred", plane.shape, self.upload(plane))

    def resampled(
        self, plane: DeviceArray, height: int, width: int, step: float, first_x: float, first_y: float
    ) -> DeviceArray:
        return self._made(
            "resampled", (height, width), self.upload(plane), *plane.shape, step, first_x, first_y
        )

    def activity(
        self,
        image: DeviceArray,
        rise: DeviceArray,
        variance: DeviceArray,
        exponents: tuple[float, float, float],
        min_contrast: float,
        kappa: float,
    ) -> DeviceArray:
        planes = map(self.upload, (image, rise, variance))
        return self._made("activity", image.shape, *planes, *exponents, min_contrast, kappa)

    def gradient_magnitude(self, plane: DeviceArray) -> DeviceArray:
        return self._made("gradient_magnitude", plane.shape, self.upload(plane))

    def attenuate(
        self, factor: DeviceArray, magnitude: DeviceArray, alpha: float, floor: float, power: float
    ) -> None:
        self._over("attenuate", factor.shape, factor, self.upload(magnitude), alpha, floor, power)

    def attenuated_divergence(self, plane: DeviceArray, factor: DeviceArray) -> DeviceArray:
        return self._made("attenuated_divergence", plane.shape, *map(self.upload, (plane, factor)))

    def local_slopes(
        self, guide: DeviceArray, x: DeviceArray, expected: DeviceArray, trust: float
    ) -> DeviceArray:
        return self._made("local_slopes", guide.shape, *map(self.upload, (guide, x, expected)), trust)

    def cell_means(self, plane: DeviceArray, side: int) -> DeviceArray:
        height, width = plane.shape
        return self._made("cell_means", (height // side, width // side), self.upload(plane), width, side)

    def totals(self, *planes: DeviceArray) -> np.ndarray:
        sums = self._device.empty((len(planes), _SUM_BLOCKS), np.float64)
        for index, plane in enumerate(map(self.upload, planes)):
            self._device.launch("sum_plane", (_SUM_BLOCKS,), (_THREADS,), *plane.shape, plane, sums[index])
        return np.asarray(self._device.fetch(sums).sum(axis=1))

    def plane_means(self, *planes: DeviceArray) -> np.ndarray:
        return np.asarray(self.totals(*planes) / [plane.size for plane in planes])

    def remaining_shift(self, before: DeviceArray, after: DeviceArray) -> tuple[float, float]:
        sums, planes = self._device.empty((_SUM_BLOCKS, 5), np.float64), map(self.upload, (before, after))
        self._device.launch("sum_shift_terms", (_SUM_BLOCKS,), (_THREADS,), *after.shape, *planes, sums)
        xx, yy, xy, xd, yd = self._device.fetch(sums).sum(axis=0).tolist()
        xx, yy = xx + 1e-3, yy + 1e-3
        determinant = max(xx * yy - xy * xy, 1e-3 * xx * yy)
        dx, dy = (yy * xd - xy * yd) / determinant, (xx * yd - xy * xd) / determinant
        return min(max(dx, -1.0), 1.0), min(max(dy, -1.0), 1.0)

    def _made(self, name: str, shape: tuple[int, ...], *arguments: DeviceArray) -> DeviceArray:
        """A new plane, which the kernel takes last."""
        out = self._device.empty(shape)
        self._over(name, shape, *arguments, out)
        return out

    def _over(self, name: str, shape: tuple[int, ...], *arguments: DeviceArray) -> None:
        self._device.launch(name, (_blocks(math.prod(shape)),), (_THREADS,), *shape, *arguments)

    def _sent(self, array: np.ndarray, dtype: type) -> DeviceArray:
        target = self._device.empty(array.shape, dtype)
        self._device.bus.send(array, target, self._device.compute)
        return target


def _launches(table: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """The blocks of each, and its first step and the one after its last. A run of small steps shares one block."""
    blocks = [_step_blocks(*step) for step in table[["action", "height", "width"]].tolist()]
    for is_small, run in groupby(range(len(table)), lambda index: blocks[index] == 1):
        indices = list(run)
        if is_small:
            yield 1, indices[0], indices[-1] + 1
        else:
            yield from ((blocks[index], index, index + 1) for index in indices)


def _step_blocks(action: int, height: int, width: int) -> int:
    if action in (Action.CHOOSE_TURN, Action.CHOOSE_LENGTH) or height * width <= _ONE_BLOCK_ELEMENTS:
        return 1
    return min(height, _MAX_BLOCKS) if action in (Action.DOT, Action.DEDUCT) else _blocks(height * width)


def _blocks(elements: int) -> int:
    return min(-(-elements // _THREADS), _MAX_BLOCKS)
