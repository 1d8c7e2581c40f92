"""How much memory a batch may use, and how much a picture will."""

import contextlib
import ctypes
import os
import sys
from pathlib import Path
from typing import Any

from ...stills.catalogue import input_format

# A float RGBA source peaks at 32; the rest is for the operators that work on every pixel.
_BYTES_PER_PIXEL = 64
_GAIN_MAP_BYTES_PER_PIXEL = 32  # The HDR picture as floats, the decoded base, and the map.
_PIXELS_PER_FILE_BYTE = {"jpeg": 10, "heif": 20, "avif": 40, "raw": 1, "jxr": 2}
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_MEMORY_BYTES = 8 << 30
# The interpreter, the libraries and the compiled kernels.
WORKER_BYTES = 250 << 20
PIPELINE_BYTES = 3 << 29  # A 4K video's, with its encoder.


def memory_budget_bytes() -> int:
    """Half of the machine's memory, or of the container's."""
    limits = []
    if sys.platform == "win32":
        limits += _windows_memory_bytes(ctypes.windll.kernel32)
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(name).read_text()))
    return min(limits, default=_ASSUMED_MEMORY_BYTES) // 2


class _MemoryStatus(ctypes.Structure):
    """MEMORYSTATUSEX"""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical_bytes", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def _windows_memory_bytes(kernel32: Any) -> list[int]:
    status = _MemoryStatus(ctypes.sizeof(_MemoryStatus))
    return [status.physical_bytes] if kernel32.GlobalMemoryStatusEx(ctypes.pointer(status)) else []


def picture_bytes(path: Path, writes_gain_map: bool = False) -> int:
    """An estimate from the header, or from the file's length where the header is dear to read."""
    from ...stills.oiio import open_picture
    from ...stills.still import Refusal

    try:
        pixels = path.stat().st_size * _PIXELS_PER_FILE_BYTE.get(format_name := input_format(path) or "", 1)
    except OSError:
        return 0
    if format_name not in _PIXELS_PER_FILE_BYTE:
        with contextlib.suppress(Refusal, OSError, ValueError), open_picture(path) as reader:
            spec = reader.spec()
            pixels = max(spec.width * spec.height, spec.full_width * spec.full_height)
    return int(pixels * (_BYTES_PER_PIXEL + _GAIN_MAP_BYTES_PER_PIXEL * writes_gain_map))
