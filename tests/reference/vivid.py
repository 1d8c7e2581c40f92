"""The `vivid` operator's kernels in plain float64 NumPy and SciPy. Luminance is in stops."""

import numpy as np
from scipy import ndimage

from tonestream.kernels.cpu.methods.vivid import FAINT_LIMIT, FINE_EMPHASIS


def envelope(plane, side, upper):
    operation = ndimage.grey_closing if upper else ndimage.grey_opening
    return operation(np.pad(plane, side, mode="edge"), side)[side:-side, side:-side]


def box_within(plane, floor, ceiling, radius):
    return np.clip(
        ndimage.uniform_filter(plane.astype(float), 2 * radius + 1, mode="nearest"), floor, ceiling
    )


def cell_moments(stops, smooth, step):
    rows, columns = (range(0, side, step) for side in stops.shape)
    planes = (stops, stops**2, np.abs(stops - smooth))
    return np.array([[[p[y : y + step, x : x + step].mean() for x in columns] for y in rows] for p in planes])


def added(signal, change):
    return signal + change / np.hypot(1, change / np.where(change > 0, 1 - signal, signal))


def layers(stops, floor, ceiling, smooth, cells, step, curve):
    at = (np.indices(stops.shape) + 0.5) / step - 0.5
    slope, offset, share, lift = (ndimage.map_coordinates(p, at, order=1, mode="nearest") for p in cells)
    detail = stops - np.clip(slope * stops + offset, floor, ceiling)
    base = added(curve(stops - share * detail), lift * detail / (1 + np.abs(lift * detail) / FAINT_LIMIT))
    return base, (2 ** (share * (detail + FINE_EMPHASIS * (stops - smooth))) - 1) / np.log(2)
