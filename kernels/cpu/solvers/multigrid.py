"""Holds a solver's arrays, and takes its steps on several threads without returning to Python between them.

A step lasts less than it takes to wake a thread. So threads spin until the last step is done, and then claim bands
of the next. None of them is needed for the others to finish, so any may come late or leave early.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numba
import numpy as np
from numba import carray

from ...cores import usable_cores
from ...solvers.steps import Action, Rows, Step, packed
from ..vector.hints import wide_vectors
from ..vector.jit import kernel, subroutine
from ..workers import MIN_BAND_PIXELS, Workers
from .atomics import advance_count, pointer, read_count
from .cells import centre_cells, link_cells, link_pixels
from .cycle import (
    cell_product,
    choose_length,
    choose_turn,
    combine,
    deduct,
    dot,
    laplacian_product,
    prolong,
    relax,
    restrict,
    sample,
    start_relaxing,
)
from .windows import fit_windows, sum_misfits

_MIN_BAND_ELEMENTS, _MIN_ELEMENTS_PER_THREAD = 2000, 100_000
_PATIENCE_SPINS = 1 << 20  # About a millisecond. A longer wait means that the cores are busy with other work.
_CLAIMED, _DONE = 0, 16  # Counts of bands, in cache lines of their own.


def allocate(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    return np.zeros(shape, dtype)


def upload(array: np.ndarray) -> np.ndarray:
    """An array as contiguous float32 where the kernels run. The result is only read."""
    return np.require(array, np.float32, ["C", "W"])


def download(array: np.ndarray) -> np.ndarray:
    """A host copy of an array, or of a strided view of one."""
    return array.copy()


def program(steps: Sequence[Step], workers: Workers) -> Callable[[], None]:
    """A function that takes the steps in order. Rows are worked on singly, so the bands do not affect the result."""
    table = packed(steps, lambda array: array.ctypes.data)
    sizes = table["height"].astype(int) * table["width"]
    # Half of the cores are left to the other stages, since a thread that spins must not be kept from running.
    threads = max(min(min(workers.threads, usable_cores()) // 2, sizes.sum() // _MIN_ELEMENTS_PER_THREAD), 1)
    listed: list[tuple[int, ...]] = []
    for index, (rows, size) in enumerate(zip(table["height"], sizes, strict=True)):
        count = max(min(threads, size // _MIN_BAND_ELEMENTS, rows // 2), 1)
        edges = [rows * band // count // 2 * 2 for band in range(count)] + [rows]
        listed += [(index, top, bottom, len(listed)) for top, bottom in pairwise(edges)]
    bands = np.array(listed, np.int64)

    def run(_kept_alive: object = steps) -> None:
        counts = np.zeros(_DONE + 1, np.int64)
        workers.in_bands(lambda *_: _take_bands(table, bands, counts), 2 * threads, MIN_BAND_PIXELS * threads)

    return run


@kernel
def _take_bands(table: np.ndarray, bands: np.ndarray, counts: np.ndarray) -> None:
    """A band is its step, its top and bottom, and how many bands must be done before it."""
    wide_vectors()
    spins = 0
    while spins < _PATIENCE_SPINS:
        band, spins = read_count(counts, _CLAIMED), spins + 1
        if band == len(bands):
            return
        if read_count(counts, _DONE) >= bands[band, 3] and advance_count(counts, _CLAIMED, band):
            _take(table[bands[band, 0]], (bands[band, 1], bands[band, 2]))
            while not advance_count(counts, _DONE, read_count(counts, _DONE)):
                pass
            spins = 0


@subroutine
def _at(address: int, shape: Any) -> Any:
    return carray(pointer(address), shape, np.float32)


@subroutine
def _doubles(address: int, length: Any) -> Any:
    return carray(pointer(address), length, np.float64)


@numba.njit(inline="always")  # As a subroutine, all of it would be optimised once more.
def _take(step: Any, rows: Rows) -> None:
    action, value = step.action, step.value
    plane = np.int64(step.height), np.int64(step.width)
    half = (plane[0] + 1) // 2, (plane[1] + 1) // 2
    vector, pair, half_pair = (np.int64(step.fields), *plane), (2, *plane), (2, *half)

    addresses = step.arrays
    a, b, c, d, e, f = addresses[0], addresses[1], addresses[2], addresses[3], addresses[4], addresses[5]
    first, second, third, fourth = _at(a, plane), _at(b, plane), _at(c, plane), _at(d, plane)
    vectors, links = (_at(a, vector), _at(b, vector), _at(c, vector)), _at(a, (3, 3, *plane))
    if action == Action.START_RELAXING:
        start_relaxing(vectors[0], vectors[1], vectors[2], value, rows)
    elif action == Action.RELAX:
        relax(vectors[0], vectors[1], vectors[2], _at(d, vector), value, rows)
    elif action == Action.RESTRICT:
        restrict(vectors[0], vectors[1], vectors[2], fourth, _at(e, half), _at(f, half_pair), rows)
    elif action == Action.PROLONG:
        prolong(vectors[0], vectors[1], third, _at(d, half), _at(e, half_pair), rows)
    elif action == Action.CELL_PRODUCT:
        cell_product(links, second, _at(c, pair), fourth, _at(d, pair)[1], rows)
    elif action == Action.LAPLACIAN_PRODUCT:
        laplacian_product(first, second, rows)
    elif action == Action.FIT_WINDOWS:
        fit_windows(first, second, third, fourth, _at(e, plane), _at(f, plane), int(value), rows)
    elif action == Action.SUM_MISFITS:
        sum_misfits(first, second, third, fourth, _at(e, plane), _at(f, plane), int(value), rows)
    elif action == Action.COMBINE:
        combine(first, second, _at(c, (2,)), rows)
    elif action == Action.DEDUCT:
        deduct(first, second, _at(c, (2,)), _doubles(d, plane[0]), rows)
    elif action == Action.DOT:
        dot(first, second, _doubles(c, plane[0]), rows)
    elif action == Action.CHOOSE_TURN:
        choose_turn(_doubles(a, plane[1]), _doubles(b, np.int64(1)), _at(c, (4,)))
    elif action == Action.CHOOSE_LENGTH:
        choose_length(
            _doubles(a, plane[1]), _doubles(b, np.int64(1)), _at(c, (4,)), _doubles(d, plane[1]), value
        )
    elif action == Action.SAMPLE:
        sample(first, _at(b, (first.size,)), int(value), rows)
    elif action == Action.LINK_PIXELS:
        link_pixels(first, second, third, fourth, _at(e, (3, 3, *half)), rows)
    elif action == Action.LINK_CELLS:
        link_cells(links, _at(b, (3, 3, *half)), rows)
    else:
        centre_cells(links, second, _at(c, pair), rows)
