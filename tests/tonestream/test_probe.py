"""`probe` for many files and from Python, and the words of Python's errors."""

import json

import numpy as np
import pytest

import tonestream
from tests.support.data import SAMPLES, data_file


def test_many_files_are_probed_and_a_bad_one_stops_none(cli, pq_clip, tmp_path):
    inputs = (pq_clip, tmp_path / "absent.mp4", SAMPLES / "room_hlg.mp4")
    status, output, errors = cli("probe", *inputs, "--json")
    found = json.loads(output)
    assert (status, "absent.mp4: no such file" in errors) == (1, True)
    assert [facts.get("hdr_formats") for facts in found] == [["PQ"], None, ["HLG"]]
    assert json.loads(cli("probe", pq_clip, "--json")[1]) == found[0] == tonestream.probe(pq_clip)
    assert cli("probe", *inputs)[1].count("HDR video") == 2


@pytest.mark.parametrize(
    ("name", "formats"),
    [
        ("dv5_sparks.mp4", "Dolby Vision profile 5"),
        ("dv7_two_tracks.mp4", "Dolby Vision profile 7, HDR10"),
        ("dv81_black.mkv", "Dolby Vision profile 8.1, HDR10"),
        ("iphone_dv84_4frames.mov", "Dolby Vision profile 8.4, HLG"),
        ("hdr10plus_tos_s01.h265", "HDR10+, HDR10"),
        ("hdr10plus_vp9.webm", "HDR10+"),
    ],
)
def test_dolby_vision_and_hdr10_plus_are_named(cli, name, formats):
    assert f"hdr        {formats}" in cli("probe", data_file(f"video/{name}"))[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_fps": 0}, "max_fps must be a rate"),
        ({"encoder_options": {"b:v": "8M"}}, "encoder_options b:v: .* Use bitrate='8M'"),
        ({"settings": 3}, "settings must be a dict"),
        ({"audio": "7"}, "^audio: no stream matches"),
        ({"stereo": True, "audio_codec": "copy"}, "stereo=True must .* audio_codec='copy'"),
        ({}, "--crf .mp4: the file exists. Pass overwrite=True"),
    ],
)
def test_errors_in_python_name_keywords(pq_clip, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "--crf .mp4").touch()
    with pytest.raises(tonestream.TonestreamError, match=message):
        tonestream.convert(pq_clip, "a.mp4" if options else "--crf .mp4", **options)


def test_so_do_those_of_arrays_frames_and_probe(pq_clip):
    calls = (
        lambda: tonestream.tonemap(np.ones((4, 4)), bit_depth=99),
        lambda: tonestream.ToneMapper(bit_depth=99),
        lambda: tonestream.probe(pq_clip, bit_depth=99),
    )
    for call in calls:
        with pytest.raises(tonestream.UsageError, match=r"^bit_depth must"):
            call()
