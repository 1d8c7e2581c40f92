"""Camera log: its curves and gamuts, its default look, the cameras' tags, and every way in."""

from dataclasses import replace

import av
import numpy as np
import PyOpenColorIO as ocio
import pytest

import tonestream
from tests.reference import frame as reference
from tests.support.clips import WAYS, announced, converted_by, decode, shown
from tests.support.data import data_file
from tests.support.photos import camera_files as cameras
from tests.support.photos.camera_files import ORACLE_NAMES, write_log_clip
from tests.support.previewing import previewing
from tonestream.kernels.signal import LEAST_LUMINANCE_PER_BLUE
from tonestream.stream.colour.camera_log import CAMERA_LOGS
from tonestream.stream.colour.description import BT709, NAMED_PRIMARIES, SDR_VIDEO, Colour
from tonestream.stream.colour.matrices import as_written, decoding_for, encoding_for
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper, linear_light
from tonestream.stream.options import Look

GREY_SRGB, GREY_LUMA = 118, 117  # 18% of the display's white.
PANASONIC = {"com.panasonic.Semi-Pro.metadata.xml": "<Gamma><CaptureGamma>V-Log</CaptureGamma></Gamma>"}
ARRI = {"com.arri.camera.ColorGammaSxS": "LOG-C"}
DJI_KEY = "com.dji.camera.ColorGammaSxS"


def card(*reflectances):
    """Upright stripes of 16 pixels."""
    return np.repeat(np.array(reflectances, float), 16)[None, :, None] * np.ones((32, 1, 3))


def stripes(path):
    """Each frame's luma in each stripe."""
    luma = np.array([frame.to_ndarray()[:32] for frame in decode(path, keep_all=True).frames], float)
    return luma.reshape(len(luma), 32, -1, 16)[..., 4:12].mean(axis=(1, 3))


def camera_colour(transfer, is_full):
    log = CAMERA_LOGS[transfer]
    return Colour(transfer, NAMED_PRIMARIES[log.primaries], log.matrix, is_full)


def recorded(light, colour):
    """Ten-bit codes, and the signal that colour-science reads back from them."""
    science = cameras.colour_science()
    weights = science.WEIGHTS_YCBCR["ITU-R BT.2020" if colour.matrix == "bt2020" else "ITU-R BT.709"]
    signal, is_legal = np.clip(cameras.log_signal(light, colour.transfer), 0, 1), not colour.full_range
    codes = science.RGB_to_YCbCr(signal, weights, out_bits=10, out_legal=is_legal, out_int=True)
    read = science.YCbCr_to_RGB(codes, weights, 10, is_legal, True)
    # N-Log has a step at code 452, and the last bit of a float must not choose the side.
    return codes.astype(np.uint16), np.round(read * 1023, 9) / 1023


@pytest.mark.parametrize("is_full", [False, True])
@pytest.mark.parametrize("transfer", ORACLE_NAMES)
def test_light_is_within_a_thousandth_of_colour_science(transfer, is_full):
    rng, colour = np.random.default_rng(0), camera_colour(transfer, is_full)
    light = rng.uniform(0.1, 1, (64, 512, 3)) * np.geomspace(0.002, 7, 512)[:, None]
    light[0] = light[0, :, :1]
    codes, signal = recorded(light, colour)
    to_bt709 = cameras.to_bt709(ORACLE_NAMES[transfer][1])
    in_camera = np.maximum(cameras.scene_light(signal, transfer), 0)
    expected = 203 * in_camera @ to_bt709.T
    error = np.abs(linear_light(Frame(Frame.from_rgb(codes, colour).planes, colour, 10)) - expected)
    is_deep_blue = expected @ BT709.to_xyz()[1] < 203 * LEAST_LUMINANCE_PER_BLUE * in_camera[..., 2]
    assert is_deep_blue.mean() < 0.005  # Rounding near black makes a few, and they have white added.
    error[is_deep_blue] = 0
    is_lit = expected.max(axis=2) > 203 * 0.001  # Darker light is only a code or two above black.
    assert (error.max(axis=2) / expected.max(axis=2))[is_lit].max() < 1e-3
    assert error[~is_lit].max(initial=0) < 203 * 1e-6


