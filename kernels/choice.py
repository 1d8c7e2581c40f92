"""The choice of a back end for a run."""

from collections.abc import Callable
from contextlib import closing
from functools import cache
from importlib.util import find_spec

from .backend import Backend
from .errors import BackendError, UsageError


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
        except BackendError as error:  # The GPU works, but has no room for another pipeline.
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
            from .cuda.check.comparison import find_fault

            return find_fault(backend)
    except BackendError as error:
        return str(error)
    except Exception as error:  # Whatever a driver does, the job can still run on the CPU.
        return f"Its self-check failed with {type(error).__name__}; `tonestream doctor` shows more."
