"""The self-check's job for the histogram operators' kernels."""

from collections.abc import Iterator

import numpy as np

from ...backend import Backend
from ...cpu.adaptation.statistics import log_histogram
from ...cpu.methods import alha, att
from ...cpu.solvers.multigrid import download
from ...mapping import LOG_NITS
from .result import BLACK_LOG_NITS, SHAPE, Result


def results(backend: Backend) -> Iterator[Result]:
    choose, rng = backend.choose, np.random.default_rng(1)
    # Clear of the histogram's edges, where rounding could move a sample.
    samples = ((np.round(rng.normal(4, 3, (3 * SHAPE[0], SHAPE[1])) * 64) + 0.5) / 64).astype(np.float32)
    yield Result("the histogram", choose(log_histogram)(samples, BLACK_LOG_NITS, 0.25), 0)
    low, high = np.interp((-2, 11), LOG_NITS, att.JND_COUNT).tolist()
    yield Result(
        "ATT's curve",
        choose(att.att_curve)(samples, BLACK_LOG_NITS, att.JND_COUNT_32, low, high, 80, 0.8),
        0.003,
    )

    compact = np.clip((LOG_NITS + 4) / 16, 0, 1).astype(np.float32)
    counts = choose(alha.block_histograms)(samples, BLACK_LOG_NITS, compact, 4, 6, 512)
    curves, means = choose(alha.block_curves)(counts, 0.6, 17.0, 4.0, 64)
    yield Result(
        "ALHA's grid", choose(download)(choose(alha.blend_curves)(curves, means, 1.6, 1.2, 0.1, 3)), 0.003
    )
