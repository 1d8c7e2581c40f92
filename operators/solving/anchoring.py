"""Keeps a logo or a hot pixel from moving a solution that is found over the whole frame."""

import numpy as np

from ...kernels.kernel_table import KernelTable
from ...kernels.mapping import LOG_MIN, LOG_NITS
from ...kernels.solvers.convergence import sample_slices
from ...kernels.solvers.steps import DeviceArray
from ..adaptation.highlights import Squeeze
from ..adaptation.histogram import Histogram

_BIN_STOPS, _BINS = 0.5, 40
_MAX_WEIGHT = 2.0
_LEVELS_PER_STOP = 1024
_STROKES_ALONG = 36  # A stroke is thinner than this share of the longer side.
_END_SHARE = 0.02  # A caption or a logo could hide all that is darker, or all that is brighter.
# Taking out all of the tilt would also take the method's own evening of a bright side and a dark one.
_TILT_SHARE = 0.6


def _plainness(squeeze: Squeeze, log_nits: np.ndarray) -> np.ndarray:
    """0 for a highlight, and 1 from a stop below. Never quite 0, so that some samples always count."""
    return np.asarray(np.clip(squeeze.least_highlight - log_nits, 1e-3, 1))


def tilt(kernels: KernelTable, squeeze: Squeeze, x: DeviceArray, log_nits: np.ndarray) -> DeviceArray:
    """What to take from x of its slope across the frame, where luminance does not explain that.

    A patch that hides an edge tips the whole solution.
    """
    upload, download = kernels.multigrid.upload, kernels.multigrid.download
    rows, columns = samples = sample_slices(x.shape)
    down, across = (np.cos(np.linspace(0, np.pi, side, dtype=np.float32)) for side in x.shape)
    sampled_nits = log_nits[samples]
    stops, terms = sampled_nits - sampled_nits.mean(), np.ones((6, *sampled_nits.shape))
    terms[0], terms[1], terms[3], terms[4] = down[rows, None], across[columns], stops, stops**2
    terms[5] = download(x[samples])
    sums = (terms[:5] * _plainness(squeeze, sampled_nits)).reshape(5, -1) @ terms.reshape(6, -1).T
    fitted = np.linalg.lstsq(sums[:, :5], sums[:, 5])[0].astype(np.float32)
    return _TILT_SHARE * (upload(fitted[0] * down)[:, None] + upload(fitted[1] * across))


def ranked_like(histogram: Histogram, squeeze: Squeeze, x: np.ndarray, log_nits: np.ndarray) -> np.ndarray:
    """Sorted samples of x, drawn so that their luminances have that histogram, less its highlights."""
    x, log_nits = x.ravel(), log_nits.ravel()
    tops = squeeze.least_highlight - _BIN_STOPS * np.arange(_BINS)[::-1]
    bins = np.ceil((log_nits - tops[0]) / _BIN_STOPS).clip(0, _BINS - 1).astype(int)
    plain = np.bincount(bins[log_nits <= tops[-1]], minlength=_BINS)
    wanted = len(x) * np.diff(np.interp(tops, LOG_NITS, histogram.cumulative), prepend=0)
    weights = np.clip(wanted / np.maximum(plain, 1), 1e-3, _MAX_WEIGHT)[bins] * _plainness(squeeze, log_nits)
    order = np.argsort(x)
    below = np.cumsum(weights[order])
    shares = np.clip((np.arange(len(x)) + 0.5) / len(x), _END_SHARE, 1 - _END_SHARE)
    return np.interp(shares * below[-1], below, x[order]).astype(np.float32)


def without_hot_pixels(log_nits: np.ndarray, highest: float) -> np.ndarray:
    """No pixel above `highest` stays brighter than all four of its neighbours. They are put back by their lines."""
    rows, columns = hot = np.unravel_index(np.flatnonzero(log_nits > highest), log_nits.shape)
    plane = np.pad(log_nits, 1, "reflect")
    neighbours = [plane[rows + y, columns + x] for y, x in ((0, 1), (1, 0), (1, 2), (2, 1))]
    plane[1:-1, 1:-1][hot] = np.minimum(log_nits[hot], np.max(neighbours, axis=0))
    return plane[1:-1, 1:-1]


def without_thin_highlights(kernels: KernelTable, squeeze: Squeeze, log_nits: np.ndarray) -> np.ndarray:
    """Captions would cut through the edges that the solution is built on. They are put back by their lines."""
    levels = ((log_nits - np.float32(LOG_MIN)) * np.float32(_LEVELS_PER_STOP)).astype(np.uint16)
    floor = kernels.envelope.envelope(levels, max(log_nits.shape) // _STROKES_ALONG | 1, False)
    lowest = np.float32(squeeze.least_highlight + 0.5)
    return kernels.fields.lowered_highlights(
        np.ascontiguousarray(log_nits), levels - floor, 1 / _LEVELS_PER_STOP, lowest
    )
