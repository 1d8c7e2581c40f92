import platform
import re

import numba
import numpy as np
import pytest

from tonestream.kernels.cpu.vector.hints import wide_vectors
from tonestream.kernels.cpu.vector.lanes import load, store
from tonestream.kernels.cpu.vector.processor import LANES
from tonestream.kernels.cpu.vector.traced import traced
from tonestream.kernels.cpu.vector.values import Array

GROUPS = 40  # More than any processor has registers.


@traced
def reverse_groups(source: Array, target: Array) -> None:
    groups = [load(source, index * LANES) for index in range(GROUPS)]
    for index, group in enumerate(reversed(groups)):
        store(target, index * LANES, group)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it reads x86 assembly")
def test_vectors_that_are_spilled_to_the_stack_are_aligned():
    @numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def reverse(source, target):
        wide_vectors()
        reverse_groups(source, target)

    row = numba.typeof(np.zeros(GROUPS * LANES, np.float32))
    reverse.compile((row, row))
    spills = re.findall(r"mov([au])ps\s+%[xyz]mm\d+, -?\d*\(%r[sb]p\)", reverse.inspect_asm((row, row)))
    assert set(spills) == {"a"}
