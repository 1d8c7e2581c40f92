"""The fused CPU kernels against float64, on odd sizes and extreme codes."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from tests.reference import frame as reference
from tests.support.photos.camera_files import ORACLE_NAMES, scene_light
from tonestream.kernels.cpu.backend import CpuBackend
from tonestream.kernels.cpu.workers import Workers
from tonestream.kernels.mapping import NITS, Field, Grid, Lattice, Mapping, Rendering, Table
from tonestream.kernels.signal import BT1886, PIECE_COLUMNS
from tonestream.stream.colour.description import (
    BT2020,
    CAMERA_PRIMARIES,
    DISPLAY_LIGHT,
    HDR10,
    HLG,
    P3,
    SDR_VIDEO,
    SRGB,
    Colour,
    DolbyReshaping,
)
from tonestream.stream.colour.matrices import decoding_for, encoding_for

CURVE = Table(BT1886.to_signal(NITS / (NITS + 100)))
GUARD = 77
NO_DITHER = np.full((8, 8), 0.5, np.float32)


def _dolby():
    pieces = np.zeros((4, PIECE_COLUMNS))
    pieces[0, :6], pieces[1, :6] = (0, -1, 0, 0.01, 0.9, 0.2), (0, 0.4502, 0, 0.1, 0.7, 0.1)
    pieces[2:, :4] = (1, -1, 1, 0.3), (2, -1, 1, 0.35)
    pieces[2:, 4:] = np.random.default_rng(0).uniform(-0.05, 0.1, (2, PIECE_COLUMNS - 4))
    plain = decoding_for(replace(HDR10, matrix="ictcp", full_range=True), 32)
    return replace(HDR10, dolby=DolbyReshaping(pieces, plain.to_signal, plain.lms_to_rgb))


# Colour, bit depth, and the divisors of the chroma planes' height and width.
SOURCES = {
    "pq": (HDR10, 10, (2, 2)),
    "pq top-left": (replace(HDR10, chroma_siting=(0.0, 0.0)), 10, (2, 2)),
    "pq centred full P3": (Colour("pq", P3, "chroma-derived", True, None, (0.5, 0.5)), 12, (2, 2)),
    "pq ictcp": (replace(HDR10, matrix="ictcp"), 10, (1, 1)),
    "pq constant luminance": (replace(HDR10, matrix="bt2020c"), 10, (2, 2)),
    "sdr constant luminance": (Colour("bt709", P3, "chroma-derived-c"), 8, (2, 2)),
    "hlg 4:2:2": (HLG, 10, (1, 2)),
    "apple log 4:2:2": (replace(HDR10, transfer="apple-log"), 10, (1, 2)),
    "canon log full": (Colour("c-log2", CAMERA_PRIMARIES["cinema-gamut"], "bt709"), 10, (2, 2)),
    "sdr": (SDR_VIDEO, 8, (2, 2)),
    "srgb": (SRGB, 16, (1, 1)),
    "float": (Colour(primaries=BT2020, nits_per_unit=100.0), 32, (1, 1)),
    "dolby": (_dolby(), 10, (2, 2)),
}


def random_planes(shape, bit_depth, divisors, seed=0):
    """Half the samples are any code at all, a tenth are at the very ends, and the rest are near grey."""
    rng = np.random.default_rng(seed)
    planes = []
    for index in range(3):
        size = (
            shape if index == 0 else tuple(-(-side // by) for side, by in zip(shape, divisors, strict=True))
        )
        values, kind = rng.random(size), rng.random(size)
        values = np.where(
            kind < 0.1, values.round(), np.where((kind > 0.6) & (index > 0), 0.45 + values / 10, values)
        )
        if bit_depth == 32:
            planes.append(np.where(values == 0, 0, 10 ** (6 * values - 4)).astype(np.float32))
        else:
            planes.append(
                (values * (2**bit_depth - 1)).round().astype(np.uint8 if bit_depth == 8 else np.uint16)
            )
    return tuple(planes)


def applied(planes, decoding, rendering, encoding, dtype, divisors, threads=1):
    """The output planes, after checking that nothing around them was written."""
    height, width = planes[0].shape
    shapes = [(height, width), *[(-(-height // divisors[0]), -(-width // divisors[1]))] * 2]
    padded = [np.full((rows + 2, columns + 80), GUARD, dtype) for rows, columns in shapes]
    output = tuple(plane[1:-1, 40:-40] for plane in padded)
    CpuBackend(threads).load(planes, decoding).apply(rendering, encoding, output)
    result = [plane.copy() for plane in output]
    for inside, whole in zip(output, padded, strict=True):
        inside[...] = GUARD
        assert (whole == GUARD).all()
    return result


def worst_error(source, shape, mapping, target=SDR_VIDEO, divisors=(2, 2), **gamut):
    colour, bit_depth, source_divisors = SOURCES[source]
    planes, decoding = random_planes(shape, bit_depth, source_divisors), decoding_for(colour, bit_depth)
    rendering = Rendering(
        mapping, replace(mapping.tone, values=BT1886.to_light(mapping.tone.values)), 0.3, -10
    )
    encoding = encoding_for(colour.primaries, target, 8, 1.1, True, 1000.0, **gamut)
    light = reference.tone(*reference.decode(planes, decoding), rendering)
    found = applied(planes, decoding, rendering, encoding, np.float32, divisors)  # Floats are not dithered.
    expected = reference.encode(light, encoding, found[1].shape)
    return max(np.abs(a - b).max() for a, b in zip(found, expected, strict=True))


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (7, 33), (5, 1025), (5, 2049), (3, 2113)])
def test_every_source_is_within_a_code(source, shape):
    assert worst_error(source, shape, Mapping(CURVE)) < 1


@pytest.mark.parametrize(
    ("target", "divisors"),
    [
        (SDR_VIDEO, (1, 2)),
        (SDR_VIDEO, (1, 1)),
        (SRGB, (1, 1)),
        (HDR10, (2, 2)),
        (HLG, (2, 2)),
        (DISPLAY_LIGHT, (1, 1)),
    ],
)
def test_every_target_is_within_a_code(target, divisors):
    allowed = (
        1.25 if target is DISPLAY_LIGHT else 1
    )  # Its white is 1,256 here, so that is a quarter of a code.
    assert worst_error("pq", (9, 2095), Mapping(CURVE), target, divisors) < allowed


def _mappings():
    rng = np.random.default_rng(2)
    field = Field(Lattice.of_blocks(4), rng.normal(0, 0.5, (6, 524)), rng.normal(0, 0.05, (6, 524)))
    grid = Grid(Lattice(37.5, 9.0, 12.0, -3.0), rng.normal(0, 0.5, (3, 56, 7)), -4, 11)
    return {
        "per channel": Mapping(CURVE, per_channel=True),
        "chroma power": Mapping(CURVE, chroma_power=1.6),
        "guide": Mapping(Table(np.linspace(0, 1, 9) ** 1.5, 0, 0.9), guide=CURVE, slope=0.9),
        "field": Mapping(CURVE, slope=0.8, field=field),
        "full-size field": Mapping(
            CURVE, slope=0, field=Field(Lattice.of_blocks(1), rng.normal(5, 2, (21, 2095)))
        ),
        "grid": Mapping(CURVE, grid=grid),
        "one node": Mapping(CURVE, grid=replace(grid, values=grid.values[:1, :1, :2])),
        "field and grid": Mapping(CURVE, field=field, grid=grid),
    }


@pytest.mark.parametrize("name", _mappings())
def test_every_kind_of_mapping_is_within_a_code(name):
    assert worst_error("pq", (21, 2095), _mappings()[name]) < 1


def _plain_rendering():
    return Rendering(Mapping(CURVE), Table(BT1886.to_light(CURVE.values)))


@pytest.mark.parametrize(("bit_depth", "dtype"), [(8, np.uint8), (10, np.uint16)])
def test_integer_output_is_the_float_output_rounded(without_table, bit_depth, dtype):
    planes, decoding = random_planes((9, 77), 10, (2, 2)), decoding_for(HDR10, 10)
    encoding = replace(encoding_for(BT2020, SDR_VIDEO, bit_depth, 1.0, True, 203.0), dither=NO_DITHER)
    exact, codes = (
        applied(planes, decoding, _plain_rendering(), encoding, t, (2, 2)) for t in (np.float32, dtype)
    )
    assert max(np.abs(a - b).max() for a, b in zip(exact, codes, strict=True)) <= 0.501


@pytest.mark.parametrize("target", [SDR_VIDEO, replace(SDR_VIDEO, full_range=True), SRGB])
@pytest.mark.parametrize("source", ["pq centred full P3", "hlg 4:2:2", "sdr", "float"])
@pytest.mark.parametrize("width", [61, 64, 2048 + 62])
def test_eight_bit_codes_are_the_reference_rounded(without_table, source, target, width):
    colour, bit_depth, source_divisors = SOURCES[source]
    planes, decoding = (
        random_planes((5, width), bit_depth, source_divisors),
        decoding_for(colour, bit_depth),
    )
    encoding = replace(encoding_for(colour.primaries, target, 8, 1.0, True, 203.0), dither=NO_DITHER)
    divisors = (1, 1) if target is SRGB else (2, 2)
    found = applied(planes, decoding, _plain_rendering(), encoding, np.uint8, divisors)
    light = reference.tone(*reference.decode(planes, decoding), _plain_rendering())
    expected = reference.encode(light, encoding, found[1].shape)
    assert max(np.abs(a - b).max() for a, b in zip(found, expected, strict=True)) < 1


@pytest.mark.parametrize("way", ["clips_channels", "keeps_luminance", "burns_to_white"])
def test_every_way_into_the_gamut_is_within_a_code(way):
    assert worst_error("pq", (9, 2095), Mapping(CURVE), **{way: True}) < 1


def test_dither_keeps_the_mean_of_every_level_and_leaves_black_alone(without_table):
    luma = np.repeat(np.arange(64, 704, dtype=np.uint16), 8)[None].repeat(8, axis=0)
    planes = (luma, *np.full((2, 4, luma.shape[1] // 2), 512, np.uint16))
    arguments = (
        planes,
        decoding_for(HDR10, 10),
        _plain_rendering(),
        encoding_for(BT2020, SDR_VIDEO, 8, 1.0, True, 203.0),
    )
    exact, dithered = applied(*arguments, np.float32, (2, 2)), applied(*arguments, np.uint8, (2, 2))
    assert np.abs(dithered[0].reshape(8, -1, 8).mean(axis=(0, 2)) - exact[0][0, ::8]).max() < 0.05
    assert (dithered[0][:, :8] == 16).all()
    assert (dithered[1] == 128).all()
    assert (dithered[2] == 128).all()


def test_floats_that_are_not_light_are_cleaned():
    row = np.array([[np.nan, -np.nan, -1, -np.inf, -0.0, 1e-42, np.inf, 3e38]], np.float32)
    encoding = encoding_for(P3, SRGB, 8, 1.0, True, 203.0)
    result = applied(
        (row, row, row), decoding_for(Colour(), 32), _plain_rendering(), encoding, np.uint8, (1, 1)
    )
    assert [plane.tolist() for plane in result] == [[[0] * 6 + [255] * 2]] * 3


@pytest.mark.parametrize(
    ("step", "average"), [(1, False), (3, False), (8, False), (2, True), (5, True), (40, True)]
)
def test_reduced_log_luminance(step, average):
    planes, decoding = random_planes((27, 2085), 10, (2, 2)), decoding_for(HDR10, 10)
    exact = np.log2(reference.decode(planes, decoding)[1])
    found = CpuBackend(1).load(planes, decoding).log_luminance(step, average, -3.0)
    expected = np.empty_like(found)
    for row, column in np.ndindex(found.shape):
        block = exact[row * step :, column * step :][:step, :step]
        lit = block[block > -3]
        centre = block[min(step // 2, len(block) - 1), min(step // 2, block.shape[1] - 1)]
        expected[row, column] = (lit.mean() if lit.size else -3) if average else max(centre, -3)
    assert found.shape == (-(-27 // step), -(-2085 // step))
    assert np.percentile(np.abs(found - expected), 99.9) < 0.001


@pytest.mark.parametrize("transfer", ORACLE_NAMES)
def test_log_luminance_is_colour_sciences(transfer):
    signal = np.linspace(0, 1, 1024, dtype=np.float32)[None]
    nits = 203 * scene_light(signal.astype(float), transfer)
    found = CpuBackend(1).load((signal,) * 3, decoding_for(Colour(transfer), 32)).log_luminance(1, False, -20)
    np.testing.assert_allclose(2 ** found[nits > 0.01], nits[nits > 0.01], rtol=1e-3)


@pytest.mark.parametrize(
    ("mapping", "dtype"),
    [(Mapping(CURVE), np.uint8), (Mapping(CURVE), np.uint16), (_mappings()["grid"], np.uint8)],
    ids=["table", "exact", "local"],
)
def test_bands_and_concurrent_pipelines_change_nothing(monkeypatch, mapping, dtype):
    arguments = (
        random_planes((723, 1281), 10, (2, 2)),
        decoding_for(HDR10, 10),
        replace(_plain_rendering(), mapping=mapping),
        encoding_for(BT2020, SDR_VIDEO, 8 if dtype is np.uint8 else 10, 1.0, True, 203.0),
    )
    whole, tops, in_bands = applied(*arguments, dtype, (2, 2)), set(), Workers.in_bands

    def noting_bands(workers, work, *sizes):
        in_bands(workers, lambda top, bottom: tops.add(top) or work(top, bottom), *sizes)

    monkeypatch.setattr(Workers, "in_bands", noting_bands)
    with ThreadPoolExecutor(2) as pipelines:
        results = list(pipelines.map(lambda threads: applied(*arguments, dtype, (2, 2), threads), (7, 16)))
    assert len(tops) > 1
    assert [all(map(np.array_equal, whole, result)) for result in results] == [True, True]


@pytest.mark.parametrize("source", ["pq", "pq top-left", "pq centred full P3", "hlg 4:2:2", "sdr"])
@pytest.mark.parametrize(("step", "origin"), [(1, (0, 0)), (3, (2, 0)), (10, (0, 7)), (10, (9, 3))])
def test_log_luminance_on_any_lattice(source, step, origin):
    colour, bit_depth, divisors = SOURCES[source]
    frame = CpuBackend(1).load(
        random_planes((27, 2085), bit_depth, divisors), decoding_for(colour, bit_depth)
    )
    expected = frame.log_luminance(1, False, -3.0)[origin[1] :: step, origin[0] :: step]
    np.testing.assert_allclose(frame.log_luminance_at(step, origin, -3.0), expected, atol=0.001)
