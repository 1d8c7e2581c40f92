"""The CPU back end: spreads the numba kernels over threads."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise

import numpy as np

from ..backend import Kernel
from ..mapping import Rendering
from ..signal import Decoding, Encoding, Planes
from .frame.packing import pack_sources, pack_target, pack_tone
from .frame.rows import apply_rows, linear_light_rows, log_luminance_rows

# Less work than this is not worth waking a thread for.
_MIN_BAND_PIXELS = 300_000


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CpuBackend:
    """Threads are our own, not numba's: its pool aborts when two pipelines enter it at once."""

    name = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(max(self.threads - 1, 1), "tonestream-kernel")

    def load(self, planes: Planes, decoding: Decoding) -> CpuFrame:
        return CpuFrame(self, planes, decoding)

    def choose(self, cpu_kernel: Kernel) -> Kernel:
        return cpu_kernel

    def close(self) -> None:
        self._pool.shutdown()

    def in_bands(self, work: Callable[[int, int], None], rows: int, pixels: int) -> None:
        """Call `work(top, bottom)` over bands that start on even rows."""
        bands = max(min(self.threads, pixels // _MIN_BAND_PIXELS, rows // 2), 1)
        if bands == 1:
            return work(0, rows)
        edges = [rows * band // bands // 2 * 2 for band in range(bands)] + [rows]
        first, *others = pairwise(edges)
        futures = [self._pool.submit(work, *band) for band in others]
        try:
            work(*first)
        finally:
            wait(futures)  # The kernels hold bare addresses: none may outlive the caller's arrays.
        for future in futures:
            future.result()


class CpuFrame:
    def __init__(self, backend: CpuBackend, planes: Planes, decoding: Decoding) -> None:
        self._backend = backend
        self._planes = planes  # Keeps alive the memory that `_source` points to.
        self._height, self._width = planes[0].shape
        self._source, self._quick_source = pack_sources(planes, decoding)

    def log_luminance(self, step_px: int, average: bool, black_log_nits: float) -> np.ndarray:
        shape = (-(-self._height // step_px), -(-self._width // step_px))
        return self._reduced(shape, step_px, (step_px // 2, step_px // 2), average, black_log_nits)

    def log_luminance_at(self, step_px: int, origin_px: tuple[int, int], black_log_nits: float) -> np.ndarray:
        shape = (
            len(range(origin_px[1], self._height, step_px)),
            len(range(origin_px[0], self._width, step_px)),
        )
        return self._reduced(shape, step_px, origin_px, False, black_log_nits)

    def _reduced(
        self, shape: tuple[int, int], step_px: int, origin_px: tuple[int, int], average: bool, black: float
    ) -> np.ndarray:
        out, origin = np.empty(shape, np.float32), (int(origin_px[0]), int(origin_px[1]))
        arguments = (self._source, int(step_px), origin, bool(average), float(black), out)
        pixels = self._width * (self._height if average else len(out))
        self._backend.in_bands(
            lambda top, bottom: log_luminance_rows(*arguments, top, bottom), len(out), pixels
        )
        return out

    def apply(self, rendering: Rendering, encoding: Encoding, output: Planes) -> None:
        if output[0].shape != (self._height, self._width):
            raise ValueError("the output must be as large as the source")
        source, tone, target = self._quick_source, pack_tone(rendering), pack_target(output, encoding)
        self._over_rows(lambda top, bottom: apply_rows(source, tone, target, top, bottom))

    def linear_light(self) -> np.ndarray:
        """(height, width, 3) nits in the source's primaries, for scores and reports."""
        out = np.empty((self._height, self._width, 3), np.float32)
        self._over_rows(lambda top, bottom: linear_light_rows(self._source, out, top, bottom))
        return out

    def _over_rows(self, work: Callable[[int, int], None]) -> None:
        self._backend.in_bands(work, self._height, self._width * self._height)
