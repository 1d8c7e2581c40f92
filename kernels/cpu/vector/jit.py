"""How every CPU kernel is compiled and cached."""

import hashlib
import os
import pickle
import re
import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import caching, config, event, serialize
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from .compiler import KernelCompiler, RolledKernelCompiler, SubroutineCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# numba's own annotations leave out the settings and options used here.
numba_config: Any = config
_njit: Any = numba.njit
_OPTIONS = {"fastmath": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_CALLED = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": SubroutineCompiler}
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_ALLOCATOR_PREFIX = b"NRT_"
_SIBLING_IMPORT = re.compile(r"^from (\.+)([\w.]+) import", re.MULTILINE)


class _CacheFiles:
    """One checksummed file for each signature and processor, in place of numba's numbered files and their index.

    Machines that share a home folder would race for a number, and could load each other's code.
    """

    def __init__(self, stem: Path, source_stamp: object) -> None:
        self._stem, self._source_stamp = stem, source_stamp

    def load(self, key: object) -> Any:
        """None for a file that is missing, stale or damaged, which the next save replaces."""
        try:
            stored = self._path(key).read_bytes()
            checksum, pickled = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum != hashlib.sha256(pickled).digest():
                return None
            made_for, compiled = pickle.loads(pickled)
        except Exception:  # Unpickling can raise anything.
            return None
        if made_for != (self._source_stamp, key):
            return None
        if _ALLOCATOR_PREFIX in pickled:  # numba compiles its allocator in every process, so only on need.
            rtsys.initialize(cpu_target.target_context)
        return compiled

    def save(self, key: object, compiled: object) -> None:
        pickled = serialize.dumps(((self._source_stamp, key), compiled))
        partial = self._stem.with_name(f"{secrets.token_hex(8)}.part")
        try:
            partial.write_bytes(hashlib.sha256(pickled).digest() + pickled)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        variant = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()[:16]
        return Path(f"{self._stem}.{variant}.kernel")


class _QuickCache(caching.FunctionCache):
    """Loads compiled code without first importing all of numba's compiler, a third of our start-up."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file: Any = _CacheFiles(stem, self._impl.locator.get_source_stamp())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # A full disk then costs only the time to compile again.
            self._save_overload(sig, data)


def kernel(function: Function, allocates: bool = True, compiler: type = KernelCompiler) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    `fastmath` removes NaN checks, so its input must be finite.
    """
    default_folder = numba_config.CACHE_DIR
    numba_config.CACHE_DIR = str(_cache_root() / _source_digest(Path(function.__code__.co_filename)))
    try:
        dispatcher = _njit(pipeline_class=compiler, _nrt=allocates, **_OPTIONS)(function)
        dispatcher._cache = _QuickCache(function)
        return cast(Function, dispatcher)
    finally:
        numba_config.CACHE_DIR = default_folder


def bare_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so is quicker to compile."""
    return kernel(function, allocates=False)


def rolled_kernel(function: Function) -> Function:
    """A bare kernel that gains nothing by unrolling, and is quicker still. The default conversion uses only these."""
    return kernel(function, allocates=False, compiler=RolledKernelCompiler)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call; LLVM inlines the small ones."""
    return cast(Function, _njit(**_CALLED)(function))


def span_loop(function: Function) -> Function:
    """A subroutine that allocates nothing, and so is spared the atomic reference counts on its arrays."""
    return cast(Function, _njit(**_CALLED, _nrt=False)(function))


def formula(function: Function) -> Function:
    """A function of a few values that is always inlined, so that they stay in registers."""
    return cast(Function, _njit(**_CALLED, _nrt=False, forceinline=True)(function))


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


@cache
def _cache_root() -> Path:
    """A writable folder outside the install, which may be read-only."""
    chosen = os.environ.get("TONESTREAM_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    folder = Path(chosen) if chosen else platformdirs.user_cache_path("tonestream")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not `tempfile`, which on Windows tries for ever in a folder that it may not write in.
        trial = folder / f"{secrets.token_hex(8)}.part"
        trial.touch()
        trial.unlink()
    except OSError:
        # A private folder, because numba unpickles what it finds in a cache.
        return Path(tempfile.mkdtemp(prefix="tonestream-"))
    return folder


@cache
def _source_digest(module: Path) -> str:
    """Hash a module with those it imports: numba's own check misses edits to a callee's file."""
    digest = hashlib.sha256()
    seen, waiting = set(), [module]
    while waiting:
        path = waiting.pop()
        if path in seen or not path.is_file():
            continue
        seen.add(path)
        source = path.read_text(encoding="utf-8")
        digest.update(source.encode())
        for dots, name in _SIBLING_IMPORT.findall(source):
            waiting.append(path.parents[len(dots) - 1] / f"{name.replace('.', '/')}.py")
    return digest.hexdigest()[:16]
