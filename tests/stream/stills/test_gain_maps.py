"""Gain maps in and out. libultrahdr is the oracle where it can be, and the standards' formulas elsewhere."""

import io

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageCms
from PIL.ExifTags import Base

from tests.support import brackets, clips
from tests.support import still_files as files
from tests.support.browser import browser, page  # noqa: F401
from tests.support.data import data_file
from tests.support.photos import gain_map_files as gain_files
from tonestream import UsageError, convert
from tonestream.stream.colour.description import BT709, BT2020, P3
from tonestream.stream.jobs.opening import open_source
from tonestream.stream.mapper import linear_light
from tonestream.stream.options import InputOptions

WEIGHTS = np.array([0.2126, 0.7152, 0.0722])
BASE = gain_files.steps(32, 48, 3)[::-1].copy()
GREY_MAP, COLOUR_MAP = gain_files.steps(32, 48), gain_files.steps(32, 48, 3)
ISO = gain_files.iso_block((3,))


def light_of(codes):
    signal = np.asarray(codes) / 255
    return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)


def expected(codes=GREY_MAP, most=(3,), least=0, gamma=1, offset=0, base=BASE, to_space=None):
    stops = least + (np.array(most) - least) * (np.atleast_3d(codes) / 255) ** (1 / gamma)
    light = light_of(base) if to_space is None else light_of(base) @ to_space.T
    return (light + offset) * 2**stops - offset


def given_light(path, **options):
    """What the operator is given, in BT.709 with SDR white at 1, and the warnings."""
    warnings = []
    with open_source(str(path), InputOptions(**options), warnings.append) as source:
        return linear_light(next(source.pictures()).frame) / 203, warnings


def rendition(folder, data, name="in.jpg", **options):
    (folder / name).write_bytes(data)
    light, warnings = given_light(folder / name, from_gain_map=True, **options)
    assert warnings == []
    return light


def by_libultrahdr(path):
    return imagecodecs.ultrahdr_decode(path.read_bytes())[..., :3].astype(np.float32)


def map_primaries(path):
    """Those that libultrahdr's result is in, as Little CMS reads them from the map's profile."""
    data = path.read_bytes()
    profile = Image.open(io.BytesIO(data[data.rindex(b"\xff\xd8\xff") :])).info.get("icc_profile")
    if not profile:
        return BT709
    red_x = ImageCms.ImageCmsProfile(io.BytesIO(profile)).profile.red_colorant[0][0]
    return {0.515: P3, 0.673: BT2020}[round(red_x, 3)]


def error_stops(light, true, percent=50):
    assert light.shape == true.shape
    is_lit = true > 1e-4
    return np.percentile(np.abs(np.log2(np.maximum(light[is_lit], 1e-9) / true[is_lit])), percent)


def graded(path, light):
    """As PQ in BT.2020."""
    power = (np.maximum(light @ BT709.to(BT2020).T, 0) * 203 / 10_000).clip(0, 1) ** (2610 / 16384)
    signal = ((3424 + 2413 * 32 * power) / (4096 + 2392 * 32 * power)) ** (2523 / 32)
    path.write_bytes(
        files.png(np.rint(signal * 65535).astype(np.uint16), files.png_chunk(b"cICP", b"\x09\x10\0\1"))
    )
    return path


@pytest.fixture(scope="module")
def room():
    light = brackets.room()[:-1, :-1]
    return np.minimum(0.2 * light / np.median(light), 40)


@pytest.mark.parametrize(
    ("stated", "codes", "formula"),
    [
        ({"iso": ISO}, GREY_MAP, {}),
        (
            {"iso": gain_files.iso_block((2,), -1, 2, 0.125, common=True)},
            COLOUR_MAP,
            {"most": (2,), "least": -1, "gamma": 2, "offset": 0.125},
        ),
        ({"iso": gain_files.iso_block((1, 2, 3))}, GREY_MAP, {"most": (1, 2, 3)}),
        (
            {"xmp": gain_files.adobe_xmp((1, 2, 3), Gamma=0.5)},
            COLOUR_MAP,
            {"most": (1, 2, 3), "gamma": 0.5, "offset": 1 / 64},
        ),
        ({"iso": ISO, "xmp": gain_files.adobe_xmp((1,))}, GREY_MAP, {}),
        (
            {"iso": b"\0\7" + ISO, "xmp": gain_files.adobe_xmp((1,))},
            GREY_MAP,
            {"most": (1,), "offset": 1 / 64},
        ),
    ],
    ids=["iso", "common denominator", "three channels", "adobe", "iso first", "xmp for a later iso"],
)
def test_a_jpeg_gives_what_its_numbers_say(tmp_path, stated, codes, formula):
    light = rendition(tmp_path, gain_files.jpeg(BASE, codes, **stated))
    assert error_stops(light, expected(codes, **formula), 90) < 0.06


