"""The picture trials on our own sample, and proof that each of them can fail."""

import numpy as np
import pytest
from scipy import ndimage

import tonestream
from tests.support import hue_trial
from tests.support.data import SAMPLES
from tests.support.picture_trials import LIMITS, PictureTrials, scene_light
from tests.support.trials import photograph
from tonestream.kernels.signal import pq_to_nits
from tonestream.operators.registry import GRADED_DEFAULT, LOG_DEFAULT, SCENE_LIGHT_DEFAULT
from tonestream.stream.colour.description import BT709, BT2020


@pytest.fixture(scope="module")
def room():
    return scene_light(SAMPLES / "room.exr")


@pytest.mark.parametrize(("scale", "turn_degrees"), [(1, 0), (0.5, 45), (0.75, 90), (1.3, 17)])
def test_vivid_passes_every_trial(room, scale, turn_degrees):
    figures = PictureTrials(room, scale, turn_degrees).run("vivid")
    assert {trial: value for trial, value in figures.items() if not value <= LIMITS[trial]} == {}


def test_att_keeps_grain_down_unless_its_limit_is_lifted(room):
    trials = PictureTrials(np.clip(room, 0.12 * np.median(room), 3 * np.median(room)), 0.5)
    assert trials.run("att", ["grain"])["grain"] <= 2.5
    assert trials.run("att", ["grain"], settings={"max_slope": 100})["grain"] > 2.5


@pytest.mark.parametrize("operator", [GRADED_DEFAULT, SCENE_LIGHT_DEFAULT, "att", "haleq", "reinhard"])
def test_a_blue_white_sun_is_near_white(room, operator):
    assert PictureTrials(room, 0.5).run(operator, ["sun"])["sun"] <= LIMITS["sun"]


@pytest.mark.parametrize("colour", [(1, 0.35, 0.04), (1, 0.05, 0.5), (0.05, 0.6, 1)])
def test_fire_and_neon_stay_coloured_in_the_graded_default(room, colour):
    light = room / np.median(room)
    light[:20, :20] = np.multiply(colour, 200)
    assert np.ptp(tonestream.tonemap(light, GRADED_DEFAULT)[10, 10]) > 80


@pytest.fixture(scope="module")
def room_nits():
    return photograph(SAMPLES / "room.exr", 384, 256)


@pytest.mark.parametrize("primaries", [BT709, BT2020], ids=lambda primaries: primaries.name)
@pytest.mark.parametrize("operator", [GRADED_DEFAULT, SCENE_LIGHT_DEFAULT, LOG_DEFAULT])
def test_bright_colours_keep_their_hue(room_nits, operator, primaries):
    for colours in hue_trial.COLOURS.values():
        turn = hue_trial.worst_turn_degrees(hue_trial.mapped_by(operator), room_nits, colours, primaries)
        assert 0 < turn <= hue_trial.LIMIT_DEGREES


def test_a_straight_mix_with_white_fails_the_hue_trial(room_nits):
    def whitened(signal, _primaries):
        light = pq_to_nits(signal / 65535) + 200
        return 255 * (light / light.max(axis=2, keepdims=True)) ** (1 / 2.2)

    for colour in hue_trial.NAMED[:4]:
        assert hue_trial.worst_turn_degrees(whitened, room_nits, [colour], BT709) > hue_trial.LIMIT_DEGREES


@pytest.mark.parametrize("operator", [SCENE_LIGHT_DEFAULT, LOG_DEFAULT])
def test_orange_grows_steadily_lighter_and_burns_to_white(operator):
    light = np.geomspace(1e-3, 1e3, 512)[:, None] * np.array([1, 0.3, 0.04]) * np.ones((8, 1, 1))
    signal = tonestream.tonemap(light, operator, bit_depth=32)[4]
    assert np.diff(signal @ (0.2126, 0.7152, 0.0722)).min() > -1e-3
    assert signal[-1].min() > 0.85


def test_a_harsh_operator_fails_every_trial(room):
    def harsh(light):
        stops = np.log2(light.mean(axis=2) + 1e-6)
        base = (
            ndimage.grey_closing(stops, 9)
            + ndimage.grey_opening(stops, 15)
            + ndimage.uniform_filter(stops, 9)
        ) / 3
        signal = np.clip(0.5 + 0.15 * base + 0.6 * (stops - base), 0, 1)
        return np.rint(
            255 * signal[..., None] * ((light + 1e-6) / (light + 1e-6).max(axis=2, keepdims=True)) ** 0.1
        )

    figures = PictureTrials(room, 0.5).run_with(harsh)
    assert {trial: value for trial, value in figures.items() if value <= LIMITS[trial]} == {}
