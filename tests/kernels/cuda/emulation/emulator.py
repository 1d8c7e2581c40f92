"""Builds .cu files with g++, runs their kernels through fibers.cpp, and gives them guarded memory."""

import ctypes
import hashlib
import mmap
import os
import re
import subprocess
import threading
from pathlib import Path

import numpy as np

FORWARD, BACKWARD, SHUFFLED = ORDERS = range(3)
_HERE = Path(__file__).parent
_FLAGS = (
    *("-std=c++17", "-O1", "-fPIC", "-shared", "-Wl,-Bsymbolic", "-U_FORTIFY_SOURCE", "-fcf-protection=none"),
    *("-Wall", "-Werror", "-Wno-unknown-pragmas", "-fno-math-errno"),
    *("-fsanitize=alignment,bounds,float-cast-overflow", "-fsanitize-undefined-trap-on-error"),
)
_FAILURES = {1: "reached outside its memory", 2: "has threads that wait at different barriers"}
_KERNEL = re.compile(r"__global__ void (?:__launch_bounds__\(.*?\)\s+)?(\w+)")
_SAFEGUARD = re.compile(r"^( +)(__syncthreads\(\);|if \(.*\) return;)$", re.MULTILINE)
_RUNNING = threading.Lock()  # The fibers and signal handlers are global.
_LIBC = ctypes.CDLL(None)


class KernelFault(RuntimeError):
    pass


class _Entry(ctypes.Structure):
    _fields_ = (("call", ctypes.c_void_p), ("count", ctypes.c_int), ("parameters", ctypes.c_int * 3 * 32))


def safeguards(source):
    """The line numbers of a file's barriers and bounds checks."""
    return [source.count("\n", 0, match.start()) + 1 for match in _SAFEGUARD.finditer(source)]


def weakened(source):
    """The file with each safeguard made to vanish while `dropped_line` is its own, so one build serves for all."""
    lines = iter(safeguards(source))
    return _SAFEGUARD.sub(
        lambda match: f"{match[1]}if (dropped_line != {next(lines)}) {{ {match[2]} }}", source
    )


class Program:
    """The text of one .cu file, compiled. Builds are kept in `folder` under a hash of all that goes into them."""

    def __init__(self, source, folder):
        text = source + "\n" + "".join(f"EXPORT({name})\n" for name in _KERNEL.findall(source))
        # A file without shared memory still needs the section to exist.
        text += "__attribute__((used)) __shared__ char unused_shared;\n" * ("__shared__" not in source)
        runner = _built(folder, (_HERE / "fibers.cpp").read_text(), ".o", "-c", "-fno-sanitize=all")
        self._library = ctypes.CDLL(str(_built(folder, text, ".so", "-x", "none", runner)))

    def drop_line(self, line):
        ctypes.c_int.in_dll(self._library, "dropped_line").value = line

    def parameters(self, name):
        """(is a pointer, type) for each, as the compiler saw it. A struct is so many bytes of void."""
        entry = self._entry(name)
        return [
            (chr(passing) == "p", np.dtype(f"{chr(kind)}{size}"))
            for passing, kind, size in entry.parameters[: entry.count]
        ]

    def launch(self, name, grid, block, arguments, order, variant):
        """Each argument is its bytes. `variant` has the values of the file's global integers."""
        copies = [ctypes.create_string_buffer(each) for each in arguments]
        addresses = (ctypes.c_void_p * len(copies))(*map(ctypes.addressof, copies))
        sizes = [(ctypes.c_uint * 3)(*(*each, 1, 1)[:3]) for each in (grid, block)]
        with _RUNNING:
            for variable, value in variant.items():
                ctypes.c_int.in_dll(self._library, variable).value = value
            status = self._library.launch(ctypes.byref(self._entry(name)), *sizes, addresses, order)
        if status:
            raise KernelFault(f"{name} {_FAILURES[status]}")

    def _entry(self, name):
        return _Entry.in_dll(self._library, f"{name}_entry")


def _built(folder, text, suffix, *flags):
    header = _HERE / "device.h"
    path = folder / (
        hashlib.sha256(repr((text, header.read_text(), _FLAGS, flags)).encode()).hexdigest()[:20] + suffix
    )
    if not path.exists():
        partial = path.with_suffix(f".{os.getpid()}")  # Test workers may build the same file at once.
        forced = ("-include", header) if suffix == ".so" else ()
        command = ["g++", *_FLAGS, "-I", _HERE, *forced, "-o", partial, "-x", "c++", "-", *flags]
        done = subprocess.run(command, input=text, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        partial.replace(path)
    return path


def guarded_bytes(size, at_start):
    """Memory with its start, or else its end, right against pages that cannot be touched."""
    fence, inside = 64 * mmap.PAGESIZE, -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
    whole = np.frombuffer(mmap.mmap(-1, inside + 2 * fence), np.uint8)
    for start in (0, fence + inside):
        if _LIBC.mprotect(ctypes.c_void_p(whole.ctypes.data + start), ctypes.c_size_t(fence), 0):
            raise OSError("mprotect failed")
    return whole[fence if at_start else fence + inside - size :][:size]
