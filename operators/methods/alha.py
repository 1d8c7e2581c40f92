"""ALHA (Duan et al. 2010, section 4): HALEQ in blocks, blended by distance and similarity."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...kernels.cpu.methods.alha import blend_curves, block_curves, block_histograms
from ...kernels.cpu.methods.grids import follow_grid
from ...kernels.cpu.solvers.multigrid import download
from ...kernels.mapping import Grid, Mapping, Table
from ..base import Operator
from ..blocks import BlockSamples
from ..curves import IDENTITY, MIN_RANGE_STOPS, max_slope_parameter
from ..parameters import parameter
from ..scene import SIGNAL_RATE_PER_S, Scene
from .haleq import compact_luminance, key_parameter

_PAPER_SIZE_PX = math.sqrt(1024 * 768)
_MIN_SCALE = 0.5  # Smaller blocks hold too few pixels for a histogram.
_HISTOGRAM_BINS = 512
# The grid on which eq. 12 is tabulated. An odd count puts a node on each block's centre, where eq. 13 peaks.
_NODES_PER_BLOCK, _LEVELS = 3, 128
_GRID_S = 0.3  # Time constant of the local curves.


@dataclass(frozen=True)
class Alha(Operator):
    name = "alha"
    summary = "Local histogram adjustment in blocks, for detail in every region (Duan et al. 2010)"

    beta: float = parameter(0.68, "β of a textured block: 0 keeps the log mapping, 1 equalises", 0, 1)
    key: float = key_parameter(0.47)
    block_px: float = parameter(
        64.0, "Width of the 4:3 blocks in a 1024×768 picture; it scales with the picture", 16, 512, unit="px"
    )
    smoothness: float = parameter(0.625, "σd, in block widths: higher is less local", 0.25, 2)
    similarity: float = parameter(0.1, "σs: lower removes more halo, and more local contrast", 0.02, 1)
    uniformity: float = parameter(17.0, "η: blocks that score this or more out of 20 get a lower β", 0, 20)
    max_slope: float = max_slope_parameter(0.25)

    def analyse(self, scene: Scene) -> Mapping:
        # Slower than a global curve, because the local curves steepen whatever it does.
        compact = scene.follow("compact", compact_luminance(scene.histogram, self.key), SIGNAL_RATE_PER_S / 3)
        low, high = scene.histogram.range(MIN_RANGE_STOPS)
        # How much steeper than eq. 1, which spreads the range over the display, a block's curve may be.
        gain = scene.follow("gain", max(self.max_slope * (high - low), 1.0))
        samples, choose = BlockSamples.of(scene, on_device=True), scene.backend.choose
        width_px = self.block_px * max(samples.size_px / _PAPER_SIZE_PX, _MIN_SCALE)
        rows, columns = samples.blocks(width_px, 0.75 * width_px)
        blocks, sigma_px = samples.lattice(rows, columns), self.smoothness * width_px

        # Samples that stay on the device are not squeezed.
        of_samples = scene.squeeze.ahead_of(Table(compact)).values if scene.squeeze else compact
        counts = choose(block_histograms)(
            samples.plane, scene.black, of_samples.astype(np.float32), rows, columns, _HISTOGRAM_BINS
        )
        curves, means = choose(block_curves)(counts, self.beta, self.uniformity, gain, _LEVELS)
        block_size = (blocks.step_x_px / sigma_px, blocks.step_y_px / sigma_px)
        values = choose(blend_curves)(curves, means, *block_size, self.similarity, _NODES_PER_BLOCK)
        grid = Grid(samples.lattice(*values.shape[:2]), values, 0.0, 1.0)
        return Mapping(IDENTITY, guide=Table(compact), slope=0.0, grid=_steadied(scene, grid))


def _steadied(scene: Scene, grid: Grid) -> Grid:
    """Blocks stay put while the picture moves through them, so on their own their curves shimmer in a pan."""
    if scene.is_still:
        return grid
    values, lattice = grid.values, grid.lattice
    if not isinstance(values, np.ndarray):
        values = scene.backend.choose(download)(values)
    before = scene.history.get("grid")
    if before is not None and (before.lattice, before.values.shape) == (lattice, values.shape):
        right, down = scene.motion_px[0] / lattice.step_x_px, scene.motion_px[1] / lattice.step_y_px
        follow_grid(before.values, values, right, down, -math.expm1(-scene.elapsed_s / _GRID_S))
    scene.history["grid"] = grid = replace(grid, values=values)
    return grid
