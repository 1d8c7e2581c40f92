"""The self-check's job for the histogram operators' kernels."""

from collections.abc import Iterator

import numpy as np

from ...backend import Backend
from ...mapping import LOG_NITS
from ...thresholds import JND_COUNT, JND_COUNT_32
from ..histograms import LEAST_SENT_SAMPLES
from .result import BLACK_LOG_NITS, SHAPE, Result


def results(backend: Backend) -> Iterator[Result]:
    kernels, rng = backend.kernels, np.random.default_rng(1)
    # Clear of the histogram's edges, where rounding could move a sample.
    samples = ((np.round(rng.normal(4, 3, (3 * SHAPE[0], SHAPE[1])) * 64) + 0.5) / 64).astype(np.float32)
    low, high = np.interp((-2, 11), LOG_NITS, JND_COUNT).tolist()
    many = np.resize(samples, (1, LEAST_SENT_SAMPLES))
    curve = kernels.att.att_curve(many, BLACK_LOG_NITS, JND_COUNT_32, low, high, 80, 0.8)
    yield Result("ATT's curve", curve, 0.003)

    compact = np.clip((LOG_NITS + 4) / 16, 0, 1).astype(np.float32)
    settings = (0.6, 17.0, 4.0, 0.1, 1.2, 1.6)
    grid = kernels.alha.block_grid(kernels.workers, samples, BLACK_LOG_NITS, compact, (4, 6), settings)
    yield Result("ALHA's grid", kernels.multigrid.download(grid), 0.003)
    steadied = kernels.grids.follow_grid(grid, grid, 1.3, -0.6, 0.2)
    yield Result("a steadied grid", kernels.multigrid.download(steadied), 0.003)
