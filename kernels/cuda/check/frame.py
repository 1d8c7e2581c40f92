"""The self-check's job for the frame kernels."""

from collections.abc import Iterator

import numpy as np

from ...backend import Backend
from ...cpu.methods.point_samples import point_samples
from ...cpu.solvers.multigrid import download
from ...mapping import NITS, Field, Grid, Lattice, Mapping, Rendering, Table
from ...signal import BT1886, CAMERA_LOG, PQ, Decoding, Encoding, LogCurve, Transfer
from .result import BLACK_LOG_NITS, SHAPE, Result

_WEIGHTS = np.array([0.26, 0.68, 0.06])


def results(backend: Backend) -> Iterator[Result]:
    rng, (height, width) = np.random.default_rng(0), SHAPE
    half = ((height + 1) // 2, (width + 1) // 2)
    first, second, third = (rng.integers(200, 700, shape, np.uint16) for shape in (SHAPE, half, half))
    mixing = np.array([[1, 0, 0.3, -140], [1, -0.1, -0.1, 90], [1, 0.4, 0, -180]])
    log = Transfer(CAMERA_LOG, log_curve=LogCurve(0.05, 0.3, 0.3, 0.2, 0.0, 10.0, -6.0, 0.0375))
    frame = backend.load((first, second, third), Decoding(mixing / 1023, log, _WEIGHTS, 0.0))
    yield Result("camera log's luminance", frame.log_luminance(2, True, -20.0), 0.01)
    frame = backend.load((first, second, third), Decoding(mixing / 1023, Transfer(PQ), _WEIGHTS, 0.0))
    yield Result("mean luminance", frame.log_luminance(2, True, -20.0), 0.01)
    yield Result("sampled luminance", frame.log_luminance_at(3, (2, 0), BLACK_LOG_NITS), 0.01)
    samples = backend.choose(point_samples)(frame, 2, BLACK_LOG_NITS, 0.5, (1, 18, 2, 37))
    yield Result("point samples", backend.choose(download)(samples), 0.01)

    light, lattice = Table(NITS / (NITS + 50)), Lattice.of_blocks(16)
    offset, gain = rng.normal(0, 0.1, (2, 3, 5))
    mapping = Mapping(
        light, field=Field(lattice, offset, gain), grid=Grid(lattice, rng.random((3, 5, 4)), 0, 9)
    )
    to_codes = np.array([[50, 150, 19, 16], [-25, -87, 112, 128], [112, -102, -10, 128]])
    encoding = Encoding(
        1.5 * np.eye(3) - 0.5 * _WEIGHTS, _WEIGHTS, BT1886, to_codes, 255, gamut_knees=(0.9, 0.8)
    )
    first, second, third = (np.zeros(shape, np.uint8) for shape in (SHAPE, half, half))
    frame.apply(Rendering(mapping, light), encoding, (first, second, third))
    yield Result("the mapped frame", np.concatenate([first, second, third], axis=None), 1)
