"""The part of CuPy that the back end may use, over the emulator.

It refuses what CuPy refuses, and also what CuPy would pass on to corrupt memory. Whatever is public here is
compared with CuPy's own signatures in test_build.py; anything else that the back end called would be missing.
"""

import ctypes
import functools
import inspect
import math
import mmap
import operator
import re
import sys
import threading
import weakref
from collections import defaultdict
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import numpy as np

from tests.kernels.cuda.emulation.emulator import BACKWARD, FORWARD, guarded_bytes
from tests.kernels.cuda.emulation.streams import LOCK, Queue

POISON = 0xFF  # NaN as a float.


class Gpu:
    """The state behind the module. `program_for` compiles a file's text.

    `order` is the threads'. Unless that is FORWARD, the copying streams run as early as they may, not as late,
    and for BACKWARD the guard pages lie before each buffer, not after it.
    """

    def __init__(self, program_for, order):
        self.program_for, self.order = program_for, order
        self.driver_version, self.devices, self.free_bytes = 13000, 1, 1 << 32
        self.pinnable_bytes = 1 << 32
        self.pool, self.streams = None, {}
        self.pinned, self.resident = (
            weakref.WeakValueDictionary(),
            weakref.WeakValueDictionary(),
        )  # By address.
        self.allocations = 0  # From the driver, when a pool has nothing to give.
        self.copies = []  # (direction, bytes, stream)
        self.host_waits = 0
        self.launches, self.graph_launches = [], 0  # A captured kernel is listed once.
        self.null, self.thread = None, threading.local()

    @property
    def entered(self):
        """The streams that this thread has made current."""
        return vars(self.thread).setdefault("streams", [self.null])

    @property
    def current(self):
        return self.entered[-1]

    def install(self, monkeypatch):
        monkeypatch.setitem(globals(), "_gpu", self)
        monkeypatch.setitem(sys.modules, "cupy", cupy)
        self.null, self.pool = Stream(), MemoryPool()
        monkeypatch.setattr(Stream, "null", self.null)
        return self


_gpu = None


