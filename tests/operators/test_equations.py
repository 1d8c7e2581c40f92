"""Each curve and layer operator against a literal float64 version of its equations."""

from contextlib import closing
from functools import cache, partial

import numpy as np
import pytest
from scipy import ndimage

from tests.reference import curves, layers
from tests.support.data import SAMPLES, data_file
from tests.support.trials import map_clip, photograph, pq_planes
from tonestream.kernels.cpu import workers
from tonestream.kernels.cpu.methods import levelset
from tonestream.stream.colour.description import SRGB, Colour
from tonestream.stream.colour.matrices import TRANSFER_FUNCTIONS
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper, linear_light
from tonestream.stream.options import Look, Running
from tonestream.stream.stills.read import read_still

CURVE = TRANSFER_FUNCTIONS["srgb"]
LUMINANCE = np.array([0.2126, 0.7152, 0.0722])
NO_SLOPE_LIMIT = {"max_slope": 100}
level_set_profile = partial(levelset.level_set_profile, workers.Workers(1))
pictures = pytest.mark.parametrize("name", ["room.exr", "memorial.hdr"])


@cache
def light_of(name):
    """Scaled as the operators scale scene light, to a log mean of 30 nits."""
    path = SAMPLES / name if name == "room.exr" else data_file(f"stills/{name}")
    rgb = np.maximum(linear_light(read_still(path, flatten=True).frame), 0).astype(float)
    rgb = rgb[::2, ::2] if name == "room.exr" else rgb  # Quicker.
    rgb = np.maximum(rgb, 1e-4 * np.median(rgb))
    return rgb * 30 / curves.log_average(rgb @ LUMINANCE)


def nits_of(name):
    return light_of(name) @ LUMINANCE


def mapped(light, operator, **settings):
    """Unrounded 8-bit codes, for grey or RGB."""
    rgb = np.dstack([light] * 3) if light.ndim == 2 else light
    with FrameMapper(Look(operator, settings), Running(backend="cpu", threads=1), still=True) as mapper:
        codes = (
            255 * mapper(Frame.from_rgb(rgb.astype(np.float32), Colour("linear")), SRGB, 32).frame.to_rgb()
        )
    return codes[..., 1] if light.ndim == 2 else codes


def codes_of(light):
    return 255 * CURVE.to_signal(np.clip(light, 0, 1))


def assert_within(codes, found, expected):
    error = np.percentile(np.abs(found - expected), 99)
    assert error <= codes


@pictures
@pytest.mark.parametrize("operator", ["reinhard", "kimkautz", "barladian"])
def test_closed_form_curves(operator, name):
    nits = nits_of(name)
    assert_within(0.5, mapped(nits, operator), codes_of(getattr(curves, operator)(nits)))


@pictures
@pytest.mark.parametrize("ceiling", ["linear", "sensitivity", "none"])
def test_ward(name, ceiling):
    nits = nits_of(name)
    assert_within(0.5, mapped(nits, "ward", ceiling=ceiling), codes_of(curves.ward(nits, ceiling)))


def test_ward_scales_a_scene_that_fits_the_display_linearly():
    nits = np.geomspace(10, 90, 4000).reshape(40, 100)
    above_black = CURVE.to_light(mapped(nits, "ward") / 255) * 99 + 1
    assert np.ptp(np.log2(above_black / nits)) < 0.02


@pictures
@pytest.mark.parametrize("beta", [0, 0.5, 1])
def test_haleq(name, beta):
    nits = nits_of(name)
    assert_within(1, mapped(nits, "haleq", beta=beta, **NO_SLOPE_LIMIT), 255 * curves.haleq(nits, beta))


@pictures
def test_att(name):
    nits = nits_of(name)
    assert_within(1.5, mapped(nits, "att", **NO_SLOPE_LIMIT), 255 * curves.att_table(nits)(nits))


