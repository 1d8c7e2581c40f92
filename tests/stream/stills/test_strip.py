"""--strip, with ExifTool as the judge of what a file still tells."""

import base64
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

from tests.support import brackets
from tests.support import still_files as files
from tests.support.photos import gain_map_files as gain_files
from tonestream import convert

pytestmark = pytest.mark.skipif(not shutil.which("exiftool"), reason="exiftool is not installed")
TOWN = "Zwolle"
LOCATION_TAGS = (
    "EXIF:GPSAreaInformation IPTC:City IPTC:Sub-location IPTC:Province-State IPTC:Country-PrimaryLocationName "
    "IPTC:ContentLocationName XMP-photoshop:City XMP-photoshop:State XMP-photoshop:Country XMP-iptcCore:Location "
    "XMP-iptcCore:CreatorCity XMP-iptcCore:CreatorAddress XMP-iptcCore:CreatorRegion XMP-iptcExt:LocationShownCity "
    "XMP-iptcExt:LocationCreatedWorldRegion XMP-xmpDM:ShotLocation XMP-dwc:DCLocality XMP-mediapro:Location"
)
LOCATIONS = (
    *(f"-{tag}={TOWN}" for tag in LOCATION_TAGS.split()),
    *(f"-{group}:GPSLatitude=52.5125" for group in ("EXIF", "XMP-exif", "XMP-drone-dji")),
    *("-XMP-drone-dji:AbsoluteAltitude=52.5125", "-IPTC:Country-PrimaryLocationCode=NLD"),
    *("-XMP-drone-dji:GimbalYawDegree=52.5125", f"-XMP-cell:CellTowerID={TOWN}", f"-IPTC:Destination={TOWN}"),
)
OTHERS = (
    "-EXIF:Artist=Ada",
    "-EXIF:ISO=200",
    "-XMP-dc:Title=Velocity",
    "-XMP-iptcCore:AltTextAccessibility=Ada",
    "-IPTC:By-line=Ada",
    "-Comment=Hello",
)


def tag(path, *assignments):
    subprocess.run(["exiftool", "-q", "-overwrite_original", *assignments, path], check=True)


def told(*paths, wanted="-all"):
    words = ["exiftool", "-json", "-a", "-u", "-ee", "-n", "-G1", wanted, "--System:all", *paths]
    found = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
    return [{name: value for name, value in each.items() if name != "SourceFile"} for each in found]


def assert_no_location(*paths):
    assert told(*paths, wanted="-Location:all") == [{}] * len(paths)
    for path, tags in zip(paths, told(*paths), strict=True):
        assert not any(word in str(tags) for word in (TOWN, "52.51", "NLD", "GPS", "Thumbnail", "ImageData"))
        assert TOWN.encode() not in path.read_bytes()


@pytest.fixture(scope="module")
def photo(tmp_path_factory):
    """With a gain map, and with locations in its thumbnail, in a picture inside its XMP and in its clip."""
    path = tmp_path_factory.mktemp("strip") / "photo.jpg"
    inner, base = path.with_name("inner.jpg"), gain_files.steps(32, 48, 3)
    Image.fromarray(base).save(inner)
    tag(inner, *LOCATIONS)
    packet = files.xmp(
        'xmlns:GImage="http://ns.google.com/photos/1.0/image/" '
        f'GImage:Data="{base64.b64encode(inner.read_bytes()).decode()}"'
    )
    Image.fromarray(base).save(path, xmp=packet)
    tag(path, *LOCATIONS, *OTHERS, f"-ThumbnailImage<={inner}")
    whole = gain_files.jpeg(base, base[..., 0], iso=gain_files.iso_block((2,)))
    clip = files.box(b"ftyp", b"isom\0\0\0\0") + files.box(b"\xa9xyz", TOWN.encode())
    path.write_bytes(path.read_bytes() + whole[whole.rindex(b"\xff\xd8\xff") :] + clip)
    return path


def in_every_format(photo, folder, strip):
    outputs = [
        folder / f"out.{suffix}" for suffix in ("jpg", "png", "tif", "webp", "avif", "exr", "hdr", "pfm")
    ]
    reports = [convert(photo, output, strip=strip) for output in outputs]
    reports.append(convert(photo, folder / "hdr.jpg", strip=strip, gain_map=True))
    convert(photo, folder / "frame.%d.png", strip=strip)
    return [*outputs, folder / "hdr.jpg", folder / "frame.1.png"], reports


def test_without_the_flag_the_locations_are_kept(photo, tmp_path):
    convert(photo, tmp_path / "out.jpg")
    assert len(told(tmp_path / "out.jpg", wanted="-Location:all")[0]) > 12


def test_location_leaves_no_location_and_keeps_the_rest(photo, tmp_path):
    outputs, _ = in_every_format(photo, tmp_path, "location")
    assert_no_location(*outputs)
    kept = told(*outputs[:5], outputs[-2])
    for tags in kept:
        assert (tags["IFD0:Artist"], tags["ExifIFD:ISO"], tags["XMP-dc:Title"]) == ("Ada", 200, "Velocity")
        assert tags["XMP-iptcCore:AltTextAccessibility"] == "Ada"
    assert [tags["IPTC:By-line"] for tags in kept[:3]] == ["Ada"] * 3 and kept[0]["File:Comment"] == "Hello"


def test_all_leaves_nothing_and_warns_only_of_lost_pictures(photo, tmp_path):
    outputs, reports = in_every_format(photo, tmp_path, "all")
    assert_no_location(*outputs)
    assert re.findall(r"\bAda\b|Velocity|Hello|ExifIFD", str(told(*outputs))) == []
    for report in reports:
        (loss,) = (each for each in report.warnings if each.startswith("Not kept"))
        assert loss.endswith(": the motion clip.")
    assert told(outputs[-2])[0]["MPF0:NumberOfImages"] == 2


def test_locations_in_text_chunks_and_in_an_exrs_attributes(tmp_path):
    texts = (b"exif:GPSLatitude\x0052.5125", b"Location\0Zwolle", b"Opacity\0Full")
    chunks = b"".join(files.png_chunk(b"tEXt", text) for text in texts)
    (tmp_path / "in.png").write_bytes(files.png(np.zeros((4, 4, 3), np.uint8), chunks))
    attributes = [("latitude", 52.5125), ("longitude", 52.5125), ("shotCity", TOWN), ("Opacity", "Full")]
    files.save(tmp_path / "in.exr", files.scene(), attributes=attributes)
    for name in ("in.png", "in.exr"):
        convert(tmp_path / name, tmp_path / "out.png", strip="location", overwrite=True)
        assert_no_location(tmp_path / "out.png")
        assert Image.open(tmp_path / "out.png").text == {"Opacity": "Full"}


def test_merge_and_batch(tmp_path, cli):
    shots = [brackets.write_with_exif(tmp_path / f"{index}.jpg", 2**index, 2, 4) for index in (-2, 1)]
    for shot in shots:
        tag(shot, *LOCATIONS)
    assert cli("merge", *shots, "--out", tmp_path / "merged.jpg", "--strip", "location")[0] == 0
    assert (
        cli("batch", shots[0], "--out-dir", tmp_path / "out", "--format", "jpg", "--strip", "location")[0]
        == 0
    )
    assert_no_location(tmp_path / "merged.jpg", tmp_path / "out" / shots[0].name)
    assert told(tmp_path / "merged.jpg")[0]["ExifIFD:FNumber"] == 2