@pytest.mark.parametrize("orientation", [2, 3, 6, 7])
def test_a_small_map_is_turned_and_cropped_with_its_base(tmp_path, orientation):
    exif = Image.Exif()
    exif[Base.Orientation] = orientation
    data = gain_files.jpeg(BASE, np.array(Image.fromarray(GREY_MAP).resize((13, 9))), iso=ISO, exif=exif)
    turn = {
        2: np.fliplr,
        3: lambda a: np.rot90(a, 2),
        6: lambda a: np.rot90(a, -1),
        7: lambda a: np.rot90(a, -1)[::-1],
    }
    true = turn[orientation](expected())
    assert error_stops(rendition(tmp_path, data), true, 90) < 0.08
    assert error_stops(rendition(tmp_path, data, crop="15:11:9:14"), true[14:25, 9:24], 90) < 0.08


@pytest.mark.parametrize("is_base_p3", [True, False])
def test_the_gain_is_applied_in_the_primaries_that_the_file_names(tmp_path, is_base_p3):
    profile, most = files.icc_profile(files.DISPLAY_P3_XYZ, files.SRGB_CURVE), (3, 0.5, 2)
    iso, where = (
        gain_files.iso_block(most, in_base=is_base_p3),
        "icc_profile" if is_base_p3 else "map_profile",
    )
    light = rendition(tmp_path, gain_files.jpeg(BASE, GREY_MAP, iso=iso, **{where: profile}))
    true = expected(most=most, to_space=None if is_base_p3 else BT709.to(P3))
    assert error_stops(light @ BT709.to(P3).T, true, 90) < 0.06


@pytest.mark.parametrize(("kind", "name"), [("av01", "in.avif"), ("hvc1", "in.heic")])
@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"columns": 2, "turns": [gain_files.rotation(1)]},
        {"turns": [gain_files.rotation(3), gain_files.mirror(0)]},
        {"turns": [gain_files.mirror(1)], "map_turns": []},
    ],
    ids=["plain", "tiled and turned", "turned and mirrored", "only the base states its turn"],
)
def test_heic_and_avif(tmp_path, kind, name, layout):
    """The map is a function of the base, so it shows whether both were turned alike."""
    base = np.dstack([GREY_MAP] * 3)
    light = rendition(tmp_path, gain_files.heif(kind, base, GREY_MAP, iso=ISO, **layout), name)
    convert(tmp_path / name, tmp_path / "base.png")
    upright = files.load(tmp_path / "base.png")
    assert error_stops(light, expected(upright, base=upright), 90) < 0.05


def test_a_colour_map_of_odd_size_in_heic(tmp_path):
    base, codes = BASE[:31, :47], COLOUR_MAP[:31, :47]
    light = rendition(tmp_path, gain_files.heif("hvc1", base, codes, iso=ISO), "in.heic")
    assert error_stops(light, expected(codes, base=base)) < 0.05


@pytest.mark.parametrize(("name", "headroom"), [("in.heic", 5), ("in.jpg", 5), ("in.jpg", None)])
def test_apples_photos(tmp_path, name, headroom):
    packet = gain_files.apple_xmp(headroom)
    data = gain_files.jpeg(BASE, GREY_MAP, xmp=packet, exif=gain_files.apple_exif())
    data = gain_files.heif("hvc1", BASE, GREY_MAP, xmp=packet) if name == "in.heic" else data
    share = ((GREY_MAP[..., None] / 255 + 0.099) / 1.099) ** (1 / 0.45)
    assert (
        error_stops(rendition(tmp_path, data, name), light_of(BASE) * (1 + ((headroom or 8) - 1) * share))
        < 0.04
    )