@pictures
def test_att_refinement_matches_the_sorted_definition(name):
    """With ω = 0 the curve is the refined histogram alone. The gap makes that differ from an even one."""
    nits = nits_of(name)
    nits = np.where(nits > np.median(nits), nits * 4, nits / 4)
    nits *= 30 / curves.log_average(nits)
    # Where pixels are sparse, two within a JND can lie in two cells; the default ω shows a fifth of this.
    assert_within(6, mapped(nits, "att", weight=0, **NO_SLOPE_LIMIT), 255 * curves.att_table(nits, 0)(nits))


def test_att_ratio_mode_is_equation_8():
    rgb, nits = light_of("room.exr"), nits_of("room.exr")
    # Its exponent is for codes that are a pure power of light, which sRGB's are not.
    grey = CURVE.to_light(curves.att_table(nits)(nits))[..., None]
    expected = codes_of((rgb / nits[..., None]) ** (0.67 * 2.4) * grey)
    found = mapped(rgb, "att", ratio_power=0.67 * 2.4, **NO_SLOPE_LIMIT)
    # Colours near the edge of the gamut are compressed afterwards.
    inside = (expected.max(axis=2) < 200) & (expected.min(axis=2) > 0.6 * expected.max(axis=2))
    assert inside.mean() > 0.1
    assert_within(1, found[inside], expected[inside])


def test_att_channel_mode_looks_up_each_channel():
    rgb = light_of("room.exr")
    expected = 255 * curves.att_table(nits_of("room.exr"))(rgb)
    inside = (expected.max(axis=2) < 220) & (expected.min(axis=2) > 0.6 * expected.max(axis=2))
    assert inside.mean() > 0.1
    assert_within(1, mapped(rgb, "att", colour="channel", **NO_SLOPE_LIMIT)[inside], expected[inside])


@pictures
def test_alha_is_within_two_codes_of_the_25_block_sum(name):
    nits = nits_of(name)
    assert_within(2, mapped(nits, "alha"), 255 * layers.alha(nits))


@pictures
@pytest.mark.parametrize(
    "settings", [{}, {"detail": 1.3, "radius_percent": 3, "edge_stops": 1.33, "base_stops": 5}]
)
def test_bilateral_is_within_two_codes_of_the_full_sum(name, settings):
    nits = nits_of(name)
    pixels = np.random.default_rng(0).integers(nits.shape, size=(1000, 2))
    expected = codes_of(layers.bilateral(nits, pixels, **settings))
    assert_within(2, mapped(nits, "bilateral", **settings)[tuple(pixels.T)], expected)


@pictures
def test_levelset(name):
    nits = nits_of(name)[-250:, 100:400]
    nits = nits * 30 / curves.log_average(nits)
    assert_within(0.5, mapped(nits, "levelset"), codes_of(layers.levelset(nits)))


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 3), (37, 53)])
def test_level_set_flow_at_any_size(shape):
    plane = np.random.default_rng(0).normal(0, 0.3, shape).astype(np.float32)
    assert level_set_profile(plane, 3, 0.25) == pytest.approx(
        layers.level_set_profile(plane.astype(float), 3), abs=1e-4
    )


@pytest.mark.parametrize("steps", [0, 1, 40])
def test_level_set_flow_in_bands_that_are_thinner_than_its_reach(monkeypatch, steps):
    monkeypatch.setattr(workers, "MIN_BAND_PIXELS", 1)
    plane = np.random.default_rng(0).normal(0, 0.3, (37, 53)).astype(np.float32)
    with closing(workers.Workers(7)) as seven:
        found = levelset.level_set_profile(seven, plane, steps, 0.25)
    assert np.array_equal(found, level_set_profile(plane, steps, 0.25) if steps else plane)


def test_level_set_flow_is_stable_removes_grain_and_keeps_edges():
    square = np.pad(np.full((20, 20), 6.0), 20)
    plane = (square + np.random.default_rng(0).normal(0, 0.1, square.shape)).astype(np.float32)
    assert (level_set_profile(plane, 10, 0.5) - square).std() < 0.04
    settled = level_set_profile(plane, 100, 0.5)
    assert plane.min() <= settled.min() <= settled.max() <= plane.max()
    assert np.abs(settled - square).max() < 1


