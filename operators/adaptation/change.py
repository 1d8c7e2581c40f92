"""How one frame differs from the one before: motion, exposure and structure."""

from dataclasses import dataclass

import numpy as np

from ...kernels.cpu.adaptation.motion import edge_strength, match

# A thumbnail whose cells differ from their neighbours by less than this shows nothing to compare.
_FLAT_STOPS = 0.002
_MIN_CELLS = 4


@dataclass(frozen=True)
class Change:
    shift_cells: tuple[float, float] = (0.0, 0.0)
    exposure_stops: float = 0.0  # The change that the whole picture shares.
    # Of the edges after alignment: 0 is the same picture, 0.7 and more an unrelated one.
    mismatch: float = 0.0
    changed_share: float = 0.0  # Of the cells, once motion and exposure are allowed for.


def has_structure(thumbnail: np.ndarray) -> bool:
    return min(thumbnail.shape) >= _MIN_CELLS and edge_strength(thumbnail) > _FLAT_STOPS


def measure_change(before: np.ndarray, after: np.ndarray) -> Change:
    """Compare two thumbnails of log2 luminance that have structure and one size."""
    height, width = after.shape
    found = match(before, after, min(width // 8, 5), min(height // 8, 3))
    # Motion that no shift explains also moves the median, but the cells then disagree about it.
    agreement = min(max(2 * abs(found.median_residual) / (found.median_spread + 1e-6) - 1, 0.0), 1.0)
    return Change(
        (found.shift_x, found.shift_y),
        found.median_residual * agreement,
        found.residual_edges / (found.own_edges + 1e-6),
        found.changed_share,
    )