def test_the_gamuts_that_no_curve_implies():
    np.testing.assert_allclose(NAMED_PRIMARIES["s-gamut3"].to(BT709), cameras.to_bt709("S-Gamut3"), atol=1e-6)
    to_aces = ocio.Config.CreateRaw().getProcessor(ocio.BuiltinTransform("APPLE_LOG-APPLEWG_to_ACES2065-1"))
    signals = np.random.default_rng(0).uniform(0.3, 0.7, (50, 3))
    expected = [to_aces.getDefaultCPUProcessor().applyRGB(each) for each in signals.tolist()]
    matrix = NAMED_PRIMARIES["apple-wide-gamut"].to(NAMED_PRIMARIES["aces2065"])
    np.testing.assert_allclose(cameras.scene_light(signals, "apple-log") @ matrix.T, expected, rtol=1e-3)


def table_errors(transfer, is_full, light):
    """Of luma and chroma, between 8-bit 4:2:0 output with its dither and the float64 reference."""
    colour = camera_colour(transfer, is_full)
    luma, blue, red = np.moveaxis(recorded(light, colour)[0], 2, 0)
    planes = tuple(np.ascontiguousarray(plane) for plane in (luma, blue[::2, ::2], red[::2, ::2]))
    output = Frame(tuple(np.zeros(plane.shape, np.uint8) for plane in planes), SDR_VIDEO, 8)
    with FrameMapper(Look()) as mapper:
        rendering = mapper.map(Frame(planes, colour, 10), output).rendering
    encoding = encoding_for(colour.primaries, as_written(colour, SDR_VIDEO), 8, 1.0, True, 203.0)
    exact = reference.encode(
        reference.tone(*reference.decode(planes, decoding_for(colour, 10)), rendering),
        replace(encoding, darkening_fade=1.0),
        planes[1].shape,
    )
    errors = [np.abs(found - np.rint(expected)) for found, expected in zip(output.planes, exact, strict=True)]
    return errors[0], np.maximum(errors[1], errors[2])


@pytest.mark.parametrize("transfer", ORACLE_NAMES)
def test_eight_bit_video_keeps_close_to_the_reference(transfer):
    tints = np.random.default_rng(0).uniform(0.05, 1, (64, 128, 3)).repeat(4, axis=0).repeat(4, axis=1)
    light = tints * np.geomspace(0.001, 10, 512)[:, None]
    luma, chroma = table_errors(transfer, CAMERA_LOGS[transfer].range == "full", light)
    assert np.percentile(luma, 99.9) <= 1
    assert np.percentile(chroma, 99.9) <= 2
    assert max(luma.max(), chroma.max()) <= 4


@pytest.mark.parametrize("is_full", [False, True])
@pytest.mark.parametrize("transfer", ORACLE_NAMES)
def test_black_is_black_and_grey_is_grey_whatever_else_is_in_the_shot(transfer, is_full, tmp_path):
    lights = [card(0, 0.18, *[rest] * 4) for rest in (0.001, 0.02, 0.9, 6)]
    clip = write_log_clip(tmp_path / "log.mkv", lights, transfer, is_full)
    report = tonestream.convert(clip, tmp_path / "out.mkv", transfer=transfer, codec="ffv1")
    black, grey, rest = stripes(tmp_path / "out.mkv").T[:3]
    assert report.operator == "natural"
    assert black.max() < 16.05  # The nearest code can be half a step above the curve's black.
    assert np.ptp(grey) == 0 and abs(grey[0] - GREY_LUMA) < 1
    assert (np.diff(rest) > 5).all() and rest[-1] < 235


def test_untagged_apple_log_is_suggested_and_then_read(tmp_path):
    clip, out = write_log_clip(tmp_path / "log.mkv", [card(0, 0.18)] * 2, "apple-log"), tmp_path / "out.mkv"
    assert "apple-log" in announced(clip, out, codec="ffv1")
    assert stripes(out)[0, 0] > 20
    assert announced(clip, out, codec="ffv1", transfer="apple-log") == ""
    assert stripes(out)[0, 0] == 16


def test_the_reference_apple_log_clip_has_black_at_black(tmp_path):
    tonestream.convert(data_file("faults/alog.mov"), tmp_path / "out.mp4", transfer="apple-log")
    frame = decode(tmp_path / "out.mp4").frames[0]
    assert np.percentile(frame.to_ndarray()[: frame.height], 40) == 16


def test_a_blue_lamp_beyond_the_cameras_luminance_is_not_black():
    signals = np.array([[[0.1, 0.1, 0.8]]], np.float32)
    red, _, blue = tonestream.tonemap(signals, transfer="s-log3")[0, 0].tolist()
    assert blue > 200 and blue > red + 30


def _movie(path, transfer, **how):
    return write_log_clip(path, [card(0, 0.18, 0.9, 2)] * 12, transfer, codec="libx264", **how)


def _rewritten(path, change):
    path.write_bytes(change(path.read_bytes()))
    return path