def test_an_hdr_base_is_its_own_hdr_rendition(tmp_path):
    iso = gain_files.iso_block((0,), least=-3, headrooms=(3, 0))
    light = rendition(tmp_path, gain_files.heif("hvc1", BASE, GREY_MAP, iso=iso, transfer=16), "in.heic")
    assert np.array_equal(light, given_light(tmp_path / "in.heic")[0]) and light.max() > 4
    for keeps_hdr in (False, True):
        report = convert(tmp_path / "in.heic", tmp_path / "out.jpg", gain_map=keeps_hdr, overwrite=True)
        assert report.warnings == ["Not kept in the JPEG: the gain map down to SDR."]


def test_the_default_is_the_base_and_the_flag_gives_any_operator_the_hdr(tmp_path):
    (tmp_path / "in.jpg").write_bytes(gain_files.jpeg(BASE, GREY_MAP, iso=ISO))
    report = convert(tmp_path / "in.jpg", tmp_path / "base.png")
    assert "--gain-map" in report.warnings[0] and "further pictures" not in str(report.warnings)
    assert np.abs(files.load(tmp_path / "base.png") - BASE.astype(int)).max() <= 3
    graded(tmp_path / "pq.png", expected())
    for operator in ("auto", "att"):
        options = {"operator": operator, "overwrite": True}
        assert convert(tmp_path / "in.jpg", tmp_path / "a.png", from_gain_map=True, **options).warnings == []
        convert(tmp_path / "pq.png", tmp_path / "b.png", **options)
        assert np.abs(files.load(tmp_path / "a.png") - files.load(tmp_path / "b.png").astype(int)).mean() < 2


def test_the_command_says_once_that_the_base_is_used(tmp_path, cli):
    (tmp_path / "in.jpg").write_bytes(gain_files.jpeg(BASE, GREY_MAP, iso=ISO))
    status, _, errors = cli("convert", tmp_path / "in.jpg", tmp_path / "out.png")
    assert (status, errors.count("SDR base"), "SDR already" in errors) == (0, 1, False)


def vast():
    data = gain_files.jpeg(BASE, GREY_MAP, iso=ISO)
    at = data.rindex(b"\xff\xc0") + 5
    return data[:at] + (60_000).to_bytes(2) * 2 + data[at + 4 :]


def vast_heic():
    data = gain_files.heif("hvc1", BASE, GREY_MAP, iso=ISO)
    at = data.index(b"ispe", data.index(b"ispe") + 1) + 8
    return data[:at] + (20_000).to_bytes(4) * 2 + data[at + 8 :]


@pytest.mark.parametrize(
    "make",
    [
        vast,
        vast_heic,
        lambda: gain_files.jpeg(BASE, GREY_MAP, iso=ISO)[:-200],
        lambda: gain_files.jpeg(BASE, GREY_MAP, iso=ISO)[:-200] + b"\xff\xd9",
        lambda: gain_files.jpeg(BASE, GREY_MAP, iso=ISO[:20]),
        lambda: gain_files.jpeg(BASE, GREY_MAP, iso=gain_files.iso_block((3,), gamma=0)),
        lambda: gain_files.jpeg(BASE, GREY_MAP, xmp=gain_files.adobe_xmp(("nan",))),
        lambda: gain_files.jpeg(BASE, GREY_MAP, xmp=gain_files.adobe_xmp((1, 2))),
        lambda: gain_files.jpeg(BASE, GREY_MAP, xmp=gain_files.apple_xmp()),
    ],
)
def test_a_damaged_or_vast_map_falls_back_on_the_base(tmp_path, make):
    (tmp_path / "in").write_bytes(make())
    report = convert(tmp_path / "in", tmp_path / "out.png", from_gain_map=True)
    assert "gain map is unusable" in report.warnings[0]
    assert np.abs(files.load(tmp_path / "out.png") - BASE.astype(int)).mean() < 2


def without_last(data, name):
    before, _, after = data.rpartition(name)
    return before + b"none" + after


