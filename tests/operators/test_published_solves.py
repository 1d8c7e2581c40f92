"""With `as_published`, each operator that solves over the whole frame is its paper's picture, in colour."""

import numpy as np
import pytest

import tonestream
from tests.operators.test_published import mean_error, photographs, small_photograph
from tests.reference import published, published_solves
from tests.support.clips import decode, make_clip
from tests.support.solving import expanded
from tonestream.stream.colour.description import SRGB
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import linear_light

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
WHITE_NITS = 203


def snapshot(name):
    """An ordinary picture with its brightest twentieth clipped: its codes, and their light."""
    rgb = small_photograph(name, 100)
    luminance = rgb @ published.BT709
    codes = np.rint(published.from_light(rgb, luminance / np.percentile(luminance, 95)))
    codes = np.maximum(codes, 1).astype(np.uint8)
    return codes, linear_light(Frame.from_rgb(codes, SRGB)).astype(float) / WHITE_NITS


@photographs
@pytest.mark.parametrize(("operator", "side_px"), [("windowed", 100), ("gradient", 300), ("visibility", 80)])
def test_an_operator_gives_its_papers_picture(operator, side_px, name):
    rgb = small_photograph(name, side_px)
    assert mean_error(getattr(published_solves, operator)(rgb), rgb, operator) < 0.5


@photographs
def test_enhance_gives_its_papers_picture(name):
    codes, light = snapshot(name)
    assert mean_error(published_solves.enhance(light), codes, "enhance", transfer="srgb") < 0.5


@photographs
def test_expand_gives_its_papers_picture(name):
    codes, light = snapshot(name)
    ours = expanded(Frame.from_rgb(codes, SRGB), as_published=True) * WHITE_NITS / 1000
    found, expected = (
        255 * np.clip(each, 0, 1) ** (1 / 2.4) for each in (ours, published_solves.expand(light))
    )
    assert np.abs(found - expected).mean() < 0.5


@pytest.mark.parametrize(
    ("operator", "settings"), [("windowed", {"s": 0.8}), ("gradient", {"beta": 0.7, "s": 0.4})]
)
def test_settings_reach_the_equations(operator, settings):
    rgb, reference = small_photograph("room.exr", 100), getattr(published_solves, operator)
    assert np.abs(reference(rgb, **settings) - reference(rgb)).mean() > 2
    assert mean_error(reference(rgb, **settings), rgb, operator, settings=settings) < 0.5


def test_visibility_differs_from_the_curve_that_it_starts_from():
    light = np.exp2(
        np.r_[np.full(30, -20.0), np.linspace(0, 8, 70)]
    )  # Its ramp is all but white under the curve.
    rgb = np.tile(light[:, None], (4, 1, 3))
    assert np.abs(published_solves.visibility(rgb) - published.reinhard(rgb)).mean() > 1
    assert mean_error(published_solves.visibility(rgb), rgb, "visibility") < 0.5


@pytest.mark.parametrize(("operator", "transfer"), [("enhance", 1), ("expand", 16)])
def test_ordinary_video_is_solved_frame_by_frame(tmp_path, operator, transfer):
    source = make_clip(tmp_path / "in.mp4", seconds=0.125, hdr=False)
    report = tonestream.convert(source, tmp_path / "out.mkv", operator, as_published=True, codec="ffv1")
    assert decode(tmp_path / "out.mkv").frames[0].color_trc == transfer
    assert len(report.solver_cycles) == 3
