"""ALHA (Duan et al. 2010, section 4): HALEQ in blocks, blended by distance and similarity."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...kernels.mapping import Grid, Mapping, Table
from ..base import Operator
from ..blocks import BlockSamples, steadied_grid
from ..curves import IDENTITY, MIN_RANGE_STOPS, max_slope_parameter
from ..parameters import parameter
from ..scene import SIGNAL_RATE_PER_S, Scene
from .haleq import compact_luminance, key_parameter, tau_parameter

_PAPER_SIZE_PX = math.sqrt(1024 * 768)
_MIN_SCALE = 0.5  # Smaller blocks hold too few pixels for a histogram.
_GRID_S = 0.3  # Time constant of the local curves.


@dataclass(frozen=True)
class Alha(Operator):
    name = "alha"
    summary = "Local histogram adjustment in blocks, for detail in every region (Duan et al. 2010)"

    beta: float = parameter(0.68, "β of a textured block: 0 keeps the log mapping, 1 equalises", 0, 1)
    key: float = key_parameter(0.45)
    tau: float = tau_parameter()
    block_px: float = parameter(
        64.0, "Width of the 4:3 blocks in a 1024×768 picture; it scales with the picture", 16, 512, unit="px"
    )
    smoothness: float = parameter(0.625, "σd, in block widths: higher is less local", 0.25, 2)
    similarity: float = parameter(0.15, "σs: lower removes more halo, and more local contrast", 0.02, 1)
    uniformity: float = parameter(17.0, "η: blocks that score this or more out of 20 get a lower β", 0, 20)
    max_slope: float = max_slope_parameter(0.25)

    def analyse(self, scene: Scene) -> Mapping:
        wanted = scene.cached("compact", lambda: compact_luminance(scene, self.key, self.tau))
        # Slower than a global curve, because the local curves steepen whatever it does.
        compact = scene.follow("compact", wanted, SIGNAL_RATE_PER_S / 3)
        low, high = scene.histogram.range(MIN_RANGE_STOPS)
        # How much steeper than eq. 1, which spreads the range over the display, a block's curve may be.
        gain = scene.follow("gain", max(self.max_slope * (high - low), 1.0))
        measure = partial(self._grid, scene, compact, gain)
        grid = measure() if scene.is_still else steadied_grid(scene, measure, _GRID_S)
        return Mapping(IDENTITY, guide=Table(compact), slope=0.0, grid=grid)

    def _grid(self, scene: Scene, compact: np.ndarray, gain: float) -> Grid:
        samples, kernels = BlockSamples.of(scene, on_device=True), scene.kernels
        width_px = self.block_px * max(samples.size_px / _PAPER_SIZE_PX, _MIN_SCALE)
        rows, columns = samples.blocks(width_px, 0.75 * width_px)
        blocks, sigma_px = samples.lattice(rows, columns), self.smoothness * width_px

        # Samples that stay on the device are not squeezed.
        of_samples = scene.squeeze.ahead_of(Table(compact)).values if scene.squeeze else compact
        size = (blocks.step_y_px / sigma_px, blocks.step_x_px / sigma_px)
        settings = tuple(map(float, (self.beta, self.uniformity, gain, self.similarity, *size)))
        values = kernels.alha.block_grid(
            kernels.workers,
            samples.plane,
            scene.black,
            of_samples.astype(np.float32),
            (rows, columns),
            settings,
        )
        return Grid(samples.lattice(*values.shape[:2]), values, 0.0, 1.0)
