import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tonestream.bracket.shot import find_pictures
from tonestream.bracket.times import parse_time, read_times
from tonestream.kernels.errors import InputError, UsageError

PICTURES = [Path("trip", name) for name in ("café 1.jpg", "café 10.jpg", "2.jpg")]
TIMES = pytest.approx([0.004, 0.5, 2])


def seconds_of(given):
    return [each.exposure_s for each in read_times(given, PICTURES)]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *(
            (text, 0.5)
            for text in ("0.5", "0,5", ",5", "1/2", "1 / 2 s", "½", '0"5', "500 ms", "5E-1", '"0.5"')
        ),
        *((text, 0.001) for text in ("1/1000", "1/1,000", "1/1.000", "1/1 000", "1/1000th", "1/1000 sec.")),
        *[('30"', 30), ("2 min", 120), ("1/2,5", 0.4), ("1/1,250", 0.0008), ("1/60,100", None), ("1½", 1.5)],
        *(
            (text, None)
            for text in ("0", "-1", "1/0", "nan", "inf", "1e999", "f/8", "04-Jan", "1/2/2024", "")
        ),
    ],
)
def test_one_time(text, seconds):
    assert parse_time(text) == seconds


@pytest.mark.parametrize(
    "words",
    [["1/250", "0,5", "2"], ["1/250,0.5,2"], ["1/250,", "0,5,", "2"], ["4 ms; 0,5 s; 2 s"], [0.004, 0.5, 2]],
)
def test_a_list(words):
    assert seconds_of(words) == TIMES


@pytest.mark.parametrize("words", [["1/250,0,5,2"], ["1", "2"], ["1", "2", "fast"]])
def test_an_unclear_list_is_refused(words):
    with pytest.raises(UsageError, match="--times"):
        read_times(words, PICTURES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "1/250\n0,5\n\n2\n",
        "Trip 2024\r\nseconds\r\n1/250\r\n0.5  # windy\r\n2",
        "1/250, 0.5, 2",
        "2.jpg 2\ncafé 10.jpg: 0,5\nother.jpg 7\nC:\\trip\\CAFÉ 1.JPG = 1/250 s",
        "1/250\tcafé 1\n0.5\tcafé 10\n2\t2.cr2",
        'file,seconds\n"café 1.jpg","0,004"\ncafé 10.jpg,0,5\n2.jpg,2,',
        "Trip\nFile;ISO;Date time;Shutter (ms)\n"
        "café 1.jpg;100;12:00;4\ncafé 10.jpg;100;12:01;500\n2.jpg;100;12:02;2000",
    ],
)
def test_a_file(tmp_path, text, encoding):
    (tmp_path / "times.txt").write_bytes(text.encode(encoding))
    assert seconds_of(tmp_path / "times.txt") == TIMES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("café 1.jpg 1\n2.jpg 2", "no line names café 10.jpg"),
        ("café 1.jpg 1\ncafé 10.jpg 02-Jan\n2.jpg 2", "line 2: '02-jan'"),
        ("café 1.jpg 32 8 0\n", "head its column"),
        ("café 1.jpg 1\ncafé 1.jpg 2", "lines 1 and 2"),
        ("file\tISO\tseconds\ncafé 1.jpg\t100\t\n", "line 2: no time"),
        ("café 1.jpg,1/60,100\n", "line 1: '1/60,100' could be one time or two"),
        ("café 1.jpg 1/2 500\n", "could be one time or two"),
        ("café 1.jpg,1,200\n", "could be one time or two"),
        ("café 1.jpg,1/60,64\n", "head its column"),
        ("file,seconds,ISO speed\ncafé 1.jpg,0,5,100\n", "one cell for each heading"),
        ("file,seconds,iso\ncafé 1.jpg,1,auto\n", "line 2: 'auto' is not an ISO"),
        ("1\n2\n", "2 times for 3 pictures"),
        ("a.jpg 1\nb.jpg 2\nc.jpg 4", "names none"),
        ("", "lists no times"),
        ("PK\3\4\0\0", "plain text"),
    ],
)
def test_an_unclear_file_is_refused(tmp_path, text, message):
    (tmp_path / "times.txt").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_times(tmp_path / "times.txt", PICTURES)


def test_a_folder_gives_its_photographs_in_natural_order(tmp_path):
    for name in ("b10.jpg", "B2.JPG", "._b2.jpg", "merged.exr", "times.txt"):
        (tmp_path / name).touch()
    assert [path.name for path in find_pictures([tmp_path])] == ["B2.JPG", "b10.jpg"]


def test_an_open_quotation_mark_in_a_title_does_not_swallow_the_rows(tmp_path):
    text = 'Lens "wide\ncafé 1.jpg 1/250\ncafé 10.jpg 0.5\n2.jpg 2'
    (tmp_path / "times.txt").write_text(text, encoding="utf-8")
    assert seconds_of(tmp_path / "times.txt") == TIMES


@pytest.mark.parametrize(
    "text",
    [
        "File,Shutter,ISO speed\ncafé 1.jpg,1/60,100\ncafé 10.jpg,1/2,500\n2.jpg,1,1600",
        "File name Shutter speed ISO speed\ncafé 1.jpg 1/60 s 100\ncafé 10.jpg 1/2 s 500\n2.jpg 1 s 1600",
        "ISO;Name;Exposure time;Note\nISO 100;café 1.jpg;1/60;\n500;café 10.jpg;0,5;wind\n1.600;2.jpg;1",
        "| file | seconds | iso |\n|-|-|-|\n| café 1.jpg | 1/60 | 100 |\n|café 10.jpg|1/2|500|\n|2.jpg|1|1600|",
        "seconds,iso\n1/60,100\n1/2,500\n1,1600",
        "café 1.jpg 1/60 ISO 100\ncafé 10.jpg, 1/2, iso500\n2.jpg ISO 1600 1s",
    ],
)
def test_an_iso_column_counts_and_is_not_joined_to_a_fraction(tmp_path, text):
    (tmp_path / "times.txt").write_text(text, encoding="utf-8")
    assert read_times(tmp_path / "times.txt", PICTURES) == [
        (1 / 60, 100, None),
        (0.5, 500, None),
        (1, 1600, None),
    ]


def test_iso_and_aperture_columns_set_the_stops(tmp_path, cli):
    light = np.geomspace(0.01, 1, 32 * 32).reshape(32, 32, 1).repeat(3, axis=2)
    for name, gain in (("a", 1 / 8), ("b", 1), ("c", 8)):
        Image.fromarray((255 * np.clip(light * gain, 0, 1) ** 0.45).astype(np.uint8)).save(
            tmp_path / f"{name}.png"
        )
    table = tmp_path / "times.csv"
    table.write_text("file,seconds,iso,aperture\na.png,1/4,100,f/8\nb.png,1/4,200,f/4\nc.png,1/2,800,f/4\n")
    status, _, messages = cli(
        "merge", tmp_path, "--times", table, "--no-align", "--out", tmp_path / "out.pfm"
    )
    assert (status, re.findall(r"(\S+) stops", messages)) == (0, ["-3.0", "+0.0", "+3.0"])
