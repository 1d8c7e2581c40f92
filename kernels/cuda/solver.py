"""The solvers' kernels. Each has the name and signature of its twin in kernels/cpu, which describes it."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from ..cpu.solvers import windows
from ..cpu.workers import Workers
from ..solvers.steps import Action, Step, packed
from .declarations import declarations
from .device import Device, DeviceArray

_THREADS = declarations("multigrid").constants["SUM_THREADS"]
_MAX_BLOCKS = 4096
_ONE_BLOCK_ELEMENTS = 4 * _THREADS  # Up to here, a barrier between steps is quicker than a launch.


class SolverKernels:
    """Arrays come from CuPy's pool, which hands out the same memory again from frame to frame."""

    def __init__(self, device: Device) -> None:
        self._device = device

    def allocate(self, shape: tuple[int, ...], dtype: type = np.float32) -> DeviceArray:
        array = self._device.empty(shape, dtype)
        array.data.memset_async(0, array.nbytes, self._device.compute)
        return array

    def upload(self, array: np.ndarray) -> DeviceArray:
        return self._sent(array, np.float32)

    def download(self, array: DeviceArray) -> np.ndarray:
        return self._device.fetch(array)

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
        if isinstance(guide, np.ndarray):
            return windows.window_moments(guide, radius, rise, variance)
        arguments = (*guide.shape, guide, radius, rise, variance)
        self._device.launch("window_moments", (_blocks(guide.size),), (_THREADS,), *arguments)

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
