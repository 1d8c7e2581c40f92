"""The interface that every back end offers, and the choice of one for a run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from .errors import BackendError, UsageError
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

    def apply(self, rendering: Rendering, encoding: Encoding, output: Planes) -> None:
        """Fill the output planes; their shapes tell the chroma subsampling."""


class Backend(Protocol):
    name: str

    def load(self, planes: Planes, decoding: Decoding) -> LoadedFrame: ...

    def choose(self, cpu_kernel: Kernel) -> Kernel:
        """This back end's version of an operator's kernel, or the CPU's where it has none."""

    def close(self) -> None: ...


def open_backend(name: str, threads: int | None, warn: Callable[[str], None]) -> Backend:
    """A back end asked for by name is used or refused, never swapped."""
    from .cpu.backend import CpuBackend

    if name == "cuda":
        raise BackendError("The CUDA back end is not available. Use --backend cpu.")
    if name not in ("auto", "cpu"):
        raise UsageError(f"Unknown back end {name!r}. Choose from auto, cpu, cuda.")
    return CpuBackend(threads)
