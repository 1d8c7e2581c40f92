"""With `as_published`, each operator is its paper's picture, in colour."""

from functools import cache

import numpy as np
import pytest

import tonestream
from tests.reference import published
from tests.support.data import SAMPLES, data_file
from tonestream.stream.mapper import linear_light
from tonestream.stream.stills.read import read_still

OPERATORS = ("att", "haleq", "alha", "bilateral", "barladian", "levelset", "reinhard", "ward", "kimkautz")
photographs = pytest.mark.parametrize("name", ["room.exr", "memorial.hdr", "belgium.hdr", "vinesunset.hdr"])


@cache
def small_photograph(name, longer_side_px=150):
    """Pixels picked a step apart, which keeps the scene's range. None is black."""
    path = SAMPLES / name if name == "room.exr" else data_file(f"stills/{name}")
    rgb = linear_light(read_still(path, flatten=True).frame)
    step = -(-max(rgb.shape) // longer_side_px)
    return np.maximum(rgb[::step, ::step], 1e-4 * np.median(rgb)).astype(float)


def mean_error(expected, rgb, operator, **options):
    """In 8-bit codes, over all three channels."""
    return np.abs(tonestream.tonemap(rgb, operator, as_published=True, **options) - expected).mean()


@photographs
@pytest.mark.parametrize("operator", OPERATORS)
def test_an_operator_gives_its_papers_picture(operator, name):
    rgb = small_photograph(name)
    assert mean_error(getattr(published, operator)(rgb), rgb, operator) < 0.5


@pytest.mark.parametrize(
    ("operator", "settings"),
    [("att", {"colour": "channel"}), ("haleq", {"tau": 0.5}), ("ward", {"ceiling": "sensitivity"})],
)
def test_the_papers_variants(operator, settings):
    rgb, reference = small_photograph("room.exr"), getattr(published, operator)
    assert np.abs(reference(rgb, **settings) - reference(rgb)).mean() > 2
    assert mean_error(reference(rgb, **settings), rgb, operator, settings=settings) < 0.5


@pytest.mark.parametrize("operator", ["att", "barladian", "levelset"])
def test_the_luminance_of_a_unit_reaches_the_equations(operator):
    rgb, reference = small_photograph("room.exr"), getattr(published, operator)
    assert np.abs(reference(0.01 * rgb) - reference(rgb)).mean() > 1
    assert mean_error(reference(0.01 * rgb), rgb, operator, nits_per_unit=0.01) < 0.5


def test_one_hot_pixel_moves_the_picture_as_it_does_in_the_paper():
    rgb = small_photograph("room.exr").copy()
    plain = published.haleq(rgb)
    rgb[0, 0] = 1000 * rgb.max()
    assert np.abs(published.haleq(rgb) - plain).mean() > 5
    assert mean_error(published.haleq(rgb), rgb, "haleq") < 0.5
