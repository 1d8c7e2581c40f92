"""Adapting to the scene must not show as flicker or pumping."""

from functools import cache

import numpy as np
import pytest

from tests.support.data import SAMPLES
from tests.support.segmented import convert_both_ways, threads_cluster  # noqa: F401
from tests.support.trials import (
    HEIGHT,
    LIMITS,
    LINEAR,
    LONG,
    LONG_LIMITS,
    SLOW_FPS,
    WIDTH,
    Trials,
    drifting_lamp,
    lasting_swing,
    linear_planes,
    map_clip,
    photograph,
    pq_planes,
)
from tonestream.operators.adaptation.tracker import MEMORY_S
from tonestream.operators.registry import OPERATORS
from tonestream.stream.colour.description import HDR10, Colour
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look
from tonestream.stream.stills.write import write_still

ROOM = SAMPLES / "room.exr"


@cache
def _trials():
    return Trials(ROOM, ROOM, other_is_mirrored=True)


@cache
def _room(width=320, height=180):
    return photograph(ROOM, width, height)


def _levels(clip, operator, **options):
    frames, report = map_clip(clip, operator, **options)
    return frames.mean(axis=(1, 2)), report


@pytest.mark.parametrize("operator", OPERATORS)
def test_the_nine_trials(operator):
    figures = _trials().run(operator)
    assert figures.keys() == LIMITS.keys()
    assert {name: value for name, value in figures.items() if value > LIMITS[name]} == {}


@pytest.mark.parametrize("operator", OPERATORS)
def test_the_long_trials(operator):
    figures = _trials().run(operator, (*LONG, *LINEAR, *["drift"] * (operator == "faithful")))
    assert LONG_LIMITS.keys() - figures.keys() <= {"drift"}
    assert {name: value for name, value in figures.items() if value > LONG_LIMITS[name]} == {}


@pytest.mark.parametrize("nits", [400, 1000, 10_000])
@pytest.mark.parametrize("side_px", [15, 48, 83])  # 0.1%, 1% and 3% of the picture.
def test_no_small_highlight_moves_faithful_however_long_it_stays(nits, side_px):
    off, on = (_trials().with_logo(200, 60, side, nits) for side in (0, side_px))
    assert lasting_swing(lambda clip, fps: map_clip(clip, "faithful", fps)[0], off, on, 30) < 1.5


