"""Samples of a frame that only other kernels read, and that a back end may therefore keep to itself."""

import numpy as np

from ...backend import LoadedFrame
from ...mapping import LOG_MAX, LOG_MIN


def point_samples(
    frame: LoadedFrame,
    step_px: int,
    black_log_nits: float,
    gain_stops: float,
    cells: tuple[int, int, int, int],
) -> np.ndarray:
    """log2 nits with the gain added, at the centres of the step × step blocks in (top, bottom, left, right)."""
    top, bottom, left, right = cells
    plane = np.ascontiguousarray(frame.log_luminance(step_px, False, black_log_nits)[top:bottom, left:right])
    plane += np.float32(gain_stops)
    return np.clip(plane, LOG_MIN, LOG_MAX, out=plane)
