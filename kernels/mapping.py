"""The small result of analysing a frame, which a fused kernel then applies to every pixel.

For a pixel at (x, y) with luminance L:

    g = guide(log2 L)
    v = slope·g + field.gain(x, y)·g + field.offset(x, y) + grid(x, y, g)
    display signal = tone(v)

A global operator needs only `tone`. Tables interpolate linearly and hold their end values.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

# The axis that curves and histograms share: log2 of luminance in nits.
LOG_MIN, LOG_MAX = -22.0, 26.0
STEPS_PER_STOP = 64
LOG_NITS = np.linspace(LOG_MIN, LOG_MAX, round((LOG_MAX - LOG_MIN) * STEPS_PER_STOP) + 1)
NITS = 2.0**LOG_NITS


@dataclass(frozen=True)
class Table:
    """A function given at two or more evenly spaced points; by default those of LOG_NITS."""

    values: np.ndarray
    first: float = LOG_MIN
    last: float = LOG_MAX

    @property
    def steps_per_unit(self) -> float:
        return (len(self.values) - 1) / (self.last - self.first)

    def __call__(self, at: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(at, _points(self.first, self.last, len(self.values)), self.values))


_points = lru_cache(maxsize=16)(np.linspace)


@dataclass(frozen=True)
class Lattice:
    """Node (i, j) lies at pixel (origin_x + j·step_x, origin_y + i·step_y); the edge nodes extend outward."""

    step_x_px: float
    step_y_px: float
    origin_x_px: float
    origin_y_px: float

    @classmethod
    def of_blocks(cls, step_px: float) -> Lattice:
        """Nodes at the centres of square blocks, as a reduced luminance plane has them."""
        return cls(step_px, step_px, (step_px - 1) / 2, (step_px - 1) / 2)


@dataclass(frozen=True)
class Field:
    """Local coefficients of shape (rows, columns), interpolated bilinearly."""

    lattice: Lattice
    offset: np.ndarray
    gain: np.ndarray | None = None


@dataclass(frozen=True)
class Grid:
    """Local curves of shape (rows, columns, levels ≥ 2) over g = first…last, interpolated trilinearly."""

    lattice: Lattice
    values: np.ndarray
    first: float
    last: float


@dataclass(frozen=True)
class Mapping:
    tone: Table
    guide: Table | None = None  # None stands for g = log2 L.
    slope: float = 1.0
    field: Field | None = None
    grid: Grid | None = None
    # Linear channel = (channel / L)^chroma_power · display light; 1 keeps every chromaticity.
    chroma_power: float = 1.0
    # Map R, G and B each as if it were the luminance.
    per_channel: bool = False
    # Where `tone` alone flattens small differences, they are first enlarged by up to this share of themselves.
    detail: float = 0.0

    @property
    def is_local(self) -> bool:
        return self.field is not None or self.grid is not None


@dataclass(frozen=True)
class Rendering:
    """A mapping made ready for the kernels."""

    mapping: Mapping
    light: Table  # `mapping.tone` as display light, with exposure applied.
    gain_stops: float = 0.0  # Added to log2 L ahead of the mapping.
    # A local mapping fades to black in the stop above this log2 L (before the gain), so bars stay black.
    black_log_nits: float = LOG_MIN
    # `mapping.detail` at each log2 L before the gain. kernels/detail.py says how it is used.
    detail: Table | None = None
    is_still: bool = False  # Exactness then counts for more than speed.
