"""--strip for video, with ExifTool and the file's bytes as witnesses."""

import re
import shutil
import subprocess

import av
import pytest
from PIL import Image

import tonestream
from tests.support.clips import (
    TONESTREAM,
    announced,
    append_box,
    converted_by,
    decode,
    ffmpeg,
    make_clip,
    subtitled,
)

LOCATION = "+48.8577+002.2950+035.000/"
FLIGHT = "1\n00:00:00,000 --> 00:00:00,200\nF/2.8, GPS (2.2950, 48.8577, 19), H 3.0m\n\n"
SPEECH = "2\n00:00:00,200 --> 00:00:00,400\nTurn on the GPS, 2 of you.\n"
IDENTIFIER = "1B2C3D4E-4123-8123-9ABC-0123456789AB"


def _exiftool(*arguments):
    if not shutil.which("exiftool"):
        pytest.skip("ExifTool is not installed")
    return subprocess.run(["exiftool", *map(str, arguments)], check=True, capture_output=True).stdout.decode(
        errors="replace"
    )


def _locations(*paths):
    found = _exiftool("-a", "-ee3", "-u", "-n", "-s", "--File:all", *paths)
    return re.findall(r"(?im)^(?:\w*(?:GPS|Location|\bCity)\w* +:.*|.*(?:48\.857|Paris).*)", found)


