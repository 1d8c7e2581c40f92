"""Bands of rows on a pool of threads that several callers share."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from threading import Barrier, Event, get_ident

import numpy as np
import pytest

from tonestream.kernels.cpu.workers import Workers

PIXELS = 1920 * 1080
GIVE_UP_S = 60  # Only a test that fails waits this long.


@pytest.mark.parametrize("threads", [1, 2, 7, 16])
def test_every_caller_gets_each_row_once_in_a_band_for_each_thread(threads):
    def call(rows):
        bands = []
        workers.in_bands(lambda *band: bands.append(band), rows, PIXELS)
        assert [row for band in sorted(bands) for row in range(*band)] == list(range(rows))
        assert all(top % 2 == 0 for top, _ in bands)
        return len(bands)

    with closing(Workers(threads)) as workers, ThreadPoolExecutor(5) as callers:
        assert list(callers.map(call, [1, 3, 33, 1080] * 20)) == [1, 1, threads, threads] * 20


def test_a_caller_does_not_wait_for_a_pool_that_others_keep_busy():
    busy, released, threads = Barrier(4, timeout=GIVE_UP_S), Event(), []

    def hold(_top, _bottom):
        busy.wait()
        assert released.wait(GIVE_UP_S)

    with closing(Workers(3)) as workers, ThreadPoolExecutor(1) as other:
        held = other.submit(workers.in_bands, hold, 1080, PIXELS)
        busy.wait()
        workers.in_bands(lambda *_: threads.append(get_ident()), 1080, PIXELS)
        released.set()
        held.result()
    assert threads == [get_ident()] * 3


@pytest.mark.parametrize("failing_top", [0, 540])
def test_an_error_reaches_the_caller_once_the_other_band_has_ended(failing_top):
    begun, sums = Barrier(2, timeout=GIVE_UP_S), []

    def work(top, _bottom):
        begun.wait()
        if top == failing_top:
            raise ValueError("a fault")
        sums.append(np.ones(4 * PIXELS).sum())

    with closing(Workers(2)) as workers:
        with pytest.raises(ValueError, match="a fault"):
            workers.in_bands(work, 1080, PIXELS)
        assert sums == [4 * PIXELS]
