"""When, where and how brightly each kind of subtitles is burnt in."""

import subprocess
from itertools import islice

import numpy as np
import pytest
from PIL import Image

import tonestream
from tests.stream.video.overlay.burning import box_of, burnt
from tests.support.clips import TONESTREAM, decode, ffmpeg, make_clip, remux, shown
from tests.support.subtitles import fuzz
from tests.support.subtitles.files import YELLOW, block, with_tracks, write_idx, write_srt, write_sup
from tonestream.kernels.signal import hlg_to_scene_light, pq_to_nits
from tonestream.stream.colour.description import DISPLAY_LIGHT, HDR10, HLG
from tonestream.stream.frame import Frame
from tonestream.stream.video.overlay.patch import Patch

SPANS_S = (0.3, 0.9), (1.5, 2.25)
SHOWN_S = [0.375, 0.5, 0.625, 0.75, 0.875, 1.5, 1.625, 1.75, 1.875, 2, 2.125]
IN_BAR = (block(60, 10), 66, 96, False)
KINDS = ("pgs", "vobsub", "dvb", "broadcast", "text", "mp4", "sup", "idx", "srt", "vtt", "ass")


def _subtitled(kind, film, folder, objects=(IN_BAR,), canvas=(192, 108)):
    """A video, and the value that chooses its subtitles."""
    disc = write_sup(folder / "a.sup", canvas, [(*span, objects) for span in SPANS_S])
    text = write_srt(folder / "a.srt", [(*span, "Hello there") for span in SPANS_S])
    if kind in ("vtt", "ass"):
        ffmpeg("-i", text, folder / f"a.{kind}")
    if kind in ("sup", "srt", "vtt", "ass"):
        return film, folder / f"a.{kind}"
    cues, codec, suffix = {
        **{"pgs": (disc, "copy", "mkv"), "vobsub": (disc, "dvdsub", "mkv"), "idx": (disc, "dvdsub", "mkv")},
        **{"dvb": (disc, "dvbsub", "mkv"), "broadcast": (disc, "dvbsub", "ts")},
        **{"text": (text, "copy", "mkv"), "mp4": (text, "mov_text", "mp4")},
    }[kind]
    size = ("-s:s", "{}x{}".format(*canvas))
    video = with_tracks(film, folder / f"{kind}.{suffix}", cues, codec=codec, arguments=size)
    return (film, write_idx(folder / "a.idx", video)) if kind == "idx" else (video, 1)


@pytest.mark.parametrize("kind", KINDS)
def test_cues_are_on_their_frames_and_no_other_frame_changes(film, tmp_path, kind):
    source, choice = _subtitled(kind, film, tmp_path)
    result = burnt(source, tmp_path, choice)
    assert result.times_s == SHOWN_S
    assert result.luma[result.changed].max() == 235
    assert result.streams == [("video", "ffv1")]
    assert "damaged" not in result.warnings


@pytest.mark.parametrize("way", [{}, {"segment": 0.5}])
@pytest.mark.parametrize("kind", ["pgs", "vobsub", "broadcast", "text", "srt"])
def test_a_trim_begins_with_the_cue_on_show(film, tmp_path, kind, way):
    source, choice = _subtitled(kind, film, tmp_path)
    result = burnt(source, tmp_path, choice, start=0.75, duration=1.25, **way)
    assert result.times_s == [0, 0.125, 0.75, 0.875, 1, 1.125]
    assert len(result.streams) == 1


def test_a_files_times_count_from_the_start_of_a_broadcast(film, tmp_path):
    broadcast = remux(film, tmp_path / "a.ts", "-output_ts_offset", 900)
    assert burnt(broadcast, tmp_path, _subtitled("srt", film, tmp_path)[1]).times_s == SHOWN_S


@pytest.mark.parametrize("kind", ["pgs", "vobsub", "dvb", "idx"])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (60, 10, 66, 96)),
        ({"crop": "192:80"}, (60, 10, 66, 68)),
        ({"crop": "192:80", "size": "96x"}, (30, 5, 33, 34)),
        ({"crop": "40:80:10:14"}, (38, 6, 1, 72)),
    ],
)
def test_a_bitmap_keeps_its_place_or_moves_inside_the_crop(film, tmp_path, kind, options, expected):
    source, choice = _subtitled(kind, film, tmp_path, [(block(60, 10).clip(max=1), 66, 96, False)])
    assert box_of(burnt(source, tmp_path, choice, start=0.5, duration=0.1, **options).changed[0]) == expected


def test_a_line_that_moves_does_not_cover_another(film, tmp_path):
    lines = [(block(60, 10), 66, 82, False), (block(40, 10), 76, 98, False)]
    source, choice = _subtitled("pgs", film, tmp_path, lines)
    luma = burnt(source, tmp_path, choice, start=0.5, duration=0.1, crop="192:80").luma[0]
    assert (luma == 235).sum() == 56 * 6 + 36 * 6


def test_a_rip_without_its_bars_does_not_squeeze_the_letters(tmp_path):
    film = make_clip(tmp_path / "cut.mkv", size="384x160", seconds=1, rate=2, filters="lutyuv=y=200")
    source, choice = _subtitled("sup", film, tmp_path)
    assert box_of(burnt(source, tmp_path, choice).changed[1]) == (120, 20, 132, 135)


