"""Colour that is stated twice, by a renderer or not at all; layers; and the range of floats."""

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import Image
from PIL.ExifTags import Base

from tests.support import still_files as files
from tests.support.clips import decode, ffmpeg
from tonestream import InputError, convert
from tonestream.stream.colour.description import BT709
from tonestream.stream.mapper import linear_light
from tonestream.stream.options import InputOptions
from tonestream.stream.stills.read import read_still
from tonestream.stream.stills.source import PictureSource

# From linear BT.709, as the ACES documents give them.
TO_ACES = {
    "acescg": [[0.6131, 0.3395, 0.0474], [0.0702, 0.9164, 0.0135], [0.0206, 0.1096, 0.8698]],
    "aces2065": [[0.4396, 0.3830, 0.1774], [0.0898, 0.8134, 0.0968], [0.0175, 0.1115, 0.8709]],
}
RAMP = np.linspace(0.1, 0.75, 64)[None, :, None] * np.ones((64, 1, 1)) * [1, 0.9, 0.8]


def opened(path, **options):
    """The frame, and the warnings."""
    warnings = []
    return next(PictureSource(str(path), InputOptions(**options), warnings.append).items()).frame, " ".join(
        warnings
    )


def heif(path, transfer=13, primaries=1, matrix=6, **settings):
    picture = pillow_heif.from_bytes("RGB;16", (64, 64), np.rint(RAMP * 65535).astype("<u2").tobytes())
    tags = {"color_primaries": primaries, "transfer_characteristics": transfer, "matrix_coefficients": matrix}
    picture.save(path, quality=95, full_range_flag=1, **tags, **settings)
    return path


def avif(path, layout):
    Image.fromarray(np.rint(RAMP * 255).astype(np.uint8)).save(path.with_suffix(".png"))
    tags = "setparams=color_trc=iec61966-2-1:color_primaries=bt709"
    scale = f"scale=out_range=pc:out_color_matrix=bt601,format={layout},{tags}"
    ffmpeg("-i", path.with_suffix(".png"), "-vf", scale, "-crf", 0, "-cpu-used", 8, path)
    return path


def rewrite_box(path, offset, content):
    """Counted from the colour box's name."""
    data = path.read_bytes()
    at = data.index(b"colrnclx") + offset
    path.write_bytes(data[:at] + content + data[at + len(content) :])


@pytest.mark.parametrize(("code", "transfer"), [(16, "pq"), (18, "hlg")])
@pytest.mark.parametrize("edit", [(0, b"free"), (8, b"\0\2\0\2")], ids=["no box", "unspecified"])
def test_heif_tags_in_the_bitstream_alone(tmp_path, code, transfer, edit):
    rewrite_box(heif(tmp_path / "in.heic", code, 9, 9), *edit)
    still = read_still(tmp_path / "in.heic")
    assert (still.frame.colour.transfer, still.frame.colour.primaries.name) == (transfer, "bt2020")
    assert still.origins["transfer"] == "bitstream"
    assert np.abs(still.frame.to_rgb() / 65535 - RAMP).max() < 0.02


@pytest.mark.parametrize("layout", ["heif", "yuv444p10le", "yuv444p"])
def test_a_box_that_says_limited_over_a_full_range_bitstream(tmp_path, layout):
    path = heif(tmp_path / "in.HIF") if layout == "heif" else avif(tmp_path / "in.avif", layout)
    right = linear_light(opened(path)[0])
    rewrite_box(path, 14, b"\0")
    frame, warnings = opened(path)
    assert np.abs(linear_light(frame) - right).max() < 1.5 and "--range limited" in warnings
    frame, warnings = opened(path, range="full")
    assert np.abs(linear_light(frame) - right).max() < 1.5 and not warnings
    stretched = 203 * (((RAMP[0, -1, 1] * 255 - 16) / 219 + 0.055) / 1.055) ** 2.4
    assert linear_light(opened(path, range="limited")[0])[0, -1, 1] == pytest.approx(stretched, rel=0.02)


