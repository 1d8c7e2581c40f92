"""Numbers and vectors whose every operation emits an instruction. Only this module writes LLVM's language."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .processor import CAN_PICK, FEATURES, LANES

BIT, BYTE, WORD, INT, LONG = map(ir.IntType, (1, 8, 16, 32, 64))
FLOAT, DOUBLE = ir.FloatType(), ir.DoubleType()
# x86's instructions that multiply and then add neighbours: of bytes, and of words.
_BYTE_PAIRS, _WORD_PAIRS = (
    ("avx512.pmaddubs.w.512", "avx512.pmaddw.d.512") if CAN_PICK else ("avx2.pmadd.ub.sw", "avx2.pmadd.wd")
)
_HAS_PAIRS = ("+avx512bw" if CAN_PICK else "+avx2") in FEATURES

_trace = SimpleNamespace(builder=None, float_flags=())  # numba compiles one function at a time.


@contextmanager
def emitting(builder: Any, float_flags: tuple[str, ...]) -> Iterator[None]:
    """Operations in the block go to this builder, with these liberties for floats."""
    _trace.builder, _trace.float_flags = builder, float_flags
    try:
        yield
    finally:
        _trace.builder = None


def enclosing_function() -> Any:
    return _trace.builder.function


def _operators(on_integers: str, on_floats: str = "") -> tuple[Callable[[Value, Any], Value], ...]:
    """The operator, and its reflection."""

    def apply(*operands: Any) -> Value:
        left, right = _alike(*operands)
        if left.is_float:
            return Value(getattr(_trace.builder, on_floats)(left.ir, right.ir, flags=_trace.float_flags))
        return Value(getattr(_trace.builder, on_integers)(left.ir, right.ir))

    return apply, lambda right, left: apply(left, right)


class Value:
    """A number or a vector. Operands take the type of the first vector among them, or else of the first Value.

    Integers wrap, and compare as signed. They widen, divide and shift right as unsigned.
    """

    def __init__(self, value: Any) -> None:
        self.ir, self.count = value, getattr(value.type, "count", 0)
        self.element = getattr(value.type, "element", value.type)
        self.is_float = self.element in (FLOAT, DOUBLE)

    __add__, __radd__ = _operators("add", "fadd")
    __sub__, __rsub__ = _operators("sub", "fsub")
    __mul__, __rmul__ = _operators("mul", "fmul")
    __truediv__, __rtruediv__ = _operators("", "fdiv")
    __lshift__, __rlshift__ = _operators("shl")
    __rshift__, signed_shift = _operators("lshr")[0], _operators("ashr")[0]
    __floordiv__, __mod__ = _operators("udiv")[0], _operators("urem")[0]
    __and__, __or__ = _operators("and_")[0], _operators("or_")[0]

    def __gt__(self, other: Any) -> Value:
        return _greater(self, other)

    def __lt__(self, other: Any) -> Value:
        return _greater(other, self)

    def __bool__(self) -> bool:
        raise TypeError("a traced function cannot branch on a Value: use `where`")

    def __abs__(self) -> Value:
        return self._function("fabs")

    def square_root(self) -> Value:
        return self._function("sqrt")

    def floor(self) -> Value:
        return self._function("floor")

    def _function(self, name: str) -> Value:
        return instruction(f"{name}.v{self.count}f32" if self.count else f"{name}.f32", self.ir.type, self)

    def unsigned_at_most(self, limit: Any) -> Value:
        limit = self.like(limit)
        return where(Value(_trace.builder.icmp_unsigned(">", self.ir, limit.ir)), limit, self)

    def bits(self) -> Value:
        """Of a comparison: a number with one bit for each lane."""
        return Value(_trace.builder.bitcast(self.ir, ir.IntType(self.count))).to(LONG)

    def lowest_bit(self) -> Value:
        return Value(_trace.builder.cttz(self.ir, BIT(1)))

    def bit_count(self) -> Value:
        return Value(_trace.builder.ctpop(self.ir))

    def like(self, other: Any) -> Value:
        """A Value, a constant or a list of constants, in this one's type and number of lanes."""
        if not isinstance(other, Value):
            is_spread = self.count and not isinstance(other, Sequence)
            return Value(ir.Constant(self.ir.type, [other] * self.count if is_spread else other))
        converted = other.to(self.element)
        return converted if converted.count == self.count else converted.spread(self.count)

    def to(self, element: Any) -> Value:
        """Floats are cut toward zero."""
        if element == self.element:
            return self
        if element in (FLOAT, DOUBLE):
            name = "sitofp" if not self.is_float else "fptrunc" if element == FLOAT else "fpext"
        else:
            name = "fptosi" if self.is_float else "zext" if element.width > self.element.width else "trunc"
        return Value(getattr(_trace.builder, name)(self.ir, vector_of(element, self.count)))

    def view(self, element: Any) -> Value:
        """The same bits."""
        count = self.count * getattr(self.element, "width", 32) // getattr(element, "width", 32)
        return Value(_trace.builder.bitcast(self.ir, vector_of(element, count)))

    def lane(self, number: Value | int) -> Value:
        return Value(_trace.builder.extract_element(self.ir, as_value(number).to(LONG).ir))

    def pick(self, lanes: Sequence[int], following: Value | None = None) -> Value:
        """The lanes of `following` are numbered after this vector's."""
        order, second = (
            ir.Constant(vector_of(INT, len(lanes)), list(lanes)),
            self if following is None else following,
        )
        return Value(_trace.builder.shuffle_vector(self.ir, second.ir, order))

    def halves(self) -> tuple[Value, Value]:
        return self.pick(range(self.count // 2)), self.pick(range(self.count // 2, self.count))

    def followed_by(self, following: Value) -> Value:
        return self.pick(range(2 * self.count), following)

    def in_turn_with(self, other: Value) -> Value:
        return self.pick([lane + side for lane in range(self.count) for side in (0, self.count)], other)

    def spread(self, count: int) -> Value:
        """A number, in every lane."""
        empty = ir.Constant(vector_of(self.element, count), None)
        return Value(_trace.builder.insert_element(empty, self.ir, INT(0))).pick([0] * count)

    def total(self) -> Value:
        """The sum of the lanes."""
        value, distance = self, self.count
        while distance := distance // 2:
            value += value.pick([lane ^ distance for lane in range(self.count)])
        return value.lane(0)

    def paired_products(self, signed: Value) -> Value:
        """Of words: this low byte times that low byte, plus the same of the high ones. Only those are signed."""
        if not _HAS_PAIRS:
            return (self & 255) * (signed << 8).signed_shift(8) + (self >> 8) * signed.signed_shift(8)
        return instruction(f"x86.{_BYTE_PAIRS}", self.ir.type, self.view(BYTE), signed.view(BYTE))

    def paired_sums(self, odd_weight: int) -> Value:
        """Of two registers of signed words, as ints: each even one, plus this many times the next."""
        if not _HAS_PAIRS:
            return (self.view(INT) << 16).signed_shift(16) + self.view(INT).signed_shift(16) * odd_weight
        weights, result = [1, odd_weight] * (LANES // 2), vector_of(INT, LANES // 2)
        low, high = (
            instruction(f"x86.{_WORD_PAIRS}", result, each, each.like(weights)) for each in self.halves()
        )
        return low.followed_by(high)

    def load(self, element: Any, count: int = 0) -> Value:
        """From this address."""
        return Value(_trace.builder.load(self._pointer(vector_of(element, count)), align=1))

    def store(self, value: Value) -> None:
        _trace.builder.store(value.ir, self._pointer(value.ir.type), align=1)

    def copy_from(self, source: Value, size_bytes: Value) -> None:
        cgutils.raw_memcpy(_trace.builder, self._pointer(BYTE), source._pointer(BYTE), size_bytes.ir, 1)

    def prefetch(self) -> None:
        """Starts fetching what is at this address, which need not be valid."""
        instruction("prefetch.p0", ir.VoidType(), self._pointer(BYTE), INT(0), INT(2), INT(1))

    def _pointer(self, to: Any) -> Any:
        cast = _trace.builder.inttoptr if self.element == LONG else _trace.builder.bitcast
        return cast(self.ir, to.as_pointer())


class Array:
    """An array of one or two dimensions, with contiguous rows. No index is checked."""

    def __init__(self, start: Any, element: Any, strides: list[Value]) -> None:
        self._start, self._element, self._strides = Value(start), element, strides

    def __getitem__(self, index: Any) -> Any:
        """A row, or one number."""
        if len(self._strides) == 2 and not isinstance(index, tuple):
            return Array(self.at(index, 0).ir, self._element, self._strides[1:])
        number = self.at(*index if isinstance(index, tuple) else [index]).load(self._element)
        return number if number.is_float else number.to(LONG)

    def at(self, *index: Value | int) -> Value:
        """An address. With one index, the rows count as one long one."""
        pointer = self._start._pointer(BYTE)
        for position, stride in zip(index, self._strides[-len(index) :], strict=True):
            pointer = _trace.builder.gep(pointer, [(stride * position).ir])
        return Value(pointer)


def vector_of(element: Any, count: int) -> Any:
    return ir.VectorType(element, count) if count else element


def as_value(number: Any) -> Value:
    """A constant becomes an int64 or a float32, and a list of constants a vector of float32."""
    if isinstance(number, Sequence):
        return Value(ir.Constant(vector_of(FLOAT, len(number)), [float(each) for each in number]))
    return (
        number if isinstance(number, Value) else Value((LONG if isinstance(number, int) else FLOAT)(number))
    )


def _alike(*operands: Any) -> list[Value]:
    model = max((each for each in operands if isinstance(each, Value)), key=lambda each: each.count > 0)
    return [model.like(each) for each in operands]


def _greater(*operands: Any) -> Value:
    left, right = _alike(*operands)
    compare = _trace.builder.fcmp_ordered if left.is_float else _trace.builder.icmp_signed
    return Value(compare(">", left.ir, right.ir))


def where(condition: Value | bool, then: Any, otherwise: Any) -> Value:
    if not isinstance(condition, Value):
        return as_value(then if condition else otherwise)
    return Value(_trace.builder.select(condition.ir, *(each.ir for each in _alike(then, otherwise))))


def instruction(name: str, result_type: Any, *operands: Any) -> Value:
    """One of LLVM's intrinsics, on Values and on constants such as INT(4)."""
    given = [each.ir if isinstance(each, Value) else each for each in operands]
    signature = ir.FunctionType(result_type, [each.type for each in given])
    function = cgutils.get_or_insert_function(_trace.builder.module, signature, f"llvm.{name}")
    return Value(_trace.builder.call(function, given))


def side_by_side(numbers: Sequence[Value]) -> Value:
    """As one vector."""
    vector = ir.Constant(vector_of(numbers[0].element, len(numbers)), None)
    for lane, number in enumerate(numbers):
        vector = _trace.builder.insert_element(vector, number.ir, INT(lane))
    return Value(vector)


def folded(
    first: Value | int, stop: Value | int, step: int, state: list[Any], turn: Callable[..., list[Value]]
) -> list[Value]:
    """A loop of at least one turn, in the kernel. `turn(at, *state)` gives the next state, and this the last."""
    builder, starts = _trace.builder, [as_value(each) for each in (first, *state)]
    entry, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    current = [Value(builder.phi(start.ir.type)) for start in starts]
    following = [current[0] + step, *turn(*current)]
    for value, start, then in zip(current, starts, following, strict=True):
        value.ir.add_incoming(start.ir, entry)
        value.ir.add_incoming(then.ir, builder.block)
    builder.cbranch((following[0] < stop).ir, body, after)
    builder.position_at_end(after)
    return following[1:]
