"""What numba lacks for threads that share memory. A count is an element of an int64 array."""

from typing import Any

from numba import types
from numba.extending import intrinsic

_intrinsic: Any = intrinsic  # Its own annotations count the typing context among the arguments.


@_intrinsic
def read_count(_typing: Any, counts: Any, _index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        data = context.make_array(counts)(context, builder, args[0]).data
        return builder.load_atomic(builder.gep(data, [args[1]]), "acquire", 8)

    return types.int64(counts, types.int64), generate


@_intrinsic
def advance_count(_typing: Any, counts: Any, _index: Any, _expected: Any) -> Any:
    """Atomically adds 1 to a count if it is as expected, and says whether it was."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        count = builder.gep(context.make_array(counts)(context, builder, args[0]).data, [args[1]])
        swap = builder.cmpxchg(count, args[2], builder.add(args[2], args[2].type(1)), "acq_rel", "acquire")
        return builder.extract_value(swap, 1)

    return types.boolean(counts, types.int64, types.int64), generate


@_intrinsic
def pointer(_typing: Any, _address: Any) -> Any:
    return types.voidptr(types.uint64), lambda context, builder, _, args: builder.inttoptr(
        args[0], context.get_value_type(types.voidptr)
    )
