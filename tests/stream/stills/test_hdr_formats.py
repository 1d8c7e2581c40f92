"""EXR, Radiance, PFM and floating-point TIFF."""

import struct

import numpy as np
import OpenImageIO as oiio
import pytest

from tests.support import still_files as files
from tests.support.data import data_file
from tonestream.kernels.errors import InputError
from tonestream.stream.colour.description import BT709, P3
from tonestream.stream.stills.read import read_still

RGB = files.scene()
RGBE_TOLERANCE = {"rtol": 1 / 64}  # One step of the smallest mantissa in the scene.
SRGB_TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def bt709(still):
    return still.frame.to_rgb() @ still.frame.colour.primaries.to(BT709).T


def read_bytes(folder, data, name="picture.hdr"):
    (folder / name).write_bytes(data)
    return read_still(folder / name)


@pytest.mark.parametrize("name", ["exr_Rec709_YC.exr", "exr_XYZ.exr"])
def test_one_scene_reads_alike_in_every_encoding(name):
    expected, actual = (bt709(read_still(data_file(f"formats/{each}"))) for each in ("exr_Rec709.exr", name))
    assert np.abs(actual - expected).mean() < 0.03 * expected.mean()  # Halving chroma loses 2.4%.


@pytest.mark.parametrize(("name", "words"), [("exr_Trunks.exr", "deep"), ("exr_t09.exr", "display window")])
def test_refusals_name_their_cause(name, words):
    with pytest.raises(InputError, match=f"{name}.*{words}"):
        read_still(data_file(f"formats/{name}"))


def test_display_window_crops_and_pads(tmp_path):
    path = files.save(tmp_path / "a.exr", RGB, x=-5, y=4, full_x=0, full_y=1, full_width=30, full_height=10)
    expected = np.zeros((10, 30, 3))
    expected[3:, :15] = RGB[:7, 5:]
    np.testing.assert_array_equal(read_still(path).frame.to_rgb(), expected)


@pytest.mark.parametrize(
    ("other", "wanted"),
    [("diffuse.", ""), ("ViewLayer.AO.", "ViewLayer.Combined."), ("A.Combined.", "Composite.Combined.")],
)
def test_the_final_render_is_chosen_among_layers(tmp_path, other, wanted):
    channels = [layer + role for layer in (other, wanted) for role in "RGB"]
    still = read_still(files.save(tmp_path / "a.exr", np.dstack([RGB * 0, RGB]), channels))
    np.testing.assert_array_equal(still.frame.to_rgb(), RGB)
    assert other.rstrip(".") in still.notes[0]


def test_the_colour_part_is_chosen_over_an_earlier_depth_part(tmp_path):
    parts = {"depth": (RGB[..., :1].copy(), ["Z"]), "beauty": (RGB, ["R", "G", "B"])}
    specs = [files.image_spec(*part, [("name", name)]) for name, part in parts.items()]
    path = str(tmp_path / "a.exr")
    output = oiio.ImageOutput.create(path)
    assert output.open(path, specs) and output.write_image(parts["depth"][0])
    assert output.open(path, specs[1], "AppendSubimage") and output.write_image(RGB) and output.close()
    np.testing.assert_array_equal(read_still(path).frame.to_rgb(), RGB)


@pytest.mark.parametrize(
    ("xy", "expected"), [((0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329), P3), ((0.0,) * 8, BT709)]
)
def test_chromaticities(tmp_path, xy, expected):
    still = read_still(files.save(tmp_path / "a.exr", RGB, attributes=[("chromaticities", "float[8]", xy)]))
    assert still.frame.colour.primaries == expected
    assert bool(still.notes) == (expected == BT709)


def test_channels_that_are_not_rgb(tmp_path):
    xyz = (RGB @ SRGB_TO_XYZ.T).astype(np.float32)
    luminance_chroma = np.dstack([xyz[..., 1], RGB[..., ::2] / xyz[..., 1:2] - 1])
    for pixels, channels in ((xyz, ["X", "Y", "Z"]), (luminance_chroma, ["Y", "RY", "BY"])):
        np.testing.assert_allclose(
            bt709(read_still(files.save(tmp_path / "a.exr", pixels, channels))), RGB, rtol=2e-3
        )


def test_a_named_colour_space(tmp_path):
    path = files.save(tmp_path / "a.exr", RGB, attributes=[("colorInteropID", "lin_ap1_scene")])
    assert read_still(path).frame.colour.primaries.name == "acescg"


def test_anamorphic_exr_is_stretched(tmp_path):
    frame = read_still(files.save(tmp_path / "a.exr", RGB, attributes=[("PixelAspectRatio", 2.0)])).frame
    assert (frame.width, frame.height) == (40, 12)


def test_alpha_is_divided_out_but_glows_are_not_blown_up(tmp_path):
    alpha = np.ones((12, 20, 1), np.float32)
    alpha[1:, 5:] = np.linspace(0.01, 1, 15)[:, None]
    straight = RGB.copy()
    straight[0, 0] = 20
    stored = np.dstack([straight * alpha, alpha])
    stored[5, 0], stored[6, 0] = (3, 2, 1, 0), (3, 2, 1, 1e-5)
    straight[5:7, 0] = (3, 2, 1)
    path = files.save(tmp_path / "a.exr", stored)
    still = read_still(path)
    np.testing.assert_allclose(still.frame.to_rgb(), straight, rtol=1e-5)
    np.testing.assert_array_equal(still.alpha, stored[..., 3])
    flat = read_still(path, flatten=True)
    assert flat.alpha is None
    np.testing.assert_array_equal(flat.frame.to_rgb(), stored[..., :3])


