"""The CUDA back end."""

from contextlib import AbstractContextManager
from types import SimpleNamespace

import numpy as np

from ..cpu.workers import Workers
from ..kernel_table import KernelTable
from ..planes import AnyPlanes, DevicePlanes, Layout, Planes
from ..signal import Decoding
from .bus import pinned_memory
from .device import Device, guarded
from .frame import CudaFrame, Shared
from .histograms import HistogramKernels
from .levelset import LevelsetKernels
from .packing import Packer
from .resampling import Resampler
from .solver import SolverKernels
from .transfers import Transfers, allocate, as_arrays


class CudaBackend:
    """Opening it raises BackendError unless kernels can be compiled. Each is compiled when it is first needed."""

    name = "cuda"

    def __init__(self, threads: int | None = None) -> None:
        device = self.device = Device()
        workers = Workers(threads)
        self._shared = Shared(device, Packer(device), Transfers(device, workers), Resampler(device))
        twins = _guarded_twins(
            device, HistogramKernels(device), LevelsetKernels(device), SolverKernels(device)
        )
        self.kernels = KernelTable(workers, twins)

    @guarded
    def load(self, planes: AnyPlanes, decoding: Decoding) -> CudaFrame:
        return CudaFrame(self._shared, planes, decoding)

    @guarded
    def host_memory(self, size_bytes: int) -> np.ndarray:
        pinned = pinned_memory(self.device.cupy, size_bytes)
        return np.empty(size_bytes, np.uint8) if pinned is None else pinned

    @guarded
    def device_planes(self, layout: Layout) -> DevicePlanes:
        planes = allocate(self.device, layout)
        return DevicePlanes(layout, planes.addresses, planes.pitches_bytes, as_arrays(self.device, planes))

    @guarded
    def download(self, planes: DevicePlanes) -> Planes:
        resident, filled = self._shared.resident(planes)
        layout = resident.layout
        result = layout.planes_of([np.empty(shape, layout.dtype) for shape in layout.stored_shapes])
        with self.device.lane() as lane:
            if filled:
                lane.stream.wait_event(filled)
            self._shared.transfers.download(lane, resident, result)
        return result

    @guarded
    def free_memory_bytes(self) -> int:
        return int(self.device.cupy.cuda.runtime.memGetInfo()[0])

    def in_use(self) -> AbstractContextManager[None]:
        return self.device.in_use()

    @guarded
    def close(self) -> None:
        self.kernels.workers.close()
        # The twins may hold arrays, which must be free before the pools are emptied.
        self.kernels = KernelTable(self.kernels.workers)
        self._shared.packer.close()
        self._shared.resampler.close()
        self.device.close()


def _guarded_twins(device: Device, *holders: object) -> SimpleNamespace:
    """The public methods of the holders, each run with the device in use."""
    twins = {name: getattr(each, name) for each in holders for name in dir(each) if name[0] != "_"}
    return SimpleNamespace(**{name: device.in_use()(twin) for name, twin in twins.items()})