@pytest.mark.parametrize("kind", ["pgs", "vobsub", "dvb"])
def test_colours_come_from_the_palette(tmp_path, kind):
    film = make_clip(tmp_path / "sdr.mkv", size="192x108", seconds=1, rate=2, hdr=False)
    source, choice = _subtitled(
        kind, film, tmp_path, [(block(900, 200, YELLOW), 500, 800, False)], (1920, 1080)
    )
    tonestream.convert(source, tmp_path / "a.mkv", burn_subtitles=choice, codec="ffv1")
    assert shown(tmp_path / "a.mkv", (192, 108), 2)[1, 90, 96] == pytest.approx((255, 255, 0), abs=4)


@pytest.mark.parametrize("turn", [("-display_rotation", 90), ("-display_rotation", 180), ("-display_hflip",)])
def test_they_are_upright_whether_a_turn_is_stated_or_applied(film, tmp_path, turn):
    ffmpeg(*turn, "-i", film, "-c", "copy", turned := tmp_path / "turned.mp4")
    size = (108, 192) if 90 in turn else (192, 108)
    cues = write_sup(tmp_path / "a.sup", size, [(0, 1, [(block(40, 10), 20, size[1] - 30, False)])])
    for name in ("stated.mp4", "applied.mkv"):
        options = {"crop": f"{size[0] - 10}:{size[1] - 4}:10:4", "crf": 0, "duration": 0.1}
        tonestream.convert(turned, tmp_path / name, burn_subtitles=cues, **options)
        is_white = shown(tmp_path / name, (size[0] - 10, size[1] - 4))[0].min(axis=2) > 250
        assert box_of(is_white) == (36, 6, 12, size[1] - 32)


@pytest.mark.parametrize(
    ("colour", "to_nits"),
    [(HDR10, pq_to_nits), (HLG, lambda signal: 1000 * hlg_to_scene_light(signal) ** 1.2)],
)
def test_white_is_203_nits_in_hdr(colour, to_nits):
    frame = Frame(tuple(np.full((3, 4, 4), 900, np.uint16)), colour, 10)
    Patch(np.full((2, 2, 4), 255, np.uint8), 1, 1, frame).blend(frame, None)
    luma, blue, red = (int(plane[1, 1]) for plane in frame.planes)
    assert (to_nits(np.array((luma - 64) / 876)), blue, red) == (pytest.approx(203, rel=0.01), 512, 512)


def test_a_float_picture_is_transparent_only_beside_the_letters():
    frame, alpha = Frame(tuple(np.zeros((3, 1, 2), np.float32)), DISPLAY_LIGHT), np.zeros((1, 2), np.uint16)
    Patch(np.array([[[255, 255, 255, 51]]], np.uint8), 0, 0, frame).blend(frame, alpha)
    assert (frame.to_rgb()[0].tolist(), alpha.tolist()) == (
        [pytest.approx([1] * 3, rel=1e-4), [0] * 3],
        [[13107, 0]],
    )


def test_an_expanded_video_has_them_at_graphics_white(tmp_path):
    film = make_clip(tmp_path / "sdr.mkv", size="192x108", seconds=1, rate=2, hdr=False)
    result = burnt(film, tmp_path, _subtitled("sup", film, tmp_path)[1], operator="expand")
    assert result.luma[1, 100, 96] == 573


def test_pictures_get_them_and_so_does_a_sequence(film, tmp_path):
    source, choice = _subtitled("pgs", film, tmp_path)
    tonestream.convert(source, tmp_path / "a.%d.png", burn_subtitles=choice, max_fps=2, size="191x107")
    corners = [Image.open(tmp_path / f"a.{number}.png").getpixel((96, 100)) for number in range(1, 5)]
    assert corners == [(0, 0, 0), (255, 255, 255), (0, 0, 0), (255, 255, 255)]
    cues = write_srt(tmp_path / "b.srt", [(1, 1.4, "Hi")])
    assert burnt(tmp_path / "a.%d.png", tmp_path, cues, fps=2, start=0.5).times_s == [0.5]


def test_a_pipe_takes_a_file_and_refuses_a_track(film, tmp_path):
    data = _subtitled("pgs", film, tmp_path)[0].read_bytes()
    command = [*TONESTREAM, "convert", "-", tmp_path / "a.mp4", "--burn-subtitles"]
    refused = subprocess.run([*command, "1"], input=data, capture_output=True)
    assert (refused.returncode, b"pipe" in refused.stderr, (tmp_path / "a.mp4").exists()) == (2, True, False)
    subprocess.run([*command, tmp_path / "a.sup"], input=data, capture_output=True, check=True)
    assert decode(tmp_path / "a.mp4", keep_all=True).frames[4].to_ndarray()[100, 96] > 220


@pytest.mark.parametrize("target", fuzz.TARGETS)
def test_mutants_are_drawn_or_refused(tmp_path, target):
    assert set(islice(fuzz.cases(target, tmp_path), 60)) == {True, False}


@pytest.mark.parametrize(("to", "code"), [("hdr10", 573), ("hlg", 721)])
def test_hdr_output_has_them_at_graphics_white(film, tmp_path, to, code):
    result = burnt(film, tmp_path, _subtitled("sup", film, tmp_path)[1], to=to)
    assert (result.times_s, result.luma[4, 100, 96]) == (SHOWN_S, code)