@pytest.mark.parametrize("coding", ["flat", "planar", "old"])
def test_radiance_codings(tmp_path, coding):
    rgb = files.scene(6, 300 if coding == "old" else 100)
    rgb[2] = 5
    actual = read_bytes(tmp_path, files.radiance(rgb, coding=coding)).frame.to_rgb()
    np.testing.assert_allclose(actual, rgb, **RGBE_TOLERANCE)


@pytest.mark.parametrize("y", ["-Y", "+Y"])
@pytest.mark.parametrize("x", ["+X", "-X"])
@pytest.mark.parametrize("by_columns", [False, True])
def test_radiance_orientations(tmp_path, y, x, by_columns):
    stored = RGB[:: 1 if y == "-Y" else -1, :: 1 if x == "+X" else -1]  # Radiance's Y points up.
    data = (
        files.radiance(stored.swapaxes(0, 1), axes=(x, y))
        if by_columns
        else files.radiance(stored, axes=(y, x))
    )
    np.testing.assert_allclose(read_bytes(tmp_path, data).frame.to_rgb(), RGB, **RGBE_TOLERANCE)


@pytest.mark.parametrize(
    ("header", "gain"),
    [
        ("EXPOSURE=2\nEXPOSURE= 4e0\r\n", 8),
        ("old.hdr:\n\tEXPOSURE=2\n", 1),
        ("EXPOSURE=0\nEXPOSURE=nan\nEXPOSURE=\n", 1),
    ],
)
def test_radiance_exposure_is_undone(tmp_path, header, gain):
    actual = read_bytes(tmp_path, files.radiance(RGB, header, magic=""), "no suffix").frame.to_rgb()
    np.testing.assert_allclose(actual * gain, RGB, **RGBE_TOLERANCE)


def test_radiance_primaries_and_pixel_aspect(tmp_path):
    header = "PRIMARIES= .68 .32 .265 .69 .15 .06 .3127 .329\nPIXASPECT=0.5\n"
    frame = read_bytes(tmp_path, files.radiance(RGB, header)).frame
    assert (frame.colour.primaries, frame.width, frame.height) == (P3, 40, 12)


def test_xyze(tmp_path):
    still = read_bytes(tmp_path, files.radiance(179 * RGB @ SRGB_TO_XYZ.T, format="xyze"))
    np.testing.assert_allclose(bt709(still), RGB, rtol=0.08)
    grey = read_bytes(tmp_path, files.radiance(np.full((2, 2, 3), 179.0), "rpict -x 2\n", format="xyze"))
    np.testing.assert_allclose(bt709(grey), 1, rtol=0.01)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", " \n"])
@pytest.mark.parametrize(("order", "scale"), [("<", -1.0), (">", 1), ("<", -2.0)])
def test_pfm_is_stored_bottom_up_in_either_byte_order(tmp_path, order, scale, line_end):
    data = f"PF\n20 12\n{scale}\n".replace("\n", line_end).encode() + RGB[::-1].astype(f"{order}f4").tobytes()
    np.testing.assert_array_equal(read_bytes(tmp_path, data, "a.pfm").frame.to_rgb(), RGB * abs(scale))


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_float_tiff_is_scene_light_despite_a_display_profile(tmp_path, dtype):
    profile = np.frombuffer(files.icc_profile(files.DISPLAY_P3_XYZ, files.SRGB_CURVE), np.uint8)
    attributes = [("ICCProfile", f"uint8[{profile.size}]", profile), ("tiff:half", 1)]
    frame = read_still(files.save(tmp_path / "a.tif", RGB.astype(dtype), attributes=attributes)).frame
    assert frame.colour.is_scene_light and frame.colour.primaries == P3
    np.testing.assert_array_equal(frame.to_rgb(), RGB.astype(dtype))


def test_log_luv_keeps_its_range():
    import cv2

    path = data_file("formats/tiff_logluv32.tif")
    expected = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)[..., ::-1] @ SRGB_TO_XYZ[1]
    assert expected.max() > 4
    np.testing.assert_allclose(bt709(read_still(path)) @ SRGB_TO_XYZ[1], expected, rtol=0.08, atol=1e-4)


@pytest.mark.parametrize(("compression", "photometric"), [(34676, 32844), (34677, 32845)])
def test_log_luminance_and_24_bit_log_luv(tmp_path, compression, photometric):
    if photometric == 32844:  # log2 Y = code / 256 - 64; the high bytes, then the low, each as a literal run.
        strip, samples = bytes([2, 64, 67, 2, 0, 0]), 1
    else:  # log2 Y = code / 64 - 12, above 14 bits of chroma.
        strip, samples = b"".join((code << 14 | 12266).to_bytes(3) for code in (768, 960)), 3
    tags = {256: 2, 257: 1, 258: 16, 259: compression, 262: photometric, 273: 8, 277: samples, 279: 6, 339: 2}
    directory = b"".join(struct.pack("<HHII", tag, 3, 1, value) for tag, value in tags.items())
    data = b"II*\0\x0e\0\0\0" + strip + struct.pack("<H", len(tags)) + directory + bytes(4)
    luminance = bt709(read_bytes(tmp_path, data, "a.tif")) @ SRGB_TO_XYZ[1]
    np.testing.assert_allclose(luminance, [[1, 8]], rtol=0.03)
