"""The CUDA back end."""

from typing import cast

import numpy as np

from ..backend import Kernel
from ..cpu.workers import Workers
from ..kernel_table import KernelTable
from ..planes import AnyPlanes, on_host
from ..signal import Decoding
from .device import Device
from .frame import CudaFrame
from .histograms import HistogramKernels
from .solver import SolverKernels


class CudaBackend:
    """Opening it compiles the kernels, or takes them from CuPy's cache, or raises BackendError."""

    name = "cuda"

    def __init__(self, threads: int | None = None) -> None:
        self.device = Device()
        self._twins = HistogramKernels(self.device), SolverKernels(self.device)
        self.kernels = KernelTable(Workers(threads), *self._twins)

    def load(self, planes: AnyPlanes, decoding: Decoding) -> CudaFrame:
        self.device.use()
        return CudaFrame(self.device, on_host(planes), decoding)

    def host_memory(self, size_bytes: int) -> np.ndarray:
        return np.empty(size_bytes, np.uint8)

    def choose(self, cpu_kernel: Kernel) -> Kernel:
        holder = next((each for each in self._twins if hasattr(each, cpu_kernel.__name__)), None)
        return cast(Kernel, getattr(holder, cpu_kernel.__name__, cpu_kernel))

    def close(self) -> None:
        self.kernels.workers.close()
        self.device.close()
