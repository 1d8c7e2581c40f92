"""PNG, JPEG, TIFF, WebP, HEIF, AVIF and RAW: colour tags, orientation and alpha."""

import io
import os
import struct
import sys
import zlib

import av
import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageOps
from PIL.ExifTags import IFD, Base

from tests.support import still_files as files
from tests.support.data import data_file
from tonestream.kernels.errors import InputError
from tonestream.stream.colour.description import BT709, BT2020, P3, REFERENCE_WHITE_NITS
from tonestream.stream.mapper import linear_light
from tonestream.stream.stills.read import read_still
from tonestream.stream.video.pyav import keeping_priority

_ROWS, _COLUMNS = np.mgrid[:64, :96]
CODES = np.dstack([3 * _ROWS, 2 * _COLUMNS, 200 - _ROWS - _COLUMNS]).astype(np.uint8)


def exif_with(tags, photo=None):
    exif = Image.Exif()
    exif.update({**tags, **({IFD.Exif: photo} if photo else {})})
    return exif.tobytes()


def save_photo(path, image, **settings):
    if path.suffix == ".heic":
        pillow_heif.from_pillow(image).save(path, quality=95, **settings)
    else:
        image.save(path, quality=95, **settings)
    return path


def read_png(folder, codes=CODES, **chunks):
    (folder / "a.png").write_bytes(files.png(codes, **chunks))
    return read_still(folder / "a.png")


def profile_chunk(profile):
    return files.png_chunk(b"iCCP", b"name\0\0" + zlib.compress(profile))


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "avif", "heic"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_exactly_once(tmp_path, suffix, orientation):
    image, exif = Image.fromarray(CODES), exif_with({Base.Orientation: orientation})
    path = save_photo(tmp_path / f"a.{suffix}", image, exif=exif)
    image.getexif()[Base.Orientation] = orientation
    expected = np.asarray(ImageOps.exif_transpose(image), int)
    assert np.abs(read_still(path).frame.to_rgb() - expected).mean() < 3


def test_exif_after_the_pixels_of_a_png(tmp_path):
    exif = exif_with(
        {Base.Orientation: 6}, {Base.ExposureTime: 0.25, Base.FNumber: 8.0, Base.ISOSpeedRatings: 200}
    )
    still = read_png(tmp_path, after=files.png_chunk(b"eXIf", exif[6:]))
    assert (still.frame.width, still.frame.height) == (64, 96)
    assert (still.metadata.exposure_s, still.metadata.f_number, still.metadata.iso) == (0.25, 8, 200)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "avif", "heic"])
def test_display_p3_profile(tmp_path, suffix):
    profile = files.icc_profile(files.DISPLAY_P3_XYZ, files.SRGB_CURVE)
    still = read_still(save_photo(tmp_path / f"a.{suffix}", Image.fromarray(CODES), icc_profile=profile))
    assert (still.frame.colour.transfer, still.frame.colour.primaries) == ("srgb", P3)
    assert still.origins["primaries"] == "ICC profile"


def test_adobe_rgb_by_profile_or_by_exif(tmp_path):
    profile = files.icc_profile(files.ADOBE_RGB_XYZ, files.gamma_curve(2.2))
    exif = exif_with({}, {Base.ColorSpace: 0xFFFF, IFD.Interop: {1: "R03"}})
    for settings in ({"icc_profile": profile}, {"exif": exif}):
        colour = read_still(save_photo(tmp_path / "a.jpg", Image.fromarray(CODES), **settings)).frame.colour
        assert (colour.transfer, colour.primaries.name) == ("gamma22", "adobe-rgb")


@pytest.mark.parametrize(
    "chunk",
    [
        profile_chunk(files.icc_profile(files.PROPHOTO_XYZ, files.gamma_curve(1.8))),
        profile_chunk(
            files.icc_profile(files.PROPHOTO_XYZ, files.table_curve(np.linspace(0, 1, 1024) ** 1.8))
        ),
        files.png_chunk(b"gAMA", struct.pack(">I", 55556)),
    ],
    ids=["gamma", "table", "gAMA"],
)
def test_other_curves_are_recoded_as_srgb(tmp_path, chunk):
    frame = read_png(tmp_path, CODES * np.uint16(257), before=chunk).frame
    signal = frame.to_rgb() / 65535
    light = np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)
    assert frame.colour.transfer == "srgb"
    np.testing.assert_allclose(light, (CODES / 255) ** 1.8, atol=3e-4)


def test_cicp_outranks_a_profile(tmp_path):
    profile = profile_chunk(files.icc_profile(files.DISPLAY_P3_XYZ, files.SRGB_CURVE))
    colour = read_png(tmp_path, before=files.png_chunk(b"cICP", bytes([9, 16, 0, 0])) + profile).frame.colour
    assert (colour.transfer, colour.primaries, colour.full_range) == ("pq", BT2020, False)


