"""The windowed and gradient methods in float64, from the papers' equations, and their exact solutions."""

from itertools import product

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.sparse.linalg import splu

BINOMIAL = np.outer((1, 2, 1), (1, 2, 1)) / 16


def windows(plane, radius):
    """(rows, columns, members) of every pixel's window, NaN outside the frame."""
    padded = np.pad(np.asarray(plane, float), radius, constant_values=np.nan)
    return np.lib.stride_tricks.sliding_window_view(padded, (2 * radius + 1,) * 2).reshape(*plane.shape, -1)


def activity(image, radius, betas, kappa, min_contrast):
    """The bracket of Shan's eq. 6."""
    image = np.asarray(image, float)
    mean = np.nanmean(windows(image, radius), axis=2)
    deviation = np.nanstd(windows(ndimage.convolve(image, BINOMIAL, mode="nearest"), radius), axis=2)
    return mean ** betas[0] * np.hypot(deviation, min_contrast * mean) ** betas[1] * image ** betas[2] + kappa


def window_equations(system):
    """S and B of Shan's eq. 18, where `stiffness` is ε/c² and each window's terms are times its weight."""
    size = system.guide.size
    values = windows(system.guide, system.radius).reshape(size, -1)
    pixels = windows(np.arange(size).reshape(system.shape), system.radius).reshape(size, -1)
    c, stiffness, weight = (a.astype(float).ravel() for a in (system.slope, system.stiffness, system.weight))
    inside = ~np.isnan(values)
    m, mu = inside.sum(axis=1), np.nanmean(values, axis=1)
    delta = np.nanvar(values, axis=1) + stiffness / m
    rows, columns, entries, b = [], [], [], np.zeros(size)
    for k, j in product(range(values.shape[1]), repeat=2):
        s = (k == j) - ((values[:, k] - mu) * (values[:, j] - mu) + delta) / (m * delta)
        both = inside[:, k] & inside[:, j]
        rows.append(pixels[both, k].astype(int))
        columns.append(pixels[both, j].astype(int))
        entries.append((weight * s)[both])
        if k == j:
            b[rows[-1]] += (weight * stiffness * c / (m * delta) * (values[:, k] - mu))[both]
    at = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array((np.concatenate(entries), at), (size, size)), b


def solve_windows(system, start=None, fixed=None):
    """By sparse LU. Without fixed pixels, the solution whose mean is zero."""
    matrix, b = window_equations(system)
    x = np.zeros(len(b)) if fixed is None else np.where(fixed, start, 0.0).astype(float).ravel()
    free = np.arange(1, len(b)) if fixed is None else np.flatnonzero(~fixed)
    if len(free):
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        x[free] = splu(matrix[free][:, free].tocsc(), **options).solve((b - matrix @ x)[free])
    return (x - x.mean() if fixed is None else x).reshape(system.shape)


def attenuation(log_luminance, levels, alpha, power):
    """Liang's eq. 12 multiplied over a Gaussian pyramid, with |∇| softly floored at α."""
    plane = np.asarray(log_luminance, float)
    differences = (ndimage.correlate1d(plane, (-0.5, 0, 0.5), axis, mode="nearest") for axis in (0, 1))
    magnitude = np.hypot(*differences)
    threshold = alpha * magnitude.mean()
    factor = (np.hypot(magnitude, threshold) / threshold) ** power
    if levels == 1:
        return factor
    halved = ndimage.convolve(ndimage.convolve(plane, BINOMIAL, mode="nearest"), BINOMIAL, mode="nearest")
    coarse = attenuation(halved[::2, ::2], levels - 1, alpha, power)
    return factor * ndimage.map_coordinates(coarse, np.indices(plane.shape) / 2, order=1, mode="nearest")


def divergence(log_luminance, factor):
    """Liang's eq. 18 of the attenuated forward differences."""
    plane, total = np.asarray(log_luminance, float), 0
    for axis in (0, 1):
        between = np.delete(factor, 0, axis) / 2 + np.delete(factor, -1, axis) / 2
        total = total + np.diff(between * np.diff(plane, axis=axis), axis=axis, prepend=0, append=0)
    return total


def solve_poisson(divergence):
    """Liang's eq. 16 and 17 by the DCT; the solution whose mean is zero."""
    rows, columns = (2 * np.cos(np.pi * np.arange(size) / size) - 2 for size in divergence.shape)
    eigenvalues = rows[:, None] + columns
    eigenvalues[0, 0] = np.inf
    return fft.idctn(fft.dctn(np.asarray(divergence, float)) / eigenvalues)