def test_a_conflict_of_transfers_names_its_flag(tmp_path):
    rewrite_box(heif(tmp_path / "in.heic", 16), 10, b"\0\x0d")
    frame, warnings = opened(tmp_path / "in.heic")
    assert frame.colour.transfer == "srgb" and "--transfer pq" in warnings


def test_a_video_or_more_bits_send_avif_to_the_video_encoder(tmp_path, pq_clip):
    convert(pq_clip, tmp_path / "moving.avif")
    with Image.open(tmp_path / "moving.avif") as image:
        assert image.n_frames == 12
    convert(heif(tmp_path / "in.heic"), tmp_path / "deep.avif", bit_depth=10)
    assert decode(tmp_path / "deep.avif").frames[0].format.name == "yuv420p10le"


def test_avif_is_written_as_a_still_in_srgb(tmp_path):
    exif = Image.Exif()
    exif[Base.Model] = "Camera"
    heif(tmp_path / "in.HIF", 16, 9, 9, chroma=422, exif=exif.tobytes())
    for name in ("out.avif", "out.png"):
        convert(tmp_path / "in.HIF", tmp_path / name)
    assert b"colrnclx\0\1\0\x0d" in (tmp_path / "out.avif").read_bytes()
    with Image.open(tmp_path / "out.avif") as image:
        assert image.getexif()[Base.Model] == "Camera"
        assert np.abs(np.asarray(image).astype(int) - files.load(tmp_path / "out.png")).mean() < 1.5


@pytest.mark.parametrize(
    ("chunk", "options", "primaries"),
    [
        (b"", {"transfer": "pq"}, "bt2020"),
        (b"", {"transfer": "hlg"}, "bt2020"),
        (b"", {"transfer": "pq", "primaries": "bt709"}, "bt709"),
        (b"", {"transfer": "gamma22"}, "bt709"),
        (files.png_chunk(b"cICP", b"\x0c\x0d\0\1"), {"transfer": "pq"}, "p3"),
    ],
)
def test_an_hdr_transfer_brings_its_primaries_where_none_are_stated(tmp_path, chunk, options, primaries):
    (tmp_path / "in.png").write_bytes(files.png(np.ones((4, 4, 3), np.uint8), chunk))
    assert opened(tmp_path / "in.png", **options)[0].colour.primaries.name == primaries


@pytest.mark.parametrize(
    ("space", "attributes", "options"),
    [
        ("acescg", [("arnold/color_space", "ACEScg")], {}),
        ("acescg", [("rs/colorSpace", "ACES - ACEScg")], {}),
        ("aces2065", [("ocioColorSpace", "ACES2065-1")], {}),
        ("acescg", [], {"primaries": "acescg"}),
        ("aces2065", [("arnold/color_space", "odd")], {"primaries": "aces2065"}),
    ],
)
def test_aces_by_attribute_or_by_flag(tmp_path, space, attributes, options):
    rgb = files.scene()
    path = files.save(tmp_path / "in.exr", rgb @ np.float32(TO_ACES[space]).T, attributes=attributes)
    frame, warnings = opened(path, **options)
    assert np.allclose(linear_light(frame), rgb, rtol=3e-3) and not warnings


@pytest.mark.parametrize(
    "attributes",
    [
        [("arnold/color_space", "Studio working space")],
        [("arnold/color_space", "ACEScct")],
        [("arnold/color_space", "ACEScg"), ("colorInteropID", "lin_rec709_scene")],
    ],
)
def test_an_unknown_or_contested_space_names_the_flag(tmp_path, attributes):
    frame, warnings = opened(files.save(tmp_path / "in.exr", files.scene(), attributes=attributes))
    assert frame.colour.primaries == BT709 and "--primaries" in warnings


def layered(path, names):
    """Each layer holds its place in the list."""
    pixels = np.ones((4, 4, 1), np.float32) * np.repeat(np.float32(range(len(names))), 3)
    return files.save(path, pixels, [f"{name}.{role}" for name in names for role in "RGB"])


