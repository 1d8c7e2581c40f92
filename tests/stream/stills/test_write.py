"""Writing pictures, and converting one picture."""

import io
import signal
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageCms
from PIL.ExifTags import GPS, IFD, Base

import tonestream
from tests.support import still_files as files
from tests.support.data import data_file, data_names
from tests.support.systems import needs_posix, resource
from tonestream.kernels.errors import OutputError, UsageError
from tonestream.stream.colour.description import BT709, BT2020, SRGB, Colour
from tonestream.stream.frame import Frame
from tonestream.stream.jobs.convert import convert
from tonestream.stream.options import Options
from tonestream.stream.stills.read import read_still
from tonestream.stream.stills.still import Still
from tonestream.stream.stills.write import encode_still, write_still

SRGB_SUFFIXES, LINEAR_SUFFIXES = ("png", "jpg", "tif", "webp"), ("exr", "hdr", "pfm")
RGB = files.scene(48, 64)


def noise(dtype, shape):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(1, 1, 3), (1, 2, 4), (401, 503, 3), (401, 503, 4)])
def test_lossless_formats_keep_every_code(tmp_path, suffix, dtype, shape):
    codes = noise(dtype, shape)
    frame = Frame.from_rgb(codes[..., :3], SRGB)
    like = Still(frame, codes[..., 3] if shape[2] == 4 else None)
    write_still(tmp_path / f"a.{suffix}", frame, like)
    np.testing.assert_array_equal(files.load(tmp_path / f"a.{suffix}"), codes)
    assert encode_still(frame, suffix, like) == (tmp_path / f"a.{suffix}").read_bytes()


@pytest.mark.parametrize("suffix", SRGB_SUFFIXES)
def test_outputs_are_srgb_and_keep_exif_but_nothing_stale(tmp_path, suffix):
    exif = Image.Exif()
    exif.update({Base.Orientation: 6, Base.Make: "Maker", Base.Copyright: "© Zoë".encode()})
    exif[IFD.Exif] = {Base.ExposureTime: 0.25, Base.ColorSpace: 0xFFFF, Base.MakerNote: b"headroom"}
    exif[IFD.GPSInfo] = {GPS.GPSLatitudeRef: "N", GPS.GPSLatitude: (51.0, 30.0, 0.0)}
    profile = files.icc_profile(files.DISPLAY_P3_XYZ, files.SRGB_CURVE)
    Image.new("RGB", (30, 20), "teal").save(
        tmp_path / "in.jpg", exif=exif, icc_profile=profile, xmp=b"hdr-gain-map"
    )
    convert(tmp_path / "in.jpg", tmp_path / f"out.{suffix}")
    data = (tmp_path / f"out.{suffix}").read_bytes()
    assert "© Zoë".encode() in data and b"headroom" not in data and b"gain-map" not in data
    image = Image.open(io.BytesIO(data))
    kept = image.getexif()
    assert (image.size, kept[Base.Orientation], kept[Base.Make]) == ((20, 30), 1, "Maker")
    photo = kept.get_ifd(IFD.Exif)
    assert (photo[Base.ExposureTime], photo[Base.ColorSpace], photo[Base.ExifImageWidth]) == (0.25, 1, 20)
    assert kept.get_ifd(IFD.GPSInfo)[GPS.GPSLatitude] == (51, 30, 0)
    assert "srgb" in image.info or "sRGB" in ImageCms.getProfileDescription(
        io.BytesIO(image.info["icc_profile"])
    )


@pytest.mark.parametrize("suffix", LINEAR_SUFFIXES)
def test_linear_formats_keep_light_and_colour(tmp_path, suffix):
    wide = RGB @ BT709.to(BT2020).T
    write_still(tmp_path / f"a.{suffix}", Frame.from_rgb(wide, Colour(primaries=BT2020)))
    frame = read_still(tmp_path / f"a.{suffix}").frame
    assert frame.colour.primaries == (BT2020 if suffix == "exr" else BT709)
    actual = frame.to_rgb() @ frame.colour.primaries.to(BT709).T
    np.testing.assert_allclose(actual, RGB, rtol=1 / 64 if suffix == "hdr" else 1e-4)


