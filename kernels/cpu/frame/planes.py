"""Reading and writing groups of samples in planes of any type.

Planes travel as addresses with the type as a value, so that one compiled kernel serves every pixel format.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..vector.formulas import bounded
from ..vector.jit import formula
from ..vector.lanes import (
    FLOATS,
    HALF,
    INTS,
    LANES,
    Lanes,
    lanes_type,
    smaller,
    split,
    unsplit,
    where_greater,
)

# Pixels handled at a time: a whole 1080p row, and few enough that the working rows stay in cache.
SPAN_PX = 2048
LEAST_FLOAT, MOST_FLOAT = 1e-25, 1e30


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


def _at(builder: Any, address: Any, stored: Any) -> Any:
    return builder.inttoptr(address, stored.as_pointer())


def _accessors(read: Any, write: Any) -> tuple[Any, Any]:
    def load(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return read(builder, *values)

    def store(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        write(builder, *values)
        return context.get_dummy_value()

    return (
        intrinsic(lambda _typing, address: (lanes_type(types.intp), load)),
        intrinsic(lambda _typing, address, value: (types.none(types.intp, value), store)),
    )


def _in_order(bits: int) -> tuple[Any, Any]:
    stored = ir.VectorType(ir.IntType(bits), LANES)

    def read(builder: Any, address: Any) -> Any:
        return builder.sitofp(
            builder.zext(builder.load(_at(builder, address, stored), align=1), INTS), FLOATS
        )

    def write(builder: Any, address: Any, codes: Any) -> None:
        builder.store(
            builder.trunc(builder.fptosi(codes, INTS), stored), _at(builder, address, stored), align=1
        )

    return _accessors(read, write)


def _in_pairs(bits: int) -> tuple[Any, Any]:
    """Two neighbours are one wider number, so a mask and a shift split them."""
    stored, wide = (ir.VectorType(ir.IntType(size), HALF) for size in (2 * bits, 32))
    mask, shift = (ir.Constant(wide, [value] * HALF) for value in (2**bits - 1, bits))

    def read(builder: Any, address: Any) -> Any:
        pairs = builder.zext(builder.load(_at(builder, address, stored), align=1), wide)
        halves = builder.and_(pairs, mask), builder.lshr(pairs, shift)
        return builder.sitofp(builder.shuffle_vector(*halves, ir.Constant(INTS, list(range(LANES)))), FLOATS)

    def write(builder: Any, address: Any, codes: Any) -> None:
        whole = builder.fptosi(codes, INTS)
        even, odd = (
            builder.shuffle_vector(whole, whole, ir.Constant(wide, list(range(at, at + HALF))))
            for at in (0, HALF)
        )
        pairs = builder.or_(even, builder.shl(odd, shift))
        builder.store(builder.trunc(pairs, stored), _at(builder, address, stored), align=1)

    return _accessors(read, write)


def _alternate(bits: int) -> Any:
    """Loads the first sample of each pair."""
    stored, mask = ir.VectorType(ir.IntType(2 * bits), LANES), ir.Constant(INTS, [2**bits - 1] * LANES)

    def load(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pairs = builder.zext(builder.load(_at(builder, values[0], stored), align=1), INTS)
        return builder.sitofp(builder.and_(pairs, mask), FLOATS)

    return intrinsic(lambda _typing, address: (lanes_type(types.intp), load))


_load_alternate_8, _load_alternate_16 = map(_alternate, (8, 16))
(_load_8, _store_8), (_load_16, _store_16) = map(_in_order, (8, 16))
(_load_split_8, _store_split_8), (_load_split_16, _store_split_16) = map(_in_pairs, (8, 16))
_load_32, _store_32 = _accessors(
    lambda builder, address: builder.load(_at(builder, address, FLOATS), align=1),
    lambda builder, address, value: builder.store(value, _at(builder, address, FLOATS), align=1),
)


def _copy_bytes(_typing: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        to, start = (_at(builder, address, ir.IntType(8)) for address in values[:2])
        cgutils.raw_memcpy(builder, to, start, values[2], 1)
        return context.get_dummy_value()

    return types.none(types.intp, types.intp, types.intp), generate


_copy: Any = intrinsic(_copy_bytes)


def _prefetch(_typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer, number = builder.inttoptr(values[0], cgutils.voidptr_t), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [pointer, number(0), number(2), number(1)])
        return context.get_dummy_value()

    return types.none(types.intp), generate


_fetch: Any = intrinsic(_prefetch)


@formula
def _address(plane: Plane, y: int, x: int) -> int:
    return plane.address + y * plane.row_bytes + x * plane.step_bytes


def _without_nan(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        # Compared as integers, since fastmath drops NaN tests. Negative patterns are the largest of all.
        patterns = builder.bitcast(values[0], INTS)
        usable = builder.icmp_unsigned("<=", patterns, ir.Constant(INTS, [0x7F800000] * LANES))
        finite = ir.Constant(INTS, [0x7F7FFFFF] * LANES)
        patterns = builder.select(builder.icmp_unsigned("<", patterns, finite), patterns, finite)
        return builder.bitcast(builder.select(usable, patterns, ir.Constant(INTS, None)), FLOATS)

    return lanes_type(value), generate


_finite_positive: Any = intrinsic(_without_nan)


class Run(NamedTuple):
    """Whole groups of samples, side by side."""

    address: int
    sample_bytes: int


@formula
def run_ahead(plane: Plane, y: int, x: int) -> Run:
    """Only for `prefetch`, which is harmless outside the plane."""
    return Run(_address(plane, y, x), plane.step_bytes)


@formula
def prefetch(run: Run, i: int) -> None:
    """Start fetching samples that are wanted soon."""
    _fetch(run.address + i * run.sample_bytes)


@formula
def _overhangs(plane: Plane, x: int, count: int) -> bool:
    return x + ((count + LANES - 1) & -LANES) > plane.width


@formula
def run_to_read(plane: Plane, y: int, x: int, count: int, spare: np.ndarray) -> Run:
    """A run whose last group would overhang the row is copied to `spare`, which keeps checks out of the loops."""
    gap_bytes = plane.step_bytes - plane.sample_bytes  # A load takes in the gap after its last sample.
    if not _overhangs(plane, x + int(gap_bytes > 0), count):
        return Run(_address(plane, y, x), plane.sample_bytes)
    address, size = int(np.intp(spare.ctypes.data)), (plane.width - x) * plane.step_bytes - gap_bytes
    spare[size // 4 : size // 4 + LANES] = 0
    _copy(address, _address(plane, y, x), size)
    return Run(address, plane.sample_bytes)


@formula
def run_to_write(plane: Plane, y: int, x: int, count: int, spare: np.ndarray) -> Run:
    """To be followed by `finish_run`."""
    address = np.intp(spare.ctypes.data) if _overhangs(plane, x, count) else _address(plane, y, x)
    return Run(int(address), plane.sample_bytes)


@formula
def finish_run(plane: Plane, y: int, x: int, count: int, run: Run) -> None:
    if _overhangs(plane, x, count):
        _copy(_address(plane, y, x), run.address, count * plane.sample_bytes)


@formula
def read_samples(run: Run, i: int) -> Lanes:
    """Floats are cleaned: NaN, negative and vanishing values give 0, and infinity 1e30."""
    if run.sample_bytes == 2:
        return _load_16(run.address + 2 * i)
    if run.sample_bytes == 1:
        return _load_8(run.address + i)
    value = _finite_positive(_load_32(run.address + 4 * i))
    return where_greater(value, LEAST_FLOAT, smaller(value, MOST_FLOAT), 0.0)


@formula
def read_interleaved(run: Run, i: int) -> Lanes:
    """Codes that alternate with those of the other chroma plane."""
    if run.sample_bytes == 2:
        return _load_alternate_16(run.address + 4 * i)
    return _load_alternate_8(run.address + 2 * i)


@formula
def read_pixels(run: Run, i: int) -> Lanes:
    """As `read_samples`, but a split group."""
    if run.sample_bytes == 2:
        return _load_split_16(run.address + 2 * i)
    return _load_split_8(run.address + i) if run.sample_bytes == 1 else split(read_samples(run, i))


@formula
def write_samples(run: Run, i: int, codes: Lanes, max_code: float) -> None:
    """Floats are not limited."""
    if run.sample_bytes == 1:
        _store_8(run.address + i, bounded(codes, 0.0, max_code))
    elif run.sample_bytes == 2:
        _store_16(run.address + 2 * i, bounded(codes, 0.0, max_code))
    else:
        _store_32(run.address + 4 * i, codes)


@formula
def write_pixels(run: Run, i: int, codes: Lanes, max_code: float) -> None:
    """The same, from a split group."""
    if run.sample_bytes == 1:
        _store_split_8(run.address + i, smaller(codes, max_code))  # None is a whole 8-bit code below zero.
    elif run.sample_bytes == 2:
        _store_split_16(run.address + 2 * i, bounded(codes, 0.0, max_code))
    else:
        _store_32(run.address + 4 * i, unsplit(codes))
