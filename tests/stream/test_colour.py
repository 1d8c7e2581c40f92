"""Colour conversion against colour-science, and what gamut compression promises."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from tonestream.operators.methods.unchanged import Unchanged
from tonestream.stream import options
from tonestream.stream.colour.description import (
    BT709,
    BT2020,
    DISPLAY_LIGHT,
    HDR10,
    MATRIX_CODES,
    NAMED_PRIMARIES,
    P3,
    PRIMARIES,
    SDR_VIDEO,
    SRGB,
    Colour,
)
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper, linear_light
from tonestream.stream.options import Look

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import colour as science

SPACES = {"bt709": "ITU-R BT.709", "bt2020": "ITU-R BT.2020", "p3": "Display P3", "dci-p3": "DCI-P3"}
WEIGHTS = {"bt709": "ITU-R BT.709", "bt2020": "ITU-R BT.2020", "bt601": "ITU-R BT.601"}
EOTFS = {
    "pq": science.models.eotf_ST2084,
    "hlg": science.models.eotf_BT2100_HLG,
    "bt709": lambda signal: 203 * science.models.eotf_BT1886(signal),
    "srgb": lambda signal: 203 * science.models.eotf_sRGB(signal),
}


@pytest.mark.parametrize(
    ("transfer", "primaries", "matrix", "full_range", "bits"),
    [
        ("pq", "bt2020", "bt2020", False, 10),
        ("pq", "p3", "bt709", True, 12),
        ("pq", "dci-p3", "bt2020", False, 16),
        ("hlg", "bt2020", "bt2020", False, 10),
        ("hlg", "bt2020", "bt2020", True, 8),
        ("bt709", "bt709", "bt601", False, 8),
        ("srgb", "p3", "bt709", True, 8),
    ],
)
def test_decoding_agrees_with_colour_science(transfer, primaries, matrix, full_range, bits):
    weights, signal = (
        science.WEIGHTS_YCBCR[WEIGHTS[matrix]],
        np.random.default_rng(0).uniform(0.05, 0.95, (20, 50, 3)),
    )
    codes = science.RGB_to_YCbCr(signal, weights, out_bits=bits, out_legal=not full_range, out_int=True)
    signal = science.YCbCr_to_RGB(codes, weights, in_bits=bits, in_legal=not full_range, in_int=True)
    expected = science.RGB_to_RGB(EOTFS[transfer](signal), SPACES[primaries], SPACES["bt709"], "Bradford")
    planes = tuple(np.moveaxis(codes, 2, 0).astype(np.uint16, order="C"))
    found = linear_light(Frame(planes, Colour(transfer, PRIMARIES[primaries], matrix, full_range), bits))
    assert (np.abs(found - expected) / np.abs(expected).max(axis=2, keepdims=True)).max() < 1e-3


def test_ictcp_agrees_with_colour_science():
    nits = np.random.default_rng(0).uniform(1, 900, (4, 9, 3))
    planes = tuple(
        np.moveaxis(science.RGB_to_ICtCp(nits) + np.array([0, 0.5, 0.5]), 2, 0).astype(np.float32, order="C")
    )
    found = linear_light(Frame(planes, Colour("pq", BT2020, "ictcp")))
    assert np.abs(found - nits @ BT2020.to(BT709).T).max() < 1


@pytest.mark.parametrize("matrix", [10, 13])
def test_sdr_constant_luminance_agrees_with_colour_science(matrix):
    scene = np.random.default_rng(0).uniform(0.1, 1, (20, 50, 3)) ** 2
    codes = science.RGB_to_YcCbcCrc(scene, out_bits=12, out_int=True, is_12_bits_system=True)
    planes = tuple(np.moveaxis(codes, 2, 0).astype(np.uint16, order="C"))
    found = linear_light(Frame(planes, Colour("bt709", BT2020, MATRIX_CODES[matrix], False), 12))
    shown = science.models.eotf_inverse_BT1886(found @ BT709.to(BT2020).T / 203)
    assert np.abs(shown - science.models.eotf_inverse_BT1886(scene)).max() < 1 / 255


@pytest.mark.parametrize(("matrix", "primaries"), [(10, BT2020), (13, P3)])
def test_pq_constant_luminance_follows_h273(matrix, primaries):
    nits, weights = np.random.default_rng(0).uniform(2, 900, (4, 9, 3)), primaries.to_xyz()[1]
    pq = science.models.eotf_inverse_ST2084
    planes = [pq(nits @ weights)]
    for channel in (2, 0):
        difference = pq(nits[..., channel]) - planes[0]
        most = np.where(difference > 0, 1 - pq(1e4 * weights[channel]), pq(1e4 * (1 - weights[channel])))
        planes.append(0.5 + difference / (2 * most))
    found = linear_light(Frame(tuple(np.float32(planes)), Colour("pq", primaries, MATRIX_CODES[matrix])))
    assert np.abs(found - nits @ primaries.to(BT709).T).max() < 1


def test_hlg_at_75_percent_is_reference_white():
    planes = tuple(np.full((2, 2), code, np.uint16) for code in (721, 512, 512))
    assert linear_light(Frame(planes, Colour("hlg", BT2020, "bt2020", False), 10)) == pytest.approx(
        203, abs=0.5
    )


def test_encoding_agrees_with_colour_science():
    light = np.random.default_rng(0).uniform(0.001, 1, (20, 50, 3))
    found = FrameMapper(Look("none"))(Frame.from_rgb(light, DISPLAY_LIGHT), SDR_VIDEO, 10).frame.to_rgb()
    expected = science.RGB_to_YCbCr(science.models.eotf_inverse_sRGB(light), out_bits=10, out_int=True)
    assert np.abs(found.astype(int) - expected).max() <= 1


def test_video_is_right_on_a_bt1886_screen():
    light = np.geomspace(1e-4, 1, 200)
    frame = Frame.from_rgb(np.dstack([light] * 3), DISPLAY_LIGHT)
    luma = FrameMapper(Look("none"))(frame, SDR_VIDEO, 10).frame.planes[0][0]
    wanted = science.models.eotf_inverse_BT1886(0.001 + 0.999 * light, L_B=0.001)
    assert np.abs(luma - (64 + 876 * wanted)).max() / 4 <= 2.5


@pytest.mark.parametrize(("source", "target"), [("bt709", "srgb"), ("srgb", "bt709")])
def test_sdr_codes_pass_between_video_and_pictures(source, target):
    codes = np.dstack([np.arange(256, dtype=np.uint8)] * 3)
    mapped = FrameMapper(Look("none"))(Frame.from_rgb(codes, Colour(source)), Colour(target)).frame
    assert np.abs(mapped.to_rgb() - codes.astype(int)).max() <= 1


def _faithful(nits, primaries=BT2020, **chosen):
    frame = Frame.from_rgb(np.array([nits], float), Colour(primaries=primaries, nits_per_unit=1.0))
    return linear_light(FrameMapper(Look("faithful", **chosen))(frame, SRGB, 16).frame)[0] / 203


def _hue_degrees(rgb, primaries):
    _, a, b = science.XYZ_to_Oklab(np.asarray(rgb) @ primaries.to_xyz().T).T
    return np.degrees(np.arctan2(b, a))


@pytest.mark.parametrize("primaries", [BT2020, P3])
@pytest.mark.parametrize("nits", [20, 300, 4000])
def test_colours_outside_the_gamut_keep_their_hue(primaries, nits):
    colours = nits * np.array([(1, 0, 0), (1, 0.3, 0), (1, 1, 0), (0, 1, 0), (0, 1, 1), (0, 0, 1), (1, 0, 1)])
    turn = _hue_degrees(_faithful(colours, primaries), BT709) - _hue_degrees(colours, primaries)
    assert np.abs((turn + 180) % 360 - 180).max() < 2


def test_the_deepest_blue_stays_strong_and_has_no_edge():
    toward_violet = np.linspace(0, 0.45, 400)[:, None] ** 2.2 * np.array([1, 0, 0]) + (0, 0, 1)
    light = _faithful(100 * toward_violet)
    assert light[:, 2].min() > 0.14
    assert np.abs(np.diff(science.models.eotf_inverse_sRGB(light), axis=0)).max() < 4 / 255


def test_colours_well_inside_the_gamut_are_left_alone():
    colours = np.array([(60, 35, 25), (10, 30, 8), (15, 25, 70), (40, 40, 40)])
    assert _faithful(colours @ BT709.to(BT2020).T) * 203 == pytest.approx(colours, rel=0.005)


def test_fire_at_the_peak_stays_orange():
    red, green, blue = _faithful([(3000, 900, 60)])[0]
    assert red > 0.95
    assert red > 1.8 * green > 2.7 * blue


def test_an_operator_can_ask_for_plain_clipping():
    class Clipping(Unchanged):
        clips_channels = True

    light = np.array([[(2, 0.3, 0.1), (0.01, 0.5, 0.01), (0.2, 0.3, 0.4)]])
    frame = Frame.from_rgb(light, replace(DISPLAY_LIGHT, primaries=BT2020))
    found = linear_light(FrameMapper(Look(), operator=Clipping())(frame, SRGB, 16).frame) / 203
    assert found == pytest.approx(np.clip(light @ BT2020.to(BT709).T, 0, 1), abs=0.001)


def test_exposure_is_in_stops_and_saturation_0_is_grey():
    colour = [(3, 2, 1)]
    assert _faithful(colour, exposure=-1) == pytest.approx(_faithful(colour) / 2, rel=0.005)
    assert _faithful(colour, exposure=1) == pytest.approx(_faithful(colour) * 2, rel=0.02)
    assert np.ptp(_faithful(colour, saturation=0)) < 1e-5


def _choices(name):
    return options.DECLARED[name].help.split(", ")


def test_the_options_name_exactly_the_colours_that_exist():
    from tonestream.stream.colour.matrices import TRANSFER_FUNCTIONS

    assert set(_choices("primaries")) == set(NAMED_PRIMARIES)
    assert set(_choices("transfer")) == set(TRANSFER_FUNCTIONS)
    for matrix in _choices("matrix"):
        grey = Colour("pq", HDR10.primaries, matrix).rgb_to_components() @ np.ones(3)
        assert grey == pytest.approx([1, 1, 1] if matrix == "rgb" else [1, 0, 0])
