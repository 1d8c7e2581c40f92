"""Vector code, written as plain Python that kernels can call.

A traced function runs once, while its caller is compiled, and each operation on a `Value` emits an instruction. Its
loops and branches are therefore settled then. Those that depend on pixels use `folded` and `where`, or belong in the
calling kernel, which can hold `Lanes` and do arithmetic on them. Annotations say what crosses between the two.
It is far quicker to compile than a subroutine, which numba types, optimises and assembles on its own first.
"""

import inspect
import operator
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, get_args, get_origin

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .processor import LANES
from .values import BYTE, DOUBLE, FLOAT, LONG, Array, Value, as_value, emitting, vector_of

# Arithmetic on Lanes stays in its written order; the rest is as free as the kernel's own. There is no `arcp` either:
# the divider is otherwise idle, and a reciprocal with its correction is not.
_IN_ORDER = ("contract", "nnan", "ninf", "nsz")


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(
    lambda manager, type_: models.PrimitiveModel(manager, type_, vector_of(FLOAT, LANES))
)

# A plain `Value` is any number, with integers widened to 64 bits, and an `int` is a constant of the calling kernel.
Lanes = Annotated[Any, _lanes]  # A group of float32. A number that is given for one is spread over its lanes.
Float32 = Annotated[Value, types.float32]
Float64 = Annotated[Value, types.float64]
Int32 = Annotated[Value, types.int32]
Flag = Annotated[Value, types.boolean]
Alike = Annotated[Any, "numbers or Lanes, brought to the one type that holds them all"]


def traced(function: Callable[..., Any]) -> Any:
    """Let kernels call a function of Values. Other traced functions call it as the Python that it is."""
    declared = inspect.signature(function, eval_str=True)
    hints = [parameter.annotation for parameter in declared.parameters.values()]

    def typer(typing: Any) -> Any:
        @wraps(function)
        def result_type(*given: Any) -> Any:
            constants = (type_ for hint, type_ in zip(hints, given, strict=True) if hint is int)
            if not all(isinstance(type_, types.Literal) for type_ in constants):
                return None  # numba then asks again, with the constants' values.
            if declared.return_annotation == Alike:
                return _lanes if _lanes in given else typing.unify_types(*given)
            return _numba_type(declared.return_annotation)

        return result_type

    type_callable(function)(typer)
    lower_builtin(function, *[types.Any] * len(hints))(_lowering(function, hints))
    return function


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is tuple:
        return types.Tuple([_numba_type(each) for each in get_args(hint)])
    return types.none if hint is None else types.int64 if hint is Value else get_args(hint)[1]


class _Record:
    """Its numbers are loaded where they are used."""

    def __init__(self, start: Any, type_: Any) -> None:
        self._bytes, self._type = Array(start, BYTE, [as_value(1)]), type_

    def __getattr__(self, name: str) -> Any:
        at, type_ = self._bytes.at(self._type.offset(name)), self._type.typeof(name)
        if isinstance(type_, types.NestedArray):
            return Array(at.ir, FLOAT, [as_value(stride) for stride in type_.strides])
        return at.load(DOUBLE if isinstance(type_, types.Float) else LONG)


def _lowering(function: Callable[..., Any], hints: list[Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def argument(hint: Any, given: Any, value: Any) -> Any:
            if hint is int:
                return given.literal_value
            if isinstance(given, types.Record):
                return _Record(value, given)
            if hasattr(given, "instance_class"):  # A named tuple.
                fields = zip(given.types, cgutils.unpack_tuple(builder, value), strict=True)
                return given.instance_class(*(argument(Value, *field) for field in fields))
            if isinstance(given, types.Array):
                array, element = (
                    context.make_array(given)(context, builder, value),
                    context.get_data_type(given.dtype),
                )
                *between_rows, _ = map(Value, cgutils.unpack_tuple(builder, array.strides))
                return Array(array.data, element, [*between_rows, as_value(context.get_abi_sizeof(element))])
            wanted = signature.return_type if hint == Alike else given if hint is Value else _numba_type(hint)
            if wanted == _lanes and given != _lanes:
                return Value(context.cast(builder, value, given, types.float32)).spread(LANES)
            is_widened = isinstance(wanted, types.Integer) and hint != Int32
            return Value(context.cast(builder, value, given, types.int64 if is_widened else wanted))

        def result(value: Any, type_: Any) -> Any:
            if isinstance(type_, types.BaseTuple):
                return context.make_tuple(builder, type_, [each.ir for each in value])
            if isinstance(type_, types.Integer):
                return value.to(context.get_value_type(type_)).ir
            return context.get_dummy_value() if value is None else value.ir

        crossing = (signature.return_type, *signature.args)
        has_lanes = any(type_ == _lanes or isinstance(type_, types.Record) for type_ in crossing)
        with emitting(builder, _IN_ORDER if has_lanes else ()):
            return result(function(*map(argument, hints, signature.args, values)), signature.return_type)

    return lower


for _operator in (operator.add, operator.sub, operator.mul, operator.truediv):
    type_callable(_operator)(lambda _typing: lambda a, b: _lanes if _lanes in (a, b) else None)
    for _pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(_operator, *_pair)(_lowering(_operator, [Lanes, Lanes]))