@pytest.fixture
def iphone_clip(tmp_path):
    clip = _movie(tmp_path / "iphone.mov", "apple-log")
    return _rewritten(clip, lambda movie: cameras.with_apple_tag(movie, cameras.APPLE_LOG))


def read_as(path, **options):
    colour = tonestream.probe(path, **options)["colour"]
    return colour["transfer"]["value"], colour["primaries"]["value"]


def test_apples_tag_is_used_unless_a_flag_says_otherwise(iphone_clip, tmp_path):
    facts = tonestream.probe(iphone_clip)
    assert facts["colour"]["transfer"] == {"value": "apple-log", "from": "Apple's log tag"}
    assert (facts["hdr_formats"], facts["warnings"]) == (["Apple Log"], [])
    assert read_as(iphone_clip, transfer="hlg") == ("hlg", "bt2020")
    assert read_as(iphone_clip, transfer="v-log") == ("v-log", "v-gamut")
    assert read_as(iphone_clip, primaries="p3") == ("apple-log", "p3")
    tonestream.convert(iphone_clip, tmp_path / "out.mov")
    assert read_as(tmp_path / "out.mov") == ("bt709", "bt709")


@pytest.mark.parametrize(
    ("curve", "gamut", "expected"),
    [
        ("s-log3-cine", "S-Gamut3.Cine", ("s-log3", "s-gamut3-cine")),
        ("s-log3", "s-gamut3", ("s-log3", "s-gamut3")),
        ("s-log2", "s-gamut", ("s-log2", "s-gamut")),
        ("S-Log2", "rec709", ("s-log2", "bt709")),
        ("s-cinetone", "rec709", ("bt709", "bt709")),
    ],
)
def test_sonys_tag(curve, gamut, expected, tmp_path):
    clip = _movie(tmp_path / "sony.mp4", "s-log3", is_full=True)
    _rewritten(clip, lambda movie: cameras.with_file_xml(movie, cameras.sony_xml(curve, gamut)))
    assert read_as(clip) == expected


@pytest.mark.parametrize("suffix", ["mov", "mp4", "mkv"])
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (PANASONIC, ("v-log", "v-gamut")),
        (ARRI, ("logc3", "awg3")),
        ({DJI_KEY: "D-Log"}, ("d-log", "d-gamut")),
    ],
)
def test_a_cameras_key_is_used_but_not_once_it_has_been_passed_through(keys, expected, suffix, tmp_path):
    clip, out = _movie(tmp_path / "camera.mov", expected[0], keys=keys), tmp_path / f"out.{suffix}"
    assert read_as(clip) == expected
    tonestream.convert(clip, out)
    assert (read_as(out), tonestream.probe(out)["warnings"]) == (("bt709", "bt709"), [])


def test_a_cameras_key_outranks_the_bt709_tag_beside_it(tmp_path):
    made = _movie(tmp_path / "made.mov", "logc3", keys=ARRI, transfer_code=1)
    assert read_as(made) == ("bt709", "bt709")
    assert read_as(_rewritten(made, lambda movie: movie.replace(b"encoder", b"comment"))) == ("logc3", "awg3")


@pytest.mark.parametrize(
    ("keys", "transfer_code", "expected"),
    [
        ({DJI_KEY: "D-Log"}, 1, "d-log"),
        ({DJI_KEY: "Rec.709"}, 1, "bt709"),
        ({DJI_KEY: "Rec.2100 HLG"}, 18, "hlg"),
        ({DJI_KEY: "Rec.2100 HLG"}, 2, "hlg"),
        ({"com.arri.camera.ColorGammaSxS": "LOG-C4"}, 2, "logc4"),
        ({"com.atomos.hdr.gamma": "NLog"}, 2, "n-log"),
    ],
)
def test_any_makers_gamma_key_is_read(keys, transfer_code, expected, tmp_path):
    assert read_as(_movie(tmp_path / "a.mp4", "d-log", keys=keys, transfer_code=transfer_code))[0] == expected


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("curve", "keys", "change"),
    [
        ("D-Log2", {DJI_KEY: "D-Log2"}, bytes),
        ("LOG-C", ARRI, bytes),
        ("s-log", None, lambda movie: cameras.with_file_xml(movie, cameras.sony_xml("s-log", "s-gamut"))),
        ("Canon Log 1", None, lambda movie: cameras.with_canon_notes(movie, 1, 0)),
    ],
)
def test_a_log_curve_that_is_not_applied_is_warned_of_and_never_called_sdr(
    curve, keys, change, way, tmp_path
):
    clip = _rewritten(_movie(tmp_path / "a.mov", "d-log", keys=keys, transfer_code=1), change)
    said = " ".join(converted_by(way, clip, tmp_path / "b.mp4").warnings)
    assert curve in said and "--transfer" in said and "SDR" not in said
    assert tonestream.probe(clip)["unread_log"] == curve


