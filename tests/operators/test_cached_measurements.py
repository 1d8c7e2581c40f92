"""Slow measurements are cached for some frames, and a curve is kept until its change could be seen."""

from dataclasses import replace
from itertools import count, pairwise

import numpy as np
import pytest
from scipy import ndimage

from tests.support.trials import map_clip, pq_planes
from tonestream.kernels.mapping import LOG_NITS
from tonestream.kernels.signal import BT1886
from tonestream.operators.adaptation.cache import MeasurementCache
from tonestream.operators.registry import operator_class
from tonestream.stream.colour.description import HDR10
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running

NITS = 40 * 2 ** (25 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(180, 720)), 4))
PAN = [pq_planes(NITS[:, left : left + 320]) for left in range(0, 360, 6)]
STILL = [PAN[0]] * 60


def renderings(clip, fps, operator="att", first=0, then=lambda _number, _scene, mapping: mapping):
    """Of an operator whose mapping `then` may look at and change, as a user's subclass might."""
    numbers = count(first)

    class Watched(operator_class(operator)):
        def analyse(self, scene):
            return then(next(numbers), scene, super().analyse(scene))

    with FrameMapper(Look(), Running("cpu"), operator=Watched()) as mapper:
        return [
            mapper(Frame(clip[each], HDR10, 10, each / fps)).rendering for each in range(first, len(clip))
        ]


def measured_frames(clip, fps, first=0):
    """The numbers of the frames that an operator's cached measurements come from."""
    numbers = set()

    def note(number, scene, mapping):
        numbers.add(scene.cached("number", lambda: number))
        return mapping

    renderings(clip, fps, first=first, then=note)
    return sorted(numbers)


@pytest.mark.parametrize("fps", [24, 25, 30, 60])
def test_the_rate_does_not_depend_on_the_frames(fps):
    assert np.diff(measured_frames(STILL, fps)).mean() == pytest.approx(fps / 6, rel=0.05)


def test_a_run_that_starts_midway_measures_the_same_frames():
    assert measured_frames(STILL, 25, first=14)[1:] == [
        each for each in measured_frames(STILL, 25) if each > 14
    ]


def test_a_flash_is_measured_as_it_comes_and_as_it_goes():
    clip = [*STILL[:11], pq_planes(4 * NITS[:, :320]), *STILL[:8]]
    assert set(measured_frames(clip, 30)) - set(measured_frames(STILL, 30)) == {11, 12}


def test_a_strobe_at_a_high_frame_rate_costs_no_more_than_at_a_usual_one():
    levels = [pq_planes(2**stops * NITS[:, :320]) for stops in (0, 0.3, 0.6)]
    assert 29 <= len(measured_frames([*STILL[:3], *levels * 39], 120)) <= 37


def test_a_shot_that_flickers_from_its_start_is_no_endless_fade_in():
    levels = [pq_planes(2**stops * NITS[:, :320]) for stops in (0, 0.06)]
    assert len(measured_frames(levels * 30, 30)) < 16


@pytest.mark.parametrize("operator", ["faithful", "att", "alha", "vivid"])
def test_a_pan_looks_as_if_every_frame_were_measured(monkeypatch, operator):
    held = np.array(map_clip(PAN, operator, 30)[0], float)
    monkeypatch.setattr(MeasurementCache, "advance", lambda cache, *_: cache.__init__())
    assert np.abs(held - map_clip(PAN, operator, 30)[0]).mean(axis=(1, 2)).max() < 1.5


def test_frames_of_one_height_are_sampled_alike_whatever_their_shape():
    clip, steps = [pq_planes(np.full((1080, width), 40)) for width in (1920, 1620, 1440)], []
    renderings(clip, 24, then=lambda _number, scene, mapping: steps.append(scene.sample_step_px) or mapping)
    assert steps == steps[:1] * 3


def kept_share_and_lag_codes(operator, clip):
    """Against a mapping that cannot be kept, since its colour changes with every frame."""
    runs = (
        renderings(clip, 60, operator),
        renderings(
            clip, 60, operator, then=lambda number, _, mapping: replace(mapping, chroma_power=1 + number)
        ),
    )
    kept, fresh = ([BT1886.to_signal(each.light(LOG_NITS + each.gain_stops)) for each in run] for run in runs)
    share = sum(np.array_equal(*pair) for pair in pairwise(kept)) / len(kept)
    return share, 219 * np.abs(np.subtract(kept, fresh)).max()


@pytest.mark.parametrize("operator", ["faithful", "att"])
def test_a_kept_curve_is_within_a_quarter_of_a_code(operator):
    share, lag_codes = kept_share_and_lag_codes(operator, PAN)
    assert share > 0.2
    assert lag_codes < 0.25


def test_under_a_pulsing_light_a_curve_is_kept_within_a_code_more():
    pulses = [pq_planes(2 ** (-0.2 * (10 - abs(number % 20 - 10))) * NITS[:, :320]) for number in range(60)]
    share, lag_codes = kept_share_and_lag_codes("faithful", pulses)
    assert share > 0.4
    assert 0.25 < lag_codes < 1.3
