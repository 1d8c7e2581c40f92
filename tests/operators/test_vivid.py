"""The `vivid` operator: its kernels against plain versions, and what it promises of the picture."""

import numpy as np
import pytest
from scipy import ndimage

import tonestream
from tests.reference import vivid as reference
from tests.support.data import SAMPLES, data_file
from tests.support.picture_trials import scene_light, unevenness_on_circles
from tests.support.trials import map_clip, photograph, pq_planes
from tonestream.kernels.cpu.methods import vivid as loops
from tonestream.kernels.cpu.methods.envelope import envelope
from tonestream.kernels.mapping import LOG_NITS
from tonestream.scores.tmqi import LUMINANCE_WEIGHTS, tmqi
from tonestream.stream.colour.description import HDR10
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper, linear_light
from tonestream.stream.options import Look
from tonestream.stream.stills.read import read_still

SHAPES = [(1, 1), (1, 9), (7, 1), (23, 128), (37, 261)]


def as_still(nits):
    return 255 * tonestream.tonemap(nits.astype(np.float32), "vivid", bit_depth=32).astype(float)


def as_video(nits):
    return map_clip([pq_planes(nits)] * 2, "vivid")[0][-1].astype(float)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("side", [3, 9, 33, 141])
@pytest.mark.parametrize("upper", [False, True])
def test_the_envelope_is_an_opening_or_closing(shape, side, upper):
    plane = np.random.default_rng(side).integers(0, 65536, shape, np.uint16)
    assert np.array_equal(envelope(plane, side, upper), reference.envelope(plane, side, upper))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_local_histograms_match_their_definition(shape):
    random, cells = np.random.default_rng(0), (min(shape[0], 3), min(shape[1], 5), 12)
    plane, smoothness = random.normal(0, 3, shape).astype(np.float32), random.random(shape, np.float32)
    plane = np.rint(plane * 64) / 64
    positions = np.clip(LOG_NITS + 5, 0, 10.999).astype(np.float32)
    assert loops.box_mean(plane) == pytest.approx(reference.box_mean(plane), abs=1e-5)
    expected = reference.level_counts(plane, smoothness, positions, cells)
    found = np.zeros(expected.shape, np.float32)
    loops.level_counts(plane, smoothness, positions, found, 0, len(found))
    assert found == pytest.approx(expected, abs=1e-3)


def test_a_local_curve_is_the_least_squares_one():
    ties, weights, wanted = np.random.default_rng(0).uniform(0.01, 0.4, (3, 5, 20)).astype(np.float32)
    found = loops.departures(ties, weights[:, 1:], wanted[:, 1:], np.full(19, 9, np.float32))
    expected = [reference.departures(*row) for row in zip(ties, weights[:, 1:], wanted[:, 1:], strict=True)]
    assert found == pytest.approx(np.array(expected), abs=1e-5)


def test_a_local_curve_never_falls_and_keeps_to_its_greatest_slope():
    random = np.random.default_rng(0)
    ties, weights = (10 ** random.uniform(-3, 1, (200, count)) for count in (30, 29))
    wanted = 3.0 * (random.random(weights.shape) < 0.4)
    assert np.diff(reference.departures(ties[0], weights[0], wanted[0])).min() < -1
    slopes = 1 + np.diff(loops.departures(ties, weights, wanted, np.full(29, 3.0)))
    assert -1e-5 < slopes.min() < slopes.max() < 4.02
    assert np.mean(slopes < loops.LEAST_SLOPE - 0.02) < 0.001


@pytest.mark.parametrize("mapped", [as_still, as_video])
@pytest.mark.parametrize(
    ("width", "edge"), [(64, 3), (64, 32), (320, 101), (320, 318), (1920, 777), (3840, 1001)]
)
@pytest.mark.parametrize("upright", [False, True])
def test_a_step_is_not_overshot(mapped, width, edge, upright):
    for ratio in (1.05, 1.3, 2, 5, 30, 1e3, 1e5):
        nits = np.tile(np.where(np.arange(width) < edge, 30 / ratio**0.5, 30 * ratio**0.5), (16, 1))
        codes = mapped(nits.T.copy()).swapaxes(0, 1) if upright else mapped(nits)
        profile = codes.reshape(16, width, -1).mean(axis=(0, 2))
        assert profile[-1] > profile[0]
        assert max(np.ptp(profile[:edge]), np.ptp(profile[edge:])) <= 1, ratio