@pytest.mark.parametrize(
    "make",
    [
        lambda: gain_files.heif("av01", BASE, GREY_MAP, iso=gain_files.iso_block((3,), gamma=0)),
        lambda: gain_files.heif("av01", BASE, GREY_MAP, iso=ISO[:20], columns=2),
        lambda: without_last(gain_files.heif("av01", BASE, GREY_MAP, iso=ISO), b"av1C"),
        lambda: without_last(gain_files.heif("av01", BASE, GREY_MAP, iso=ISO), b"ispe"),
    ],
    ids=["gamma", "short", "no setup", "no size"],
)
def test_a_map_that_the_decoder_refuses_does_not_cost_the_base(tmp_path, cli, make):
    source, output = tmp_path / "in.avif", tmp_path / "out" / "in.png"
    source.write_bytes(make())
    assert cli("batch", source, "--out-dir", output.parent, "--format", "png")[0] == 0
    assert np.abs(files.load(output) - BASE.astype(int)).mean() < 3
    for options in ({}, {"from_gain_map": True}):
        (warning,) = convert(source, output, overwrite=True, **options).warnings
        assert "gain map is unusable" in warning
        assert np.abs(files.load(output) - BASE.astype(int)).mean() < 3


def test_real_photos_agree_with_libultrahdr_and_with_each_other():
    sky = data_file("formats/jpeg_ultrahdr_sky.jpg")
    ours = given_light(sky, from_gain_map=True)[0][::7, ::7] @ BT709.to(P3).T
    assert error_stops(ours, by_libultrahdr(sky)[::7, ::7]) < 0.02
    jpeg, avif = (
        given_light(data_file(f"formats/{name}"), from_gain_map=True)[0]
        for name in ("jpeg_gainmap_adobe_seine.jpg", "avif_gainmap_seine.avif")
    )
    assert error_stops(avif, jpeg) < 0.02 and jpeg.max() > 2


@pytest.mark.parametrize(("scale", "options"), [(1, {}), (0.02, {}), (1, {"operator": "vivid"})])
def test_libultrahdr_restores_a_graded_picture_and_others_see_the_plain_one(tmp_path, room, scale, options):
    noisy = scale * room * 2 ** np.random.default_rng(0).normal(0, 0.1, room.shape)
    source, output = graded(tmp_path / "in.png", noisy), tmp_path / "out.jpg"
    assert convert(source, output, gain_map=True, **options).warnings == []
    assert error_stops(by_libultrahdr(output), noisy.clip(0, 49)) < 0.05
    convert(source, tmp_path / "plain.jpg", **options)
    with Image.open(output) as ours, Image.open(tmp_path / "plain.jpg") as plain:
        assert np.array_equal(ours, plain)


def test_iso_and_xmp_each_tell_the_whole_story(tmp_path, room):
    convert(graded(tmp_path / "in.png", room), tmp_path / "out.jpg", gain_map=True)
    data, both = (tmp_path / "out.jpg").read_bytes(), by_libultrahdr(tmp_path / "out.jpg")
    for signature in (gain_files.ISO_SIGNATURE, gain_files.XMP_SIGNATURE):
        assert data.count(signature) == 2
        assert error_stops(rendition(tmp_path, data.replace(signature, signature.upper())), both) < 0.01
        assert error_stops(by_libultrahdr(tmp_path / "in.jpg"), both, 100) < 0.01
    with Image.open(tmp_path / "out.jpg") as image:
        length = image._getmp()[0xB002][1]["Size"]
        assert f'Item:Length="{length}"'.encode() in image.info["xmp"]
    assert Image.open(io.BytesIO(data[-length:])).size == room.shape[1::-1]


def test_the_check_for_damage_sees_no_marks_since_they_mislead_it_on_windows(tmp_path, room, monkeypatch):
    convert(graded(tmp_path / "in.png", room), tmp_path / "out.jpg", gain_map=True)
    checked = []
    monkeypatch.setattr(
        "tonestream.stream.stills.gain_maps.read.jpeg_damage", lambda path: checked.append(path.read_bytes())
    )
    rendition(tmp_path, (tmp_path / "out.jpg").read_bytes())
    (data,) = checked
    assert gain_files.XMP_SIGNATURE not in data and gain_files.ISO_SIGNATURE not in data


def test_chromium_shows_the_base(tmp_path, room, page):  # noqa: F811
    convert(graded(tmp_path / "in.png", room), tmp_path / "out.jpg", gain_map=True)
    page.goto((tmp_path / "out.jpg").as_uri())
    shown = np.array(Image.open(io.BytesIO(page.locator("img").screenshot())).convert("RGB"), int)
    base = np.array(Image.open(tmp_path / "out.jpg"))
    assert abs(shown.shape[1] - base.shape[1]) <= 1 and abs(shown.mean() - base.mean()) < 2


