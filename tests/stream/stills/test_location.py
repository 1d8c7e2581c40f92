"""Coordinates in any text are found, and ordinary numbers are left alone."""

import numpy as np
import pytest
from PIL import Image
from PIL.ExifTags import IFD, Base

from tests.support import still_files as files
from tonestream import convert
from tonestream.stream.metadata.location import states_location

LOCATIONS = """
52.5125, 6.0944 | 52.512, 6.094 | -33.857 151.215 | 40.689,-74.044 | 52,5125 6,0944 | 52,512; 6,094
52,512500,6,094400 | N52,512500 E6,094400 | 52.51N 6.09E | 52.5° N, 6.1° E | 33.9 south, 151.2 east
N 52 30.750 E 006 05.664 | 52 30 45 N 6 5 40 E | 5230.7500,N,00605.6640,E | 52°30'45"N | 52°30’45”N 6°5’40”O
52º 30,75′ | 52 deg 30' 45" | 52d30'45" | 52 degrees 30 minutes north | −33.857, −70.651 | 52.5125° N
+52.5125+006.0944+012.000/ | +5230+00605/ | +52.5+006.1/ | $GPRMC,123519,A | Lat 52.51 Long 6.09
latitude: 52.5 | lat 52.5, long 6.1 | [longitude : 6.1] | GPS: 52,51 6,09 | GPS(0.0000,0.0000,0) | geo:52.51,6.09
HOME(149.0251,-20.2532) | Breite 52,5125 Länge 6,0944 | {"y": 52.5125, "x": 6.0944} | <a>52.5125</a><b>6.0944</b>
https://maps.example/?q=52.512%2C6.094 | 52&deg;30&#39;45 | 9F48G37V+2Q | 32U 302812 5822015 | 31U FU 12345 67890
"""
PROSE = """
I take home 2,000 a month. | Home: 3.5 miles | It costs 1,250, 2,750 or 12,345, 67,890 | 2.000, 3.500 Euro
00:00:01,123 --> 00:00:02,456 | 0:00:01.123,0:00:02.456 | 2021-05-12T10:11:12.123456+02:00 | 12-05-2020/
S01E02 | S1 E2 | 1/250 s, f/2.8, 24.0-70.0 mm | 2.5 s, 3.5 W | Version 10.0.19041.1234, 6.1.7601 | 192.168.100.200
Pi is 3.14159 and e is 2.71828 | White at 0.3127, 0.3290 | 23.976 or 29.970 fps | 1234.5678, 8765.4321
An exposure latitude of 2.5 stops | A long 2.5 hours | My GPS cost 1,200 | Bake at 180° 20 minutes | 36.65° C
Call +49-1234/56789 or +1-555-123-4567 | Flat 2.50 | He is 6'2" | Lavf61.7.100 | 150.123, 170.456 | 1.234-2.345
"""
ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-16")


def examples(table):
    return [text for line in table.strip().splitlines() for text in line.split(" | ")]


def test_coordinates_are_found_in_every_form_and_encoding():
    cases = [(text, encoding) for text in examples(LOCATIONS) for encoding in ENCODINGS]
    cases.append(("52°30’45”N", "cp1252"))
    assert [case for case in cases if not states_location(f"At {case[0]} today".encode(case[1]))] == []


def test_ordinary_numbers_are_no_location():
    cases = [(text, encoding) for text in examples(PROSE) for encoding in ENCODINGS]
    assert [case for case in cases if states_location(case[0].encode(case[1]))] == []


def tagged_picture(path, text):
    """With the text wherever the format can hold it, beside harmless words."""
    exif = Image.Exif()
    exif.update({Base.ImageDescription: text.encode(), Base.XPComment: text.encode("utf-16-le")})
    exif[Base.Artist] = "I take home 2,000"
    exif[IFD.Exif] = {Base.UserComment: b"UNICODE\0" + text.encode("utf-16-be")}
    packet = files.xmp('dc:source="Harmless"', f"<!-- {text} --><dc:title>{text}</dc:title>")
    if path.suffix == ".png":
        chunks = {b"eXIf": exif.tobytes()[6:], b"iTXt": b"XML:com.adobe.xmp" + bytes(5) + packet}
        chunks[b"tEXt"] = b"Title\0" + text.encode()
        extra = b"".join(files.png_chunk(*chunk) for chunk in chunks.items())
        path.write_bytes(files.png(np.zeros((8, 8, 3), np.uint8), extra))
    else:
        iptc = files.segment(0xED, files.photoshop_block(files.iptc(text.encode())))
        Image.new("RGB", (8, 8)).save(path, exif=exif, xmp=packet, comment=text, extra=iptc)
    return path


def holds(path, text):
    return [encoding for encoding in ENCODINGS[:3] if text.encode(encoding) in path.read_bytes()]


@pytest.mark.parametrize(
    ("name", "text"), [("a.jpg", "52.512500, 6.094400"), ("a.png", "52°30’45”N"), ("a.webp", "N52,51 E6,09")]
)
def test_strip_location_searches_all_text(tmp_path, cli, name, text):
    source = tagged_picture(tmp_path / name, text)
    convert(source, tmp_path / "kept.jpg")
    assert holds(tmp_path / "kept.jpg", text) == list(ENCODINGS[:3])
    outputs = [tmp_path / f"out.{suffix}" for suffix in ("jpg", "png", "tif", "webp", "avif")]
    for output in outputs:
        convert(source, output, strip="location")
    words = ("--out-dir", tmp_path / "batch", "--format", source.suffix[1:], "--strip", "location")
    assert cli("batch", source, *words)[0] == 0
    for output in (*outputs, tmp_path / "batch" / name):
        assert holds(output, text) == []
        assert holds(output, "I take home 2,000") and holds(output, "Harmless")


def test_strip_location_searches_an_exrs_text(tmp_path):
    attributes = [(name, "52.512, 6.094") for name in ("ImageDescription", "Copyright", "note")]
    source = files.save(tmp_path / "in.exr", files.scene(), attributes=attributes)
    for strip in (None, "location"):
        convert(source, tmp_path / "out.png", strip=strip, overwrite=True)
        assert (tmp_path / "out.png").read_bytes().count(b"52.512") == (0 if strip else 3)
