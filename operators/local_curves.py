"""A curve for each neighbourhood, which gives back the contrast that a global curve takes from texture.

A halo shows on a smooth surface. So a level at which a neighbourhood is smooth stays on the global curve, and only
the other levels move.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..kernels.kernel_table import KernelTable
from ..kernels.mapping import STEPS_PER_STOP, Grid
from .blocks import BlockSamples
from .scene import Area, Scene

_SAMPLES_ALONG = 400  # The side of the plane, were it square. Averaging down to it takes out most noise.
_LEVELS, _DEPTH_STOPS = 56, 9.0
_LEVEL_TAPS = np.array([0.25, 0.5, 0.25], np.float32)
_CELLS_PER_SIGMA, _MIN_CELL_SAMPLES = 1.0, 4
_TAPS = np.exp(-0.5 * (np.arange(-3, 4) / _CELLS_PER_SIGMA) ** 2).astype(np.float32)
_ROUGH_STOPS = 0.025  # Samples that lie this far from their neighbours' mean are not smooth at all.
# Densities are shares of a neighbourhood to a stop. Half of the contrast is given back to a level this rare.
_RARE_DENSITY = 0.01
# How firmly a unit of density is held to the global curve, against how firmly it asks for contrast.
_TEXTURE_TIE, _SMOOTH_TIE = 0.06, 30.0
_TOP_TIE = 10.0  # Texture that is nearly white gains its contrast downward, instead of clipping.
_MAX_STRETCH = 4.0  # The most that a local curve is steeper than the global one.


class Surfaces(NamedTuple):
    """The picture inside any bars, averaged down to about the same size whatever its own."""

    samples: BlockSamples
    smoothness: np.ndarray  # From 0 to 1, for each sample.

    @classmethod
    def of(cls, scene: Scene) -> Surfaces:
        top, bottom, left, right = scene.area_px
        # A title on black is not a small picture between wide bars.
        size_px = math.sqrt(max((bottom - top) * (right - left), scene.width * scene.height / 2))
        step_px = math.ceil(size_px / _SAMPLES_ALONG)
        cells = scene.area_cells(step_px)
        plane = np.ascontiguousarray(_reduced(scene, step_px)[cells.slices])
        box_mean = scene.kernels.vivid.box_mean
        roughness = box_mean(np.abs(plane - box_mean(plane)))
        smoothness = np.maximum(1 - roughness * np.float32(1 / _ROUGH_STOPS), 0) ** 2
        return cls(
            BlockSamples(plane, step_px, Area(*(edge * step_px for edge in cells)), size_px), smoothness
        )

    def busyness_stops(self, darkest: float, brightest: float) -> float:
        """The mean difference between nearby samples. What is brighter may be a caption, and is left out."""
        height, width = self.samples.plane.shape
        # A bar's dim edge is no contrast of the picture's.
        inside = Area(0, height, 0, width).inset(2).slices
        plane = np.maximum(self.samples.plane[inside][::2, ::2], np.float32(darkest))
        own, across, down = plane[:-1, :-1], plane[:-1, 1:], plane[1:, :-1]
        is_plain = np.maximum(np.maximum(own, across), down) <= brightest
        differences = np.sqrt((across - own) ** 2 + (down - own) ** 2)
        return float((differences * is_plain).sum() / max(np.count_nonzero(is_plain), 1))


def _reduced(scene: Scene, step_px: int) -> np.ndarray:
    """Each block's mean. In a large video frame four of its pixels stand for it, which spares reading most rows."""
    if scene.is_still or step_px < 4 or step_px % 2:
        return scene.log_luminance(step_px, squeezed=False)
    points = scene.log_luminance(step_px // 2, average=False, squeezed=False)
    if points.shape[0] % 2 or points.shape[1] % 2:
        points = np.pad(points, [(0, side % 2) for side in points.shape], mode="edge")
    rows = points[::2] + points[1::2]
    return np.asarray((rows[:, ::2] + rows[:, 1::2]) * np.float32(0.25))


def local_curves(
    kernels: KernelTable, surfaces: Surfaces, curve: np.ndarray, top: float, slope: float, sigma_share: float
) -> Grid:
    """What each neighbourhood adds to a curve, as a function of that curve's value.

    `curve` gives log2 light at each point of LOG_NITS. Texture gets nearly `slope`, and nothing rises past `top`.
    """
    levels, step = np.linspace(top - _DEPTH_STOPS, top, _LEVELS, retstep=True)
    positions = np.clip((curve - levels[0]) / step, 0, _LEVELS - 1.001)
    samples, blurred = surfaces.samples, kernels.bilateral.blurred_along
    cell_px = max(sigma_share * samples.size_px / _CELLS_PER_SIGMA, _MIN_CELL_SAMPLES * samples.step_px)
    rows, columns = samples.blocks(cell_px, cell_px)
    counts = np.zeros((rows, columns, 2, _LEVELS), np.float32)
    count = partial(
        kernels.vivid.level_counts, samples.plane, surfaces.smoothness, positions.astype(np.float32)
    )
    kernels.workers.in_bands(partial(count, counts), rows, 4 * samples.plane.size)
    counts = blurred(blurred(counts, _TAPS, 1), _TAPS, 0).reshape(-1, 2, _LEVELS)
    counts /= counts.sum(axis=(1, 2), keepdims=True) * np.float32(step)
    textured, smooth = np.ascontiguousarray(counts[:, 0]), counts[:, 1]

    # By the steepest point between two levels, so that no point passes the slope.
    steepest = np.full(_LEVELS - 1, slope / _MAX_STRETCH)
    np.maximum.at(steepest, positions[:-1].astype(int), np.diff(curve) * STEPS_PER_STOP)
    stretches = np.maximum(slope / steepest - 1, 0).astype(np.float32)
    spread = blurred(textured, _LEVEL_TAPS, 1)
    between = (spread[:, 1:] + spread[:, :-1]) / 2
    wanted = stretches * between / (between + _RARE_DENSITY)
    # Slope is weighed against the scene's stops, which are many to a level where the curve is flat.
    weights = (between + _RARE_DENSITY) * ((steepest / step) ** 2).astype(np.float32)
    ties = _TEXTURE_TIE * (textured + _RARE_DENSITY) + _SMOOTH_TIE * smooth
    ties[:, -1] += _TOP_TIE
    moved = kernels.vivid.departures(ties, weights, wanted, stretches)
    values = moved.reshape(rows, columns, _LEVELS) * np.float32(step)
    return Grid(samples.lattice(rows, columns), values, float(levels[0]), top)
