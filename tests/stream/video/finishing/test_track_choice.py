"""Which audio and subtitles are kept, and in what order."""

import pytest

import tonestream
from tests.support.clips import WAYS, announced, converted_by
from tonestream.stream.jobs.opening import open_source
from tonestream.stream.options import InputOptions
from tonestream.stream.video.mux.selection import first_audio

from .rips import tracks_of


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
        first = first_audio(source.side_streams, choice)
        assert (first and first.language) == (expected[0][:3] if expected else None)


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
