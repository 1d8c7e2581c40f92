"""What probe says of tracks, and the report of settings."""

import json

import numpy as np
import pytest

import tonestream
from tests.support.clips import WAYS, converted_by, make_clip, remux, shown
from tonestream.stream.jobs.ignored_options import ANY_INPUT, ANY_OUTPUT
from tonestream.stream.jobs.used_settings import used_settings
from tonestream.stream.options import Options

from .rips import AUDIO


def test_probe_shows_titles_channels_and_flags(cli, rip):
    streams = json.loads(cli("probe", rip, "--json", "--audio", "jpn,eng")[1])["streams"]
    assert [stream["index"] for stream in streams] == list(range(1, 9))
    assert [(each["language"], each["channels"], each["title"] or "") for each in streams[:5]] == [
        (language, channels, title) for language, _, channels, title, _ in AUDIO
    ]
    flagged = {
        flag: [each["index"] for each in streams if each[flag]]
        for flag in ("default", "commentary", "forced")
    }
    assert flagged == {"default": [2], "commentary": [3], "forced": [7, 8]}
    text = cli("probe", rip)[1]
    assert 'stream 3   eng aac audio, 2 channels, "The director", commentary: copy' in text
    assert "stream 8   eng hdmv_pgs_subtitle subtitle, forced: drop" in text


@pytest.mark.parametrize("suffix", ["mp4", "mov", "mkv"])
def test_a_title_stays_text(cli, pq_clip, tmp_path, suffix):
    title = 'a", forced\n\x1b[2J'
    source = remux(pq_clip, tmp_path / f"a.{suffix}", "-metadata:s:a", f"title={title}")
    assert tonestream.probe(source)["streams"][0]["title"] == title
    assert r'"a\", forced\n\u001b[2J"' in cli("probe", source)[1]


@pytest.mark.parametrize("way", WAYS)
def test_the_report_records_settings_and_defaults(pq_clip, tmp_path, way):
    options = {"operator": "reinhard", "fit": "48x32", "max_fps": 12.5, "stereo": True}
    settings = json.loads(converted_by(way, pq_clip, tmp_path / "b.mp4", **options).to_json())["settings"]
    expected = options | {"fit": [48, 32], "max_fps": "25/2", "codec": "libx264", "crf": 20, "preset": "fast"}
    assert expected.items() <= settings.items()
    assert settings["settings"] and "quality" not in settings


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("mkv", {"codec": "av1", "exposure": 1, "crop": "64:64", "start": 0.2}),
        ("mp4", {"bitrate": "50k", "to": "hlg", "threads": 1}),
        ("jpg", {"quality": 50, "operator": "att", "as_published": True}),
    ],
)
def test_they_repeat_the_job(pq_clip, tmp_path, suffix, options):
    first = tonestream.convert(pq_clip, tmp_path / f"a.{suffix}", **options)
    settings = json.loads(first.to_json())["settings"]
    again = tonestream.convert(pq_clip, tmp_path / f"b.{suffix}", **settings, threads=options.get("threads"))
    assert (again.settings, again.warnings) == (first.settings, first.warnings)
    assert np.array_equal(shown(tmp_path / f"a.{suffix}"), shown(tmp_path / f"b.{suffix}"))


def test_a_video_that_a_batch_only_copies_has_no_encoder_settings(tmp_path):
    settings = converted_by("batch", make_clip(tmp_path / "a.mp4", hdr=False), tmp_path / "b.mp4").settings
    assert settings["operator"] == "none" and "crf" not in settings


def test_no_address_is_recorded():
    options = Options().having(cluster="tcp://name:secret@localhost:8786")
    assert "secret" not in str(
        used_settings(options, ANY_INPUT | ANY_OUTPUT, tonestream.Report(output="b.mp4"))
    )
