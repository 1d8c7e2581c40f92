"""The `visibility` operator and its solver."""

import numpy as np
import pytest

from tests.reference import visibility as reference
from tests.support.data import SAMPLES
from tests.support.solving import LUMINANCE, map_still, noisy_clip, panning_clip, warm_against_cold
from tests.support.trials import map_clip, photograph
from tonestream.kernels.cpu.backend import CpuBackend
from tonestream.kernels.solvers.order_constraints import nearest_ordered
from tonestream.operators.methods.visibility import Visibility
from tonestream.stream.colour.description import Colour
from tonestream.stream.colour.matrices import TRANSFER_FUNCTIONS
from tonestream.stream.frame import Frame

ROOM = SAMPLES / "room.exr"
_Y, _X = np.indices((24, 32))
CASES = {
    "line": lambda: np.cumsum(np.random.default_rng(0).normal(0.1, 0.2, (1, 100)), axis=1),
    "column": lambda: np.linspace(0, 12, 80)[:, None],
    "glow": lambda: 14 * np.exp(-((_X - 20) ** 2 + (_Y - 9) ** 2) / 120),
    "terraces": lambda: np.random.default_rng(1).integers(0, 3, _X.shape) + 16.0 * (_X > 20),
    "photograph": lambda: np.log2(photograph(ROOM, 40, 24, 1)[..., 1] + 1e-3),
}


def photographic(log_light):
    scaled = 0.36 * 2.0 ** (log_light - log_light.mean())
    return scaled / (1 + scaled) * (1 + 1 / scaled.max())


def grey(light):
    return Frame.from_rgb(np.repeat(light[..., None], 3, axis=2).astype(np.float32), Colour())


def shown_light(light, operator, **settings):
    codes, report = map_still(grey(light), operator, **settings)
    return TRANSFER_FUNCTIONS["srgb"].to_light(codes[..., 1].astype(float) / 255), report


@pytest.mark.parametrize("case", CASES)
def test_the_solver_matches_clarabel(case):
    source = CASES[case]()
    target, ratios = photographic(source), Visibility(noise=0).least_ratios(source)
    exact = reference.solve(target, source, ratios)
    found = nearest_ordered(CpuBackend(1).kernels, target, source, ratios, 1e-7, 2000)
    assert found.converged
    assert np.abs(exact - target).max() > 1e-3
    assert np.abs(found.values - exact).max() < 1e-4


def test_the_operator_matches_clarabel_and_keeps_what_reinhard_loses():
    source = CASES["glow"]().astype(np.float32)
    ratios = Visibility(noise=0).least_ratios(source)
    plain, kept = (
        shown_light(2**source, "reinhard", key=0.36)[0],
        shown_light(2**source, "visibility", noise=0, key=0.36, headroom=0)[0],
    )
    assert np.abs(kept - reference.solve(plain, source, ratios)).max() < 0.002
    assert reference.are_met(kept, source, ratios, 1e-4).all()
    assert reference.are_met(plain, source, ratios, 1e-4).mean() < 0.95


def test_the_ratio_is_the_papers():
    ratios = Visibility(noise=0).least_ratios(np.log2([[100, 100.9, 102, 102]]))
    assert ratios[0, 0, :3] == pytest.approx([1, 201 / 199, 1])


def test_noise_is_not_a_visible_difference():
    noise = np.random.default_rng(0).normal(0, 0.05, (64, 64))
    assert (Visibility().least_ratios(noise) > 1).mean() < 0.07
    assert (Visibility(noise=0).least_ratios(noise) > 1).mean() > 0.7
    assert (Visibility().least_ratios(noise + (np.arange(64) > 31))[0, :, 31] > 1).all()


def test_giving_up_is_reported_and_still_keeps_the_constraints():
    source = CASES["glow"]().astype(np.float32)
    light, report = shown_light(2**source, "visibility", noise=0, max_cycles=1)
    assert report.solver_cycles == [1]
    assert "did not converge" in report.warnings[0]
    assert reference.are_met(light, source, Visibility(noise=0).least_ratios(source), 1e-4).all()


def test_video_reports_its_cycles():
    report = map_clip(panning_clip(ROOM, 3), "visibility")[1]
    assert len(report.solver_cycles) == 3
    assert report.warnings == []


def test_a_warm_start_saves_cycles_and_changes_nothing():
    share, codes = warm_against_cold(noisy_clip(ROOM, 4), "visibility", key=1)  # So that constraints bind.
    assert share < 1
    assert codes <= 1


def test_a_bright_coloured_window_is_not_bleached():
    light = np.random.default_rng(0).lognormal(0, 0.3, (48, 64, 1)).repeat(3, axis=2).astype(np.float32)
    light[:16, :32] *= np.array([100, 200, 300], np.float32)
    light[-2:, -2:] = 2000
    frame = Frame.from_rgb(light, Colour())
    ours, crowded = (map_still(frame, "visibility", **each)[0][:16, :32] for each in ({}, {"headroom": 0}))
    assert np.ptp(crowded, axis=2).mean() < 15
    assert np.ptp(ours, axis=2).mean() > 30


def test_a_sky_that_is_the_brightest_thing_stays_blue():
    light = np.random.default_rng(0).lognormal(0, 0.3, (48, 64, 1)).repeat(3, axis=2).astype(np.float32)
    light[:16] = (25, 45, 90)
    red, _, blue = map_still(Frame.from_rgb(light, Colour()), "visibility")[0][:16].mean(axis=(0, 1))
    assert blue - red > 40


def test_bright_red_glass_is_dimmed_so_that_it_stays_red():
    light = np.ones((48, 64, 3), np.float32)
    light[:16], light[4:12, 20:28] = 100, (150, 4, 4)
    red, green, _ = map_still(Frame.from_rgb(light, Colour()), "visibility")[0][8, 24]
    assert red - green > 110


def test_colours_a_little_too_bright_for_the_display_keep_their_luminance():
    grey = np.repeat(photograph(SAMPLES / "room.exr", 48, 32)[..., 1:2], 3, axis=2)
    orange = np.array([2.0, 0.79, 0.15], np.float32)
    luminances = [
        TRANSFER_FUNCTIONS["srgb"].to_light(map_still(Frame.from_rgb(rgb, Colour()), "visibility")[0] / 255)
        @ LUMINANCE
        for rgb in (grey, grey * orange)
    ]
    assert np.abs(np.subtract(*luminances)).max() < 0.005
