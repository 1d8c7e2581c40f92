"""When an iterative solve may stop, and what it reports."""

import math
from dataclasses import dataclass

import numpy as np

from .steps import DeviceArray

_SAMPLES = 20_000
_WORST_SHARE = 0.001


@dataclass(frozen=True)
class Accuracy:
    """99.9% of the pixels are to be within `tolerance` of the solution's range, constants aside."""

    tolerance: float = 0.001
    min_range: float = 1e-6  # A flatter solution is judged as if it had this range.
    max_cycles: int = 60

    def relative_size(self, step: np.ndarray, x: np.ndarray, has_fixed_pixels: bool) -> float:
        """The size of a step in the units of `tolerance`, from samples of it and of the solution."""
        step, x = step.ravel(), x.ravel()
        if not math.isfinite(step.sum() + x.sum()):
            return math.inf
        ranked = np.sort(x[::7] if x.size > 1000 else x)
        tail = len(ranked) // 100
        sizes = np.abs(step if has_fixed_pixels else step - step.mean())
        rank = int(sizes.size * (1 - _WORST_SHARE))
        return float(np.partition(sizes, rank)[rank]) / max(
            float(ranked[-1 - tail] - ranked[tail]), self.min_range
        )


@dataclass(frozen=True)
class Solution:
    values: DeviceArray  # A new float32 plane, whose mean is arbitrary unless pixels were fixed.
    cycles: int
    error: float  # An estimate, in the units of `Accuracy.tolerance`.
    converged: bool


def sample_slices(shape: tuple[int, ...]) -> tuple[slice, slice]:
    """Pixels enough to judge a step by. The stride is odd, so that they fall all over the cells."""
    stride = int(math.sqrt(math.prod(shape) / _SAMPLES)) | 1
    return slice(None, None, stride), slice(None, None, stride)
