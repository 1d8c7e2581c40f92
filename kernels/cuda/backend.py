"""The CUDA back end."""

from __future__ import annotations

from typing import cast

from ..backend import Kernel
from ..signal import Decoding, Planes
from .device import Device
from .frame import CudaFrame
from .histograms import HistogramKernels
from .solver import SolverKernels

# The modules of kernels/cpu that have twins here, and the class that holds them.
TWINS: dict[str, type[HistogramKernels | SolverKernels]] = {
    **dict.fromkeys(("statistics", "samples", "att", "alha"), HistogramKernels),
    **dict.fromkeys(("multigrid", "cells", "windows"), SolverKernels),
}


class CudaBackend:
    """Opening it compiles the kernels, or takes them from CuPy's cache, or raises BackendError."""

    name = "cuda"

    def __init__(self) -> None:
        self.device = Device()

    def load(self, planes: Planes, decoding: Decoding) -> CudaFrame:
        self.device.use()
        return CudaFrame(self.device, planes, decoding)

    def choose(self, cpu_kernel: Kernel) -> Kernel:
        twins = TWINS.get(cpu_kernel.__module__.rpartition(".")[2])
        return (
            cast(Kernel, getattr(twins(self.device), cpu_kernel.__name__, cpu_kernel))
            if twins
            else cpu_kernel
        )

    def close(self) -> None:
        self.device.close()