@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_scene_light_keeps_its_ratios_at_the_brightness_of_the_base(tmp_path, room, unit):
    light = (room * unit).astype(np.float32)
    light[0, :3] = np.array([np.nan, np.inf, -1])[:, None]
    convert(files.save(tmp_path / "in.exr", light), tmp_path / "out.jpg", gain_map=True)
    hdr, base = by_libultrahdr(tmp_path / "out.jpg"), light_of(Image.open(tmp_path / "out.jpg"))
    assert error_stops(hdr, room * np.median(hdr / room)) < 0.05
    assert abs(np.log2(np.median(hdr) / np.median(base))) < 0.7 and 4 < hdr.max() < 50


@pytest.mark.parametrize("primaries", [BT709, P3, BT2020], ids=lambda each: each.name)
def test_wide_colours_are_restored_in_the_narrowest_primaries_that_hold_them(tmp_path, primaries):
    colours = np.concatenate([level * (np.eye(3) + 0.05) for level in (0.5, 40)])
    true, output = colours[None].repeat(16, axis=0).repeat(16, axis=1), tmp_path / "out.jpg"
    convert(graded(tmp_path / "in.png", true @ primaries.to(BT709).T), output, gain_map=True)
    assert map_primaries(output) == primaries
    ours = given_light(output, from_gain_map=True)[0] @ BT709.to(primaries).T
    for light in (by_libultrahdr(output), ours):
        assert error_stops(light, true) < 0.05
        assert (np.abs(light - true).max(axis=2) / true.max(axis=2)).max() < 0.07


@pytest.mark.parametrize("scale", [0.002, 0.03, 1])
def test_black_stays_black_at_every_headroom(tmp_path, cli, room, scale):
    light = scale * room
    light[:32] = 0
    words = ("--out-dir", tmp_path / "out", "--format", "jpg", "--gain-map")
    assert cli("batch", graded(tmp_path / "in.png", light), *words)[0] == 0
    for headroom in (1, 1.25, 1.5, 2, 8):
        shown = imagecodecs.ultrahdr_decode((tmp_path / "out" / "in.jpg").read_bytes(), boost=headroom)
        assert shown[:32, :, :3].max() <= light_of(2)


def test_a_frame_that_is_nearly_all_black_is_restored(tmp_path):
    source, output = data_file("video/pq_frames_bt709_stream.mp4"), tmp_path / "out.jpg"
    convert(source, output, gain_map=True)
    true = given_light(source)[0] @ BT709.to(map_primaries(output)).T
    assert error_stops(by_libultrahdr(output), true) < 0.05


def test_exposure_and_saturation_reach_the_hdr_too(tmp_path, room):
    source = graded(tmp_path / "in.png", room)
    convert(source, tmp_path / "out.jpg", gain_map=True, exposure=-1, saturation=0)
    assert error_stops(by_libultrahdr(tmp_path / "out.jpg"), np.dstack([room @ WEIGHTS / 2] * 3)) < 0.05


@pytest.mark.parametrize("level", [0, 0.5, 30])
def test_a_flat_picture_of_one_pixel(tmp_path, level):
    convert(graded(tmp_path / "in.png", np.full((1, 1, 3), level)), tmp_path / "out.jpg", gain_map=True)
    light, warnings = given_light(tmp_path / "out.jpg", from_gain_map=True)
    assert warnings == [] and np.allclose(light, level, 0.03, 1e-3)


def test_each_frame_of_a_video_gets_its_own_map(tmp_path, pq_clip):
    count = convert(pq_clip, tmp_path / "f.%02d.jpg", gain_map=True).frames
    with open_source(str(pq_clip), InputOptions(), print) as source:
        lights = [linear_light(picture.frame) / 203 for picture in source.pictures()]
    assert count == len(lights) > 5
    for number, true in enumerate(lights, 1):
        output = tmp_path / f"f.{number:02}.jpg"
        restored = by_libultrahdr(output) @ map_primaries(output).to(BT709).T
        assert error_stops(restored @ WEIGHTS, true @ WEIGHTS) < 0.05


