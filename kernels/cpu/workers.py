"""Spreads a kernel over cores. The threads are ours: numba's pool aborts when two pipelines enter it at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise

from ..cores import usable_cores

# Less work than mapping this many pixels is not worth waking a thread for.
MIN_BAND_PIXELS = 100_000


class Workers:
    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(max(self.threads - 1, 1), "tonestream-kernel")

    def close(self) -> None:
        self._pool.shutdown()

    def in_bands(self, work: Callable[[int, int], None], rows: int, pixels: int) -> None:
        """Call `work(top, bottom)` over bands that start on even rows. Several threads may do so at once."""
        count = max(min(self.threads, pixels // MIN_BAND_PIXELS, rows // 2), 1)
        first, *others = pairwise([rows * band // count // 2 * 2 for band in range(count)] + [rows])
        # A band that is taken back stays in the pool's queue, where it must keep no frame alive.
        lent = [work]
        offered = {self._pool.submit(lambda *edges: lent[0](*edges), *band): band for band in others}
        try:
            work(*first)
            for future, band in reversed(offered.items()):
                if future.cancel():  # The pool is busy with other callers, so waiting would be slower.
                    work(*band)
        finally:  # The kernels hold bare addresses: none may outlive the caller's arrays.
            begun = wait([future for future in offered if not future.cancel()]).done
            lent.clear()
        for future in begun:
            future.result()
