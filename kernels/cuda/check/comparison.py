"""A small job for every CUDA kernel, whose results must agree with the CPU's before `auto` trusts a GPU."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ...backend import Backend
from ...cpu.backend import CpuBackend
from . import frame, geometry, histograms, levelset, solver
from .result import Result


class Difference(NamedTuple):
    name: str
    worst: float
    tolerance: float

    @property
    def is_small(self) -> bool:
        return self.worst <= self.tolerance  # False for NaN.

    def __str__(self) -> str:
        return f"{self.name} differs by {self.worst:.2g} (allowed: {self.tolerance:g})"


Job = Callable[[Backend], Iterator[Result]]


JOBS: dict[str, Job] = {
    "frame": frame.results,
    "geometry": geometry.results,
    "histograms": histograms.results,
    "levelset": levelset.results,
    "solver": solver.results,
}


def compare_with_cpu(backend: Backend, jobs: Iterable[str] = tuple(JOBS)) -> list[Difference]:
    """The largest difference in each result."""
    with closing(CpuBackend(1)) as cpu:
        return [
            Difference(
                ours.name, float(np.abs(ours.values.astype(float) - theirs.values).max()), ours.tolerance
            )
            for job in jobs
            for ours, theirs in zip(JOBS[job](backend), JOBS[job](cpu), strict=True)
        ]


def find_fault(backend: Backend, jobs: Iterable[str] = tuple(JOBS)) -> str | None:
    wrong = next((each for each in compare_with_cpu(backend, jobs) if not each.is_small), None)
    return f"Its self-check disagrees with the CPU: {wrong}." if wrong else None
