"""A numba type for several float32 values that are computed together.

LLVM's own vectoriser leaves a long formula as one chain of dependent instructions. A value here spans
two registers, so chains overlap, and a kernel can branch on a whole group of pixels. Arithmetic works
as on floats, and scalars are spread over the lanes.

A group of pixels is kept *split*: its even pixels in the first half of the lanes, its odd ones in the second.
Each half then lines up with the samples of a halved chroma plane, and nothing needs interleaving.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import formula, numba_config

FEATURES = codegen.get_host_cpu_features() if numba_config.CPU_FEATURES is None else numba_config.CPU_FEATURES
# AVX-512 picks from a table of PIECES floats in one instruction.
CAN_PICK, PIECES = "+avx512f" in FEATURES, 32
LANES = 32 if CAN_PICK else 16
HALF = LANES // 2
PIXEL_OF_LANE = [*range(0, LANES, 2), *range(1, LANES, 2)]

Lanes = Any  # For annotations: the type exists only inside compiled code.

FLOATS, INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
# Not `arcp`: the divider is otherwise idle, and a reciprocal with its correction is not.
_FLAGS = ("contract", "nnan", "ninf", "nsz")


class _LanesType(types.Type):
    pass


lanes_type = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, type_: models.PrimitiveModel(manager, type_, FLOATS))


def ir_constant(type_: Any, value: float) -> Any:
    return ir.Constant(type_, [value] * type_.count)


def ir_shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    )


def _spread(context: Any, builder: Any, value: Any, type_: Any) -> Any:
    if type_ == lanes_type:
        return value
    scalar = context.cast(builder, value, type_, types.float32)
    return ir_shuffle(
        builder, builder.insert_element(ir_constant(FLOATS, 0.0), scalar, ir.IntType(32)(0)), [0] * LANES
    )


def _on_vectors(build: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(
            builder, *(_spread(context, builder, *pair) for pair in zip(values, signature.args, strict=True))
        )

    return generate


def _elementwise(arity: int, build: Callable[..., Any], result: Any = lanes_type) -> Any:
    """A function of lanes or scalars, given how to build it from vectors."""
    generate = _on_vectors(build)
    typers = {
        1: lambda _typing, a: (result(a), generate),
        2: lambda _typing, a, b: (result(a, b), generate),
        4: lambda _typing, a, b, c, d: (result(a, b, c, d), generate),
    }
    return intrinsic(typers[arity])


def _overload(function: Any, build: Callable[..., Any]) -> None:
    type_callable(function)(lambda _context: lambda a, b: lanes_type if lanes_type in (a, b) else None)
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *pair)(_on_vectors(build))


def _select(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


_overload(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FLAGS))
_overload(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FLAGS))
_overload(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FLAGS))
_overload(operator.truediv, lambda builder, a, b: builder.fdiv(a, b, flags=_FLAGS))

# Each gives its second argument where the first is NaN, so `bounded` makes any value safe as an index.
larger = _elementwise(2, lambda builder, a, b: _select(builder, a, b, a, b))
smaller = _elementwise(2, lambda builder, a, b: _select(builder, b, a, a, b))
where_greater = _elementwise(4, _select)  # (a, b, then, otherwise)
any_greater = _elementwise(
    2,
    lambda builder, a, b: builder.icmp_unsigned(
        "!=", builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES)), ir.IntType(LANES)(0)
    ),
    types.boolean,
)
truncate = _elementwise(1, lambda builder, a: builder.sitofp(builder.fptosi(a, INTS), FLOATS))


def _polynomial(_typing: Any, x: Any, coefficients: Any) -> Any:
    """Written out here, since some kernels are compiled without unrolling their loops."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        total, *rest = (
            _spread(context, builder, each, coefficients.dtype)
            for each in cgutils.unpack_tuple(builder, values[1])
        )
        for coefficient in rest:
            total = builder.fadd(builder.fmul(total, values[0], flags=_FLAGS), coefficient, flags=_FLAGS)
        return total

    return lanes_type(x, coefficients), generate


polynomial: Any = intrinsic(_polynomial)  # (x, a tuple of coefficients with the highest power first)


