"""ALHA as section 4 of Duan et al. (2010) has it."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..parameters import parameter
from ..scene import Scene
from .haleq import LogMapping, binary_cuts, quantised

_BINS = 20  # M
_MOST_UNIFORM = 20
_REACH_BLOCKS = 2  # K = 25


@dataclass(frozen=True)
class Alha(LogMapping):
    name = "alha"
    summary = "Equations 1 to 15 of Duan et al. (2010)"

    beta: float = parameter(0.6, "β of a textured block: 0 keeps the log mapping, 1 equalises", 0, 1)
    block_px: int = parameter(32, "Width of the 4:3 blocks", 16, 512, unit="px")
    smoothness: float = parameter(0.625, "σd, in block widths: higher is less local", 0.25, 2)
    similarity: float = parameter(0.1, "σs: lower removes more halo, and more local contrast", 0.02, 1)
    uniformity: float = parameter(17.0, "η: blocks that score this or more out of 20 get a lower β", 0, 20)

    def tone_map(self, luminance: np.ndarray, scene: Scene) -> np.ndarray:
        """Eq. 12. Each block adds its term to the pixels of the 5×5 blocks round it."""
        (compact,), (height, width) = self.compact(luminance), luminance.shape
        levels, weights = np.zeros((2, height, width))
        for (rows, near_rows, down), (columns, near_columns, across) in product(
            _blocks_along(height, self.block_px * 3 // 4), _blocks_along(width, self.block_px)
        ):
            block, near = compact[rows, columns], compact[near_rows, near_columns]
            distance = np.sqrt(down[:, None] ** 2 + across**2) / (self.smoothness * self.block_px)
            weight = np.exp(-distance - np.abs(near - block.mean()) / self.similarity)  # Eq. 13 to 15
            levels[near_rows, near_columns] += weight * quantised(
                near, binary_cuts(block, self._beta_of(block))
            )
            weights[near_rows, near_columns] += weight
        return np.asarray(levels / weights)

    def _beta_of(self, block: np.ndarray) -> float:
        """Eq. 9 to 11. With raw counts SD reaches 73 and β turns negative, so a block in one bin scores 20."""
        shares = (
            np.bincount((block.ravel() * _BINS).astype(int).clip(0, _BINS - 1), minlength=_BINS) / block.size
        )
        deviation = _MOST_UNIFORM * np.abs(shares - 1 / _BINS).sum() / (2 - 2 / _BINS)
        if deviation < self.uniformity:
            return self.beta
        return self.beta * max(1 - math.exp(deviation - _MOST_UNIFORM), 0.0)


def _blocks_along(length_px: int, side_px: int) -> list[tuple[slice, slice, np.ndarray]]:
    """Each block's pixels, those that it reaches, and how far those are from its centre."""
    blocks = []
    for start in range(0, length_px, side_px):
        stop, reach = min(start + side_px, length_px), _REACH_BLOCKS * side_px
        near = slice(max(start - reach, 0), min(stop + reach, length_px))
        blocks.append((slice(start, stop), near, np.arange(near.start, near.stop) - (start + stop - 1) / 2))
    return blocks
