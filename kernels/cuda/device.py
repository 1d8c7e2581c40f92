"""One GPU: its kernels, its streams and the buffers that are kept from frame to frame."""

import math
import sys
import warnings
from typing import Any

import numpy as np

from ..errors import BackendError
from ..extras import install_advice
from .bus import Bus
from .declarations import POINTER, declarations, module_names

DeviceArray = Any  # A cupy.ndarray.

THREADS = 256
_PLANE_BLOCK = (32, 8)
_OLDEST_FOR_CUDA_13 = 75  # As in sm_75.


def _install() -> str:
    return f"{install_advice('cuda13')}, or [cuda12] for a driver before 580 or a GPU before sm_75, like a GTX 1080"


def import_cupy() -> Any:
    """CuPy, once it is known to have a device. Otherwise the error says what to install."""
    if sys.platform == "darwin":
        raise BackendError("macOS has no CUDA. Use --backend cpu.")
    try:
        with warnings.catch_warnings():
            # Harmless with pip's toolkit.
            warnings.filterwarnings("ignore", "CUDA path could not be detected")
            import cupy
    except Exception as error:  # A broken install can raise anything.
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        cause = "is not installed" if is_absent else f"cannot be loaded ({_one_line(error)})"
        raise BackendError(f"CuPy {cause}. {_install()}.") from error
    if int(cupy.__version__.split(".")[0]) < 14:
        raise BackendError(f"CuPy {cupy.__version__} is too old. {_install()}.")
    runtime = cupy.cuda.runtime
    try:
        if not runtime.driverGetVersion():
            raise BackendError("There is no NVIDIA driver. Install one, on a machine with an NVIDIA GPU.")
        runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        raise BackendError(
            f"CUDA finds no usable GPU ({_one_line(error)}). "
            "Install a current NVIDIA driver, and check `nvidia-smi` and CUDA_VISIBLE_DEVICES."
        ) from error
    return cupy


class Device:
    """Kernels and small copies go to CuPy's current stream, as its array arithmetic does.

    Frames come and go on two other streams. Not for use from two threads at once.
    """

    def __init__(self) -> None:
        self.cupy = import_cupy()
        cuda = self.cupy.cuda
        try:
            self._device = cuda.Device()
            self.uploads, self.downloads = cuda.Stream(non_blocking=True), cuda.Stream(non_blocking=True)
            self._reached = cuda.Event(disable_timing=True)
            self.bus = Bus(self.cupy)
        except (RuntimeError, MemoryError) as error:
            raise BackendError(
                f"The GPU cannot be opened ({_one_line(error)}). Check `nvidia-smi` for programs that hold it."
            ) from error
        self._kernels: dict[str, tuple[Any, tuple[np.dtype, ...]]] = {}
        self._memory: dict[str, tuple[Any, int]] = {}
        try:
            for name in module_names():
                module = self.cupy.RawModule(code=declarations(name).source)
                for kernel, parameters in declarations(name).kernels.items():
                    self._kernels[kernel] = module.get_function(kernel), parameters
        except Exception as error:  # NVRTC, its headers and the driver each fail with a type of their own.
            raise BackendError(
                f"The CUDA kernels cannot be compiled ({_one_line(error)}). {self._compiler_remedy()}."
            ) from error

    def _compiler_remedy(self) -> str:
        facts = self.cupy.cuda.runtime.getDeviceProperties(self._device.id)
        if (level := 10 * facts["major"] + facts["minor"]) >= _OLDEST_FOR_CUDA_13:
            return _install()
        return f"CUDA 13 has no sm_{level}, so uninstall any cupy-cuda13x. {install_advice('cuda12')}"

    def describe(self) -> str:
        runtime = self.cupy.cuda.runtime
        facts, driver = runtime.getDeviceProperties(self._device.id), runtime.driverGetVersion()
        return (
            f"{facts['name'].decode()} (sm_{facts['major']}{facts['minor']}, {facts['totalGlobalMem'] >> 20} MiB), "
            f"driver for CUDA {driver // 1000}.{driver % 1000 // 10}, CuPy {self.cupy.__version__}"
        )

    def use(self) -> None:
        """Each thread has its own current device."""
        self._device.use()

    def close(self) -> None:
        self.bus.close()
        self._memory.clear()

    @property
    def compute(self) -> Any:
        return self.cupy.cuda.get_current_stream()

    def order(self, first: Any, then: Any) -> None:
        """Make a stream wait for all that another has been given so far. The host waits for nothing."""
        self._reached.record(first)
        then.wait_event(self._reached)

    def empty(self, shape: tuple[int, ...], dtype: Any = np.float32) -> DeviceArray:
        """An array from CuPy's pool, which lasts for as long as something refers to it."""
        try:
            return self.cupy.empty(shape, dtype)
        except MemoryError as error:
            raise BackendError("The GPU is out of memory. Use --size or --backend cpu.") from error

    def buffer(self, name: str, shape: tuple[int, ...], dtype: Any = np.float32) -> DeviceArray:
        """An array that lasts until its name is asked for again. Memory is allocated only when it must grow."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._memory or self._memory[name][1] < size:
            self._memory.pop(name, None)
            self._memory[name] = self.empty((size,), np.uint8).data, size
        return self.cupy.ndarray(shape, dtype, self._memory[name][0])

    def zeroed(self, name: str, count: int) -> DeviceArray:
        """A buffer of counters."""
        counters = self.buffer(name, (count,), np.int32)
        counters.data.memset_async(0, counters.nbytes, self.compute)
        return counters

    def resident(self, name: str, array: Any, dtype: Any = np.float32) -> DeviceArray:
        """A host array is sent to the buffer of that name; one that a kernel left on the device stays as it is."""
        if isinstance(array, self.cupy.ndarray):
            return self.cupy.ascontiguousarray(array, dtype)
        target = self.buffer(name, array.shape, dtype)
        self.bus.send(array, target, self.compute)
        return target

    def fetch(self, array: DeviceArray) -> np.ndarray:
        result = np.empty(array.shape, array.dtype)
        self.bus.fetch(self.cupy.ascontiguousarray(array), result, self.compute)
        self.bus.finish()
        return result

    def launch(self, name: str, grid: tuple[int, ...], block: tuple[int, ...], *arguments: Any) -> None:
        """Scalars are cast to the types that the kernel declares."""
        kernel, parameters = self._kernels[name]
        typed = (
            value if kind == POINTER or kind.names else kind.type(value)
            for value, kind in zip(arguments, parameters, strict=True)
        )
        kernel(grid, block, tuple(typed))

    def over_plane(self, name: str, shape: tuple[int, ...], *arguments: Any) -> None:
        """One thread for each element of the last two axes."""
        width, height = _PLANE_BLOCK
        self.launch(name, (-(-shape[-1] // width), -(-shape[-2] // height)), _PLANE_BLOCK, *arguments)


def _one_line(error: BaseException) -> str:
    """The first line that says something: CuPy frames some messages in rules."""
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
    return lines[0][:200].rstrip(".") if lines else type(error).__name__