def test_a_glint_barely_moves_faithful_in_an_sdr_level_scene():
    frames, _ = map_clip(drifting_lamp(np.minimum(_room(WIDTH, HEIGHT), 203)), "faithful", SLOW_FPS)
    assert np.ptp(frames[:, :, WIDTH // 2 :].mean(axis=(1, 2))) < LONG_LIMITS["glint"]


def test_the_trials_fail_without_temporal_adaptation():
    figures = _trials().run("att", only=("patch", "fade", "lasting_logo"), temporal=False)
    assert figures["lasting logo"] > LONG_LIMITS["lasting logo"]
    assert figures["blink"] > LIMITS["blink"] or figures["logo"] > LIMITS["logo"]
    assert figures["half"] > LIMITS["half"]


@pytest.mark.parametrize("peak_nits", [200, 1000, 4000])
def test_faithful_keeps_grey_bands_apart(peak_nits):
    bands = np.repeat(np.array([1, 3, 6, 12, 18, 25, 50, 100]) * peak_nits / 100, WIDTH // 8)
    frames, _ = map_clip([pq_planes(np.tile(bands, (HEIGHT, 1)))] * 2, "faithful")
    levels = frames[-1].reshape(HEIGHT, 8, -1).mean(axis=(0, 2))
    assert levels[-1] >= 220
    assert np.diff(levels).min() >= 3


@pytest.mark.parametrize("operator", ["faithful", "att"])
@pytest.mark.parametrize("gain", [1 / 8, 8])
def test_a_lasting_change_of_light_is_followed_without_a_cut(operator, gain):
    before, after = pq_planes(_room()), pq_planes(_room() * gain)
    levels, report = _levels([before] * 4 + [after] * 40, operator, fps=8)
    assert report.cuts == []
    assert abs(levels[-1] - _levels([after], operator)[0][0]) < 2


@pytest.mark.parametrize(
    ("lasting", "nits"),
    [
        ([np.s_[:24], np.s_[-24:]], 0),
        ([np.s_[:, :40], np.s_[:, -40:]], 0.1),
        ([np.s_[10:50, 10:50]], 203),
        ([np.s_[10:34, 10:50], np.s_[-36:]], 100),
    ],
    ids=["letterbox", "lifted side bars", "logo", "logo and lower third"],
)
def test_a_cut_is_seen_behind_what_stays_on_the_screen(lasting, nits):
    shots = [_room().copy(), _room()[::-1, ::-1] / 2]
    for shot in shots:
        for part in lasting:
            shot[part] = nits
    first, second = map(pq_planes, shots)
    assert len(_levels([first] * 4 + [second] * 2, "faithful")[1].cuts) == 1


@pytest.mark.parametrize("flash", ["brighter", "white-out"])
def test_a_flash_is_no_cut_and_leaves_no_trace(flash):
    scene = pq_planes(_room())
    lit = pq_planes(np.minimum(_room() * 8, 1000) if flash == "brighter" else np.full((180, 320), 1000))
    levels, report = _levels([scene] * 6 + [lit] * 2 + [scene] * 6, "att")
    assert report.cuts == []
    assert levels[6] > levels[5] + 20
    assert np.abs(levels[8:] - levels[5]).max() < 8


def test_a_fade_in_rises_to_the_picture_without_overshooting():
    levels, report = _levels([pq_planes(_room() * min(index / 24, 1) ** 2.4) for index in range(36)], "att")
    alone = _levels([pq_planes(_room())], "att")[0][0]
    assert levels[0] == 16
    assert levels[1] < 16 + (alone - 16) / 4
    assert np.diff(levels).max() < (alone - 16) / 4
    assert levels.max() < alone + 6
    assert abs(levels[-1] - alone) < 2
    assert report.cuts == []


@pytest.mark.parametrize("repeats", [2, 3])
def test_repeated_frames_do_not_end_a_fade_in(repeats):
    clip = [pq_planes(_room() * min(index / 18, 1) ** 2.4) for index in range(26)]
    repeated = [frame for frame in clip for _ in range(repeats)]
    levels = _levels(repeated, "att", fps=12 * repeats)[0]
    assert np.abs(levels[::repeats] - _levels(clip, "att", fps=12)[0]).max() < 3


def _render(shares, scale=1.0):
    light = _room(160, 90) * (scale * 0.18 / 40)
    return [linear_planes(light * share) for share in shares]


@pytest.mark.parametrize("operator", ["faithful", "att", "natural"])
@pytest.mark.parametrize(("power", "repeats"), [(2.4, 1), (1, 1), (2.4, 2)])
def test_a_renders_fade_in_rises_with_its_light(operator, power, repeats):
    shares = [min(index // repeats * repeats / 36, 1) ** power for index in range(60)]
    levels = _levels(_render(shares), operator)[0] - 16
    alone = _levels(_render([1]), operator)[0][0] - 16
    assert np.diff(levels).min() > -0.5 and np.diff(levels).max() < alone / 4
    assert levels[9] / alone == pytest.approx(0.25 ** (power / 2.4), abs=0.17)
    assert levels[9] + 10 < levels[18] < levels[27] - 10
    assert np.abs(levels[48:] - alone).max() < 2


@pytest.mark.parametrize("scale", [1e-4, 1000, 1e6])
def test_a_renders_fade_in_is_the_same_on_other_scales(scale):
    shares = [min(index / 36, 1) ** 2.4 for index in range(48)]
    assert np.abs(_levels(_render(shares, scale), "att")[0] - _levels(_render(shares), "att")[0]).max() < 1


def test_a_fade_in_whose_first_frame_looks_finished_is_known_by_its_second():
    shares = [min(index / 36, 1) ** 2.4 for index in range(48)]
    bright, usual = (_levels(_render(shares, scale), "att")[0] for scale in (1 / shares[1], 1))
    assert np.abs(bright - usual)[2:].max() < 1


def test_segments_of_a_renders_fade_in_match_one_pass(tmp_path, threads_cluster):  # noqa: F811
    for index, planes in enumerate(_render([min(index / 24, 1) ** 2.4 for index in range(28)])):
        write_still(tmp_path / f"fade.{index:02d}.exr", Frame(planes, Colour()))
    (tmp_path / "out").mkdir()
    options = {"operator": "att", "codec": "ffv1", "fps": 2, "segment": 1, "cluster": threads_cluster}
    listener = convert_both_ways(tmp_path / "fade.%02d.exr", tmp_path / "out", "mkv", **options)
    assert not [note for note in listener.notes if "again" in note]  # No seam had to be mended.


def test_a_render_fades_in_again_after_fading_out():
    rising = [(index / 36) ** 2.4 for index in range(37)]
    levels = _levels(_render(rising[::-3] + rising + [1] * 12), "att")[0] - 16
    assert levels[13 + 9] < 0.6 * levels[0]
    assert abs(levels[-1] - levels[0]) < 2


@pytest.mark.parametrize(("scale", "dim_frames"), [(1, 0), (1e-3, 3)])
def test_a_cut_from_black_is_no_fade_in(scale, dim_frames):
    levels = _levels(_render([0, 0] + [1] * 8, scale), "att")[0]
    assert np.abs(levels[2 + dim_frames :] - _levels(_render([1]), "att")[0][0]).max() < 0.5


def test_time_constants_are_in_seconds():
    def after_a_second(fps):
        return _levels([pq_planes(_room())] + [pq_planes(_room() / 4)] * fps, "att", fps=fps)[0][-1]

    assert abs(after_a_second(12) - after_a_second(60)) < 1.5


def test_the_state_forgets_how_it_started():
    plain, with_logo = _room(), _room().copy()
    with_logo[10:34, 10:34] = 8000
    tail = [pq_planes(with_logo)] * round(6 * MEMORY_S)
    assert (
        abs(_levels([pq_planes(plain), *tail], "att", fps=6)[0][-1] - _levels(tail, "att", fps=6)[0][-1])
        < 0.1
    )


@pytest.mark.parametrize("bar_px", [44, 46, 60])
def test_bars_and_a_dim_edge_leave_the_statistics_alone(bar_px):
    nits = np.exp2(np.random.default_rng(0).normal(5, 2, (HEIGHT, WIDTH)))
    edged = nits.copy()
    edged[:2] = 0.01
    counts = []
    for picture in (nits, np.pad(edged, ((bar_px, bar_px), (0, 0)))):
        with FrameMapper(Look("att")) as mapper:
            counts.append(mapper(Frame(pq_planes(picture), HDR10, 10)).scene.histogram.counts)
    assert np.array_equal(*counts)


def test_a_lamps_glow_over_a_black_bar_is_no_shadow():
    picture = np.exp2(np.random.default_rng(0).normal(5, 1, (HEIGHT, WIDTH)))
    picture[:, :120] = picture[:, -120:] = 0
    y, x = np.ogrid[:HEIGHT, :WIDTH]
    lamp = 3000 * np.exp2(-((np.hypot(x - 60, y - 110) / 24) ** 4))
    darkest = []
    for nits in (picture, picture + lamp):
        with FrameMapper(Look("alha")) as mapper:
            darkest.append(mapper(Frame(pq_planes(nits), HDR10, 10)).scene.histogram.range()[0])
    assert darkest[1] == pytest.approx(darkest[0], abs=0.25)
