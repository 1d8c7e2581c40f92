"""Where compiled kernels are kept, and how."""

import hashlib
import os
import pickle
import re
import secrets
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

from .processor import FEATURES, NAME

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_ALLOCATOR_PREFIX = b"NRT_"
_RELATIVE_IMPORT = re.compile(r"^from (\.+)(?:([\w.]+) import| import ([\w, ]+))", re.MULTILINE)


class CheckedCache:
    """Stands in front of numba's own cache, with one checksummed file for each signature.

    numba's own trusts a damaged file, lets two processes race for a file's number, and first loads the whole compiler,
    which doubles our start-up. No public name mends those. If the private ones change, numba's own does the work.
    """

    def __init__(self, numbas_own: Any, stem: Path) -> None:
        self._numbas_own, self._stem, self._is_usable = numbas_own, stem, True

    def __getattr__(self, name: str) -> Any:
        return getattr(self._numbas_own, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if pickled := self._read(signature):
            try:
                if _ALLOCATOR_PREFIX in pickled:  # It is compiled in every process, so only on need.
                    numba.core.runtime.rtsys.initialize(context)
                return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(pickled))
            except Exception:
                self._is_usable = False
        with suppress(Exception):  # Unpickling a damaged file can raise anything.
            return self._numbas_own.load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            is_storable = self._is_usable and not compiled.library.has_dynamic_globals
            pickled = numba.core.serialize.dumps(compiled._reduce()) if is_storable else None
        except Exception:
            pickled = None
        with suppress(OSError):  # A full disk then costs only the time to compile again.
            if pickled:
                self._write(signature, pickled)
            else:
                self._numbas_own.save_overload(signature, compiled)

    def _read(self, signature: Any) -> bytes | None:
        """None for a file that is missing or damaged, which the next save replaces."""
        path = self._path(signature)
        with suppress(OSError):
            stored = path.read_bytes()
            if stored[:_CHECKSUM_BYTES] == _checksum(path, pickled := stored[_CHECKSUM_BYTES:]):
                return pickled
        return None

    def _write(self, signature: Any, pickled: bytes) -> None:
        path, partial = self._path(signature), self._stem.with_name(f"{secrets.token_hex(8)}.part")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(_checksum(path, pickled) + pickled)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def _path(self, signature: Any) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(signature).encode()).hexdigest()[:16]}.kernel")


def _checksum(path: Path, pickled: bytes) -> bytes:
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + pickled).digest()


@cache
def folder_for(module: Path) -> Path:
    """Named by a hash of all that a module's machine code depends on. numba's own check misses a callee's file."""
    digest = hashlib.sha256(repr((numba.__version__, sys.version, sys.platform, NAME, FEATURES)).encode())
    seen, waiting = set(), [module]
    while waiting:
        path = waiting.pop()
        if path in seen:
            continue
        seen.add(path)
        source, imported = _source_and_imports(path)
        digest.update(source)
        waiting += imported
    return _root() / digest.hexdigest()[:16]


@cache
def _source_and_imports(module: Path) -> tuple[bytes, list[Path]]:
    source = module.read_text(encoding="utf-8") if module.is_file() else ""
    return source.encode(), [
        module.parents[len(dots) - 1] / f"{name}.py"
        for dots, dotted, listed in _RELATIVE_IMPORT.findall(source)
        for name in (dotted or listed).replace(".", "/").split(", ")
    ]


@cache
def _root() -> Path:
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
