"""Reading and writing groups of samples in planes of any type.

Planes travel as addresses with the type as a value, so that one compiled kernel serves every pixel format.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .formulas import bounded
from .jit import formula
from .lanes import FLOATS, INTS, LANES, Lanes, lanes_type, smaller, where_greater

# Pixels handled at a time: a whole 1080p row, and few enough that the working rows stay in cache.
SPAN_PX = 2048


class Plane(NamedTuple):
    address: int
    row_bytes: int
    sample_bytes: int
    width: int
    height: int


def describe_plane(array: np.ndarray) -> Plane:
    """The caller keeps the array alive while a kernel uses the result."""
    if array.dtype not in (np.uint8, np.uint16, np.float32):
        raise TypeError(f"planes are uint8, uint16 or float32, not {array.dtype}")
    height, width = array.shape
    if width > 1 and array.strides[1] != array.itemsize:
        raise ValueError("each row of a plane must be contiguous")
    return Plane(array.ctypes.data, array.strides[0], array.itemsize, width, height)


def _accessors(bits: int) -> tuple[Any, Any]:
    """Load and store at an address. A group that overhangs its row goes through the stack."""
    stored = FLOATS if bits == 32 else ir.VectorType(ir.IntType(bits), LANES)

    def locate(builder: Any, address: Any, available: Any) -> tuple[Any, Any, Any]:
        overhangs = builder.icmp_signed("<", available, available.type(LANES))
        return builder.inttoptr(address, stored.as_pointer()), cgutils.alloca_once(builder, stored), overhangs

    def load(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        memory, spare, overhangs = locate(builder, *values)
        with builder.if_then(overhangs, likely=False):
            builder.store(ir.Constant(stored, None), spare)
            cgutils.raw_memcpy(builder, spare, memory, values[1], bits // 8)
        samples = builder.load(builder.select(overhangs, spare, memory), align=1)
        return samples if bits == 32 else builder.sitofp(builder.zext(samples, INTS), FLOATS)

    def store(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        memory, spare, overhangs = locate(builder, *values[:2])
        samples = values[2] if bits == 32 else builder.trunc(builder.fptosi(values[2], INTS), stored)
        builder.store(samples, builder.select(overhangs, spare, memory), align=1)
        with builder.if_then(overhangs, likely=False):
            cgutils.raw_memcpy(builder, memory, spare, values[1], bits // 8)
        return context.get_dummy_value()

    return (
        intrinsic(lambda _typing, address, available: (lanes_type(types.intp, types.intp), load)),
        intrinsic(
            lambda _typing, address, available, value: (types.none(types.intp, types.intp, value), store)
        ),
    )


(_load_8, _store_8), (_load_16, _store_16), (_load_32, _store_32) = map(_accessors, (8, 16, 32))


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
def prefetch(plane: Plane, y: int, x: int) -> None:
    """Start fetching samples that are wanted soon; harmless outside the plane."""
    _fetch(plane.address + y * plane.row_bytes + x * plane.sample_bytes)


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


@formula
def read_lanes(plane: Plane, y: int, x: int) -> Lanes:
    """Floats are cleaned: NaN, negative and vanishing values give 0, and infinity 1e30."""
    address, available = plane.address + y * plane.row_bytes + x * plane.sample_bytes, plane.width - x
    if plane.sample_bytes == 2:
        return _load_16(address, available)
    if plane.sample_bytes == 1:
        return _load_8(address, available)
    value = _finite_positive(_load_32(address, available))
    return where_greater(value, 1e-25, smaller(value, 1e30), 0.0)


@formula
def write_lanes(plane: Plane, y: int, x: int, codes: Lanes, dither: Lanes, max_code: float) -> None:
    address, available = plane.address + y * plane.row_bytes + x * plane.sample_bytes, plane.width - x
    if plane.sample_bytes == 1:
        _store_8(address, available, bounded(codes + dither, 0.0, max_code))
    elif plane.sample_bytes == 2:
        _store_16(address, available, bounded(codes + dither, 0.0, max_code))
    else:
        _store_32(address, available, codes)
