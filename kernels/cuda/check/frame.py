"""The self-check's job for the frame kernels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...backend import Backend
from ...mapping import NITS, Field, Grid, Lattice, Mapping, Rendering, Table
from ...planes import Layout, Planes
from ...signal import BT1886, CAMERA_LOG, PQ, PQ_PEAK_NITS, Decoding, Encoding, LogCurve, Transfer
from .result import BLACK_LOG_NITS, SHAPE, Result

_WEIGHTS = np.array([0.26, 0.68, 0.06])
_MIXING = np.array([[1, 0, 0.3, -140], [1, -0.1, -0.1, 90], [1, 0.4, 0, -180]])
_TO_CODES = np.array([[50, 150, 19, 16], [-25, -87, 112, 128], [112, -102, -10, 128]])

# Wider than a warp's pixels, so that a seam counts.
LAYOUT = Layout(SHAPE[1] + 56, SHAPE[0], 2, (1, 1))
DECODING = Decoding(_MIXING / 1023, Transfer(PQ), _WEIGHTS, 0.0)
LIGHT = Table(NITS / (NITS + 50))
ENCODING = Encoding(
    1.5 * np.eye(3) - 0.5 * _WEIGHTS, _WEIGHTS, BT1886, _TO_CODES, 255, gamut_knees=(0.9, 0.8)
)


def made_up(layout: Layout) -> Planes:
    rng = np.random.default_rng(0)
    stored = [rng.integers(200, 700, shape).astype(layout.dtype) for shape in layout.stored_shapes]
    return layout.planes_of(stored)


def results(backend: Backend) -> Iterator[Result]:
    rng, planes = np.random.default_rng(0), made_up(LAYOUT)
    log = Transfer(CAMERA_LOG, log_curve=LogCurve(0.05, 0.3, 0.3, 0.2, 0.0, 10.0, -6.0, 0.0375))
    frame = backend.load(planes, replace(DECODING, transfer=log))
    yield Result("camera log's luminance", frame.log_luminance(5, True, -20.0), 0.01)
    frame = backend.load(planes, DECODING)
    yield Result("mean luminance", frame.log_luminance(2, True, -20.0), 0.01)
    yield Result("sampled luminance", frame.log_luminance_at(3, (2, 0), BLACK_LOG_NITS), 0.01)
    samples = backend.kernels.point_samples.point_samples(frame, 2, BLACK_LOG_NITS, 0.5, (1, 18, 2, 37))
    yield Result("point samples", backend.kernels.multigrid.download(samples), 0.01)

    lattice, (offset, gain) = Lattice.of_blocks(16), rng.normal(0, 0.1, (2, 3, 5))
    mapping = Mapping(
        LIGHT, field=Field(lattice, offset, gain), grid=Grid(lattice, rng.random((3, 5, 4)), 0, 9)
    )
    output = made_up(LAYOUT._replace(sample_bytes=1))
    frame.apply(Rendering(mapping, LIGHT), ENCODING, output)
    yield Result("the mapped frame", np.concatenate(output, axis=None), 1)

    grain = (planes[0] // 16 + 500, *planes[1:])  # Strong edges would get no detail.
    output = made_up(LAYOUT._replace(sample_bytes=1))
    frame = backend.load(grain, replace(DECODING, code_bits=10))
    frame.apply(Rendering(Mapping(LIGHT), LIGHT, detail=LIGHT), ENCODING, output)
    yield Result("the detailed frame", output[0], 1)

    to_codes = np.linalg.inv(np.vstack((DECODING.to_signal, (0, 0, 0, 1))))[:3]
    hdr = Encoding(np.eye(3), _WEIGHTS, Transfer(PQ), to_codes, 1023, restores_chroma=True)
    kept, output = Table(np.minimum(NITS / PQ_PEAK_NITS, 1)), made_up(LAYOUT)
    frame.apply(Rendering(Mapping(kept), kept), hdr, output)
    yield Result("the restored chroma", np.concatenate(output[1:], axis=None), 1)