def test_alha_treats_a_sky_as_uniform_and_a_texture_as_not():
    rng = np.random.default_rng(0)
    stops = np.linspace(-6, 6, 480) + np.zeros((360, 1))  # A ramp gives the picture its range.
    stops[:120] = np.linspace(2, 3, 480) + rng.normal(0, 0.02, (120, 480))
    stops[120:240] = rng.normal(0, 0.25, (120, 480))
    enhanced, plain = (mapped(2**stops, "alha", beta=beta) for beta in (0.6, 0))
    sky, texture = (
        np.diff(enhanced[rows], axis=0).std() / np.diff(plain[rows], axis=0).std()
        for rows in (np.s_[:80], np.s_[160:200])
    )
    assert sky < 1.1
    assert texture > 2


def test_alha_adds_little_to_the_grain_of_a_real_sky():
    nits, sky = nits_of("GoldenGate.exr"), np.s_[20:140, 300:900]
    shown, scene = (
        np.abs(np.diff(np.log(light[sky]))).mean() for light in (mapped(nits, "alha") ** 2.4, nits)
    )
    assert shown < 1.5 * scene


@pytest.mark.parametrize("operator", ["att", "haleq", "alha"])
def test_a_picture_that_is_mostly_sky_does_not_show_its_noise(operator):
    stops = np.random.default_rng(0).normal(0, 0.02, (200, 300))
    stops[180:] = np.linspace(-8, 2, 300)
    assert mapped(2**stops, operator)[:170].std() < 3


@pytest.mark.parametrize("operator", ["alha", "bilateral", "levelset"])
def test_no_halo_beside_a_window(operator):
    nits = np.full((300, 400), 1.0)
    nits[100:205, 150:257] = 100
    found = mapped(nits, operator)
    from_edge_px = ndimage.distance_transform_edt(nits > 1) + ndimage.distance_transform_edt(nits == 1)
    for side in (nits == 1, nits > 1):
        assert np.ptp(found[side & (from_edge_px > 2)]) < 3


def test_alha_does_not_shimmer_in_a_pan():
    luma, *chroma = pq_planes(photograph(SAMPLES / "room.exr", 480, 180))
    clip = [(luma[:, x : x + 320], *(c[:, x // 2 : x // 2 + 160] for c in chroma)) for x in range(0, 96, 8)]

    def shimmer(**options):
        frames = map_clip(clip, "alha", **options)[0].astype(float)
        return np.abs(frames[5:, :, :-8] - frames[4:-1, :, 8:]).mean()

    assert shimmer() < 0.6 * shimmer(temporal=False)


def _lamp_in_a_housing():
    radius = np.hypot(*np.ogrid[-100:100, -100:100])
    return 30 + ndimage.gaussian_filter(1e5 * (radius < 6) + 3000.0 * (radius < 20), 0.8)


def test_levelset_draws_no_ring_round_a_lamp():
    inward = mapped(_lamp_in_a_housing(), "levelset")[100, 83:101]  # From just inside the housing.
    assert (np.maximum.accumulate(inward) - inward).max() < 3
    assert inward[-1] > 252


def test_levelset_keeps_the_texture_of_a_highlight_that_barladian_flattens():
    nits = _lamp_in_a_housing() * np.exp2(np.random.default_rng(0).normal(0, 0.05, (200, 200)))
    refined, plain = (mapped(nits, name)[92:108, 84:90].std() for name in ("levelset", "barladian"))
    assert refined > 3 * plain


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_a_manual_tau_is_in_the_files_units(scale):
    nits, tau = nits_of("room.exr"), 50.0
    low, high = curves.extremes(nits)
    expected = (
        255 * np.log((np.clip(nits, low, high) + tau) / (low + tau)) / np.log((high + tau) / (low + tau))
    )
    assert_within(1, mapped(nits * scale, "haleq", tau=tau * scale, beta=0, **NO_SLOPE_LIMIT), expected)
    assert (
        mapped(nits * scale, "alha", tau=tau * scale).mean()
        < mapped(nits * scale, "alha", tau=scale).mean() - 10
    )