@pytest.mark.parametrize(
    ("holder", "version", "gamut", "expected"),
    [
        ("udta", 3, 1, ("c-log3", "bt2020")),
        ("uuid", 2, 2, ("c-log2", "cinema-gamut")),
        ("CMT3", 3, 0, ("c-log3", "bt709")),
        ("uuid", 0, 0, ("bt709", "bt709")),
    ],
)
def test_canons_maker_notes(holder, version, gamut, expected, tmp_path):
    clip = _movie(tmp_path / "a.mov", "c-log3", is_full=True, transfer_code=1)
    _rewritten(clip, lambda movie: cameras.with_canon_notes(movie, version, gamut, holder))
    assert read_as(clip) == expected
    tonestream.convert(clip, tmp_path / "b.mov")
    assert (read_as(tmp_path / "b.mov"), tonestream.probe(tmp_path / "b.mov")["warnings"]) == (
        ("bt709",) * 2,
        [],
    )


@pytest.mark.parametrize(
    ("transfer", "code", "expected"),
    [("c-log3", 9, "bt2020"), ("s-log3", 12, "p3"), ("c-log3", 1, "cinema-gamut")],
)
def test_a_wide_gamut_tag_outranks_the_curves_usual_gamut(transfer, code, expected, tmp_path):
    clip = _movie(tmp_path / "a.mp4", transfer, is_full=True, primaries_code=code)
    assert read_as(clip, transfer=transfer) == (transfer, expected)


@pytest.mark.parametrize("way", WAYS)
def test_a_drones_log_is_converted_in_every_way(way, tmp_path):
    clip = _movie(tmp_path / "a.mp4", "d-log", keys={DJI_KEY: "D-Log"}, transfer_code=1, primaries_code=1)
    assert converted_by(way, clip, tmp_path / "b.mp4").warnings == []
    assert np.abs(stripes(tmp_path / "b.mp4")[:, :2] - (16, GREY_LUMA)).max() < 2


def test_a_full_range_curve_that_is_tagged_limited_gets_a_warning(tmp_path):
    clip = write_log_clip(tmp_path / "log.mkv", [card(0, 0.18)], "s-log3")
    assert "--range full" in announced(clip, tmp_path / "out.mp4", transfer="s-log3")
    assert announced(clip, tmp_path / "out.mp4", transfer="s-log3", range="limited") == ""


def test_segments_and_batches_heed_the_tag(iphone_clip, cli, tmp_path):
    tonestream.convert(iphone_clip, tmp_path / "whole.mkv", codec="ffv1")
    tonestream.convert(iphone_clip, tmp_path / "parts.mkv", codec="ffv1", segment=0.2)
    assert (
        cli("batch", iphone_clip, "--out-dir", tmp_path / "all", "--format", "mkv", "--codec", "ffv1")[0] == 0
    )
    whole = stripes(tmp_path / "whole.mkv")
    assert np.abs(whole[:, :2] - (16, GREY_LUMA)).max() < 1.5
    assert np.array_equal(stripes(tmp_path / "parts.mkv"), whole)
    assert np.array_equal(stripes(tmp_path / "all" / "iphone.mkv"), whole)


def test_the_preview_heeds_the_tag(iphone_clip):
    with previewing(iphone_clip, loop=True) as preview:
        assert preview.play(1)["look"]["automatic"] == "natural"
        assert np.abs(preview.snapshot()[16, [8, 24]] - [[0], [GREY_SRGB]]).max() <= 2


def test_arrays_and_frames_and_scaled_video_take_log(iphone_clip, tmp_path):
    codes = tonestream.tonemap(cameras.log_signal(card(0, 0.18), "v-log"), transfer="v-log")
    assert np.abs(codes[16, [8, 24]].astype(int) - [[0], [GREY_SRGB]]).max() <= 1
    with av.open(str(iphone_clip)) as source, tonestream.ToneMapper(transfer="apple-log") as mapper:
        luma = mapper(next(source.decode(video=0))).to_ndarray()
    assert np.abs(luma[16, [8, 24]].astype(int) - (16, GREY_LUMA)).max() <= 2
    tonestream.convert(iphone_clip, tmp_path / "small.mp4", size="32x16")
    assert np.abs(shown(tmp_path / "small.mp4", (32, 16))[0, 8, [4, 12], 1] - (0, GREY_SRGB)).max() <= 3
