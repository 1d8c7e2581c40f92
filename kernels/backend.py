"""The interface that every back end offers, and the choice of one for a run."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from functools import cache
from importlib.util import find_spec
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


def open_backend(name: str, threads: int | None, warn: Callable[[str], None]) -> Backend:
    """A back end asked for by name is used or refused, never swapped."""
    if name not in ("auto", "cpu", "cuda"):
        raise UsageError(f"Unknown back end {name!r}. Choose from auto, cpu, cuda.")
    if name == "cuda":
        return _open_cuda()
    if name == "auto" and find_spec("cupy"):
        try:
            if (fault := _cuda_fault()) is None:
                return _open_cuda()
        except BackendError as error:  # The GPU was sound, but has no room for another pipeline.
            fault = str(error)
        warn(f"The CPU is used instead of CUDA. {fault} `--backend cpu` skips this check.")
    from .cpu.backend import CpuBackend

    return CpuBackend(threads)


def _open_cuda() -> Backend:
    from .cuda.backend import CudaBackend

    return CudaBackend()


@cache
def _cuda_fault() -> str | None:
    """Why CUDA is not to be trusted here. It is tried once in each process."""
    try:
        with closing(_open_cuda()) as backend:
            from .cuda.check import find_fault

            return find_fault(backend)
    except BackendError as error:
        return str(error)
    except Exception as error:  # Whatever a driver does, the job can still run on the CPU.
        return f"Its self-check failed with {type(error).__name__}; `tonestream doctor` shows more."
