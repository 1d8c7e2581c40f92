"""Subtitles stay readable, and on time."""

import struct

import av
import pytest
from av.stream import Disposition

from tests.support.clips import announced, ffmpeg, pgs_segments, subtitled

ASS = r"""[Script Info]
ScriptType: v4.00+
PlayResY: 1080

[V4+ Styles]
Format: Name, Fontname, Fontsize
Style: Default,Arial,66

[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
Dialogue: 0,0:00:00.50,0:00:01.50,Default,,0,0,0,,{\fs200\i1}Good{\i0}{a note}, morning
Dialogue: 0,0:00:02.00,0:00:03.00,Default,,0,0,0,,{\pos(300,200)\p1}m 0 0 l 400 0 400 90{\p0}
Dialogue: 0,0:00:04.00,0:00:05.00,Default,,0,0,0,,{\p2}m 0 0 l 4 0{\p0}Exit
"""
WAYS = pytest.mark.parametrize("way", [{}, {"segment": 1}])


def _srt(*cues):
    return "".join(
        f"{n}\n00:00:{start:06.3f} --> 00:00:{end:06.3f}\n{text}\n\n".replace(".", ",")
        for n, (start, end, text) in enumerate(cues, 1)
    )


def _packets(path):
    with av.open(str(path)) as container:
        packets = [packet for packet in container.demux(subtitles=0) if packet.size > 2]
        return [(float(packet.pts * packet.time_base), bytes(packet)) for packet in packets]


def _words(path):
    return [(time_s, data[2 : 2 + int.from_bytes(data[:2])].decode()) for time_s, data in _packets(path)]


def _disc(folder, luma):
    cues = ((0.5, luma), (2.5, None), (3, luma), (3.8, None))
    stream = (
        struct.pack(">2sII", b"PG", round(at * 90_000), 0) + part
        for at, y in cues
        for part in pgs_segments(y)
    )
    return subtitled(folder, b"".join(stream), suffix="sup")


@WAYS
@pytest.mark.parametrize("suffix", ["mp4", "mov"])
def test_overlapping_cues_keep_their_times_and_the_track_stays_off(tmp_path, suffix, way):
    cues = _srt((0, 4, "Sign"), (0.5, 1.5, "First {sic}"), (2, 4.5, "Second"), (5, 5.5, "Third"))
    announced(subtitled(tmp_path, cues, "-disposition:s", 0), tmp_path / f"a.{suffix}", **way)
    assert _words(tmp_path / f"a.{suffix}") == [
        *[(0, "Sign"), (0.5, "Sign\nFirst {sic}"), (1.5, "Sign")],
        *[(2, "Sign\nSecond"), (4, "Second"), (5, "Third")],
    ]
    with av.open(str(tmp_path / f"a.{suffix}")) as container:
        assert not container.streams.subtitles[0].disposition & Disposition.default


@pytest.mark.parametrize(("flag", "display_flags"), [("forced", 0xC0), ("default", 0)])
def test_a_forced_track_says_so_in_its_display_flags(tmp_path, flag, display_flags):
    announced(subtitled(tmp_path, _srt((1, 2, "Hi")), "-disposition:s", flag), tmp_path / "a.mp4")
    with av.open(str(tmp_path / "a.mp4")) as container:
        stream = container.streams.subtitles[0]
        assert (stream.codec_context.extradata[0], stream.disposition) == (display_flags, Disposition[flag])


@pytest.mark.parametrize(("size", "font_px"), [("96x200", 12), ("32x1080", 65)])
def test_styled_text_becomes_plain_text_of_a_readable_size(tmp_path, size, font_px):
    source = subtitled(tmp_path, ASS, suffix="ass", size=size)
    assert "drawings" in announced(source, tmp_path / "a.mp4")
    assert _words(tmp_path / "a.mp4") == [(0.5, "Good, morning"), (4, "Exit")]
    script = ffmpeg("-i", tmp_path / "a.mp4", "-f", "ass", "-").decode()
    assert f"Style: Default,Arial,{font_px}," in script
    assert r"{\i1}Good" in script
    assert r"\fs" not in script
    announced(source, tmp_path / "a.webm")
    assert _packets(tmp_path / "a.webm") == [(0.5, b"<i>Good</i>, morning"), (4, b"Exit")]


@WAYS
@pytest.mark.parametrize("luma", [143, 128, 235])
def test_a_discs_subtitles_are_white(tmp_path, luma, way):
    announced(_disc(tmp_path, luma), tmp_path / "a.mkv", **way)
    assert [data for _, data in _packets(tmp_path / "a.mkv")][2] == b"".join(pgs_segments(235))


@WAYS
@pytest.mark.parametrize(("start", "times"), [(1, [0, 1.5, 2, 2.8]), (2.75, [0.25, 1.05]), (3.5, [0, 0.3])])
def test_a_trim_starts_with_the_discs_cue_on_show(tmp_path, start, times, way):
    announced(_disc(tmp_path, 143), tmp_path / "a.mkv", start=start, **way)
    packets = _packets(tmp_path / "a.mkv")
    assert [time_s for time_s, _ in packets] == pytest.approx(times)
    assert packets[0][1] == b"".join(pgs_segments(235))
