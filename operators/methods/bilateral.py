"""Base and detail layers (Durand and Dorsey 2002; Liang, section 3.3): only the base is compressed."""

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import Grid, Mapping
from ..base import Operator
from ..blocks import BlockSamples
from ..curves import LIGHT_RATE_STOPS_PER_S, MIN_RANGE_STOPS, log_light_tone
from ..parameters import parameter
from ..scene import Scene

_CELLS_PER_SIGMA, _LEVELS_PER_SIGMA = 1.5, 2.0
_MIN_SIGMA_PX = 3.0
_SHOULDER_KNEE = 0.25
# What the grid's own steps blur, in steps²: a cell's width or a sample's sharing, then interpolation.
_CELL_VARIANCE, _LEVEL_VARIANCE = 1 / 12 + 1 / 6, 1 / 6 + 1 / 6
# A pixel that is like none around it is its own base, even if it was not sampled.
_OWN_WEIGHT = np.float32(0.05)


@dataclass(frozen=True)
class Bilateral(Operator):
    name = "bilateral"
    summary = "Compresses an edge-preserving base layer and keeps the detail (Durand and Dorsey 2002)"

    base_stops: float = parameter(7.0, "The most range that the base layer keeps", 1, 16, unit="stops")
    key: float = parameter(0.17, "The display light given to the log mean; higher is brighter", 0.02, 0.8)
    detail: float = parameter(1.0, "Contrast of the detail layer; 1 is the scene's", 0, 3)
    radius_percent: float = parameter(2.0, "σ of w_s, as a share of the picture's size", 1, 20, unit="%")
    edge_stops: float = parameter(1.0, "σ of w_l: larger steps count as edges", 0.3, 4, unit="stops")

    def analyse(self, scene: Scene) -> Mapping:
        low, high = scene.histogram.range(MIN_RANGE_STOPS)
        # The two move the picture together, so each gets half of the rate that goes unnoticed.
        rate = LIGHT_RATE_STOPS_PER_S / 2
        slope = scene.follow("slope", min(self.base_stops / (high - low), 1.0), 2 * rate / (high - low))
        mean = scene.follow("mean", scene.histogram.log_mean, rate / slope)
        base = self.base_layer(scene)
        # log2 light = log2 key + slope·(base − mean) + detail·(g − base), and the mapping adds detail·g.
        values = base.values * np.float32(slope - self.detail) + np.float32(
            math.log2(self.key) - slope * mean
        )
        grid = Grid(base.lattice, values, base.first, base.last)
        return Mapping(log_light_tone(scene.display, _SHOULDER_KNEE), slope=self.detail, grid=grid)

    def base_layer(self, scene: Scene) -> Grid:
        """Eq. 22 on log luminance, for a pixel of any level at each node."""
        samples, kernels = BlockSamples.of(scene), scene.kernels.bilateral
        sigma_px = max(samples.size_px * self.radius_percent / 100, _MIN_SIGMA_PX)
        rows, columns = samples.blocks(sigma_px / _CELLS_PER_SIGMA, sigma_px / _CELLS_PER_SIGMA)
        lattice, step = samples.lattice(rows, columns), self.edge_stops / _LEVELS_PER_SIGMA
        brightest = float(samples.plane.max())
        darkest = float(samples.plane.min(where=samples.plane > scene.black, initial=brightest))
        # Whole steps, so that the levels stay put from frame to frame; the margin is for unsampled pixels.
        first = (math.floor(darkest / step) - 2) * step
        levels = math.ceil((brightest - first) / step) + 3

        across, down = (
            _taps(sigma_px / step_px, _CELL_VARIANCE) for step_px in (lattice.step_x_px, lattice.step_y_px)
        )
        cells = np.zeros((rows, columns, levels, 2), np.float32)
        base = np.empty(cells.shape[:3], np.float32)

        def along_rows(top: int, bottom: int) -> None:
            kernels.gather_cells(samples.plane, scene.black, first, step, cells, top, bottom)
            part = kernels.blurred_along(cells[top:bottom], _taps(_LEVELS_PER_SIGMA, _LEVEL_VARIANCE), 2)
            cells[top:bottom] = kernels.blurred_along(part, across, 1)

        def down_columns(left: int, right: int) -> None:
            part = kernels.blurred_along(cells[:, left:right], down, 0)
            own = _OWN_WEIGHT * np.arange(levels, dtype=np.float32) * np.float32(step)
            base[:, left:right] = (part[..., 1] + own) / (part[..., 0] + _OWN_WEIGHT) + np.float32(first)

        scene.kernels.workers.in_bands(along_rows, rows, samples.plane.size + cells.size)
        scene.kernels.workers.in_bands(down_columns, columns, cells.size)
        return Grid(lattice, base, first, first + (levels - 1) * step)


def _taps(sigma: float, own_variance: float) -> np.ndarray:
    variance = sigma**2 - own_variance
    reach = math.ceil(3 * math.sqrt(variance))
    return np.asarray(np.exp(-0.5 * np.arange(-reach, reach + 1) ** 2 / variance), np.float32)
