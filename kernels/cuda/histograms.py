"""The histogram operators' kernels. Each has the name and signature of its twin in kernels/cpu."""

import numpy as np

from ..cpu.workers import Workers
from ..kernel_table import KernelTable
from ..mapping import LOG_NITS
from .declarations import declarations
from .device import THREADS, Device, DeviceArray
from .frame import CudaFrame

# A block's histogram is worth clearing and merging only for this many samples.
_SAMPLES_PER_BLOCK = 8192
# The host counts fewer in less time than it takes to send them and wait for the table behind other frames' work.
LEAST_SENT_SAMPLES = 200_000
_ALHA = declarations("alha").constants


class HistogramKernels:
    """ALHA's samples, curves and grid stay on the device. A grid has memory of its own, since a plan keeps it."""

    def __init__(self, device: Device) -> None:
        self._device, self._host = device, KernelTable(Workers(1))

    def att_curve(
        self,
        samples: np.ndarray,
        black: float,
        scale: np.ndarray,
        low: float,
        high: float,
        bins: int,
        weight: float,
    ) -> np.ndarray:
        if samples.size < LEAST_SENT_SAMPLES:
            return self._host.att.att_curve(samples, black, scale, low, high, bins, weight)
        if bins > (limit := declarations("att").constants["MAX_ATT_BINS"]):
            raise ValueError(f"att.cu has shared memory for {limit} bins, not {bins}")
        device, cells = self._device, int(high - low) + 1
        # Room for the whole scale, so that the buffer need not grow with the picture's range.
        counts, occupied = (
            device.zeroed("att counts", bins),
            device.zeroed("att cells", max(cells, int(scale[-1]) + 2)),
        )
        binning = (device.resident("att scale", scale), low, high - low, bins)
        sent, blocks = device.resident("att samples", samples), -(-samples.size // _SAMPLES_PER_BLOCK)
        device.launch(
            "att_histogram", (blocks,), (THREADS,), sent, sent.size, black, *binning, counts, occupied
        )
        curve = device.buffer("att curve", LOG_NITS.shape, np.float64)
        device.launch("att_table", (1,), (THREADS,), counts, occupied, *binning, weight, curve)
        return device.fetch(curve)

    def point_samples(
        self,
        frame: CudaFrame,
        step_px: int,
        black_log_nits: float,
        gain_stops: float,
        cells: tuple[int, int, int, int],
    ) -> DeviceArray:
        return frame.point_samples(step_px, black_log_nits, gain_stops, cells)

    def block_grid(
        self,
        workers: Workers,
        plane: DeviceArray,
        black: float,
        compact: np.ndarray,
        blocks: tuple[int, int],
        settings: tuple[float, ...],
    ) -> DeviceArray:
        device, nodes, levels = self._device, _ALHA["NODES"], _ALHA["LEVELS"]
        curves, means = device.buffer("curves", (*blocks, levels)), device.buffer("means", blocks)
        samples = (device.resident("block samples", plane), *plane.shape, black)
        arguments = (*samples, device.resident("compact", compact), *settings[:3], curves, means)
        device.launch("block_curves", blocks[::-1], (THREADS,), *arguments)
        grid = device.empty((blocks[0] * nodes, blocks[1] * nodes, levels))
        self._over_nodes("blend_curves", grid, curves, means, *settings[3:])
        return grid

    def follow_grid(
        self, before: DeviceArray, target: DeviceArray, right: float, down: float, blend: float
    ) -> DeviceArray:
        """A grid is steadied where it was measured."""
        if isinstance(target, np.ndarray):
            return self._host.grids.follow_grid(before, target, right, down, blend)
        grid = self._device.empty(target.shape)
        self._over_nodes("follow_grid", grid, before, target, target.shape[2], right, down, blend)
        return grid

    def _over_nodes(self, name: str, grid: DeviceArray, *arguments: object) -> None:
        rows, columns, levels = grid.shape
        self._device.launch(name, (columns, rows), (min(levels, THREADS),), *arguments, grid)