@pytest.mark.parametrize(
    "tag", [{"cicp": b"cicp\0\0\0\0\x0c\x10\0\1"}, {"desc": b"desc" + bytes(8) + b"Display P3; PQ\0\0"}]
)
def test_a_profile_can_name_an_hdr_signal(tmp_path, tag):
    profile = files.icc_profile(files.DISPLAY_P3_XYZ, files.SRGB_CURVE, **tag)
    colour = read_still(
        save_photo(tmp_path / "a.tif", Image.fromarray(CODES), icc_profile=profile)
    ).frame.colour
    assert (colour.transfer, colour.primaries) == ("pq", P3)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_damaged_metadata_does_not_cost_the_picture(tmp_path, suffix):
    exif = {} if suffix == "tif" else {"exif": b"Exif\0\0MM\0*\xff"}
    still = read_still(
        save_photo(tmp_path / f"a.{suffix}", Image.fromarray(CODES), icc_profile=b"junk" * 50, **exif)
    )
    assert still.frame.colour.primaries == BT709 and "ICC" in still.notes[0]


@pytest.mark.parametrize(
    "case",
    [
        "1.png",
        "L.png",
        "LA.png",
        "P.png",
        "1.tif",
        "P.tif",
        "LA.tif",
        "CMYK.tif",
        "LAB.tif",
        "L.jpg",
        "CMYK.jpg",
        "L.avif",
        "P.bmp",
    ],
)
def test_pixel_layouts(tmp_path, case):
    image = Image.fromarray(CODES).convert(case.split(".")[0])
    image.save(tmp_path / case)
    actual = read_still(tmp_path / case).frame.to_rgb()
    assert np.abs(actual - np.asarray(image.convert("RGB"), int)).mean() < 2


@pytest.mark.parametrize("suffix", ["png", "tif", "webp", "avif", "heic", "tga"])
def test_straight_alpha_stays_straight(tmp_path, suffix):
    alpha = (20 + 2 * _COLUMNS).astype(np.uint8)
    still = read_still(save_photo(tmp_path / f"a.{suffix}", Image.fromarray(np.dstack([CODES, alpha]))))
    assert np.abs(still.frame.to_rgb() - CODES.astype(int)).mean() < 3
    assert np.abs(still.alpha - alpha.astype(int)).mean() < 1


def test_associated_alpha_in_a_tiff_is_divided_out(tmp_path):
    stored = np.dstack([CODES * np.uint16(100), np.full(CODES.shape[:2], 25700, np.uint16)])
    still = read_still(files.save(tmp_path / "a.tif", stored))
    np.testing.assert_allclose(still.frame.to_rgb(), CODES * 255.0, atol=1)


def test_palette_transparency(tmp_path):
    image = Image.fromarray(CODES).convert("P")
    image.save(tmp_path / "a.png", transparency=image.getpixel((0, 0)))
    np.testing.assert_array_equal(
        read_still(tmp_path / "a.png").alpha == 0, np.asarray(image) == image.getpixel((0, 0))
    )


def test_ten_bit_pq_heif(tmp_path):
    codes = CODES * np.uint16(257)
    codes[:16] = 65535
    tags = {
        "color_primaries": 9,
        "transfer_characteristics": 16,
        "matrix_coefficients": 9,
        "full_range_flag": 1,
    }
    pillow_heif.from_bytes("RGB;16", (96, 64), codes.tobytes()).save(
        tmp_path / "a.HIF", quality=-1, chroma=444, **tags
    )
    frame = read_still(tmp_path / "a.HIF").frame
    assert (frame.colour.transfer, frame.colour.primaries, frame.to_rgb().max()) == ("pq", BT2020, 65535)
    np.testing.assert_allclose(frame.to_rgb(), codes, atol=200)


def box(name, *parts):
    return struct.pack(">I4s", 8 + sum(map(len, parts)), name) + b"".join(parts)


