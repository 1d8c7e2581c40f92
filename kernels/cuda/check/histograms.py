"""The self-check's job for the histogram operators' kernels."""

from collections.abc import Iterator

import numpy as np

from ...backend import Backend
from ...mapping import LOG_NITS
from ...thresholds import JND_COUNT, JND_COUNT_32
from .result import BLACK_LOG_NITS, SHAPE, Result


def results(backend: Backend) -> Iterator[Result]:
    kernels, rng = backend.kernels, np.random.default_rng(1)
    # Clear of the histogram's edges, where rounding could move a sample.
    samples = ((np.round(rng.normal(4, 3, (3 * SHAPE[0], SHAPE[1])) * 64) + 0.5) / 64).astype(np.float32)
    yield Result("the histogram", kernels.statistics.log_histogram(samples, BLACK_LOG_NITS, 0.25), 0)
    low, high = np.interp((-2, 11), LOG_NITS, JND_COUNT).tolist()
    yield Result(
        "ATT's curve",
        kernels.att.att_curve(samples, BLACK_LOG_NITS, JND_COUNT_32, low, high, 80, 0.8),
        0.003,
    )

    compact = np.clip((LOG_NITS + 4) / 16, 0, 1).astype(np.float32)
    blocks = kernels.alha.block_curves(
        kernels.workers, samples, BLACK_LOG_NITS, compact, (4, 6, 64), (0.6, 17.0, 4.0)
    )
    grid = kernels.alha.blend_curves(kernels.workers, *blocks, (1.6, 1.2), 0.1, 3)
    yield Result(
        "ALHA's grid",
        kernels.multigrid.download(grid),
        0.003,
    )
