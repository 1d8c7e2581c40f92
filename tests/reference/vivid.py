"""`vivid`'s kernels, written plainly, and the morphological envelope."""

import numpy as np
from scipy import ndimage

from tonestream.kernels.mapping import LOG_NITS


def envelope(plane, side, upper):
    operation = ndimage.grey_closing if upper else ndimage.grey_opening
    return operation(np.pad(plane, side, mode="edge"), side)[side:-side, side:-side]


def box_mean(plane):
    return ndimage.uniform_filter(plane.astype(float), 3, mode="nearest")


def level_counts(plane, smoothness, positions, shape):
    rows, columns, levels = shape
    counts = np.zeros((rows, columns, 2, levels))
    for (y, x), value in np.ndenumerate(plane):
        position = positions[np.abs(LOG_NITS - value).argmin()]
        shares = np.maximum(1 - np.abs(np.arange(levels) - position), 0)
        cell = int((y + 0.5) * rows / plane.shape[0]), int((x + 0.5) * columns / plane.shape[1])
        counts[cell] += np.outer([1 - smoothness[y, x], smoothness[y, x]], shares)
    return counts


def departures(ties, weights, wanted):
    """One row, where no slope meets a limit."""
    difference = np.diff(np.eye(len(ties)), axis=0)
    system = np.diag(ties) + difference.T @ np.diag(weights) @ difference
    return np.linalg.solve(system, difference.T @ (weights * wanted))
