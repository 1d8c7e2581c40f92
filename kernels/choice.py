"""Opening a back end by name, and finding out whether the card can be trusted with a job."""

import hashlib
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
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
_faults: dict[tuple[str, ...], str] = {}  # By the checks that were asked for.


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
        return _card_of(backend)


def find_trusted_card(checks: tuple[str, ...]) -> Card:
    """One that passes these jobs of the self-check. A pass is remembered on disk, and a fault only by this process."""
    if checks in _faults:
        raise BackendError(_faults[checks])
    try:
        with closing(_open_cuda(1)) as backend:
            _check(backend, checks)
            return _card_of(backend)
    except BackendError as error:
        _faults[checks] = str(error)
    except Exception as error:  # Whatever a driver does, the job can still run on the CPU.
        _faults[checks] = (
            f"Its self-check failed with {type(error).__name__}; `tonestream doctor` shows more."
        )
    raise BackendError(_faults[checks])


@contextmanager
def opening_card() -> Iterator[None]:
    """Loads CuPy and its compiler beside the block. Any fault is left for whoever then opens the back end."""
    from .cuda.context import current_device, start_context

    start_context()
    with ThreadPoolExecutor(1, "tonestream-card") as beside:
        if current_device() is None:  # Another thread would not know which card a host program has chosen.
            beside.submit(find_card)
        yield


def _open_cuda(threads: int | None) -> "CudaBackend":
    from .cuda.backend import CudaBackend

    return CudaBackend(threads)


def _card_of(backend: "CudaBackend") -> Card:
    return Card(backend.device.describe(), backend.free_memory_bytes())


def _check(backend: "CudaBackend", checks: tuple[str, ...]) -> None:
    passes = _passes_folder(backend.device.describe())
    if jobs := [job for job in checks if not (passes / job).exists()]:
        from .cuda.check.comparison import find_fault

        if fault := find_fault(backend, jobs):
            raise BackendError(fault)
        with suppress(OSError):  # It is then only checked again.
            passes.mkdir(parents=True, exist_ok=True)
            for job in jobs:
                (passes / job).touch()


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