@pytest.mark.parametrize(
    "names",
    [
        ("base_color", "rgba"),
        ("albedo_color", "beauty", "beauty_light1"),
        ("View.Denoising Albedo", "View.Combined", "View.Diffuse Color"),
        ("diffuse_color", "render", "specular.rgb"),
        ("color", "rgba"),
    ],
)
def test_the_beauty_layer_is_chosen(tmp_path, names):
    assert opened(layered(tmp_path / "in.exr", names))[0].planes[0].max() == 1


def test_a_layer_by_name(tmp_path):
    path = layered(tmp_path / "in.exr", ("View.Combined", "View.Emit", "albedo"))
    assert [opened(path, layer=name)[0].planes[0].max() for name in ("View.Emit", "emit", "albedo")] == [
        1,
        1,
        2,
    ]
    with pytest.raises(InputError, match=r"no layer 'fog'.*View\.Emit"):
        opened(path, layer="fog")


@pytest.mark.parametrize(("dtype", "channels"), [(np.float16, 4), (np.float32, 3)])
def test_jpeg_xr_floats_count_80_nits(tmp_path, dtype, channels):
    rgb = files.scene(16, 21)
    pixels = np.dstack([rgb, np.ones((16, 21))])[..., :channels].astype(dtype)
    (tmp_path / "in.jxr").write_bytes(imagecodecs.jpegxr_encode(pixels, hasalpha=channels == 4))
    assert np.allclose(linear_light(read_still(tmp_path / "in.jxr").frame), 80 * rgb, rtol=0.01)


@pytest.mark.parametrize("width", [32, 33, 47])
def test_ten_bit_jpeg_xr_is_not_sheared(tmp_path, width, capfd):
    """No encoder is at hand, but an 8-bit file relabelled as 10-bit decodes to its codes plus 384."""
    codes = np.random.default_rng(0).integers(0, 255, (16, width, 1), np.uint8).repeat(3, axis=2)
    data = bytes(imagecodecs.jpegxr_encode(codes))
    picture = bytearray(data[data.index(b"WMPHOTO") :])
    picture[11] = picture[11] & 0xF0 | 9
    guid = bytes.fromhex("24c3dd6f034efe4bb1853d77768dc914")
    fields = {40961: (3, [1]), 0xBC01: guid, 0xBCC0: (4, [8]), 0xBCC1: (4, [len(picture)])}
    (tmp_path / "in.jxr").write_bytes(files.tiff(fields, bytes(picture), signature=0x1BC))
    frame = read_still(tmp_path / "in.jxr").frame
    assert np.array_equal(frame.to_rgb() >> 6, codes.astype(int) + 384) and frame.colour.transfer == "pq"
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", ["in.jxr", "in.dng"])
def test_a_cut_off_file_is_refused(tmp_path, name):
    data = imagecodecs.jpegxr_encode(files.scene()) if name == "in.jxr" else files.float_dng(files.scene())
    (tmp_path / name).write_bytes(data[:-200])
    with pytest.raises(InputError, match="damaged"):
        read_still(tmp_path / name)


def jxl(path, signal, transfer):
    return files.save(
        path,
        np.float32(signal),
        attributes=[("CICP", "int[4]", (1, transfer, 0, 1)), ("compression", "jpegxl:100")],
    )


@pytest.mark.parametrize("transfer", [13, 8])
def test_float_jpeg_xl_follows_its_curve_above_white(tmp_path, transfer):
    rgb = files.scene()
    frame = read_still(
        jxl(tmp_path / "in.jxl", 1.055 * rgb ** (1 / 2.4) - 0.055 if transfer == 13 else rgb, transfer)
    ).frame
    assert frame.colour.is_scene_light and np.allclose(frame.to_rgb(), rgb, rtol=1e-3)


def test_float_jpeg_xl_within_white_stays_sdr(tmp_path):
    assert read_still(jxl(tmp_path / "in.jxl", RAMP, 13)).frame.colour.is_sdr


def test_an_animated_jpeg_xl_says_so(tmp_path):
    frames = np.random.default_rng(0).integers(0, 255, (2, 8, 9, 3), np.uint8)
    (tmp_path / "in.jxl").write_bytes(imagecodecs.jpegxl_encode(frames))
    assert "animated" in opened(tmp_path / "in.jxl")[1]


