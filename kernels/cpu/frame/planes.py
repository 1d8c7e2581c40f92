"""Reading and writing groups of samples in planes of any type.

Planes travel as addresses with the type as a value, so that one compiled kernel serves every pixel format.
"""

from typing import NamedTuple

import numpy as np

from ..vector.arithmetic import clamp, smaller
from ..vector.jit import inlined
from ..vector.lanes import split, unsplit
from ..vector.processor import HALF, LANES
from ..vector.traced import Flag, Lanes, traced
from ..vector.values import BYTE, FLOAT, INT, WORD, Value, where

# Pixels handled at a time: a whole 1080p row, and few enough that the working rows stay in cache.
SPAN_PX = 2048
INTEGERS = {1: BYTE, 2: WORD, 4: INT}  # By their size in bytes.
# Of the least float that counts as light, the most that is kept, and infinity.
_LEAST_BITS, _MOST_BITS, _INFINITE_BITS = np.array([1e-25, 1e30, np.inf], np.float32).view(np.int32).tolist()


class Plane(NamedTuple):
    address: int
    row_bytes: int
    sample_bytes: int
    step_bytes: int  # From one sample to the next: two samples' worth in interleaved chroma.
    width: int
    height: int


def describe_plane(array: np.ndarray, is_interleaved: bool = False) -> Plane:
    """The caller keeps the array alive while a kernel uses the result."""
    if array.dtype not in (np.uint8, np.uint16, np.float32):
        raise TypeError(f"planes are uint8, uint16 or float32, not {array.dtype}")
    height, width = array.shape
    step_bytes = array.itemsize * (2 if is_interleaved else 1)
    if width > 1 and array.strides[1] != step_bytes:
        raise ValueError("each row of a plane must be contiguous")
    return Plane(
        array.__array_interface__["data"][0], array.strides[0], array.itemsize, step_bytes, width, height
    )


def as_floats(samples: Value) -> Value:
    """Bytes and words are codes. Ints are the bits of floats: NaN, negative and vanishing ones give 0."""
    if samples.element != INT:
        return samples.to(INT).to(FLOAT)
    is_light = (samples > _LEAST_BITS) & (
        samples < _INFINITE_BITS + 1
    )  # As integers: fastmath drops NaN tests.
    return where(is_light, smaller(samples, _MOST_BITS), 0).view(FLOAT)


@traced
def load_samples(address: Value, sample_bytes: int) -> Lanes:
    return as_floats(address.load(INTEGERS[sample_bytes], LANES))


@traced
def _load_split(address: Value, sample_bytes: int) -> Lanes:
    """Two neighbours are one wider number, so a mask and a shift split them."""
    pairs, bits = address.load(INTEGERS[2 * sample_bytes], HALF).to(INT), 8 * sample_bytes
    return (pairs & (2**bits - 1)).followed_by(pairs >> bits).to(FLOAT)


@traced
def _load_alternate(address: Value, sample_bytes: int) -> Lanes:
    """The first sample of each pair."""
    return (address.load(INTEGERS[2 * sample_bytes], LANES).to(INT) & (256**sample_bytes - 1)).to(FLOAT)


@traced
def _store(address: Value, sample_bytes: int, codes: Lanes) -> None:
    address.store(codes if sample_bytes == 4 else codes.to(INT).to(INTEGERS[sample_bytes]))


@traced
def _store_split(address: Value, sample_bytes: int, codes: Lanes) -> None:
    even, odd = codes.to(INT).halves()
    address.store((even | (odd << 8 * sample_bytes)).to(INTEGERS[2 * sample_bytes]))


@traced
def _copy(target: Value, source: Value, size_bytes: Value) -> None:
    target.copy_from(source, size_bytes)


@traced
def _address(plane: Plane, y: Value, x: Value) -> Value:
    return y * plane.row_bytes + x * plane.step_bytes + plane.address


class Run(NamedTuple):
    """Whole groups of samples, side by side."""

    address: int
    sample_bytes: int


@inlined
def run_ahead(plane: Plane, y: int, x: int) -> Run:
    """Only for `prefetch`, which is harmless outside the plane."""
    return Run(_address(plane, y, x), plane.step_bytes)


@traced
def prefetch(run: Run, i: Value) -> None:
    """Start fetching samples that are wanted soon."""
    (i * run.sample_bytes + run.address).prefetch()


@traced
def _overhangs(plane: Plane, x: Value, count: Value) -> Flag:
    return x + ((count + LANES - 1) & -LANES) > plane.width


@inlined
def run_to_read(plane: Plane, y: int, x: int, count: int, spare: np.ndarray) -> Run:
    """A run whose last group would overhang the row is copied to `spare`, which keeps checks out of the loops."""
    gap_bytes = plane.step_bytes - plane.sample_bytes  # A load takes in the gap after its last sample.
    if not _overhangs(plane, x + int(gap_bytes > 0), count):
        return Run(_address(plane, y, x), plane.sample_bytes)
    address, size = int(np.intp(spare.ctypes.data)), (plane.width - x) * plane.step_bytes - gap_bytes
    spare[size // 4 : size // 4 + LANES] = 0
    _copy(address, _address(plane, y, x), size)
    return Run(address, plane.sample_bytes)


@inlined
def run_to_write(plane: Plane, y: int, x: int, count: int, spare: np.ndarray) -> Run:
    """To be followed by `finish_run`."""
    address = np.intp(spare.ctypes.data) if _overhangs(plane, x, count) else _address(plane, y, x)
    return Run(int(address), plane.sample_bytes)


@inlined
def finish_run(plane: Plane, y: int, x: int, count: int, run: Run) -> None:
    if _overhangs(plane, x, count):
        _copy(_address(plane, y, x), run.address, count * plane.sample_bytes)


@inlined
def read_samples(run: Run, i: int) -> Lanes:
    if run.sample_bytes == 2:
        return load_samples(run.address + 2 * i, 2)
    return load_samples(run.address + i, 1) if run.sample_bytes == 1 else load_samples(run.address + 4 * i, 4)


@inlined
def read_interleaved(run: Run, i: int) -> Lanes:
    """Codes that alternate with those of the other chroma plane."""
    if run.sample_bytes == 2:
        return _load_alternate(run.address + 4 * i, 2)
    return _load_alternate(run.address + 2 * i, 1)


@inlined
def read_pixels(run: Run, i: int) -> Lanes:
    """As `read_samples`, but a split group."""
    if run.sample_bytes == 2:
        return _load_split(run.address + 2 * i, 2)
    return _load_split(run.address + i, 1) if run.sample_bytes == 1 else split(read_samples(run, i))


@inlined
def write_samples(run: Run, i: int, codes: Lanes, max_code: float) -> None:
    """Floats are not limited."""
    if run.sample_bytes == 1:
        _store(run.address + i, 1, clamp(codes, 0.0, max_code))
    elif run.sample_bytes == 2:
        _store(run.address + 2 * i, 2, clamp(codes, 0.0, max_code))
    else:
        _store(run.address + 4 * i, 4, codes)


@inlined
def write_pixels(run: Run, i: int, codes: Lanes, max_code: float) -> None:
    """The same, from a split group."""
    if run.sample_bytes == 1:
        _store_split(run.address + i, 1, smaller(codes, max_code))  # None is a whole 8-bit code below zero.
    elif run.sample_bytes == 2:
        _store_split(run.address + 2 * i, 2, clamp(codes, 0.0, max_code))
    else:
        _store(run.address + 4 * i, 4, unsplit(codes))
