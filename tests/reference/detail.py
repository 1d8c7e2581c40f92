"""kernels/detail.py's formula, node by node."""

import numpy as np
from scipy import ndimage

from tonestream.kernels.detail import Cells


def enlarged(plane, levels, gains):
    """One plane, as floats."""
    level = np.minimum(np.log2(np.maximum(plane, 1e-37)) if levels.is_linear else plane, levels.highest)
    side, row_step = Cells.of(*plane.shape[::-1])
    means, variances = np.zeros((2, *(-(-length // side) + 1 for length in plane.shape)))
    for node in np.ndindex(means.shape):
        window = level[tuple(slice(max(at - 1, 0) * side, (at + 1) * side) for at in node)][::row_step]
        means[node], variances[node] = window.mean(dtype=float), window.var(dtype=float)
    gain = gains(levels.log_nits(means)) * np.maximum(1 - variances / levels.edge_variance, 0)
    at = (np.indices(plane.shape) + 0.5) / side
    gain, product = (ndimage.map_coordinates(each, at, order=1) for each in (gain, gain * means))
    change = np.clip(gain * level - product, -levels.max_change, levels.max_change)
    return (plane * np.exp2(change) if levels.is_linear else plane + change).astype(np.float32)
