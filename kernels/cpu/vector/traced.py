"""Vector code of any width and type, written as plain Python.

A traced function runs once, while its caller is compiled, and each operation on a `Value` emits an instruction.
Its loops and branches are therefore settled then. Those that depend on pixels use `folded` and `where`, or belong in
the calling kernel.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import CAN_PICK, FEATURES, LANES

BYTE, WORD, INT, LONG, FLOAT = *map(ir.IntType, (8, 16, 32, 64)), ir.FloatType()
# x86's instructions that multiply and then add neighbours: of bytes, and of words.
_BYTE_PAIRS, _WORD_PAIRS = (
    ("avx512.pmaddubs.w.512", "avx512.pmaddw.d.512") if CAN_PICK else ("avx2.pmadd.ub.sw", "avx2.pmadd.wd")
)
_HAS_PAIRS = ("+avx512bw" if CAN_PICK else "+avx2") in FEATURES


def _operator(on_integers: str, on_floats: str = "") -> Callable[[Value, Any], Value]:
    def apply(self: Value, other: Any) -> Value:
        build = getattr(self._builder, on_floats if self._element == FLOAT else on_integers)
        return self._new(build(self.ir, self._like(other)))

    return apply


class Value:
    """A number or a vector. The right operand takes the left one's type, and integers wrap."""

    def __init__(self, builder: Any, value: Any) -> None:
        self._builder, self.ir = builder, value
        self._element, self._count = (
            getattr(value.type, "element", value.type),
            getattr(value.type, "count", 0),
        )

    __add__, __sub__, __mul__ = _operator("add", "fadd"), _operator("sub", "fsub"), _operator("mul", "fmul")
    __and__, __or__, __lshift__ = _operator("and_"), _operator("or_"), _operator("shl")
    __rshift__, signed_shift = _operator("lshr"), _operator("ashr")
    __truediv__, __floordiv__, __mod__ = _operator("", "fdiv"), _operator("udiv"), _operator("urem")

    def __gt__(self, other: Any) -> Value:
        compare = self._builder.fcmp_ordered if self._element == FLOAT else self._builder.icmp_unsigned
        return self._new(compare(">", self.ir, self._like(other)))

    def __lt__(self, other: Any) -> Value:
        return self._new(self._like(other)) > self

    def __abs__(self) -> Value:
        return self._call(f"fabs.v{self._count}f32", self.ir.type)

    def square_root(self) -> Value:
        return self._call(f"sqrt.v{self._count}f32", self.ir.type)

    def constant(self, number: float) -> Value:
        """A float, for the same kernel as this value."""
        return self._new(FLOAT(number))

    def first_lane(self) -> Value:
        return self._new(self._builder.extract_element(self.ir, INT(0)))

    def bits(self) -> Value:
        """Of a comparison: a number with one bit for each lane."""
        return self._new(self._builder.bitcast(self.ir, ir.IntType(self._count))).to(LONG)

    def lowest_bit(self) -> Value:
        return self._new(self._builder.cttz(self.ir, ir.IntType(1)(1)))

    def bit_count(self) -> Value:
        return self._new(self._builder.ctpop(self.ir))

    def where(self, then: Value, otherwise: Any) -> Value:
        return self._new(self._builder.select(self.ir, then.ir, then._like(otherwise)))

    def across(self, combine: Callable[[Value, Value], Value]) -> Value:
        """Every lane gets all of them combined."""
        value, distance = self, self._count
        while distance := distance // 2:
            value = combine(value, value.pick([lane ^ distance for lane in range(self._count)]))
        return value

    def at_most(self, limit: Any) -> Value:
        return self._new(self._builder.select((self > limit).ir, self._like(limit), self.ir))

    def at_least(self, limit: Any) -> Value:
        return (self > limit).where(self, limit)

    def within(self, low: Any, high: Any) -> Value:
        """Integers count as signed."""
        compare = self._builder.fcmp_ordered if self._element == FLOAT else self._builder.icmp_signed
        value = self.ir
        for relation, limit in ((">", self._like(low)), ("<", self._like(high))):
            value = self._builder.select(compare(relation, value, limit), value, limit)
        return self._new(value)

    def to(self, element: Any) -> Value:
        """Integers widen as unsigned, and floats are cut toward zero."""
        if element == self._element:
            return self
        if FLOAT in (element, self._element):
            name = (
                "fptosi" if element != FLOAT else "sitofp" if self._element != ir.DoubleType() else "fptrunc"
            )
        else:
            name = "zext" if element.width > self._element.width else "trunc"
        return self._new(getattr(self._builder, name)(self.ir, _type(element, self._count)))

    def view(self, element: Any) -> Value:
        """The same bits."""
        count = self._count * getattr(self._element, "width", 32) // getattr(element, "width", 32)
        return self._new(self._builder.bitcast(self.ir, _type(element, count)))

    def pick(self, lanes: Sequence[int], following: Value | None = None) -> Value:
        """The lanes of `following` are numbered after this vector's."""
        order = ir.Constant(_type(INT, len(lanes)), list(lanes))
        return self._new(self._builder.shuffle_vector(self.ir, (following or self).ir, order))

    def followed_by(self, following: Value) -> Value:
        return self.pick(range(2 * self._count), following)

    def spread(self, count: int) -> Value:
        """A number, in every lane."""
        empty = ir.Constant(_type(self._element, count), None)
        return self._new(self._builder.insert_element(empty, self.ir, INT(0))).pick([0] * count)

    def shuffled(self, lanes: Value) -> Value:
        """As `pick`, in an order that is known only when it runs. For 16 bytes, LLVM finds the one instruction."""
        found = ir.Constant(self.ir.type, None)
        for place in map(INT, range(self._count)):
            lane = self._builder.zext(self._builder.extract_element(lanes.ir, place), LONG)
            found = self._builder.insert_element(found, self._builder.extract_element(self.ir, lane), place)
        return self._new(found)

    def paired_products(self, signed: Value) -> Value:
        """Of words: this low byte times that low byte, plus the same of the high ones. Only those are signed."""
        if not _HAS_PAIRS:
            return (self & 255) * (signed << 8).signed_shift(8) + (self >> 8) * signed.signed_shift(8)
        return self.view(BYTE)._call(f"x86.{_BYTE_PAIRS}", self.ir.type, signed.view(BYTE).ir)

    def paired_sums(self, odd_weight: int) -> Value:
        """Of two registers of signed words, as ints: each even one, plus this many times the next."""
        if not _HAS_PAIRS:
            return (self.view(INT) << 16).signed_shift(16) + self.view(INT).signed_shift(16) * odd_weight
        first, second = (
            half._call(
                f"x86.{_WORD_PAIRS}", _type(INT, LANES // 2), half._like([1, odd_weight] * (LANES // 2))
            )
            for half in (self.pick(range(LANES)), self.pick(range(LANES, 2 * LANES)))
        )
        return first.followed_by(second)

    def _call(self, instruction: str, result_type: Any, *operands: Any) -> Value:
        signature = ir.FunctionType(result_type, [each.type for each in (self.ir, *operands)])
        function = cgutils.get_or_insert_function(self._builder.module, signature, f"llvm.{instruction}")
        return self._new(self._builder.call(function, [self.ir, *operands]))

    def in_turn_with(self, other: Value) -> Value:
        return self.pick([lane + side for lane in range(self._count) for side in (0, self._count)], other)

    def load(self, element: Any, count: int = 0) -> Value:
        """From this address."""
        pointer = self._builder.inttoptr(self.ir, _type(element, count).as_pointer())
        return self._new(self._builder.load(pointer, align=1))

    def store(self, value: Value) -> None:
        self._builder.store(value.ir, self._builder.inttoptr(self.ir, value.ir.type.as_pointer()), align=1)

    def prefetch(self) -> None:
        """Starts fetching what is at this address, which need not be valid."""
        pointer = self._new(self._builder.inttoptr(self.ir, cgutils.voidptr_t))
        pointer._call("prefetch.p0", ir.VoidType(), INT(0), INT(2), INT(1))

    def _new(self, value: Any) -> Value:
        return Value(self._builder, value)

    def _like(self, other: Any) -> Any:
        if not isinstance(other, Value):
            is_spread = self._count and not isinstance(other, Sequence)
            return ir.Constant(self.ir.type, [other] * self._count if is_spread else other)
        other = other.to(self._element)
        return (other if other._count == self._count else other.spread(self._count)).ir


class Rows:
    """An array of one or two dimensions. Indexing it gives an address."""

    def __init__(self, builder: Any, array: Any, item_bytes: int) -> None:
        self._start, self._item_bytes = Value(builder, builder.ptrtoint(array.data, LONG)), item_bytes
        self._row_bytes = Value(builder, builder.extract_value(array.strides, 0))

    def __getitem__(self, index: Any) -> Value:
        row, column = index if isinstance(index, tuple) else (0, index)
        return self._start + self._row_bytes * row + column * self._item_bytes


def gathered(addresses: Sequence[Value], element: Any) -> Value:
    """A vector of what lies at each address."""
    builder, found = addresses[0]._builder, ir.Constant(_type(element, len(addresses)), None)
    for lane, address in enumerate(addresses):
        found = builder.insert_element(found, address.load(element).ir, INT(lane))
    return Value(builder, found)


def folded(
    first: Value, stop: Value, step: int, state: list[Value], turn: Callable[..., list[Value]]
) -> list[Value]:
    """A loop of at least one turn, in the kernel. `turn(at, *state)` gives the next state, and this the last."""
    builder = first._builder
    entry, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    at, *carried = (Value(builder, builder.phi(each.ir.type)) for each in (first, *state))
    following = [at + step, *turn(at, *carried)]
    for value, start, then in zip((at, *carried), (first, *state), following, strict=True):
        value.ir.add_incoming(start.ir, entry)
        value.ir.add_incoming(then.ir, builder.block)
    builder.cbranch((stop > following[0]).ir, body, after)
    builder.position_at_end(after)
    return following[1:]


def _type(element: Any, count: int) -> Any:
    return ir.VectorType(element, count) if count else element


def _widest(type_: Any) -> Any:
    return types.float64 if isinstance(type_, types.Float) else types.int64


def traced(function: Callable[..., Value | None]) -> Any:
    """For kernels to call with numbers and contiguous arrays. It returns nothing, or a whole number."""
    signature = inspect.signature(function)
    result = types.none if signature.return_annotation in (None, "None") else types.int64

    def generate(context: Any, builder: Any, types_of: Any, values: Any) -> Any:
        returned = function(
            *(
                Rows(builder, context.make_array(type_)(context, builder, value), type_.dtype.bitwidth // 8)
                if isinstance(type_, types.Array)
                else Value(builder, context.cast(builder, value, type_, _widest(type_)))
                for type_, value in zip(types_of.args, values, strict=True)
            )
        )
        return returned.to(LONG).ir if returned else context.get_dummy_value()

    def typer(_typing: Any, *arguments: Any) -> Any:
        return result(*map(types.unliteral, arguments)), generate

    typing = inspect.Parameter("typing", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    typer.__signature__ = signature.replace(parameters=[typing, *signature.parameters.values()])  # type: ignore[attr-defined]
    return intrinsic(typer)
