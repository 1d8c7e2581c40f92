"""The published forms that solve over the whole frame, in float64 and in colour, straight from their papers.

Each takes (height, width, 3) light with no black pixel, and gives 8-bit codes, not yet rounded; `expand` gives light.
Where a paper is silent, the choice is that of docs/methods/solvers.md, docs/methods/visibility.md and
docs/methods/enhance-expand.md.
"""

from types import SimpleNamespace

import numpy as np
from scipy import ndimage

from . import solvers
from . import visibility as programme
from .published import BT709, from_codes, from_light


def _stretched(plane):
    return (plane - plane.min()) / (plane.max() - plane.min())


def _over_log_mean(luminance):
    return luminance / np.exp(np.mean(np.log(luminance)))


def _solve_windows(image, c, stiffness, weight):
    """Shan's eq. 17 and 18, with 3×3 windows."""
    planes = {"guide": image, "slope": c, "stiffness": stiffness + 0 * c, "weight": weight + 0 * c}
    return solvers.solve_windows(SimpleNamespace(shape=image.shape, radius=1, **planes))


def windowed(rgb, betas=(0.6, 0.2, 0.1), s=0.5):
    """Shan's table 1."""
    luminance = rgb @ BT709
    radiance = _over_log_mean(luminance)
    c = 1 / solvers.activity(radiance, 1, betas, kappa=0.05, min_contrast=0)
    return from_codes(rgb, luminance, 255 * _stretched(_solve_windows(radiance, c, 0.1 / c**2, 1)), s)


def enhance(rgb):
    """Shan's section 5.1."""
    return windowed(rgb, betas=(0.4, 0.2, 0.05))


def expand(rgb):
    """Shan's eq. 10, from light where white is 1 to light where the peak is."""
    luminance = rgb @ BT709
    codes = from_light(np.ones_like(rgb), luminance)[..., 0]
    c = solvers.activity(codes, 1, (0.6, 0.2, 0.1), kappa=1, min_contrast=0)
    return rgb * (_stretched(_solve_windows(codes, c, 0.1, c**-2)) / luminance)[..., None]


def _phi(h, beta):
    """Liang's eq. 10 and 12, times the same of each coarser level that has 32 pixels a side."""
    padded = np.pad(h, 1, "edge")
    size = np.hypot(padded[1:-1, 2:] - padded[1:-1, :-2], padded[2:, 1:-1] - padded[:-2, 1:-1]) / 2
    alpha, size = 0.1 * size.mean(), np.hypot(size, 1e-4)
    phi = alpha / size * (size / alpha) ** beta
    if min(h.shape) < 64:
        return phi
    for _ in range(2):
        h = ndimage.convolve(h, solvers.BINOMIAL, mode="nearest")
    return phi * ndimage.map_coordinates(
        _phi(h[::2, ::2], beta), np.indices(h.shape) / 2, order=1, mode="nearest"
    )


def gradient(rgb, beta=0.85, s=0.5):
    """Liang's eq. 11 and 16 to 18, on the logarithm."""
    luminance = rgb @ BT709
    h = np.log(luminance)
    r = solvers.solve_poisson(solvers.divergence(h, _phi(h, beta)))
    return from_codes(rgb, luminance, 255 * _stretched(np.exp(r)), s)


def visibility(rgb):
    """Liang's eq. 24 to 30."""
    luminance = rgb @ BT709
    scaled = 0.36 * _over_log_mean(luminance)
    target = scaled / (1 + scaled) / np.max(scaled / (1 + scaled))
    neighbours = np.array([np.roll(luminance, -1, axis) for axis in (1, 0)])
    visible = np.abs(luminance - neighbours) > 0.01 * (luminance + neighbours) / 2
    return from_light(rgb, programme.solve(target, luminance, np.where(visible, 201 / 199, 1)))