@pytest.mark.parametrize("suffix", SRGB_SUFFIXES + LINEAR_SUFFIXES)
@pytest.mark.parametrize("missing_bytes", [1, 1000])
@needs_posix
def test_a_full_disk_is_noticed_and_harms_nothing(tmp_path, suffix, missing_bytes):
    is_linear = suffix in LINEAR_SUFFIXES
    frame = Frame.from_rgb(RGB, Colour()) if is_linear else Frame.from_rgb(noise(np.uint8, RGB.shape), SRGB)
    path, room = tmp_path / f"a.{suffix}", len(encode_still(frame, suffix)) - missing_bytes
    path.write_bytes(b"old")
    handler, limits = signal.signal(signal.SIGXFSZ, signal.SIG_IGN), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OutputError, match="Free some space"):
            write_still(path, frame, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


def test_a_frame_is_never_written_under_the_wrong_tags(tmp_path):
    codes = Frame.from_rgb(noise(np.uint8, (2, 2, 3)), SRGB)
    for name, frame in (("a.exr", codes), ("a.png", replace(codes, colour=Colour("pq"))), ("a.gif", codes)):
        with pytest.raises(UsageError, match=name):
            write_still(tmp_path / name, frame)


@pytest.mark.parametrize(
    "name", [name for name in data_names("formats") if not name.endswith(("Trunks.exr", "t09.exr"))]
)
def test_every_reference_picture_converts(tmp_path, name):
    report = convert(data_file(name), tmp_path / "out.png", Options().having(size="160x"))
    assert report.frames == 1 and 10 < files.load(tmp_path / "out.png")[..., :3].max() <= 255


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -1, 0, 1e-30, 0.18, 3e38])
@pytest.mark.parametrize("side", [1, 9])
def test_flat_and_invalid_pictures_give_one_grey(tmp_path, value, side):
    source = files.save(tmp_path / "in.exr", np.full((side, side, 3), value, np.float32))
    convert(source, tmp_path / "out.png")
    codes = files.load(tmp_path / "out.png")
    assert np.ptp(codes) <= 1
    if not value > 0:
        assert codes.max() == 0
    elif value > 0.1:
        assert codes.min() > 50


def test_sdr_passes_through_unchanged(tmp_path):
    codes = noise(np.uint8, (40, 40, 4))
    Image.fromarray(codes).save(tmp_path / "in.png")
    assert "SDR" in convert(tmp_path / "in.png", tmp_path / "out.tif").warnings[0]
    np.testing.assert_array_equal(files.load(tmp_path / "out.tif"), codes)


def test_size_depth_format_and_overrides(tmp_path):
    Image.fromarray(noise(np.uint8, (40, 60, 3))).save(tmp_path / "in.png")
    options = Options().having(size="30x", bit_depth=16, format="tiff", transfer="pq")
    assert convert(tmp_path / "in.png", tmp_path / "out", options).operator == "faithful"
    codes = files.load(tmp_path / "out")
    assert (codes.shape, codes.dtype) == ((20, 30, 3), np.uint16)


def test_hidden_pixels_do_not_bleed_when_scaling(tmp_path):
    codes = np.full((8, 8, 4), 255, np.uint8)
    codes[:, 3:] = 0
    Image.fromarray(codes).save(tmp_path / "in.png")
    convert(tmp_path / "in.png", tmp_path / "out.png", Options().having(size="4x4"))
    scaled = files.load(tmp_path / "out.png")
    assert 0 < scaled[0, 1, 3] < 255 and scaled[0, 1, :3].min() == 255


def test_linear_output_has_the_look_of_the_png(tmp_path):
    source = files.save(tmp_path / "in.exr", RGB)
    for name in ("out.png", "out.exr"):
        convert(source, tmp_path / name)
    light = files.load(tmp_path / "out.exr")
    codes = 255 * np.where(light < 0.0031308, 12.92 * light, 1.055 * np.abs(light) ** (1 / 2.4) - 0.055)
    np.testing.assert_allclose(codes, files.load(tmp_path / "out.png"), atol=1.1)


def test_pipe_and_null_outputs(tmp_path, capfdbinary):
    source = files.save(tmp_path / "in.exr", RGB)
    convert(source, "-", Options().having(format="jpg"))
    assert Image.open(io.BytesIO(capfdbinary.readouterr().out)).format == "JPEG"
    assert convert(source, tmp_path / "out.png", Options().having(format="null")).frames == 1
    assert list(tmp_path.iterdir()) == [source]


def test_refused_outputs(tmp_path):
    source = files.save(tmp_path / "in.exr", RGB)
    with pytest.raises(OutputError, match="also the input"):
        convert(source, source, Options().having(overwrite=True))
    with pytest.raises(UsageError, match="16 bits"):
        convert(source, tmp_path / "out.jpg", Options().having(bit_depth=16))


def test_a_linear_sequence_has_the_look_of_a_linear_picture(tmp_path):
    source = files.save(tmp_path / "in1.exr", RGB)
    tonestream.convert(source, tmp_path / "one.exr", "att")
    tonestream.convert(tmp_path / "in%d.exr", tmp_path / "out%d.exr", "att", temporal=False)
    np.testing.assert_allclose(files.load(tmp_path / "out1.exr"), files.load(tmp_path / "one.exr"), atol=0.01)


def test_a_sequence_keeps_its_numbers(tmp_path):
    for number in (1001, 1002, 1005):
        files.save(tmp_path / f"in{number}.exr", RGB)
    tonestream.convert(tmp_path / "in%d.exr", tmp_path / "out%d.png", "att", start=1 / 24)
    assert sorted(path.name for path in tmp_path.glob("out*")) == ["out1002.png", "out1005.png"]


def test_a_damaged_picture_from_a_pipe_is_called_so(tmp_path, monkeypatch):
    whole = files.save(tmp_path / "in.exr", RGB)
    whole.write_bytes(whole.read_bytes()[:100])
    with whole.open("rb") as pipe, pytest.raises(tonestream.InputError, match=r"^standard input: "):
        monkeypatch.setattr("sys.stdin", pipe)
        tonestream.convert("-", tmp_path / "out.png")
