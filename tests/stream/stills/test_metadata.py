"""A picture's metadata is in the output, or is dropped with a warning."""

import io
import random
import zlib

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import Image, IptcImagePlugin
from PIL.ExifTags import IFD, Base

from tests.support import still_files as files
from tonestream import Observer, convert
from tonestream.stream.stills.metadata.loss import Loss
from tonestream.stream.stills.metadata.xmp import read_xmp
from tonestream.stream.stills.read import read_still

CODES = np.random.default_rng(0).integers(0, 255, (16, 32, 3), np.uint8)
XMP_SIGNATURE = b"http://ns.adobe.com/xap/1.0/\0"
CLIP = files.box(b"ftyp", b"isom\0\0\0\0") + files.box(b"mdat", b"frames")


def encoded(format_name, pixels=CODES, **settings):
    file = io.BytesIO()
    image = Image.fromarray(pixels)
    pillow_heif.from_pillow(image).save(file, **settings) if format_name == "heic" else image.save(
        file, format_name, **settings
    )
    return file.getvalue()


def jpeg(*segments, after=b"", **settings):
    data = encoded("jpeg", **settings)
    return data[:2] + b"".join(segments) + data[2:] + after


def exif_block(main=(), photo=(), gps=()):
    exif = Image.Exif()
    exif.update(main)
    exif.update(
        {directory: dict(tags) for directory, tags in ((IFD.Exif, photo), (IFD.GPSInfo, gps)) if tags}
    )
    return exif.tobytes()


def converted(folder, name, data, suffix, **options):
    """The output's path, and the warnings."""
    (folder / name).write_bytes(data)
    output = folder / f"out.{suffix}"
    return output, " ".join(convert(folder / name, output, overwrite=True, **options).warnings)


def xmp_of(path):
    with Image.open(path) as image:
        return image.info["xmp"].decode()


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "avif"])
def test_xmp_is_kept_without_what_described_the_old_pixels(tmp_path, suffix):
    packet = files.xmp(
        'xmp:Rating="4" tiff:Orientation="6" hdrgm:Version="1.0" GPano:CroppedAreaImageWidthPixels="32"',
        "<dc:title>Café &lt;b&gt; &amp; 猫</dc:title><GPano:ProjectionType>equirectangular</GPano:ProjectionType>"
        "<GPano:FullPanoWidthPixels>64</GPano:FullPanoWidthPixels>",
    )
    kept = xmp_of(converted(tmp_path, "in.jpg", jpeg(xmp=packet), suffix, size="16x")[0])
    for text in (
        'Rating="4"',
        "Café &lt;b&gt; &amp; 猫",
        "equirectangular",
        'ImageWidthPixels="16"',
        "WidthPixels>32<",
    ):
        assert text in kept
    assert "Orientation" not in kept and "hdr-gain-map" not in kept


@pytest.mark.parametrize("way", ["jpg", "png", "tif"])
def test_iptc_is_kept_and_read_again(tmp_path, way):
    data = jpeg(files.segment(0xED, files.photoshop_block(files.iptc(b"A caption"))))
    between = converted(tmp_path, "in.jpg", data, way)[0].read_bytes()
    with Image.open(converted(tmp_path, f"again.{way}", between, "jpg")[0]) as image:
        assert IptcImagePlugin.getiptcinfo(image)[2, 120] == b"A caption"


@pytest.mark.parametrize("kind", ["exif", "APP1"])
def test_exif_in_a_text_chunk_turns_the_picture_and_is_kept(tmp_path, kind):
    chunk = files.raw_profile(kind, exif_block({Base.Orientation: 6, Base.Model: "Camera"}))
    data = files.png(CODES, **{"before" if kind == "exif" else "after": chunk})
    with Image.open(converted(tmp_path, "in.png", data, "jpg")[0]) as image:
        assert (image.size, image.getexif()[Base.Model], image.getexif()[Base.Orientation]) == (
            (16, 32),
            "Camera",
            1,
        )


@pytest.mark.parametrize("is_packed", [False, True])
def test_jpeg_xl_keeps_its_location(tmp_path, is_packed):
    content = bytes(4) + exif_block(gps={1: "N", 2: (10.0, 30.0, 0.0)})[6:]
    box = (
        files.box(b"brob", b"Exif" + imagecodecs.brotli_encode(content))
        if is_packed
        else files.box(b"Exif", content)
    )
    data = files.jxl_container(imagecodecs.jpegxl_encode(CODES), box)
    with Image.open(converted(tmp_path, "in.jxl", data, "jpg")[0]) as image:
        assert image.getexif().get_ifd(IFD.GPSInfo)[2] == (10, 30, 0)


@pytest.mark.parametrize("name", ["heic", "jpeg"])
def test_a_live_photo_keeps_its_pairing_but_not_its_headroom(tmp_path, name):
    data = encoded(name, exif=exif_block(photo={Base.MakerNote: files.apple_notes(b"1111-2222")}))
    with Image.open(converted(tmp_path, f"in.{name}", data, "jpg")[0]) as image:
        notes = image.getexif().get_ifd(IFD.Exif)[Base.MakerNote]
    assert (notes[14:16], notes[16:18]) == (b"\0\1", b"\0\x11")
    assert notes[int.from_bytes(notes[24:28]) :].startswith(b"1111-2222\0")


