"""Slow measurements are made only now and then, and a curve is kept until its change could be seen."""

import numpy as np
import pytest
from scipy import ndimage

from tests.support.trials import map_clip, pq_planes
from tonestream.kernels.mapping import LOG_NITS
from tonestream.kernels.signal import BT1886
from tonestream.operators import scene
from tonestream.operators.adaptation import dead_band, tracker
from tonestream.operators.adaptation.sampling import SamplePoints
from tonestream.stream.colour.description import HDR10
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running

NITS = 40 * 2 ** (25 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(180, 720)), 4))
PAN = [pq_planes(NITS[:, left : left + 320]) for left in range(0, 360, 6)]
STILL = [PAN[0]] * 60


@pytest.fixture
def measured_frames(monkeypatch):
    """The numbers of the frames whose large things are measured."""

    def run(clip, fps, first=0):
        numbers, large_things = [], scene.large_things
        with monkeypatch.context() as patch, FrameMapper(Look("att"), Running("cpu")) as mapper:
            patch.setattr(
                scene, "large_things", lambda *given: numbers.append(number) or large_things(*given)
            )
            for number in range(first, len(clip)):
                mapper(Frame(clip[number], HDR10, 10, number / fps))
        return numbers

    return run


@pytest.mark.parametrize("fps", [24, 25, 30, 60])
def test_the_rate_does_not_depend_on_the_frames(measured_frames, fps):
    assert np.diff(measured_frames(STILL, fps)).mean() == pytest.approx(fps / 6, rel=0.05)


def test_a_run_that_starts_midway_measures_the_same_frames(measured_frames):
    assert measured_frames(STILL, 25, first=14)[1:] == [
        each for each in measured_frames(STILL, 25) if each > 14
    ]


def test_a_flash_is_measured_as_it_comes_and_as_it_goes(measured_frames):
    clip = [*STILL[:11], pq_planes(4 * NITS[:, :320]), *STILL[:8]]
    assert set(measured_frames(clip, 30)) - set(measured_frames(STILL, 30)) == {11, 12}


def test_a_strobe_at_a_high_frame_rate_costs_no_more_than_at_a_usual_one(measured_frames):
    levels = [pq_planes(2**stops * NITS[:, :320]) for stops in (0, 0.3, 0.6)]
    assert 29 <= len(measured_frames([*STILL[:3], *levels * 39], 120)) <= 37


def test_a_shot_that_flickers_from_its_start_is_no_endless_fade_in(measured_frames):
    levels = [pq_planes(2**stops * NITS[:, :320]) for stops in (0, 0.06)]
    assert len(measured_frames(levels * 30, 30)) < 16


@pytest.mark.parametrize("operator", ["faithful", "att", "alha", "vivid"])
def test_a_pan_looks_as_if_every_frame_were_measured(monkeypatch, operator):
    held = np.array(map_clip(PAN, operator, 30)[0], float)
    monkeypatch.setattr(tracker, "_REFRESHES_PER_S", (1000, 1000))
    assert np.abs(held - map_clip(PAN, operator, 30)[0]).mean(axis=(1, 2)).max() < 1.5


def test_bars_at_the_sides_of_a_frame_do_not_change_its_sample_step():
    assert {SamplePoints.of((width, 1080), False).step_px for width in (1920, 1620, 1440)} == {10}


def renderings(operator, clip=PAN):
    with FrameMapper(Look(operator), Running("cpu")) as mapper:
        return [mapper(Frame(planes, HDR10, 10, number / 60)).rendering for number, planes in enumerate(clip)]


def kept_share_and_lag_codes(monkeypatch, operator, clip):
    kept = renderings(operator, clip)
    monkeypatch.setattr(dead_band, "_UNSEEN_SIGNAL", -1.0)
    signals = [
        [BT1886.to_signal(each.light(LOG_NITS + each.gain_stops)) for each in run]
        for run in (kept, renderings(operator, clip))
    ]
    return 1 - len(set(map(id, kept))) / len(kept), 219 * np.abs(np.subtract(*signals)).max()


@pytest.mark.parametrize("operator", ["faithful", "att"])
def test_a_kept_curve_is_within_a_quarter_of_a_code(monkeypatch, operator):
    share, lag_codes = kept_share_and_lag_codes(monkeypatch, operator, PAN)
    assert share > 0.2
    assert lag_codes < 0.25


def test_under_a_pulsing_light_a_curve_is_kept_within_a_code_more(monkeypatch):
    pulses = [pq_planes(2 ** (-0.2 * (10 - abs(number % 20 - 10))) * NITS[:, :320]) for number in range(60)]
    share, lag_codes = kept_share_and_lag_codes(monkeypatch, "faithful", pulses)
    assert share > 0.4
    assert 0.25 < lag_codes < 1.3
