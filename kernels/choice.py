"""Opening a back end by name, and finding out whether the card can be trusted with a job."""

import hashlib
import re
from contextlib import closing, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from .backend import Backend
from .errors import BackendError, UsageError

if TYPE_CHECKING:
    from .cuda.backend import CudaBackend

# NVDEC engines by a word of the card's name, from NVIDIA's support matrix. The first that matches counts.
_DECODERS = {
    "MIG": 1,  # A slice of a card.
    "H100|H200|H800|H20|GH200|B200|GB200": 7,
    "A100|A800": 5,
    "A30|L4|PRO 6000": 4,
    "L40S?|6000 Ada": 3,
    "T4|A2|A10G?|A40|5080|5090": 2,
}
_DRIVER_VERSION = Path("/proc/driver/nvidia/version")  # CUDA itself tells only which CUDA a driver is for.


class Card(NamedTuple):
    description: str
    free_bytes: int

    @property
    def decoders(self) -> int:
        found = (
            count for models, count in _DECODERS.items() if re.search(rf"\b({models})\b", self.description)
        )
        return next(found, 1)


def open_backend(name: str, threads: int | None) -> Backend:
    """A back end asked for by name is used or refused, never swapped.

    Only a job's length can repay the card's start-up, so whoever knows that settles `auto` first. Here it is the CPU.
    """
    if name not in ("auto", "cpu", "cuda"):
        raise UsageError(f"Unknown back end {name!r}. Choose from auto, cpu, cuda.")
    if name == "cuda":
        return _open_cuda(threads)
    from .cpu.backend import CpuBackend

    return CpuBackend(threads)


def has_cupy() -> bool:
    """Without importing it."""
    return find_spec("cupy") is not None


def find_card() -> Card:
    """Or a BackendError that says what is missing."""
    with closing(_open_cuda(1)) as backend:
        return Card(backend.device.describe(), backend.free_memory_bytes())


def find_trusted_card(solves: bool) -> Card:
    """One whose kernels agree with the CPU's. The solvers' are checked only for a job that `solves`."""
    if fault := _cuda_fault(solves):
        raise BackendError(fault)
    return find_card()


def _open_cuda(threads: int | None) -> "CudaBackend":
    from .cuda.backend import CudaBackend

    return CudaBackend(threads)


@cache
def _cuda_fault(solves: bool) -> str | None:
    """A pass is remembered on disk, and a fault only by this process."""
    try:
        with closing(_open_cuda(1)) as backend:
            from .cuda.check.comparison import JOBS, find_fault

            passes = _passes_folder(backend.device.describe())
            jobs = [job for job in JOBS if (solves or job != "solver") and not (passes / job).exists()]
            if jobs and (fault := find_fault(backend, jobs)):
                return fault
    except BackendError as error:
        return str(error)
    except Exception as error:  # Whatever a driver does, the job can still run on the CPU.
        return f"Its self-check failed with {type(error).__name__}; `tonestream doctor` shows more."
    with suppress(OSError):  # It is then only checked again.
        passes.mkdir(parents=True, exist_ok=True)
        for job in jobs:
            (passes / job).touch()
    return None


def forget_passes(description: str) -> None:
    """For a card that has since failed a check."""
    with suppress(OSError):
        for job in _passes_folder(description).iterdir():
            job.unlink()


def _passes_folder(description: str) -> Path:
    """One for each card, driver, CuPy and state of the CUDA back end's source."""
    from .cpu.vector.cache import folder_for

    key, cuda = hashlib.sha256(description.encode()), Path(__file__).with_name("cuda")
    for path in (_DRIVER_VERSION, *sorted(each for each in cuda.rglob("*.*") if each.suffix != ".pyc")):
        with suppress(OSError):
            key.update(path.read_bytes())
    return folder_for(cuda / "backend.py") / f"cuda-passed-{key.hexdigest()[:16]}"