@pytest.mark.parametrize("name", ["jpeg", "heic"])
def test_a_motion_clip_is_dropped_with_a_warning_before_the_work_and_no_longer_promised(tmp_path, name):
    events = []

    class Listener(Observer):
        warn = begin = staticmethod(events.append)

    data = encoded(name, xmp=files.xmp('GCamera:MotionPhoto="1"')) + (
        CLIP if name == "jpeg" else files.box(b"mpvd", CLIP)
    )
    output, _ = converted(tmp_path, f"in.{name}", data, "jpg", observer=Listener())
    assert events.index("Not kept in the JPEG: the motion clip.") < events.index(1)
    assert "MotionPhoto" not in xmp_of(output)


def test_a_video_warns_of_its_pictures_metadata(tmp_path):
    assert "video: EXIF" in converted(tmp_path, "in.jpg", jpeg(exif=exif_block({Base.Make: "M"})), "mkv")[1]


def test_a_sequence_keeps_each_picture_s_own(tmp_path):
    for number in (1, 2):
        (tmp_path / f"{number}.jpg").write_bytes(
            jpeg(exif=exif_block({Base.Make: f"M{number}"}), after=CLIP * (number - 1))
        )
    report = convert(tmp_path / "%d.jpg", tmp_path / "%d.png")
    assert b"M2" in read_still(tmp_path / "2.png").metadata.exif and "motion clip" in report.warnings[-1]


@pytest.mark.parametrize(
    "packet",
    [
        b'<!DOCTYPE x [<!ENTITY e "text">]><x>&e;</x>',
        b"<x>" * 100 + b"</x>" * 100,
        b"<x>" + b" " * (5 << 20) + b"</x>",
        b"<x><y></x>",
    ],
    ids=["entity", "deep", "long", "broken"],
)
def test_xmp_beyond_the_limits_is_dropped_with_a_warning(packet):
    assert read_xmp(packet) == (None, False, (Loss("XMP that is damaged or too long"),))


def test_what_is_too_long_for_jpeg_is_dropped_with_a_warning(tmp_path):
    data = encoded("webp", xmp=files.xmp(elements=f"<dc:title>{'long ' * 20_000}</dc:title>"))
    assert "XMP too long for JPEG" in converted(tmp_path, "in.webp", data, "jpg")[1]


# What each input format can hold, and for each item, the words by which a warning would name it.
HOLDS = {
    "jpeg": "model private notes pairing xmp iptc comment unknown clip",
    "png": "model private notes pairing xmp iptc comment unknown clip alpha",
    "webp": "model private notes pairing xmp unknown alpha",
    "heic": "model private notes pairing xmp unknown clip alpha",
    "avif": "model private notes pairing xmp unknown alpha",
    "jxl": "model private notes pairing xmp unknown alpha",
    "tiff": "model private xmp iptc alpha",
    "exr": "model comment unknown alpha",
    "hdr": "comment",
    "dpx": "model comment",
}
NAMES = {
    **{"model": ": EXIF|, EXIF", "pairing": ": EXIF|, EXIF", "private": "0xfde9", "notes": "maker notes"},
    **{
        "xmp": "XMP",
        "iptc": "IPTC",
        "comment": "the text",
        "unknown": "zqXy",
        "clip": "motion clip",
        "alpha": "alpha",
    },
}


