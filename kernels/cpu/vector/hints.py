"""What a kernel's plain loops tell numba and LLVM, so that they are vectorised well and compiled once."""

from typing import Any

import numpy as np
from llvmlite import ir

from .traced import traced
from .values import enclosing_function

f32 = np.float32  # For a constant, which would otherwise turn a formula into float64.
intp: Any = np.intp  # For a constant argument, which numba would compile its callee for once more.


@traced
def wide_vectors() -> None:
    """Call first in a function: without it LLVM stops at 256 bits even where the CPU has 512.

    It also aligns the vectors that are spilled to the stack. One that straddles two pages halves a loop's speed.
    """
    for attribute in ('"prefer-vector-width"="512"', '"stackrealign"'):
        set.add(enclosing_function().attributes, attribute)  # llvmlite's `add` refuses a string.


@traced
def wide_vectors_distinct_arrays() -> None:
    """The same, and a promise that no array written overlaps another argument. Look-ups need it to vectorise."""
    wide_vectors()
    for argument in enclosing_function().args:
        if isinstance(argument.type, ir.PointerType):
            argument.add_attribute("noalias")
