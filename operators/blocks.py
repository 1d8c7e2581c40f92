"""The pixels that a local operator gathers into blocks, and how the blocks' curves follow them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.mapping import Grid, Lattice
from .scene import Area, Scene

# Much sparser samples make block statistics shimmer as the picture moves.
_STILL_SAMPLES, _VIDEO_SAMPLES = 2_300_000, 240_000


class BlockSamples(NamedTuple):
    """Point samples of this very frame's log luminance, inside any black bars."""

    plane: np.ndarray
    step_px: int
    area_px: Area
    size_px: float  # The side of a square as large as the picture, which local scales follow.

    @classmethod
    def of(cls, scene: Scene, on_device: bool = False) -> BlockSamples:
        """With `on_device`, the plane is only for the back end's own kernels to read, and is not squeezed."""
        most = _STILL_SAMPLES if scene.is_still else _VIDEO_SAMPLES
        step = math.ceil(math.sqrt(scene.width * scene.height / most))
        cells = scene.area_cells(step)
        if on_device:
            take = scene.kernels.point_samples.point_samples
            plane = take(scene.frame, step, scene.source_black, scene.gain_stops, cells)
        else:
            plane = np.ascontiguousarray(scene.log_luminance(step, average=False)[cells.slices])
        # A title on black is not a small picture between wide bars.
        pixels = max(plane.size * step**2, scene.width * scene.height / 2)
        return cls(plane, step, Area(*(edge * step for edge in cells)), math.sqrt(pixels))

    def blocks(self, width_px: float, height_px: float) -> tuple[int, int]:
        """The rows and columns of blocks of about this size that tile the samples."""
        height, width = self.plane.shape
        rows, columns = round(height * self.step_px / height_px), round(width * self.step_px / width_px)
        return min(max(rows, 1), height), min(max(columns, 1), width)

    def lattice(self, rows: int, columns: int) -> Lattice:
        """The centres of that many equal blocks."""
        top, bottom, left, right = self.area_px
        step_x, step_y = (right - left) / columns, (bottom - top) / rows
        return Lattice(step_x, step_y, left + (step_x - 1) / 2, top + (step_y - 1) / 2)


def steadied_grid(scene: Scene, measure: Callable[[], Grid], steadying_s: float) -> Grid:
    """Blocks stay put while the picture moves through them, so on their own their curves shimmer in a pan."""
    grid, before = scene.cached_local("grid", measure), scene.history.get("grid")

    def follow(old: Grid, motion_px: tuple[float, float], blend: float) -> Grid:
        right, down = motion_px[0] / grid.lattice.step_x_px, motion_px[1] / grid.lattice.step_y_px
        return replace(
            grid, values=scene.kernels.grids.follow_grid(old.values, grid.values, right, down, blend)
        )

    if any(scene.cached_local.moved_px):
        grid = follow(grid, scene.cached_local.moved_px, 0.0)
    if before is not None and (before.lattice, before.values.shape) == (grid.lattice, grid.values.shape):
        grid = follow(before, scene.motion_px, -math.expm1(-scene.elapsed_s / steadying_s))
    scene.history["grid"] = grid
    return grid