def file_holding(format_name, items, folder):
    """Each item holds its own name with a mark, so that it can be found in any output."""

    def having(item, content):
        return content if item in items else type(content)()

    pixels = np.dstack([CODES, CODES[..., 0]]) if "alpha" in items else CODES
    main = having("model", {Base.Model: "model-mark"}) | having("private", {0xFDE9: "private-mark"})
    notes = having("notes", b"Nikon\0notes-mark") or having("pairing", files.apple_notes(b"pairing-mark"))
    exif = exif_block(main, {Base.MakerNote: notes} if notes else {})
    xmp, iptc = having("xmp", files.xmp(elements="<dc:title>xmp-mark</dc:title>")), files.iptc(b"iptc-mark")
    unknown_box = having("unknown", files.box(b"zqXy", b"unknown-mark"))
    if format_name == "jpeg":
        segments = (
            having("iptc", files.segment(0xED, files.photoshop_block(iptc))),
            having("unknown", files.segment(0xE7, b"zqXy\0")),
        )
        return jpeg(
            *segments,
            after=having("clip", CLIP),
            exif=exif,
            xmp=xmp,
            comment=having("comment", b"comment-mark"),
        )
    if format_name == "png":
        chunks = having("xmp", files.png_chunk(b"iTXt", b"XML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(xmp)))
        chunks += having("iptc", files.raw_profile("iptc", iptc)) + having(
            "unknown", files.png_chunk(b"zqXy", b"?")
        )
        chunks += having("comment", files.png_chunk(b"tEXt", b"Author\0comment-mark"))
        data = encoded("png", pixels, exif=exif)
        return data[:-12] + chunks + data[-12:] + having("clip", CLIP)
    if format_name == "webp":
        body = encoded("webp", pixels, exif=exif, xmp=xmp)[8:] + having("unknown", b"zqXy\2\0\0\0??")
        return b"RIFF" + len(body).to_bytes(4, "little") + body
    if format_name in ("heic", "avif"):
        return (
            encoded(format_name, pixels, exif=exif, xmp=xmp)
            + unknown_box
            + having("clip", files.box(b"mpvd", CLIP))
        )
    if format_name == "jxl":
        boxes = files.box(b"Exif", bytes(4) + exif[6:]), having("xmp", files.box(b"xml ", xmp)), unknown_box
        return files.jxl_container(imagecodecs.jpegxl_encode(pixels), *boxes)
    if format_name == "tiff":
        return encoded(
            "tiff", pixels, tiffinfo=main | having("xmp", {700: xmp}) | having("iptc", {33723: iptc})
        )
    if format_name == "hdr":
        return files.radiance(files.scene(), having("comment", "# comment-mark\n"))
    attributes = having("model", [("Model" if format_name == "exr" else "Copyright", "model-mark")])
    attributes += having(
        "comment", [("shot" if format_name == "exr" else "dpx:SourceImageFileName", "comment-mark")]
    )
    attributes += having("unknown", [("zqXy", "float[2]", (1.0, 2.0))])
    return files.save(
        folder / f"made.{format_name}",
        pixels / np.float32(255) if format_name == "exr" else pixels,
        attributes=attributes,
    ).read_bytes()


def holds(output, item):
    still = read_still(output)
    if item == "alpha":
        return still.alpha is not None
    return f"{item}-mark".encode() in output.read_bytes() + (still.metadata.iptc or b"")


@pytest.mark.parametrize("format_name", HOLDS)
def test_each_item_is_in_the_output_or_in_a_warning(tmp_path, format_name):
    generator, possible = random.Random(format_name), HOLDS[format_name].split()
    for suffix in ("jpg", "png", "tif", "webp", "avif", "exr", "hdr", "pfm") * 2:
        items = set(generator.sample(possible, generator.randint(1, len(possible))))
        items -= {"pairing"} if "notes" in items else set()  # They share a tag.
        data = file_holding(format_name, items, tmp_path)
        output, warnings = converted(tmp_path, f"in.{format_name}", data, suffix, operator="reinhard")
        for item in items:
            is_named = any(words in warnings for words in NAMES[item].split("|"))
            assert holds(output, item) or is_named, (suffix, item, warnings)


@pytest.mark.parametrize("format_name", HOLDS)
def test_a_bare_picture_draws_no_warning(tmp_path, format_name):
    data = file_holding(format_name, set(), tmp_path)
    assert converted(tmp_path, f"in.{format_name}", data, "jpg", operator="reinhard")[1] == ""


@pytest.mark.parametrize(
    ("section", "has_layers"),
    [(b"", False), (bytes(8), False), (b"\0\0\0\2\0\0" + bytes(4), False), (None, True)],
    ids=["no section", "empty lists", "a count of none", "one layer"],
)
def test_a_psds_layers_get_a_warning(tmp_path, section, has_layers):
    if section is None:
        record = bytes(18) + b"8BIMnorm\xff\0\0\0" + (12).to_bytes(4) + bytes(12)
        section = (2 + len(record)).to_bytes(4) + b"\0\1" + record + bytes(4)
    header = b"8BPS\0\1" + bytes(6) + b"\0\3" + (16).to_bytes(4) + (32).to_bytes(4) + b"\0\x08\0\3" + bytes(8)
    data = header + len(section).to_bytes(4) + section + bytes(2) + np.moveaxis(CODES, 2, 0).tobytes()
    output, warnings = converted(tmp_path, "in.psd", data, "png")
    assert ("the layers" in warnings) == has_layers
    assert np.array_equal(files.load(output), CODES)


def test_pnm_comments_are_kept_or_dropped_with_a_warning(tmp_path):
    data = b"P6\n# By Ada\n32 16 # Twice\n255\n#" + CODES.tobytes()[1:]
    assert Image.open(converted(tmp_path, "in.ppm", data, "png")[0]).text == {"Comment": "By Ada\nTwice"}
    assert "the text Comment" in converted(tmp_path, "in.ppm", data, "webp")[1]


@pytest.mark.parametrize("suffix", ["exr", "hdr", "pfm"])
def test_our_own_linear_files_lose_nothing_in_a_video(tmp_path, suffix):
    convert(files.save(tmp_path / "in.exr", files.scene()), tmp_path / f"ours.{suffix}")
    assert convert(tmp_path / f"ours.{suffix}", tmp_path / "out.mp4").warnings == []
