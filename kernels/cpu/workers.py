"""Spreads a kernel over cores. The threads are ours: numba's pool aborts when two pipelines enter it at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise

from ..cores import usable_cores

# Less work than this is not worth waking a thread for.
MIN_BAND_PIXELS = 300_000


class Workers:
    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(max(self.threads - 1, 1), "tonestream-kernel")

    def close(self) -> None:
        self._pool.shutdown()

    def in_bands(self, work: Callable[[int, int], None], rows: int, pixels: int) -> None:
        """Call `work(top, bottom)` over bands that start on even rows."""
        bands = max(min(self.threads, pixels // MIN_BAND_PIXELS, rows // 2), 1)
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