@pytest.mark.parametrize("mapped", [as_still, as_video])
@pytest.mark.parametrize("ratio", [1.2, 2, 8, 100])
def test_a_slanted_noisy_step_inside_a_photograph_is_not_overshot(mapped, ratio):
    nits = photograph(SAMPLES / "room.exr", 320, 180)
    y, x = np.indices((120, 160))
    distance = x - 50 - y // 2
    noise = np.random.default_rng(0).normal(1, 0.005, x.shape)
    nits[:120, :160] = (np.where(distance < 0, 5, 5 * ratio) * noise)[..., None]
    codes = mapped(nits).reshape(180, 320, -1).mean(axis=2)[20:100, :160]
    profile = np.array([codes[distance[20:100] == at].mean() for at in range(-30, 30)])
    assert max(profile[0] - profile.min(), profile.max() - profile[-1]) <= 2


def textured_ramp():
    """Sixteen stops from left to right, with mottling of a third of a stop."""
    mottling = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((256, 512)), 1.5)
    return 2 ** (np.linspace(0, 16, 512) + mottling / mottling.std() / 3)


def test_texture_keeps_more_contrast_than_the_lighting():
    codes = as_still(textured_ramp())[:, 192:320]
    lighting_per_stop, texture_per_stop = np.ptp(codes.mean(axis=0)) / 4, 3 * codes.std(axis=0).mean()
    assert texture_per_stop > 1.8 * lighting_per_stop


def test_each_parameter_does_what_it_says():
    def shown(name, values):
        return [tonestream.tonemap(textured_ramp(), "vivid", settings={name: value}) for value in values]

    means = [codes.mean() / 255 for codes in shown("brightness", (0.1, 0.3, 0.45, 0.6, 0.8))]
    assert np.diff(means).min() > 0.05
    assert means[1:4] == pytest.approx((0.3, 0.45, 0.6), abs=0.05)
    textures = [codes.std(axis=0).mean() for codes in shown("contrast", (0.02, 0.05, 0.1, 0.3))]
    assert np.diff(np.log(textures)).min() > 0.1
    # A wider neighbourhood takes more of the lighting for detail, and so has less room for the mottling.
    textures = [codes.std(axis=0).mean() for codes in shown("radius", (0.005, 0.03, 0.1))]
    assert np.diff(textures).max() < -0.2


@pytest.mark.parametrize(
    ("name", "size"),
    [
        (SAMPLES / "room.exr", (640, 360)),
        (SAMPLES / "room.exr", (1762, 990)),
        ("stills/nave.hdr", (640, 360)),
    ],
)
def test_a_still_and_a_video_frame_agree(name, size):
    frame = Frame(pq_planes(photograph(data_file(name), *size)), HDR10, 10)
    still, video = (FrameMapper(Look("vivid"), still=still)(frame).frame.to_rgb() for still in (True, False))
    differences = np.abs(still.astype(int) - video)
    assert differences.mean() <= 3
    assert differences[still.max(axis=2) >= np.percentile(still.max(axis=2), 97)].mean() <= 3


def test_a_busy_picture_keeps_dark_shadows():
    mottling = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((200, 300)), 0.7)
    assert np.percentile(as_still(2 ** (1.2 * mottling / mottling.std())), 2) < 40


def test_the_deep_shadows_of_a_busy_picture_are_black():
    random = np.random.default_rng(0)
    stops = random.normal(0, 1, (200, 300))
    stops[:20] = random.normal(-5, 1.5, (20, 300))
    assert np.median(as_still(2**stops)[:20]) < 25


def test_a_star_field_has_a_black_sky_and_white_stars():
    random = np.random.default_rng(0)
    light = 2 ** random.normal(0, 0.2, (300, 400))
    is_star = random.random(light.shape) < 0.003
    light[is_star] = 2 ** random.uniform(3, 11, is_star.sum())
    codes = as_still(light)
    assert np.median(codes) < 20
    assert codes.max() > 235


def test_a_round_glow_stays_round():
    light = scene_light(data_file("faults/round_glow.exr"))
    luma = tonestream.tonemap(light, "vivid") @ LUMINANCE_WEIGHTS
    centre = ndimage.center_of_mass(light[..., 1] > light[..., 1].max() / 2)
    assert unevenness_on_circles(luma, centre, np.arange(4, min(luma.shape) // 2 - 2, 3)) <= 2


def test_a_scene_known_to_be_dark_stays_darker():
    day, night = (as_video(photograph(SAMPLES / "room.exr", 160, 90, nits)).mean() for nits in (40, 1))
    assert night < day - 25


@pytest.mark.parametrize("name", ["nave.hdr", "woods_11.hdr"])
def test_it_is_the_default_for_scene_light_and_scores_well(name):
    light = linear_light(read_still(data_file(f"stills/{name}")).frame)
    codes = tonestream.tonemap(light)
    assert np.array_equal(codes, tonestream.tonemap(light, "vivid"))
    assert tmqi(light, codes).quality > 0.93