def _typed(function):
    """Enforces annotations, as Cython does."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*arguments, **named):
        for name, value in signature.bind(*arguments, **named).arguments.items():
            if not isinstance(value, function.__annotations__.get(name, object)):
                raise TypeError(f"{function.__qualname__}: {name} cannot be {type(value).__name__}")
        return function(*arguments, **named)

    return checked


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class OutOfMemoryError(MemoryError):
    def __init__(self, size, total):
        super().__init__(f"Out of memory allocating {size} bytes")


class Stream:
    null = None

    def __init__(self, *, non_blocking=False):
        self._queue, self._is_early = Queue(), non_blocking and _gpu.order != FORWARD
        self._captured, self.ptr = None, id(self)
        _gpu.streams[self.ptr] = self

    def __enter__(self):
        _gpu.entered.append(self)
        return self

    def __exit__(self, *_):
        _gpu.entered.pop()

    def wait_event(self, event):
        if mark := event._mark:
            self._mark()
            self._add(mark)

    def synchronize(self):
        _gpu.host_waits += 1
        Queue.run_to(*self._mark())

    def begin_capture(self):
        if self is _gpu.null:
            raise RuntimeError("cannot capture on the default (legacy) stream")
        self._captured = []

    def end_capture(self):
        graph = Graph()
        graph._jobs, self._captured = tuple(self._captured), None
        return graph

    def _mark(self):
        if self._captured is not None:
            raise RuntimeError("a stream that is being captured can neither wait nor be waited for")
        return self._queue.mark()

    def _add(self, job):
        if self._captured is not None:
            return self._captured.append(job)
        self._queue.add(job)
        if self._is_early:
            self._queue.run_ahead()


class Graph:
    """It keeps addresses, and not the arrays that they came from."""

    def launch(self, stream=None):
        _gpu.graph_launches += 1
        for job in self._jobs:
            (stream or _gpu.current)._add(job)


class Event:
    def __init__(self, *, disable_timing=False):
        self._mark, self._has_timing = None, not disable_timing

    def record(self, stream=None):
        self._mark = (stream or _gpu.current)._mark()

    def synchronize(self):
        _gpu.host_waits += 1
        if self._mark:
            Queue.run_to(*self._mark)


def get_elapsed_time(start_event, end_event):
    """A millisecond for each job between the two."""
    (_, start), (queue, end) = start_event._mark, end_event._mark
    if queue.done < end or not (start_event._has_timing and end_event._has_timing):
        raise CUDARuntimeError(600)
    return end - start


def get_current_stream():
    return _gpu.current


class Device:
    id = 0

    def __init__(self):
        pass

    def use(self):
        pass


class MemoryPool:
    def __init__(self):
        self._gpu, self._arenas = _gpu, defaultdict(list)  # Each stream has its own.

    @_typed
    def malloc(self, size: int):
        with LOCK:
            spare = self._arenas[_gpu.current, size]
            if not spare:
                if size > _gpu.free_bytes:
                    raise OutOfMemoryError(size, 0)
                _gpu.allocations, _gpu.free_bytes = _gpu.allocations + 1, _gpu.free_bytes - size
                spare.append(guarded_bytes(size, _gpu.order == BACKWARD))
                _gpu.resident[spare[0].ctypes.data] = spare[0]
            block = _Block(spare)
        poison = functools.partial(block.bytes.fill, POISON)
        # The default pool's next user is the current stream. That of another pool may be any stream, at once.
        _gpu.current._queue.add(poison) if self is _gpu.pool else poison()
        return MemoryPointer._at(block, 0)

    def free_all_blocks(self):
        with LOCK:
            for (_, size), spare in self._arenas.items():
                self._gpu.free_bytes += size * len(spare)
                spare.clear()


def get_default_memory_pool():
    return _gpu.pool


class _Block:
    """Memory from a pool, to which it returns as soon as nothing refers to it, even with work pending."""

    def __init__(self, spare):
        self.spare, self.bytes = spare, spare.pop()

    def __del__(self):
        self.spare.append(self.bytes)


class MemoryPointer:
    @classmethod
    def _at(cls, block, offset):
        pointer = cls()
        pointer._block, pointer._offset = block, offset
        return pointer

    @property
    def ptr(self):
        return self._block.bytes.ctypes.data + self._offset

    def __add__(self, offset):
        return self._at(self._block, self._offset + operator.index(offset))

    @_typed
    def copy_from_device_async(self, src, size: int, stream=None):
        (stream or _gpu.current)._add(functools.partial(np.copyto, self._bytes(size), src._bytes(size)))

    @_typed
    def memset_async(self, value: int, size: int, stream=None):
        (stream or _gpu.current)._add(functools.partial(self._bytes(size).fill, value))

    def _bytes(self, size):
        if not 0 <= self._offset <= self._offset + size <= self._block.bytes.size:
            raise ValueError("the range leaves its allocation")
        return self._block.bytes[self._offset :][:size]


_UP, _DOWN, _PINNED = 1, 2, 1


@_typed
def memcpy2DAsync(
    dst: int, dpitch: int, src: int, spitch: int, width: int, height: int, kind: int, stream: int
):
    if not 0 < width <= min(dpitch, spitch):
        raise CUDARuntimeError(12)
    here, there = {_UP: ("pinned", "resident"), _DOWN: ("resident", "pinned")}[kind]
    source, target = _rows(here, src, spitch, width, height), _rows(there, dst, dpitch, width, height)
    promised = source.copy() if kind == _UP else source
    if kind == _DOWN:
        target[:] = POISON  # Until the stream is synchronised.

    def copy():
        if not np.array_equal(source, promised):
            raise RuntimeError("pinned memory was changed before its stream was synchronised")
        target[:] = source

    _gpu.copies.append(("up" if kind == _UP else "down", width * height, _gpu.streams[stream]))
    _gpu.streams[stream]._add(copy)


def _rows(side, address, pitch, width, height):
    if (memory := _holding(side, address)) is None:
        if side == "pinned":
            raise ValueError("an asynchronous copy needs pinned memory")
        # A stand-in decoder's frame, which lies in no pool.
        memory = np.frombuffer(
            (ctypes.c_char * ((height - 1) * pitch + width)).from_address(address), np.uint8
        )
    return np.ndarray((height, width), np.uint8, memory, address - memory.ctypes.data, (pitch, 1))


def _holding(side, address):
    with LOCK:
        return next(
            (each for start, each in getattr(_gpu, side).items() if 0 <= address - start < each.size), None
        )


@_typed
def pointerGetAttributes(ptr: int):
    return SimpleNamespace(type=0 if _holding("pinned", ptr) is None else _PINNED, device=0)


def memGetInfo():
    return _gpu.free_bytes, 1 << 32


class PinnedMemory:
    def __init__(self, size):
        with LOCK:
            if size + sum(each.size for each in _gpu.pinned.values()) > _gpu.pinnable_bytes:
                raise CUDARuntimeError(2)
            _gpu.allocations += 1
            self._bytes = np.frombuffer(mmap.mmap(-1, size), np.uint8)
            _gpu.pinned[self._bytes.ctypes.data] = self._bytes


@_typed
def PinnedMemoryPointer(mem, offset: int):
    return memoryview(mem._bytes)[offset:]


def _operand(value):
    if isinstance(value, np.ndarray | list | tuple):
        raise TypeError(f"Unsupported type {type(value)}")
    return value._values if isinstance(value, ndarray) else value


def _computed(function, *operands, out=None):
    values = [_operand(each) for each in operands]
    if out is None:
        out = empty(np.broadcast_shapes(*map(np.shape, values)), np.result_type(*values))
    target = out._values

    def compute():
        with np.errstate(all="ignore"):
            np.copyto(target, function(*values), "unsafe")

    _gpu.current._add(compute)
    return out


class ndarray:
    __array_ufunc__ = None  # NumPy hands mixed arithmetic over to us, and we refuse it.

    def __init__(self, shape, dtype=float, memptr=None, strides=None):
        self._data = memptr or _gpu.pool.malloc(math.prod(shape) * np.dtype(dtype).itemsize)
        self._values = np.ndarray(shape, dtype, self._data._block.bytes, self._data._offset, strides)

    data, device = property(lambda self: self._data), property(lambda self: Device())
    shape, dtype, size, nbytes = (
        property(operator.attrgetter(f"_values.{name}")) for name in ("shape", "dtype", "size", "nbytes")
    )

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        raise TypeError("reading a device array would wait for the device")

    def __getitem__(self, key):
        key = key if isinstance(key, tuple) else (key,)
        if not all(part is None or isinstance(part, int | slice) for part in key):
            raise TypeError("only slices are emulated")
        return _view(self, self._values[(*key, ...)])

    def __setitem__(self, key, value):
        _computed(lambda same: same, value, out=self[key])

    def __dlpack_device__(self):
        return 2, 0

    def __neg__(self):
        return _computed(operator.neg, self)

    def clip(self, min=None, max=None):
        return _computed(np.clip, self, min, max)


def _view(array, values):
    view = object.__new__(ndarray)
    view._values, view._data = values, array._data + (values.ctypes.data - array._values.ctypes.data)
    return view


def from_dlpack(array, /):
    return getattr(array, "_exported", array)[:]


def moveaxis(a, source, destination):
    return _view(a, np.moveaxis(a._values, source, destination))


def broadcast_to(array, shape):
    return _view(array, np.broadcast_to(array._values, shape))


def nan_to_num(x):
    return _computed(np.nan_to_num, x)


def _add_arithmetic(name):
    function = getattr(operator, name)
    setattr(ndarray, f"__{name}__", lambda self, other: _computed(function, self, other))
    setattr(ndarray, f"__r{name}__", lambda self, other: _computed(function, other, self))
    setattr(ndarray, f"__i{name}__", lambda self, other: _computed(function, self, other, out=self))


for _name in ("add", "sub", "mul", "truediv", "pow"):
    _add_arithmetic(_name)


def empty(shape, dtype=float):
    return ndarray(shape, dtype)


def zeros(shape, dtype=float):
    array = ndarray(shape, dtype)
    array.data.memset_async(0, array.nbytes)
    return array


def ascontiguousarray(a, dtype=None):
    if not isinstance(a, ndarray):
        raise TypeError(f"expected a device array, not {type(a)}")
    if a._values.flags.c_contiguous and dtype in (None, a.dtype):
        return a
    return _computed(lambda same: same, a, out=empty(a.shape, dtype or a.dtype))


class RawModule:
    """The numbers that are defined at the top become variables, so that one build serves every variant."""

    @_typed
    def __init__(self, code: str):
        top = re.match(r"(#define \w+ \d+\n)*", code)[0]
        self._variant = {name: int(value) for name, value in re.findall(r"(\w+) (\d+)\n", top)}
        variables = "".join(f"int {name}; " for name in sorted(self._variant))
        self._program = _gpu.program_for(variables + code.removeprefix(top))

    @_typed
    def get_function(self, name: str):
        kernel = RawKernel()
        kernel._launch = functools.partial(self._program.launch, name, variant=self._variant)
        kernel._name, kernel._parameters = name, self._program.parameters(name)
        return kernel


class RawKernel:
    @_typed
    def __call__(self, grid: tuple, block: tuple, args: tuple):
        for sizes, limits in ((grid, (2**31 - 1, 65535, 65535)), (block, (1024, 1024, 64))):
            if len(sizes) > 3 or not all(
                0 < operator.index(n) <= top for n, top in zip(sizes, limits, strict=False)
            ):
                raise ValueError(f"{self._name}: {sizes} is no valid size for a launch")
        if math.prod(block) > 1024 or len(args) != len(self._parameters):
            raise ValueError(f"{self._name}: too many threads, or the wrong number of arguments")
        values = [
            self._passed(value, *parameter) for value, parameter in zip(args, self._parameters, strict=True)
        ]
        _gpu.launches.append(self._name)
        _gpu.current._add(functools.partial(self._launch, grid, block, values, _gpu.order))

    def _passed(self, value, is_pointer, dtype):
        if is_pointer:
            if not (isinstance(value, ndarray) and value.dtype == dtype and value._values.flags.c_contiguous):
                raise TypeError(f"{self._name} wants a contiguous device array of {dtype}, not {value!r}")
            return np.uint64(value.data.ptr).tobytes()
        # As in CuPy: Python's numbers are 64 bits wide, and only an array of one element goes by value.
        given = np.asarray(value)
        if (given.size, given.dtype.kind, given.dtype.itemsize) != (1, dtype.kind, dtype.itemsize):
            raise TypeError(f"{self._name} wants one {dtype}, not {given.size} of {given.dtype}")
        return given.tobytes()


def driverGetVersion():
    return _gpu.driver_version


def getDeviceCount():
    if not _gpu.devices:
        raise CUDARuntimeError(100)
    return _gpu.devices


@_typed
def getDeviceProperties(device: int):
    return {"name": b"Emulator", "major": 0, "minor": 0, "totalGlobalMem": 1 << 32}


def _named(*members, **others):
    return {member.__name__: member for member in members} | others


_runtime = SimpleNamespace(
    **_named(CUDARuntimeError, driverGetVersion, getDeviceCount, getDeviceProperties),
    **_named(memcpy2DAsync, memGetInfo, pointerGetAttributes),
    memcpyHostToDevice=_UP,
    memcpyDeviceToHost=_DOWN,
    memoryTypeHost=_PINNED,
)
_cuda = SimpleNamespace(
    **_named(Device, Event, Graph, Stream, get_current_stream, get_elapsed_time),
    **_named(MemoryPointer, MemoryPool, PinnedMemory, PinnedMemoryPointer),
    memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    runtime=_runtime,
)
cupy = ModuleType("cupy")
vars(cupy).update(
    _named(
        RawKernel, RawModule, ascontiguousarray, empty, get_default_memory_pool, ndarray, zeros, cuda=_cuda
    ),
    **_named(broadcast_to, from_dlpack, moveaxis, nan_to_num),
    __version__="14.0.0",
    __spec__=ModuleSpec("cupy", None),
)
