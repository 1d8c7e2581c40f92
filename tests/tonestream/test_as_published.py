"""`--as-published` reaches every way of running an operator, and is refused where there is no paper."""

import re

import numpy as np
import pytest
from PIL import Image

import tonestream
from tests.support.brackets import room
from tests.support.clips import shown
from tests.support.previewing import previewing
from tonestream.operators.registry import OPERATORS, PUBLISHED
from tonestream.preview.controls import catalogue, parsed_settings
from tonestream.stream.colour.description import Colour
from tonestream.stream.frame import Frame
from tonestream.stream.stills.write import write_still

LIGHT = room()[::2, ::2].astype(np.float32)
ATT = ("--operator", "att", "--as-published")


@pytest.fixture
def exr(tmp_path):
    write_still(tmp_path / "room.exr", Frame.from_rgb(LIGHT, Colour()))
    return tmp_path / "room.exr"


def published(light, operator="att", **options):
    return tonestream.tonemap(light, operator, as_published=True, **options).astype(int)


def test_convert_and_batch_give_what_tonemap_does(cli, exr, tmp_path):
    assert cli("convert", exr, tmp_path / "one.png", *ATT)[0] == 0
    assert cli("batch", exr, "--out-dir", tmp_path / "out", "--format", "png", *ATT)[0] == 0
    expected = published(LIGHT)
    assert np.abs(expected - tonestream.tonemap(LIGHT, "att")).mean() > 2
    for path in (tmp_path / "one.png", tmp_path / "out" / "room.png"):
        assert np.abs(np.asarray(Image.open(path)) - expected).mean() < 0.3


@pytest.mark.parametrize("operator", [name for name in OPERATORS if name in PUBLISHED])
def test_a_frame_of_a_video_is_mapped_as_if_it_stood_alone(operator):
    frames = [LIGHT[:24, :32], LIGHT[:24, :32] / 16, LIGHT[-24:, -32:]]
    with tonestream.ToneMapper(operator, as_published=True) as mapper:
        for light in frames:
            assert np.array_equal(mapper(light), published(light, operator))


def test_a_segmented_job_gives_the_frames_of_one_pass(pq_clip, tmp_path):
    options = {"as_published": True, "codec": "ffv1", "audio": "none"}
    tonestream.convert(pq_clip, tmp_path / "whole.mkv", "att", **options)
    tonestream.convert(pq_clip, tmp_path / "parts.mkv", "att", segment=0.25, **options)
    tonestream.convert(pq_clip, tmp_path / "ours.mkv", "att", codec="ffv1")
    whole, parts, ours = (shown(tmp_path / f"{name}.mkv", frames=12) for name in ("whole", "parts", "ours"))
    assert np.array_equal(whole, parts)
    assert np.abs(whole - ours).mean() > 2


@pytest.mark.parametrize("operator", ["auto", "faithful", "vivid", "natural", "none"])
def test_an_operator_from_no_paper_is_refused(cli, exr, tmp_path, operator):
    status, _, error = cli("convert", exr, tmp_path / "out.png", "--operator", operator, "--as-published")
    assert status == 2
    assert "from no paper" in error and "att" in error
    with pytest.raises(tonestream.UsageError, match="from no paper, so as_published=True"):
        tonestream.ToneMapper(operator, as_published=True)


def test_set_overrides_the_papers_constants_but_offers_no_safeguard():
    grey = published(LIGHT, settings={"s": 0.1})
    assert np.ptp(grey, axis=2).mean() < np.ptp(published(LIGHT), axis=2).mean() / 3
    with pytest.raises(tonestream.UsageError, match="published form of att has no parameter 'max_slope'"):
        published(LIGHT, settings={"max_slope": 1})


def test_compare_shows_the_published_forms(cli, exr, tmp_path):
    page = tmp_path / "page.html"
    assert cli("compare", exr, "--out", page, "--as-published", "--size", "48x")[0] == 0
    offered = set(re.findall(r"--operator (\w+) --as-published", page.read_text()))
    assert offered == PUBLISHED.keys() & OPERATORS.keys()


def test_the_preview_offers_the_published_forms_and_their_parameters():
    operators = catalogue(as_published=True)["operators"]
    assert operators.keys() <= PUBLISHED.keys()
    assert "s" in [each["name"] for each in operators["att"]["parameters"]]
    assert parsed_settings("att", {"s": "0.5", "bins": 80}, as_published=True) == {"s": 0.5}


@pytest.mark.parametrize("operator", [name for name in OPERATORS if name in PUBLISHED])
def test_black_stays_black_and_a_flat_picture_is_grey(operator):
    spotted = LIGHT[:24, :32].copy()
    spotted[5:9, 5:9] = 0
    assert published(spotted, operator)[5:9, 5:9].max() == 0
    assert published(np.zeros((8, 8, 3)), operator).max() == 0
    assert np.abs(published(np.full((8, 8, 3), 7.0), operator) - 127.5).max() < 1


def _awkward_pictures():
    rng = np.random.default_rng(0)
    spoiled, two_levels = LIGHT[:24, :32].copy(), np.ones((24, 32, 3))
    spoiled[0, :4, 0] = np.nan, np.inf, -np.inf, -5
    two_levels[3, 3] = 100
    ranges = (np.exp2(rng.uniform(*stops, (24, 32, 1))) for stops in ((-60, 60), (-80, -79), (99, 99.001)))
    return [spoiled, two_levels, 1 / two_levels, LIGHT[:1, :2], LIGHT[:40, :1], *ranges]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("operator", [name for name in OPERATORS if name in PUBLISHED])
def test_awkward_pictures_give_finite_codes(operator):
    for light in _awkward_pictures():
        signal = tonestream.tonemap(light, operator, as_published=True, bit_depth=32)
        assert 0 <= signal.min() <= signal.max() <= 1.001


def test_the_preview_keeps_to_published_forms(pq_clip):
    with previewing(pq_clip, loop=True, operator="att", as_published=True) as preview:
        preview.picture()
        state = preview.control(operator="haleq", settings={"s": 0.4})
        assert "--as-published" in state["command"] and "s=0.4" in state["command"]
        refused = preview.post(b'{"operator": "vivid"}')
        assert (refused.status, b"from no paper" in refused.body) == (400, True)
        assert preview.snapshot().std() > 10
