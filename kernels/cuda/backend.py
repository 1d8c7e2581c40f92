"""The CUDA back end."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from ..backend import Kernel
from ..cpu.adaptation import statistics
from ..cpu.methods import alha, att, point_samples
from ..cpu.solvers import cells, windows
from ..cpu.solvers import multigrid as steps
from ..signal import Decoding, Planes
from .device import Device
from .frame import CudaFrame
from .histograms import HistogramKernels
from .solver import SolverKernels

# Each CPU kernel that has a twin here, and the method that is its twin.
TWINS: dict[Callable[..., Any], tuple[type, Callable[..., Any]]] = {
    kernel: (holder, getattr(holder, kernel.__name__))
    for holder, kernels in {
        HistogramKernels: (
            *(statistics.log_histogram, point_samples.point_samples, att.att_curve),
            *(alha.block_histograms, alha.block_curves, alha.blend_curves),
        ),
        SolverKernels: (
            *(steps.allocate, steps.upload, steps.download, steps.combine, steps.deduct, steps.dot),
            *(steps.start_relaxing, steps.relax, steps.restrict, steps.prolong),
            *(
                steps.cell_product,
                steps.laplacian_product,
                cells.link_pixels,
                cells.link_cells,
                cells.centre_cells,
            ),
            *(windows.window_moments, windows.fit_windows, windows.sum_misfits),
        ),
    }.items()
    for kernel in kernels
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
        if cpu_kernel not in TWINS:
            return cpu_kernel
        holder, twin = TWINS[cpu_kernel]
        return cast(Kernel, partial(twin, holder(self.device)))

    def close(self) -> None:
        self.device.close()
