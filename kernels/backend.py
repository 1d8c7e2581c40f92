"""The interface that every back end offers."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from .mapping import Rendering
from .signal import Decoding, Encoding, Planes

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


class LoadedFrame(Protocol):
    """A frame where the back end can reach it; valid until the back end loads another."""

    def log_luminance(self, step_px: int, average: bool, black_log_nits: float) -> np.ndarray:
        """A float32 plane of log2 nits, one value for each step × step block, partial blocks included.

        It is the mean over the block's pixels that are above black (black itself where none is), or
        without `average` the centre pixel, no lower than black.
        """

    def log_luminance_at(self, step_px: int, origin_px: tuple[int, int], black_log_nits: float) -> np.ndarray:
        """The same of single pixels, a step apart from (x, y) on, which lies inside the frame."""

    def apply(self, rendering: Rendering, encoding: Encoding, output: Planes) -> None:
        """Fill the output planes; their shapes tell the chroma subsampling."""


class Backend(Protocol):
    name: str

    def load(self, planes: Planes, decoding: Decoding) -> LoadedFrame: ...

    def choose(self, cpu_kernel: Kernel) -> Kernel:
        """This back end's version of an operator's kernel, or the CPU's where it has none.

        The results of `point_samples` and ALHA's kernels may stay on the device. They have a shape, can be given
        to the next kernel, to `download` or to a Mapping, and last until the same kernel runs again.
        """

    def close(self) -> None: ...
