"""One GPU: its kernels, its streams and its memory."""

import math
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from ..errors import BackendError
from ..extras import install_advice
from . import bus
from .context import start_context
from .declarations import POINTER, declarations, module_names
from .lane import Lane

DeviceArray = Any  # A cupy.ndarray.
Method = TypeVar("Method", bound=Callable[..., Any])

THREADS = 256
_PLANE_BLOCK = (32, 8)
_OLDEST_FOR_CUDA_13 = 75  # As in sm_75.
_OUT_OF_MEMORY_STATUS = 2  # The runtime's and the driver's.
_PROBE = 'extern "C" __global__ void probe(int* out) { *out = 0; }\n'


def _install() -> str:
    return f"{install_advice('cuda13')}, or [cuda12] for a driver before 580 or a GPU before sm_75, like a GTX 1080"


def import_cupy() -> Any:
    """CuPy, once it is known to have a device. Otherwise the error says what to install."""
    if sys.platform == "darwin":
        raise BackendError("macOS has no CUDA. Use --backend cpu.")
    context = start_context()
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
    context.join()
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
    """Planning runs on `compute`, from one thread at a time, and only it may use `bus` and the named buffers.

    Frames are uploaded, measured, rendered and downloaded on lanes, from any thread.
    """

    def __init__(self) -> None:
        self.cupy = import_cupy()
        cuda = self.cupy.cuda
        self.bus = bus.Bus(self.cupy, bus.SLOTS)
        self._idle_lanes: list[Lane] = []
        try:
            self._device = cuda.Device()
            self._idle_lanes.append(Lane(self.cupy, self.bus, self._idle_lanes))
        except (RuntimeError, MemoryError) as error:
            raise BackendError(
                f"The GPU cannot be opened ({_one_line(error)}). Check `nvidia-smi` for programs that hold it."
            ) from error
        # Apart from CuPy's own pool, where a free block may still have work queued on `compute`.
        self._lane_pool = cuda.MemoryPool()
        self._memory: dict[str, tuple[Any, int]] = {}
        self._kernels: dict[tuple[str, str], tuple[Any, list[Callable[[Any], Any]]]] = {}
        self._compiling = threading.Lock()
        self._compiled(_PROBE, "probe")

    def _compiled(self, source: str, name: str) -> Any:
        """CuPy keeps each module in memory, and its binary on disk."""
        try:
            return self.cupy.RawModule(code=source).get_function(name)
        except Exception as error:  # NVRTC, its headers and the driver each fail with a type of their own.
            self._report_if_out_of_memory(error)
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

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Makes this the thread's device, and a want of memory a clear error. It serves as a decorator too."""
        try:
            self._device.use()
            yield
        except (MemoryError, RuntimeError) as error:
            self._report_if_out_of_memory(error)
            raise

    def _report_if_out_of_memory(self, error: Exception) -> None:
        is_from_pool = isinstance(error, self.cupy.cuda.memory.OutOfMemoryError)
        if is_from_pool or getattr(error, "status", None) == _OUT_OF_MEMORY_STATUS:
            raise BackendError("The GPU is out of memory. Use --size or --backend cpu.") from error

    def close(self) -> None:
        """Give the driver back all the memory to which nothing else refers."""
        self.bus.close()
        self._idle_lanes.clear()
        self._memory.clear()
        self.compute.synchronize()
        self._lane_pool.free_all_blocks()
        self.cupy.get_default_memory_pool().free_all_blocks()

    @property
    def compute(self) -> Any:
        """CuPy's current stream, which its array arithmetic uses too: the legacy default, unless one is entered."""
        return self.cupy.cuda.get_current_stream()

    def lane(self) -> Lane:
        try:
            return self._idle_lanes.pop()
        except IndexError:
            return Lane(self.cupy, self.bus, self._idle_lanes)

    def lane_memory(self, size_bytes: int) -> Any:
        """A pointer for use on any lane. It must be kept until the work that uses it has ended."""
        return self._lane_pool.malloc(size_bytes)

    def lane_array(self, shape: tuple[int, ...], dtype: Any = np.float32) -> DeviceArray:
        return self.cupy.ndarray(shape, dtype, self.lane_memory(math.prod(shape) * np.dtype(dtype).itemsize))

    def mark(self, stream: Any) -> Any:
        """An event that follows all that the stream has been given so far."""
        event = self.cupy.cuda.Event(disable_timing=True)
        event.record(stream)
        return event

    def empty(self, shape: tuple[int, ...], dtype: Any = np.float32) -> DeviceArray:
        """An array from CuPy's pool, which lasts for as long as something refers to it."""
        with self.in_use():
            return self.cupy.empty(shape, dtype)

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

    def launch(
        self, name: str, grid: tuple[int, ...], block: tuple[int, ...], *arguments: Any, variant: str = ""
    ) -> None:
        """On the current stream. Scalars are cast to the types that the kernel declares."""
        kernel, casts = self._kernels.get((name, variant)) or self._load(name, variant)
        kernel(grid, block, tuple([passed(value) for passed, value in zip(casts, arguments, strict=True)]))

    def over_plane(self, name: str, shape: tuple[int, ...], *arguments: Any, variant: str = "") -> None:
        """One thread for each element of the last two axes."""
        width, height = _PLANE_BLOCK
        grid = (-(-shape[-1] // width), -(-shape[-2] // height))
        self.launch(name, grid, _PLANE_BLOCK, *arguments, variant=variant)

    def _load(self, name: str, variant: str) -> tuple[Any, list[Callable[[Any], Any]]]:
        with self._compiling:  # Threads that want the same kernel wait for the first.
            if (name, variant) not in self._kernels:
                file = next(each for each in map(declarations, module_names()) if name in each.kernels)
                kernel = self._compiled(variant + file.source, name)
                self._kernels[name, variant] = kernel, [_cast_to(kind) for kind in file.kernels[name]]
        return self._kernels[name, variant]


def guarded(method: Method) -> Method:
    """Runs a method with its object's `device` in use."""

    @wraps(method)
    def run(self: Any, *given: Any, **named: Any) -> Any:
        with self.device.in_use():
            return method(self, *given, **named)

    return cast(Method, run)


def _cast_to(kind: np.dtype) -> Callable[[Any], Any]:
    if kind.names:
        # CuPy finds a struct's address by way of a description of all its fields, which plain bytes do not have.
        plain = np.dtype((np.void, kind.itemsize))
        return lambda packed: packed.view(plain)
    return (lambda array: array) if kind == POINTER else kind.type


def _one_line(error: BaseException) -> str:
    """The first line that says something: CuPy frames some messages in rules."""
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
    return lines[0][:200].rstrip(".") if lines else type(error).__name__