def with_premultiplied_flag(codestream):
    """For 8×8 RGBA at 8 bits, whose header gives its alpha channel as a single bit: all is at its default."""
    bits = "".join(f"{byte:08b}"[::-1] for byte in codestream)
    at = 16 + 9 + 8  # The signature, the size, and the fields before the channel's.
    assert bits[at - 2 : at + 1] == "101"
    spelt_out = "0" + "00" + "000" + "00" + "00" + "1"
    end = at + 1 + 5  # Colour, extensions and transform follow; then the frame starts at a whole byte.
    head = bits[:at] + spelt_out + bits[at + 1 : end]
    bits = head + "0" * (-len(head) % 8) + bits[end + -end % 8 :]
    return bytes(int(bits[start : start + 8][::-1], 2) for start in range(0, len(bits), 8))


@pytest.mark.parametrize("is_boxed", [False, True])
def test_premultiplied_jpeg_xl(tmp_path, is_boxed):
    codes = np.random.default_rng(0).integers(0, 255, (8, 8, 4), np.uint8)
    codes[4, 4] = (60, 30, 15, 85)
    straight = bytes(imagecodecs.jpegxl_encode(codes, lossless=True))
    for data, expected in ((straight, [60, 30, 15]), (with_premultiplied_flag(straight), [180, 90, 45])):
        (tmp_path / "in.jxl").write_bytes(files.jxl_container(data) if is_boxed else data)
        assert read_still(tmp_path / "in.jxl").frame.to_rgb()[4, 4].tolist() == expected


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"predictor": 1, "order": ">", "neutral": (0.5, 1, 0.7)},
        {"bits": 24, "predictor": 34894},
        {"mosaic": False, "bits": 16, "predictor": 34894, "nested": True, "neutral": (0.5, 1, 0.7)},
    ],
)
def test_float_dng_keeps_18_stops(tmp_path, how):
    rgb = np.float32(np.geomspace(2**-12, 2**6, 200)[None, :, None] * np.ones((20, 1, 1)) * [1, 0.6, 0.4])
    (tmp_path / "in.dng").write_bytes(files.float_dng(rgb, **how))
    still = read_still(tmp_path / "in.dng")
    assert np.allclose(linear_light(still.frame)[:, 2:-2], rgb[:, 2:-2], rtol=0.02, atol=0)
    assert b"Maker" in still.metadata.exif


def panorama(height):
    """With a sun just beside the seam."""
    y, x = np.mgrid[:height, :128]
    distance = np.hypot((x - 6 + 64) % 128 - 64, y - height / 2)
    light = (0.05 + 40 / (1 + (distance / 5) ** 4)) * (1 + 0.3 * np.sin(y))
    return np.float32(light[..., None].repeat(3, axis=2))


@pytest.mark.parametrize("operator", ["alha", "bilateral"])
@pytest.mark.parametrize("height", [64, 40])
def test_a_equirectangular_has_no_seam(tmp_path, operator, height):
    """The shape gives one map away; the other has only its XMP. At the seam it is mapped as in the middle."""
    codes = []
    for name, light in (("edge", panorama(height)), ("middle", np.roll(panorama(height), 64, axis=1))):
        fields = {
            256: (4, [128]),
            257: (4, [height]),
            258: (3, [32] * 3),
            262: (3, [2]),
            273: (4, [8]),
            277: (3, [3]),
        }
        fields |= {279: (4, [light.nbytes]), 339: (3, [3] * 3)}
        fields |= {700: files.xmp('GPano:ProjectionType="equirectangular"')} if height != 64 else {}
        (tmp_path / f"{name}.tif").write_bytes(files.tiff(fields, light.tobytes()))
        convert(tmp_path / f"{name}.tif", tmp_path / f"{name}.png", operator)
        codes.append(files.load(tmp_path / f"{name}.png").astype(int))
    assert np.abs(codes[0][:, [-1, 0]] - codes[1][:, [63, 64]]).max() <= 1
