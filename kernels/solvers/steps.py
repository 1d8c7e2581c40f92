"""A solver's work as a list of steps, which a back end takes in one call: on a team of threads, or as a CUDA graph."""

from collections.abc import Callable, Sequence
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

DeviceArray = Any  # What the back end's `allocate` and `upload` return.
Rows = tuple[int, int]  # The top and bottom of a band.
# Conjugate gradients keep four weights. Each pair in turn updates the direction, the solution and the residual.
TURN, ONE, LENGTH, DRIFT = range(4)
PACKED_STEP = np.dtype(
    [(name, "i4") for name in ("action", "fields", "height", "width")]
    + [("value", "f8"), ("arrays", "u8", 6)]
)


class Action(IntEnum):
    """Each is the function of that name in kernels/cpu/solvers. `Action.RELAX(x, ...)` makes a step."""

    START_RELAXING, RELAX, RESTRICT, PROLONG = auto(), auto(), auto(), auto()
    CELL_PRODUCT, LAPLACIAN_PRODUCT, FIT_WINDOWS, SUM_MISFITS = auto(), auto(), auto(), auto()
    COMBINE, DEDUCT, DOT, CHOOSE_TURN, CHOOSE_LENGTH, SAMPLE = auto(), auto(), auto(), auto(), auto(), auto()
    LINK_PIXELS, LINK_CELLS, CENTRE_CELLS = auto(), auto(), auto()

    def __call__(self, *arrays: DeviceArray, value: float = 0.0) -> "Step":
        return Step(self, arrays, value)


class Step(NamedTuple):
    action: Action
    arrays: tuple[DeviceArray, ...]  # They are contiguous, and the first one's shape implies the others'.
    value: float


def packed(steps: Sequence[Step], address: Callable[[DeviceArray], int]) -> np.ndarray:
    """The result holds bare addresses, so the steps must outlive it."""
    rows = [
        (action, *(1, 1, *arrays[0].shape)[-3:], value, [*map(address, arrays), 0, 0, 0, 0][:6])
        for action, arrays, value in steps
    ]
    return np.array(rows, PACKED_STEP)