def _square_root(builder: Any, value: Any) -> Any:
    signature = ir.FunctionType(FLOATS, [FLOATS])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{LANES}f32"), [value]
    )


square_root = _elementwise(1, _square_root)


def _numbering(numbers: Iterable[int]) -> Any:
    constant = ir.Constant(FLOATS, [float(number) for number in numbers])
    return intrinsic(lambda _typing: (lanes_type(), lambda *_: constant))


lane_numbers, pixel_numbers = _numbering(range(LANES)), _numbering(PIXEL_OF_LANE)


def _masked_bits(builder: Any, value: Any, keep: int, add: int) -> Any:
    kept = builder.and_(builder.bitcast(value, INTS), ir_constant(INTS, keep))
    return builder.bitcast(builder.or_(kept, ir_constant(INTS, add)), FLOATS)


def ir_by_register(builder: Any, name: str, arguments: Callable[..., list[Any]], *groups: Any) -> Any:
    """An AVX-512 instruction, applied to each half of the groups."""
    results = []
    for half in (0, HALF):
        given = arguments(*(ir_shuffle(builder, group, list(range(half, half + HALF))) for group in groups))
        signature = ir.FunctionType(ir.VectorType(ir.FloatType(), HALF), [each.type for each in given])
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.avx512.{name}.ps.512")
        results.append(builder.call(function, given))
    return builder.shuffle_vector(*results, ir.Constant(INTS, list(range(LANES))))


def _mantissa(builder: Any, value: Any) -> Any:
    if not CAN_PICK:
        return _masked_bits(builder, value, 0x007FFFFF, 0x3F800000)
    number, all_lanes = ir.IntType(32), ir.IntType(16)(-1)
    return ir_by_register(builder, "mask.getmant", lambda x: [x, number(4), x, all_lanes, number(4)], value)


# The parts of a positive float: x = power_of_two(x) · mantissa(x), with the mantissa in 1…2.
mantissa = _elementwise(1, _mantissa)
power_of_two = _elementwise(1, lambda builder, a: _masked_bits(builder, a, 0x7F800000, 0))
# A float's bit pattern as a number, and back: a piecewise linear 2²³ · (log2 x + 127), and its inverse.
pattern_of = _elementwise(1, lambda builder, a: builder.sitofp(builder.bitcast(a, INTS), FLOATS))
from_pattern = _elementwise(1, lambda builder, a: builder.bitcast(builder.fptosi(a, INTS), FLOATS))


def _rearrangement(order: Iterable[int]) -> Any:
    """A function of two groups, whose lanes are numbered one after the other."""
    picked = ir.Constant(INTS, list(order))
    return _elementwise(2, lambda builder, a, b: builder.shuffle_vector(a, b, picked))


first_halves = _rearrangement([*range(HALF), *range(LANES, LANES + HALF)])
second_halves = _rearrangement([*range(HALF, LANES), *range(LANES + HALF, 2 * LANES)])
one_lane_back = _rearrangement(range(LANES - 1, 2 * LANES - 1))  # (group before, group)
split = _elementwise(1, lambda builder, a: ir_shuffle(builder, a, PIXEL_OF_LANE))
unsplit = _elementwise(
    1, lambda builder, a: ir_shuffle(builder, a, [*map(PIXEL_OF_LANE.index, range(LANES))])
)


@formula
def place_of(pixel: int) -> int:
    """Where a pixel lies in a row of split groups."""
    return (pixel & -LANES) + (pixel & 1) * HALF + ((pixel & (LANES - 1)) >> 1)


def ir_element(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _load(_typing: Any, row: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer = ir_element(context, builder, row, *values)
        return builder.load(builder.bitcast(pointer, FLOATS.as_pointer()), align=4)

    return lanes_type(row, types.intp), generate


def _store(_typing: Any, row: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer = ir_element(context, builder, row, *values[:2])
        builder.store(values[2], builder.bitcast(pointer, FLOATS.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.none(row, types.intp, lanes_type), generate


# These take contiguous float32 arrays and check no bounds: rows are padded to a whole number of lanes.
load: Any = intrinsic(_load)  # (row, index)
store: Any = intrinsic(_store)  # (row, index, lanes)