def test_a_videos_alpha_hides_the_hdr_too(tmp_path):
    picture = "color=0xB0B0B0:s=64x32,format=yuva444p10le,geq=lum=700:cb=512:cr=512:a='1023*gte(X,32)'"
    clips.ffmpeg("-f", "lavfi", "-i", picture, "-frames:v", 1, "-c:v", "ffv1", tmp_path / "in.mkv")
    convert(tmp_path / "in.mkv", tmp_path / "out.jpg", gain_map=True, transfer="pq")
    hdr = by_libultrahdr(tmp_path / "out.jpg")
    assert hdr[:, :30].max() < 0.01 and hdr[:, 34:].min() > 2


@pytest.mark.parametrize("from_gain_map", [False, True])
def test_a_gain_map_photo_keeps_its_hdr_and_its_xmp_through_fit(tmp_path, from_gain_map):
    base, codes = gain_files.steps(96, 128, 3)[::-1].copy(), gain_files.steps(24, 32)
    packet = files.xmp('xmp:Rating="4" hdrgm:Version="1.0"')
    (tmp_path / "in.jpg").write_bytes(gain_files.jpeg(base, codes, iso=ISO, xmp_of_base=packet))
    output = tmp_path / "out.jpg"
    assert (
        convert(tmp_path / "in.jpg", output, gain_map=True, fit="64x64", from_gain_map=from_gain_map).warnings
        == []
    )
    small = gain_files.steps(48, 64, 3)[::-1]
    assert error_stops(by_libultrahdr(output), expected(gain_files.steps(48, 64), base=small)) < 0.05
    with Image.open(output) as image:
        assert (np.abs(np.array(image, int) - small).mean() < 2) != from_gain_map
        assert b'Rating="4"' in image.info["xmp"]


def test_xmp_that_leaves_no_room_gets_a_warning(tmp_path):
    packet = files.xmp(elements=f"<dc:title>{'word ' * 12_980}</dc:title>")
    (tmp_path / "in.jpg").write_bytes(gain_files.jpeg(BASE, GREY_MAP, iso=ISO, xmp_of_base=packet))
    assert (
        "share its segment" in convert(tmp_path / "in.jpg", tmp_path / "out.jpg", gain_map=True).warnings[0]
    )
    assert error_stops(by_libultrahdr(tmp_path / "out.jpg"), expected()) < 0.05


def test_merge_and_batch(tmp_path, cli, room):
    shots = brackets.write_bracket(tmp_path, (0.125, 1, 8))
    assert (
        cli("merge", *shots, "--times", 0.125, 1, 8, "--out", tmp_path / "merged.jpg", "--gain-map")[0] == 0
    )
    assert (
        cli("merge", *shots, "--times", 0.125, 1, 8, "--out", tmp_path / "merged.exr", "--gain-map")[0] == 2
    )
    assert by_libultrahdr(tmp_path / "merged.jpg").max() > 4
    source = graded(tmp_path / "room.png", room)
    assert cli("batch", source, "--out-dir", tmp_path / "out", "--format", "jpg", "--gain-map")[0] == 0
    assert error_stops(by_libultrahdr(tmp_path / "out" / "room.jpg"), room) < 0.05


@pytest.mark.parametrize("name", ["out.png", "out.exr", "out.avif", "out.mp4", "out.%d.webp", "-"])
def test_only_a_jpeg_takes_a_gain_map(tmp_path, pq_clip, name):
    with pytest.raises(UsageError, match="only JPEG"):
        convert(pq_clip, name if name == "-" else tmp_path / name, gain_map=True)
    assert list(tmp_path.iterdir()) == []


def test_an_input_without_hdr_or_without_a_map_gets_a_warning(tmp_path, pq_clip):
    Image.fromarray(BASE).save(tmp_path / "in.jpg")
    warnings = " ".join(
        convert(tmp_path / "in.jpg", tmp_path / "out.jpg", gain_map=True, from_gain_map=True).warnings
    )
    assert "no gain map" in warnings and "plain JPEG" in warnings
    assert b"hdrgm" not in (tmp_path / "out.jpg").read_bytes()
    assert "is a video" in convert(pq_clip, tmp_path / "out.png", from_gain_map=True).warnings[0]