@pytest.fixture(scope="module", params=["mp4", "mkv"])
def located(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("located")
    clip, cover, path = (
        make_clip(folder / "plain.mp4", audio=True),
        folder / "cover.jpg",
        folder / f"a.{request.param}",
    )
    Image.new("RGB", (32, 32), "red").save(cover)
    _exiftool("-GPSLatitude=48.8577", "-GPSLatitudeRef=N", "-XMP:City=Paris", "-Comment=Paris", cover)
    (folder / "a.srt").write_text(FLIGHT + SPEECH)
    (folder / "track.gpx").write_text('<trkpt lat="48.8577" lon="2.2950"/>')
    (folder / "font.ttf").write_bytes(b"letters")
    (folder / "chapters.txt").write_text(
        ";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=4\ntitle=Opening\n"
    )
    inputs = ["-i", clip, "-i", folder / "a.srt", "-i", folder / "chapters.txt"]
    tags = [
        f"location={LOCATION}",
        "title=Holiday",
        f"comment=Shot at {LOCATION}",
        "creation_time=2020-02-03T04:05:06Z",
    ]
    words = [word for tag in tags for word in ("-metadata", tag)] + ["-metadata:s:a", "language=deu"]
    if request.param == "mp4":
        words += ["-map", 3, "-disposition:v:1", "attached_pic", "-c:s", "mov_text"]
        ffmpeg(*inputs, "-i", cover, "-map", 0, "-map", 1, "-c", "copy", *words, path)
        append_box(path, "moov/udta", b"GPMF", b"GPS5 48.8577")
        keys = [
            "-Keys:GPSCoordinates=48.8577 2.295",
            "-Keys:LocationName=Paris",
            f"-Keys:Description={IDENTIFIER}",
        ]
        _exiftool(
            *keys,
            "-UserData:GPSCoordinates=48.8577 2.295",
            "-XMP:City=Paris",
            "-XMP:GPSLatitude=48.8577",
            path,
        )
    else:
        words += ["-metadata", "RECORDING_LOCATION=Paris", "-metadata:s:v:0", "GPS_LATITUDE=48.8577"]
        words += ["-metadata", f"identifier={IDENTIFIER}"]
        attached = {"cover.jpg": "image/jpeg", "track.gpx": "text/xml", "font.ttf": "font/ttf"}
        for index, (name, kind) in enumerate(attached.items()):
            words += ["-attach", folder / name, f"-metadata:s:t:{index}", f"mimetype={kind}"]
        ffmpeg(*inputs, "-map", 0, "-map", 1, "-c", "copy", *words, path)
    assert len(_locations(path)) >= 4
    return path


def test_no_location_is_left_in_any_format_and_the_rest_is_kept(located, tmp_path):
    names = ["b.mp4", "b.mov", "b.mkv", "b.webm", "b.ts", "b.avi", "b.nut", "segments.mp4", "b.jpg"]
    for name in names:
        way = {"segment": 0.2} if "segments" in name else {}
        tonestream.convert(located, tmp_path / name, strip="location", preset="ultrafast", **way)
        assert not re.search(rb"48\.857|Paris|loci|\xa9xyz|Exif\0", (tmp_path / name).read_bytes()), name
    assert _locations(*(tmp_path / name for name in names if name != "b.nut")) == []
    for name in ("b.mp4", "b.mkv"):
        data = (tmp_path / name).read_bytes()
        assert all(text.encode() in data for text in ("Holiday", "Opening", "Turn on the GPS", IDENTIFIER))
        assert ("video", "mjpeg") in decode(tmp_path / name).streams
    assert re.search("GPMF box|track.gpx", announced(located, tmp_path / "b.mkv", strip="location"))
    assert (b"letters" in (tmp_path / "b.mkv").read_bytes()) == (located.suffix == ".mkv")


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_all_leaves_only_what_playing_needs(located, tmp_path, suffix):
    output = tmp_path / f"b.{suffix}"
    announced(located, output, strip="all", preset="ultrafast")
    assert not re.search(
        rf"48\.857|Paris|Holiday|Opening|2020|{IDENTIFIER}", _exiftool("-a", "-ee3", "--File:all", output)
    )
    with av.open(str(output)) as container:
        assert [stream.type for stream in container.streams][:3] == ["video", "audio", "subtitle"]
        assert (
            len(container.streams.video),
            container.streams.audio[0].language,
            len(container.chapters()),
        ) == (1, "deu", 1)


def test_a_batch_strips_sdr_too_and_leaves_a_flight_behind(cli, tmp_path):
    make_clip(tmp_path / "a.mp4", "-metadata", f"location={LOCATION}", hdr=False)
    (tmp_path / "a.srt").write_text(FLIGHT)
    (tmp_path / "a.en.srt").write_text(SPEECH)
    status, _, errors = cli("batch", tmp_path, "--out-dir", tmp_path / "out", "--strip", "location")
    assert (status, "a.srt: it is not copied" in errors) == (0, True)
    assert sorted(path.name for path in (tmp_path / "out").glob("a*")) == ["a.en.srt", "a.mp4"]
    assert _locations(tmp_path / "a.mp4") and not _locations(tmp_path / "out/a.mp4")


DIALOGUE = [
    "I take home 2,000 a month.",
    r"{\pos(40.1234,36.5678)}Bakery",
    "Meet me at 48.8577, 2.2950 at dawn.",
    "Be home 10.30 at the latest.",
]
FLIGHT_LOG = ["F/2.8, SS 320, ISO 100, no fix"] * 4 + [
    f"F/2.8, GPS (2.295{n}, 48.8577, 19)" for n in range(2)
]
WORDY_LOG = ["Recording has begun."] * 4 + [f"The car is now at {n}8.8577 N, 2.2950 E" for n in range(3)]


@pytest.mark.parametrize(("way", "suffix"), [("once", "mp4"), ("resume", "mkv"), ("batch", "mkv")])
@pytest.mark.parametrize(("cues", "kept"), [(DIALOGUE, 4), (FLIGHT_LOG, 4), (WORDY_LOG, 4)])
def test_only_a_telemetry_log_loses_cues_and_they_are_counted(tmp_path, cues, kept, way, suffix):
    text = "".join(f"{n}\n00:00:00,{n}00 --> 00:00:00,{n}90\n{cue}\n\n" for n, cue in enumerate(cues, 1))
    source, output = subtitled(tmp_path, text, "-c:s", "ass", seconds=1), tmp_path / f"b.{suffix}"
    warnings = converted_by(way, source, output, strip="location").warnings
    assert ffmpeg("-i", output, "-f", "srt", "-").count(b"-->") == kept
    counts = [int(count) for count in re.findall(r"removed (\d+) cue", " ".join(warnings))]
    assert counts == ([len(cues) - kept] if len(cues) > kept else [])


def test_cues_are_counted_on_a_pipe_and_within_a_trim(tmp_path):
    text = "".join(FLIGHT.replace("00:00:00,", f"00:00:0{second},") for second in range(4))
    source = subtitled(tmp_path, text, seconds=4)
    assert "removed 2 cue" in announced(source, tmp_path / "b.mkv", strip="location", start=0.5, duration=2)
    command = [*TONESTREAM, "convert", "-", tmp_path / "c.mkv", "--strip", "location"]
    piped = subprocess.run(command, input=source.read_bytes(), capture_output=True, check=True)
    assert b"removed 4 cue" in piped.stderr and b"48.857" not in (tmp_path / "c.mkv").read_bytes()
