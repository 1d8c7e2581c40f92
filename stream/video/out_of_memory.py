"""Telling that an encoder failed for want of memory. Most report that as a generic error, or a wrong argument."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager

import av

from ...kernels.errors import OutputError

# About what an encoder takes at its default settings. One that has failed may have given it all back.
_BYTES_PER_PIXEL, _FIXED_BYTES = 96, 64 << 20


@contextmanager
def reporting_out_of_memory(encoder: str, width: int, height: int) -> Iterator[None]:
    try:
        yield
    except (av.FFmpegError, MemoryError) as error:
        if not isinstance(error, MemoryError) and _can_reserve(
            _FIXED_BYTES + _BYTES_PER_PIXEL * width * height
        ):
            raise
        raise OutputError(
            f"{encoder} ran out of memory at {width}×{height}. "
            "Free some, or pass fewer --threads, a faster --preset or a smaller --fit."
        ) from error


def _can_reserve(size_bytes: int) -> bool:
    try:
        mmap.mmap(-1, size_bytes).close()
    except (OSError, MemoryError):
        return False
    return True
