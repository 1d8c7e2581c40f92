"""The interface that every back end offers. Any thread may call it, and several may at once."""

from contextlib import AbstractContextManager
from typing import Protocol, runtime_checkable

import numpy as np

from .kernel_table import KernelTable
from .mapping import Rendering
from .planes import AnyPlanes, DevicePlanes, Layout, Planes
from .signal import Decoding, Encoding


class LoadedFrame(Protocol):
    """A frame where the back end can reach it, for as long as this lives. One thread uses it at a time."""

    def log_luminance(self, step_px: int, average: bool, black_log_nits: float) -> np.ndarray:
        """A float32 plane of log2 nits, one value for each step × step block, partial blocks included.

        It is the mean over the block's pixels that are above black (black itself where none is), or
        without `average` the centre pixel, no lower than black.
        """

    def log_luminance_at(self, step_px: int, origin_px: tuple[int, int], black_log_nits: float) -> np.ndarray:
        """The same of single pixels, a step apart from (x, y) on, which lies inside the frame."""

    def channel(self, index: int) -> "LoadedFrame":
        """The same frame, with its red, green or blue light in place of luminance."""

    def apply(self, rendering: Rendering, encoding: Encoding, output: AnyPlanes) -> None:
        """Fill the output planes, and return once they are complete. Their shapes tell the chroma subsampling."""


class Backend(Protocol):
    name: str
    kernels: KernelTable

    def load(self, planes: AnyPlanes, decoding: Decoding) -> LoadedFrame: ...

    def host_memory(self, size_bytes: int) -> np.ndarray:
        """Bytes that a result reaches by the quickest way. For a GPU they are pinned."""

    def close(self) -> None: ...


@runtime_checkable
class DeviceBackend(Backend, Protocol):
    """A back end that takes planes in a GPU's memory, and renders into them."""

    def device_planes(self, layout: Layout) -> DevicePlanes:
        """Room for a result, laid out as NVENC needs it. `owner` is a tuple with a 2-D array for each stored plane."""

    def download(self, planes: DevicePlanes) -> Planes:
        """A copy on the host, with the transform applied and the codes as they are stored."""

    def in_use(self) -> AbstractContextManager[None]:
        """For arithmetic on the kernels' arrays, where a want of the device's memory then raises BackendError too."""

    def free_memory_bytes(self) -> int:
        """What the driver has left to give."""
