"""The detail that is enlarged ahead of the mapping, against float64 and for every kind of source."""

from dataclasses import replace

import numpy as np
import pytest

from tests.kernels.test_frame import SOURCES
from tests.reference.detail import enlarged
from tonestream.kernels.cpu.backend import CpuBackend
from tonestream.kernels.cpu.frame import detailing
from tonestream.kernels.cpu.frame.levels import detail_levels
from tonestream.kernels.mapping import LOG_NITS, NITS, Mapping, Rendering, Table
from tonestream.stream.colour.description import BT2020, SDR_VIDEO, SRGB
from tonestream.stream.colour.matrices import decoding_for, encoding_for, for_padded_codes

PQ_RGB = replace(SRGB, transfer="pq", primaries=BT2020)
KINDS = {
    **{name: SOURCES[name] for name in ("pq", "pq centred full P3", "hlg 4:2:2", "float", "dolby")},
    "pq rgb": (PQ_RGB, 16, (1, 1)),
    "pq floats": (PQ_RGB, 32, (1, 1)),
}
SHAPES = [(1, 1), (3, 70), (37, 93), (45, 1301), (50, 3210)]
PLAIN = Rendering(Mapping(Table(NITS / (NITS + 200))), Table(NITS / (NITS + 200)))
DETAILED = replace(PLAIN, detail=Table(np.interp(LOG_NITS, (4, 8), (0, 0.6))))


def textured(kind, shape):
    """Grain on a slope with a strong edge, and the planes' decoding."""
    (colour, bit_depth, divisors), rng = KINDS[kind], np.random.default_rng(0)
    y, x = np.indices(shape) / max(shape[1] / 400, 1)
    planes = 0.55 + 0.1 * np.sin(x / 40 + y / 9) - 0.3 * (x % 90 > 70) + rng.normal(0, 0.01, (3, *shape))
    planes = np.exp2(14 * planes - 7) if kind == "float" else planes
    if colour.matrix != "rgb":
        planes = [planes[0], *(0.49 + plane[:: divisors[0], :: divisors[1]] / 50 for plane in planes[1:])]
    scale, dtype = (1, np.float32) if bit_depth == 32 else (2**bit_depth, np.uint16)
    return tuple((plane * scale).astype(dtype) for plane in planes), decoding_for(colour, bit_depth)


def mapped(backend, planes, decoding, rendering, dtype=np.float32):
    """The luma of 4:2:0 video, in 8-bit codes."""
    height, width = planes[0].shape
    output = np.zeros((height, width), dtype), *np.zeros((2, (height + 1) // 2, (width + 1) // 2), dtype)
    backend.load(planes, decoding).apply(
        rendering, encoding_for(BT2020, SDR_VIDEO, 8, 1.0, True, 203.0), output
    )
    return output[0].astype(float)


def assert_follows_the_formula(backend, kind, shape):
    planes, decoding = textured(kind, shape)
    levels = detail_levels(decoding, False)
    changed = [enlarged(plane, levels, DETAILED.detail) for plane in planes[: levels.plane_count]]
    expected = mapped(
        backend, (*changed, *(plane.astype(np.float32) for plane in planes[len(changed) :])), decoding, PLAIN
    )
    found = mapped(backend, planes, decoding, DETAILED)
    assert np.abs(found - mapped(CpuBackend(1), planes, decoding, DETAILED)).max() < 1
    assert np.abs(found - expected).max() < 0.05
    if shape != (1, 1):
        assert np.abs(expected - mapped(CpuBackend(1), planes, decoding, PLAIN)).mean() > 0.2


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_source_follows_the_formula(kind, shape):
    assert_follows_the_formula(CpuBackend(1), kind, shape)


@pytest.mark.parametrize(
    ("kind", "levels_per_stop"), [("pq", 64), ("hlg 4:2:2", 100), ("pq rgb", 4770), ("float", 1)]
)
def test_a_stop_is_found_in_each_sources_own_levels(kind, levels_per_stop):
    levels = detail_levels(decoding_for(*KINDS[kind][:2]), False)
    assert levels.per_stop == pytest.approx(levels_per_stop, rel=0.03)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("kind", ["pq", "pq rgb"])
def test_strips_and_threads_change_nothing(monkeypatch, kind, dtype):
    planes, decoding = textured(kind, (501, 1210))
    whole = mapped(CpuBackend(1), planes, decoding, DETAILED, dtype)
    assert np.array_equal(mapped(CpuBackend(5), planes, decoding, DETAILED, dtype), whole)
    monkeypatch.setattr(detailing, "_STRIP_SAMPLES", 7000)
    assert np.array_equal(mapped(CpuBackend(1), planes, decoding, DETAILED, dtype), whole)


@pytest.mark.parametrize("shape", [(37, 93), (45, 1301), (70, 3210), (300, 16_384)])
@pytest.mark.parametrize("kind", ["pq", "pq centred full P3", "hlg 4:2:2"])
def test_the_table_gets_the_detail_of_the_exact_kernel(kind, shape):
    planes, decoding = textured(kind, shape if kind == "pq" else (min(shape[0], 70), shape[1]))
    table, exact = (
        mapped(CpuBackend(1), planes, decoding, DETAILED, dtype) for dtype in (np.uint8, np.float32)
    )
    assert np.percentile(np.abs(table - exact.round()), 99.9) <= 1
    assert abs((table - exact).mean()) < 0.15


def test_padding_below_the_codes_changes_nothing():
    planes, decoding = textured("pq", (37, 93))
    padded = mapped(
        CpuBackend(1), tuple(plane << 6 for plane in planes), for_padded_codes(decoding, 6), DETAILED
    )
    assert np.array_equal(padded, mapped(CpuBackend(1), planes, decoding, DETAILED))


def test_floats_that_are_no_light_spoil_nothing():
    for kind in ("float", "pq floats"):
        planes, decoding = textured(kind, (37, 93))
        clean = mapped(CpuBackend(1), planes, decoding, DETAILED)
        planes[1][0, :4] = np.nan, np.inf, -1, 1e30
        found = mapped(CpuBackend(1), planes, decoding, DETAILED)
        assert np.isfinite(found).all()
        assert np.array_equal(found[12:], clean[12:])
