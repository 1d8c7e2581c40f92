"""How every CPU kernel is compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .cache import CheckedCache, folder_for
from .processor import numba_config

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit  # numba's own annotations leave out the options used here.
_OPTIONS = {"fastmath": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_CALLED = {**_OPTIONS, "no_cpython_wrapper": True}


def kernel(function: Function, allocates: bool = True) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    `fastmath` removes NaN checks, so its input must be finite. Use Python's `sum` in it, and none of NumPy's
    reductions: to load those, numba imports SciPy's linear algebra, which adds a sixth of a second to every start.
    """
    folder, default_folder = folder_for(Path(function.__code__.co_filename)), numba_config.CACHE_DIR
    numba_config.CACHE_DIR = str(folder)
    try:
        dispatcher = _njit(cache=True, _nrt=allocates, **_OPTIONS)(function)
    finally:
        numba_config.CACHE_DIR = default_folder
    if hasattr(dispatcher, "_cache") and not function.__closure__:  # Closures share one name.
        dispatcher._cache = CheckedCache(dispatcher._cache, folder / function.__name__)
    return cast(Function, dispatcher)


def bare_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so is quicker to compile and to load."""
    return kernel(function, allocates=False)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. Each takes in a copy of its own.

    Otherwise all would share whichever copy was loaded first. LLVM orders the sums differently in each, so a first
    run would differ from later ones in its last bits.
    """
    return cast(Function, _njit(**_CALLED, forceinline=True)(function))


def inlined(function: Function) -> Function:
    """A subroutine that allocates nothing, and so is spared the atomic reference counts on its arrays."""
    return cast(Function, _njit(**_CALLED, _nrt=False, forceinline=True)(function))


def pasted(function: Function) -> Function:
    """A few calls of stages. As a subroutine it would have all of them optimised and assembled once more."""
    return cast(Function, _njit(inline="always")(function))


def stage(function: Function) -> Function:
    """A loop that is slow to compile again at every call. It adds floats only as `Lanes`, whose order is fixed."""
    return cast(Function, _njit(**_CALLED, _nrt=False)(function))


class _Announcer(event.Listener):
    """One stays installed, since installing it for every frame would cost more than some kernels do."""

    def __init__(self) -> None:
        self.waiting: dict[object, Callable[[], None]] = {}

    def on_start(self, _event: object) -> None:
        for key in list(self.waiting):
            if announce := self.waiting.pop(key, None):
                announce()

    def on_end(self, _event: object) -> None:
        pass


_ANNOUNCER = _Announcer()
event.register("numba:compile", _ANNOUNCER)


@contextmanager
def on_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel has to be compiled inside the block."""
    _ANNOUNCER.waiting[key := object()] = announce
    try:
        yield
    finally:
        _ANNOUNCER.waiting.pop(key, None)
