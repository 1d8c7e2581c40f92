"""Which audio and subtitles are kept, and in what order."""

import re

import pytest

import tonestream
from tests.support.clips import WAYS, announced, converted_by, remux, shown
from tests.support.data import PROJECT
from tonestream.stream.jobs.opening import open_source
from tonestream.stream.options import InputOptions
from tonestream.stream.video.mux.selection import played_audio

from .rips import make_rip, tracks_of


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ("all", ["fre", "eng*", "eng", "jpn", "spa"]),
        ("jpn,eng", ["jpn*", "eng", "eng"]),
        ("eng,1,2", ["eng*", "eng", "fre"]),
        ("5,all", ["spa*", "fre", "eng", "eng", "jpn"]),
        ("spa, FRA", ["spa", "fre"]),
        ("none", []),
    ],
)
def test_audio_comes_in_the_order_asked_for_and_the_first_is_played(rip, tmp_path, choice, expected):
    assert announced(rip, tmp_path / "b.mkv", audio=choice) == ""
    assert tracks_of(tmp_path / "b.mkv", "audio") == expected
    with open_source(str(rip), InputOptions(), print) as source:
        played = played_audio(source.side_streams, choice)
        assert (played and played.language) == (
            max(expected, key=lambda each: "*" in each)[:3] if expected else None
        )


@pytest.mark.parametrize("way", WAYS)
def test_an_absent_language_is_passed_over_with_one_warning(rip, tmp_path, way):
    report = converted_by(way, rip, tmp_path / "b.mp4", audio="kor,jpn,3", subtitles="none")
    assert tracks_of(tmp_path / "b.mp4", "audio") == ["jpn*", "eng"]
    assert sum("matches kor" in warning for warning in report.warnings) == 1


def test_the_default_audio_is_kept_if_no_language_matches(rip, tmp_path):
    said = announced(rip, tmp_path / "b.mkv", audio="kor,fin", subtitles="kor")
    assert "kor or fin" in said and "stream 2 (eng eac3 audio), the default, is kept" in said
    assert (tracks_of(tmp_path / "b.mkv", "audio"), tracks_of(tmp_path / "b.mkv", "subtitle")) == (
        ["eng*"],
        [],
    )


@pytest.mark.parametrize(
    "options", [{"audio": "eng,9"}, {"audio": "6"}, {"audio": "forced"}, {"subtitles": "1"}]
)
def test_a_stream_that_does_not_exist_is_an_error(rip, tmp_path, options):
    with pytest.raises(tonestream.UsageError, match="no stream matches"):
        tonestream.convert(rip, tmp_path / "b.mkv", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("choice", "expected"), [("forced", ["fre", "eng"]), ("8,forced,6", ["eng", "fre", "eng"])]
)
def test_forced_subtitles_can_be_chosen(rip, tmp_path, choice, expected):
    assert announced(rip, tmp_path / "b.mkv", subtitles=choice) == ""
    assert tracks_of(tmp_path / "b.mkv", "subtitle") == expected


def test_a_file_without_forced_subtitles_only_warns(pq_clip, tmp_path):
    assert "no stream matches forced" in announced(pq_clip, tmp_path / "b.mkv", subtitles="forced")


def test_the_warning_for_dropped_forced_subtitles_says_how_to_keep_them(rip, tmp_path):
    warnings = tonestream.convert(rip, tmp_path / "b.mp4", audio="none").warnings
    assert [warning[:8] for warning in warnings if "burn" in warning] == ["Stream 7", "Stream 8"]


def test_a_title_can_mark_them_and_a_disc_track_may_hide_them(rip, tmp_path):
    unflagged = remux(rip, tmp_path / "a.mkv", "-disposition:s", "0")
    assert "--burn-subtitles forced draws any forced cues" in announced(
        unflagged, tmp_path / "b.mp4", audio="none"
    )
    titles = ("-metadata:s:6", "title=Non-forced", "-metadata:s:7", "title=Français (Forced)")
    announced(remux(unflagged, tmp_path / "c.mkv", *titles), tmp_path / "d.mkv", subtitles="forced")
    assert tracks_of(tmp_path / "d.mkv", "subtitle") == ["fre"]


def test_the_manuals_command_finishes_a_rip(cli, tmp_path, monkeypatch):
    """With the size scaled to its three seconds, and a quicker preset."""
    manual = (PROJECT / "docs/video.md").read_text(encoding="utf-8")
    (command,) = re.findall(r"^tonestream (convert rip.mkv .*)", manual, re.MULTILINE)
    make_rip(tmp_path, seconds=3, rate=2, size="2048x1152", filters="lutyuv=y=val/2")
    monkeypatch.chdir(tmp_path)
    assert cli(*command.replace("700M", "400k").split(), "--preset", "ultrafast")[0] == 0
    assert 380_000 <= (tmp_path / "tablet.mp4").stat().st_size <= 400_000
    facts = tonestream.probe("tablet.mp4")
    assert (facts["width"], facts["height"], facts["hdr"]) == (1920, 1080, False)
    kept = [(each["language"], each["channels"], each["default"]) for each in facts["streams"]]
    assert kept == [("eng", 2, True), ("eng", 2, False)]
    # The picture is dim, and only the forced English cue, a white block, is in the second second.
    has_white = (shown("tablet.mp4", (96, 64), 6).min(axis=3) > 200).any(axis=(1, 2))
    assert list(has_white) == [False, False, True, True, False, False]
