"""The self-check's job for the level-set operator's kernels."""

from collections.abc import Iterator

import numpy as np

from ...backend import Backend
from ...mapping import NITS
from ...signal import PQ, Decoding, Transfer
from .result import BLACK_LOG_NITS, SHAPE, Result


def results(backend: Backend) -> Iterator[Result]:
    kernels, workers, (height, width) = backend.kernels, backend.kernels.workers, SHAPE
    codes = np.zeros(SHAPE, np.uint16)
    codes[3:-2, 4:-5] = np.random.default_rng(2).integers(480, 520, (height - 5, width - 9))
    grey = Decoding(np.eye(3, 4) / 1023, Transfer(PQ), np.full(3, 1 / 3), 0.0)
    frame, area = backend.load((codes, codes, codes), grey), (6, 30, 8, 60)
    plane = kernels.point_samples.every_pixel(
        workers, frame, (width, height), BLACK_LOG_NITS, 0.5, area, None
    )
    profile = kernels.levelset.level_set_profile(workers, plane, 2, 0.25)
    yield Result("the level-set profile", kernels.multigrid.download(profile), 0.002)
    tables = np.array((NITS / 100, NITS / (NITS + 100)), np.float32)
    kernels.levelset.recompose(
        workers, plane, profile, tables, np.array((0.7, 0.9, 1.1, 1.4), np.float32), 1.2
    )
    yield Result("the recomposed detail", kernels.multigrid.download(plane), 0.002)
