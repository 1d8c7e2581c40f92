"""The `vivid` operator: its kernels against plain versions, and what it promises of the picture."""

import numpy as np
import pytest

import tonestream
from tests.reference import vivid as reference
from tests.support.data import SAMPLES, data_file
from tests.support.trials import map_clip, photograph, pq_planes
from tonestream.kernels.cpu.methods import vivid as loops
from tonestream.kernels.cpu.methods.envelope import envelope
from tonestream.scores.tmqi import tmqi
from tonestream.stream.mapper import linear_light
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
def test_the_layers_match_their_equations(shape):
    random, unit = np.random.default_rng(0), loops.LEVELS_PER_STOP
    levels = loops.quantised(random.normal(0, 1, shape).astype(np.float32), -2.0, 2.0)
    bounds = [envelope(levels, 5, upper) for upper in (False, True)]
    smooth = loops.box_within(levels, *bounds, 2)
    assert np.abs(smooth - reference.box_within(levels, *bounds, 2)).max() <= 0.51
    moments = loops.cell_moments(levels, smooth, 4)
    assert moments == pytest.approx(reference.cell_moments(levels / unit, smooth / unit, 4), rel=1e-5)

    cells = random.random((4, *moments.shape[1:]), np.float32)
    cells[1] = 22 * (1 - cells[0])
    planes, curve = (levels, *bounds, smooth), np.linspace(0, 1, 48 * unit + 1, dtype=np.float32)
    base, texture = loops.layers(planes, cells, 4, curve)
    expected = reference.layers(*(plane / unit for plane in planes), cells, 4, lambda stops: stops / 48)
    assert np.abs(base - expected[0]).max() < 1e-4
    assert np.abs(texture - expected[1]).max() < 1e-3
    loops.add_texture(base, texture, 0.3)
    assert np.abs(base - reference.added(expected[0], 0.3 * expected[1])).max() < 1e-3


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


def test_texture_is_raised_and_noise_gains_about_a_code():
    random, ramp = np.random.default_rng(0), np.tile(2 ** np.linspace(0, 10, 256), (128, 1))
    codes_per_stop = np.ptp(as_still(ramp)[0, 96:160]) / 2.5

    def added_codes(deviation):
        grainy = as_still(ramp * 2 ** random.normal(0, deviation, ramp.shape))
        return grainy[:, 96:160].std(axis=0).mean() - deviation * codes_per_stop

    assert max(added_codes(0.005), added_codes(0.02)) < 1.2
    assert added_codes(0.2) > 6


def test_a_scene_known_to_be_dark_stays_darker():
    day, night = (as_video(photograph(SAMPLES / "room.exr", 160, 90, nits)).mean() for nits in (40, 1))
    assert night < day - 25


@pytest.mark.parametrize("name", ["nave.hdr", "woods_11.hdr"])
def test_it_is_the_default_for_scene_light_and_scores_well(name):
    light = linear_light(read_still(data_file(f"stills/{name}")).frame)
    codes = tonestream.tonemap(light)
    assert np.array_equal(codes, tonestream.tonemap(light, "vivid"))
    assert tmqi(light, codes).quality > 0.93