def av1_tile(level):
    """A flat 64×64 10-bit tile as an AV1 temporal unit, and its av1C box."""
    os.environ.setdefault(
        "SVT_LOG", "0"
    )  # It is read once for the whole process, and other tests want silence.
    frame = av.VideoFrame(64, 64, "yuv420p10le")
    for plane, value in zip(frame.planes, (level, 512, 512), strict=True):
        plane.update(np.full(plane.buffer_size // 2, value, "<u2").tobytes())
    buffer = io.BytesIO()
    with keeping_priority(), av.open(buffer, "w", format="mp4") as container:
        stream = container.add_stream(
            "libsvtav1", width=64, height=64, pix_fmt="yuv420p10le", options={"crf": "5"}
        )
        container.mux([*stream.encode(frame), *stream.encode(None)])
    data = buffer.getvalue()
    start, config = data.index(b"mdat") - 4, data.index(b"av1C") + 4
    return data[start + 8 : start + int.from_bytes(data[start : start + 4])], box(
        b"av1C", data[config : config + 4]
    )


def test_ten_bit_avif_grid_with_rotation(tmp_path):
    levels = [200, 400, 600, 800]
    tiles, configs = zip(*map(av1_tile, levels), strict=True)
    items = [struct.pack(">4B2H", 0, 0, 1, 1, 120, 100), *tiles]
    properties = [
        box(b"ispe", struct.pack(">4x2I", 120, 100)),
        box(b"ispe", struct.pack(">4x2I", 64, 64)),
        configs[0],
        box(b"colr", struct.pack(">4s3HB", b"nclx", 9, 16, 9, 0)),
        box(b"pixi", bytes([0, 0, 0, 0, 3, 10, 10, 10])),
        box(b"irot", b"\1"),
    ]
    links = [b"\0\1\4\1\4\5\x86", *(bytes([0, item, 4, 2, 0x83, 4, 5]) for item in range(2, 6))]
    kinds = [
        box(b"infe", struct.pack(">IHH4sx", 2 << 24, item, 0, b"av01" if item > 1 else b"grid"))
        for item in range(1, 6)
    ]

    def header(offset):
        starts = offset + np.cumsum([0, *map(len, items)])
        places = [
            struct.pack(">3H2I", index + 1, 0, 1, starts[index], len(item))
            for index, item in enumerate(items)
        ]
        return box(b"ftyp", b"avif\0\0\0\0avifmif1miaf") + box(
            b"meta",
            bytes(4),
            box(b"hdlr", bytes(8), b"pict", bytes(13)),
            box(b"pitm", b"\0\0\0\0\0\1"),
            box(b"iloc", b"\0\0\0\0\x44\0\0\5", *places),
            box(b"iinf", b"\0\0\0\0\0\5", *kinds),
            box(b"iref", bytes(4), box(b"dimg", struct.pack(">6H", 1, 4, 2, 3, 4, 5))),
            box(b"iprp", box(b"ipco", *properties), box(b"ipma", struct.pack(">4xI", 5), *links)),
        )

    (tmp_path / "a.avif").write_bytes(header(len(header(0)) + 8) + box(b"mdat", *items))
    frame = read_still(tmp_path / "a.avif").frame
    assert (frame.colour.transfer, frame.colour.matrix, frame.bit_depth) == ("pq", "bt2020", 10)
    expected = np.kron(np.reshape(levels, (2, 2)), np.ones((64, 64)))[:100, :120]
    np.testing.assert_allclose(frame.planes[0], np.rot90(expected), atol=4)


@pytest.mark.parametrize(
    ("name", "size", "transfer", "primaries", "has_gain_map"),
    [
        ("avif_hlg_citylife.avif", (1920, 1080), "hlg", BT2020, False),
        ("avif_pq_p3_cosmos.avif", (1024, 428), "pq", P3, False),
        ("png_hlg_cicp_hdr_room.png", (676, 449), "hlg", BT2020, False),
        ("heic_iphone_pug.heic", (4032, 3024), "srgb", P3, True),
        ("jpeg_gainmap_adobe_seine.jpg", (400, 300), "srgb", BT709, True),
        ("jpeg_ultrahdr_sky.jpg", (4080, 3072), "srgb", P3, True),
        ("raw_colorchart.dng", (1734, 1156), "linear", BT2020, False),
    ],
)
def test_real_photographs(name, size, transfer, primaries, has_gain_map):
    still = read_still(data_file(f"formats/{name}"))
    frame = still.frame
    assert ((frame.width, frame.height), frame.colour.transfer, frame.colour.primaries) == (
        size,
        transfer,
        primaries,
    )
    assert any("gain map" in note for note in still.notes) == has_gain_map


def test_a_tiled_heic_that_is_cut_off_is_refused(tmp_path):
    (tmp_path / "a.heic").write_bytes(data_file("formats/heic_iphone_pug.heic").read_bytes()[:700_000])
    with pytest.raises(InputError, match="cut off"):
        read_still(tmp_path / "a.heic")


def test_raw_without_the_extra_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rawpy", None)
    (tmp_path / "a.NEF").write_bytes(b"MM\0*" + bytes(100))
    with pytest.raises(InputError, match=r"pip install .*\[raw\]"):
        read_still(tmp_path / "a.NEF")


@pytest.mark.parametrize(
    ("layout", "full_range"),  # AV1 itself has no way to mark sRGB planes as limited.
    [
        ("gray10le", False),
        ("gray10le", True),
        ("gbrp12le", True),
        ("yuv444p10le", False),
        ("yuv444p10le", True),
    ],
)
def test_a_profiles_curve_applies_to_deep_avif(tmp_path, layout, full_range):
    profile = files.icc_profile(files.ADOBE_RGB_XYZ, files.gamma_curve(1.5))
    frame = read_still(files.write_flat_avif(tmp_path / "a.avif", 0.5, layout, full_range, profile)).frame
    np.testing.assert_allclose(linear_light(frame), REFERENCE_WHITE_NITS * 0.5**1.5, rtol=0.01)
