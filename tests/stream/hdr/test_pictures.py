"""HDR pictures, as they read back."""

import struct

import numpy as np
import pytest
from PIL import Image
from PIL.ExifTags import IFD, Base

import tonestream
from tests.stream.hdr.patches import HUES, SIDE, greys, write_patches
from tests.support import still_files as files
from tonestream.stream.colour.description import BT709, BT2020
from tonestream.stream.frame import as_fraction
from tonestream.stream.mapper import linear_light
from tonestream.stream.stills.read import read_still

FORMATS = ["avif", "heic", "jxl", "png"]
NITS = np.vstack([greys(1, 100, 900), (HUES + 0.2) * 300])


def patch_nits(path):
    light = linear_light(read_still(path).frame) @ BT709.to(BT2020).T
    return light[8:16].reshape(8, -1, SIDE, 3)[:, :, 6:10].mean(axis=(0, 2))


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(("to", "transfer"), [("hdr10", "pq"), ("hlg", "hlg")])
def test_a_picture_has_the_tags_and_the_light(tmp_path, suffix, to, transfer):
    path = tmp_path / f"out.{suffix}"
    tonestream.convert(write_patches(tmp_path / "in.mkv", NITS), tmp_path / "in.png", to="hdr10")
    tonestream.convert(tmp_path / "in.png", path, to=to, **({} if suffix == "png" else {"quality": 100}))
    colour = read_still(path).frame.colour
    assert (colour.transfer, colour.primaries) == (transfer, BT2020)
    assert patch_nits(path) == pytest.approx(NITS, rel=0.03)
    if to == "hdr10" and suffix != "jxl":
        name, layout, unit = (b"cLLI", ">2I", 10_000) if suffix == "png" else (b"clli", ">2H", 1)
        levels = np.array(struct.unpack_from(layout, path.read_bytes().partition(name)[2])) / unit
        brightest = (linear_light(read_still(tmp_path / "in.png").frame) @ BT709.to(BT2020).T).max(axis=2)
        assert levels == pytest.approx([brightest.max(), brightest.mean()], rel=0.02)


def test_linear_files_keep_wide_colours(tmp_path):
    tonestream.convert(write_patches(tmp_path / "in.mkv", NITS), tmp_path / "out.exr", to="hdr10")
    tonestream.convert(tmp_path / "out.exr", tmp_path / "back.png", to="hdr10")
    assert patch_nits(tmp_path / "back.png") == pytest.approx(NITS, rel=0.02)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("to", ["sdr", "hdr10"])
def test_alpha_and_metadata_are_kept(tmp_path, suffix, to):
    exif, pixels = Image.Exif(), np.full((32, 32, 4), 200, np.uint8)
    exif[Base.Make], pixels[:, 16:, 3] = "Example", 60
    xmp = files.png_chunk(b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + files.xmp('xmp:Rating="4"'))
    Image.fromarray(pixels).save(source := tmp_path / "in.png", exif=exif)
    data = source.read_bytes()
    source.write_bytes(data[:33] + xmp + data[33:])
    report = tonestream.convert(source, tmp_path / f"out.{suffix}", to=to)
    assert not [warning for warning in report.warnings if "Not kept" in warning]
    still = read_still(tmp_path / f"out.{suffix}")
    assert b"Example" in still.metadata.exif
    assert b"Rating" in still.metadata.xmp
    assert as_fraction(still.alpha)[8, [4, 28]] == pytest.approx([200 / 255, 60 / 255], abs=0.01)
    assert linear_light(still.frame)[8, [4, 28]] == pytest.approx(0.578 * 203, rel=0.03)
    if suffix == "png":
        with Image.open(tmp_path / "out.png") as image:
            assert image.getexif().get_ifd(IFD.Exif)[Base.ColorSpace] == (1 if to == "sdr" else 0xFFFF)


def test_cicp_outranks_exif_that_says_srgb(tmp_path):
    exif = Image.Exif()
    exif[IFD.Exif] = {Base.ColorSpace: 1}
    chunks = files.png_chunk(b"cICP", bytes([9, 16, 0, 1])) + files.png_chunk(b"eXIf", exif.tobytes()[6:])
    (tmp_path / "in.png").write_bytes(files.png(np.full((4, 4, 3), 100, np.uint8), chunks))
    assert read_still(tmp_path / "in.png").frame.colour.transfer == "pq"


def test_a_batch_writes_pictures_and_videos(cli, tmp_path):
    (folder := tmp_path / "in").mkdir()
    tonestream.convert(write_patches(folder / "clip.mkv", NITS), folder / "photo.png", to="hdr10")
    command = (
        "batch",
        folder,
        "--out-dir",
        tmp_path / "out",
        "--to",
        "hlg",
        "--format",
        "avif",
        "--bit-depth",
        10,
    )
    assert cli(*command, "--threads", 1)[0] == 0
    for name in ("clip.mp4", "photo.avif"):
        assert tonestream.probe(tmp_path / "out" / name)["colour"]["transfer"]["value"] == "hlg"
