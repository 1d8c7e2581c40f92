"""The picture trials on our own sample, and proof that each of them can fail."""

import numpy as np
import pytest
from scipy import ndimage

import tonestream
from tests.support.data import SAMPLES
from tests.support.picture_trials import LIMITS, PictureTrials, scene_light
from tonestream.operators.registry import GRADED_DEFAULT, SCENE_LIGHT_DEFAULT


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
