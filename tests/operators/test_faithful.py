"""`faithful`: the contrast of bright scenes, the detail that it gives back, and desktops inside HDR captures."""

import av
import numpy as np
import pytest
from scipy import ndimage

import tonestream
from tests.support.data import SAMPLES, data_file
from tests.support.desktops import captured, wallpaper, with_window
from tests.support.trials import map_clip, photograph, pq_planes
from tonestream.kernels.signal import nits_to_pq
from tonestream.operators.desktop import find_desktop
from tonestream.stream.colour.description import HDR10, SDR_VIDEO
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running

SHAPE = (360, 640)
PATCH, INNER = np.s_[20:140, 200:440], np.s_[44:116, 224:416]


def daylight(median_nits=200):
    """Smooth shapes over five stops, as a phone records them."""
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 12)
    return np.minimum(median_nits * np.exp2(field / field.std()), 1000)


def mapped(nits, **settings):
    with FrameMapper(Look("faithful", settings=settings), Running("cpu", threads=1)) as mapper:
        return mapper(Frame(pq_planes(nits), HDR10, 10), SDR_VIDEO, 32)


def codes_of(nits, **settings):
    """Luma from 0 to 255, unrounded."""
    return 255 * mapped(nits, **settings).frame.planes[0].astype(float)


def test_a_bright_scene_has_white_whites_and_more_contrast_than_one_fixed_curve():
    scene = daylight(150)
    adapted, fixed = codes_of(scene, detail=0), codes_of(scene, peak_nits=1000)
    is_high = scene > 100
    assert adapted[is_high].std() > 1.2 * fixed[is_high].std()
    assert np.percentile(adapted, 99) > 240
    assert (adapted > 254).mean() < 0.02


def test_a_bright_scenes_curve_is_flat_nowhere_between_grey_and_its_top():
    scene = daylight()
    scene[:8] = np.geomspace(36, 576, SHAPE[1])
    half_stops = codes_of(scene, detail=0)[4, np.linspace(0, SHAPE[1] - 1, 9).astype(int)]
    assert np.diff(half_stops).min() > 10
    assert half_stops[6] - half_stops[4] > 33  # From 144 to 288 nits, where sunlit surfaces lie.


def test_a_sunlit_orange_wall_keeps_its_shading():
    scene = np.dstack([daylight()] * 3)
    shades = []
    for nits in (250, 500):
        scene[PATCH] = nits * np.array([1.45, 0.88, 0.42])
        shades.append(codes_of(scene)[INNER].mean())
    assert shades[1] - shades[0] > 15


def test_without_headroom_a_bright_scene_keeps_middle_grey():
    scene = daylight()
    scene[PATCH] = 0.18 * 203
    assert codes_of(scene, headroom=0)[INNER].mean() == pytest.approx(117.6, abs=0.5)


@pytest.mark.parametrize("median_nits", [30, 200])
@pytest.mark.parametrize("nits", [30, 100, 200, 400])
def test_an_edge_overshoots_by_at_most_three_codes(median_nits, nits):
    for stops, edge_px in ((1, 320), (1, 325), (1, 330), (0.4, 323), (3, 327)):
        scene = daylight(median_nits)
        scene[PATCH] = np.where(np.arange(200, 440) < edge_px, nits, nits * 2.0**stops)
        row = codes_of(scene)[80, INNER[1]]
        assert max(row.max() - row[-1], row[0] - row.min()) <= (3 if stops < 3 else 0.5)


@pytest.mark.parametrize("nits", [100, 250, 500])
@pytest.mark.parametrize("grain_stops", [0.03, 0.15])
def test_the_highlights_texture_comes_back_but_grain_never_outgrows_the_sources(nits, grain_stops):
    scene = daylight()
    scene[PATCH] = nits * np.exp2(np.random.default_rng(1).normal(0, grain_stops, scene[PATCH].shape))
    with_detail, without = (codes_of(scene, detail=detail)[INNER] for detail in (1, 0))
    growth, kept = with_detail.std() / without.std(), np.log2((with_detail / 255) ** 2.2).std() / grain_stops
    assert growth > 1.2 or kept > 0.9  # Where the curve is steep, there is little to give back.
    assert growth <= 1.6 and kept < 1.05
    assert abs(with_detail.mean() - without.mean()) < 0.3


def test_bars_beside_a_bright_sky_stay_black():
    clip = [pq_planes(np.pad(daylight(300), ((14, 14), (6, 6))))]
    luma = map_clip(clip, "faithful")[0][0]
    assert {*luma[:14].flat, *luma[-14:].flat, *luma[:, :6].flat, *luma[:, -6:].flat} == {16}


@pytest.mark.parametrize("white_nits", [203, 300])
def test_sdr_inside_hdr_gets_no_detail(white_nits):
    assert mapped(captured(with_window(wallpaper("photograph")), white_nits)).rendering.detail is None


def test_a_fixed_curve_has_no_detail_either():
    assert mapped(daylight()).rendering.detail
    assert not mapped(daylight(), peak_nits=1000).rendering.detail


@pytest.mark.parametrize("white_nits", [203, 215, 240, 300, 400, 480])
@pytest.mark.parametrize(
    "desktop",
    [
        with_window(wallpaper("photograph")),
        with_window(wallpaper("gradient"), (0.1, 0.1, 0.4, 0.45)),
        with_window(wallpaper("plain"), (0, 0, 1, 1)),
        with_window(wallpaper("plain"), is_dark=True),
    ],
    ids=["photograph", "small window", "full screen", "dark theme"],
)
def test_a_desktop_comes_back_as_it_was(desktop, white_nits):
    nits = captured(desktop, white_nits)
    screenshot = tonestream.tonemap(nits_to_pq(nits), transfer="pq", primaries="bt2020")
    assert np.abs(screenshot - desktop.astype(int)).mean() < 1
    assert np.abs(codes_of(nits) - desktop @ SDR_VIDEO.rgb_to_components()[0]).mean() < 1


def test_so_does_a_compressed_recording_of_one(tmp_path):
    tonestream.convert(data_file("faults-9f7643b/desktop_white.mp4"), tmp_path / "out.mkv", codec="ffv1")
    with av.open(tmp_path / "out.mkv") as container:
        for frame in container.decode(video=0):
            expected = [*((code,) * 3 for code in (255, 230, 188, 118, 63)), (255, 192, 203)]
            assert frame.to_ndarray(format="rgb24")[160, 72:336:48] == pytest.approx(
                np.array(expected), abs=10
            )


def certainty(nits):
    return find_desktop(mapped(nits).scene).certainty


@pytest.mark.parametrize("peak_nits", [250, 400])
def test_a_game_that_is_clipped_there_is_no_desktop(peak_nits):
    sky = np.geomspace(900, 100, SHAPE[0] // 2)[:, None]
    horizon = np.vstack((np.tile(sky, SHAPE[1]), daylight(30)[SHAPE[0] // 2 :]))
    for scene in (daylight(), horizon, photograph(SAMPLES / "room.exr", median_nits=80)):
        assert certainty(np.minimum(scene, peak_nits)) == 0


def test_nor_is_a_coloured_card_a_logo_or_a_desktop_that_shows_hdr():
    card, logo = (np.dstack([np.minimum(daylight(30), 200)] * 3) for _ in range(2))
    card[PATCH], logo[20:103, 20:103] = (400, 330, 150), 350
    playing = captured(with_window(wallpaper("plain")), 300)
    playing[PATCH] = daylight(900)[PATCH][..., None]
    assert [certainty(nits) for nits in (card, logo, playing)] == [0, 0, 0]
    card[PATCH] = 330
    assert certainty(card) == 1


def test_a_white_that_the_user_names_is_obeyed():
    desktop = with_window(wallpaper("plain"))
    assert np.median(
        codes_of(captured(desktop, 300), white_nits=400)[desktop.min(axis=2) == 255]
    ) == pytest.approx(225, abs=1)


@pytest.mark.parametrize("white_nits", [300, 480])
@pytest.mark.parametrize("kind", ["gradient", "photograph"])
@pytest.mark.parametrize("box", [(0.3, 0.2, 0.7, 0.6), (0.15, 0.08, 0.95, 0.92)])
def test_a_window_that_opens_or_closes_does_not_make_the_desktop_jump(kind, white_nits, box):
    bare, opened = (
        pq_planes(captured(codes, white_nits))
        for codes in (wallpaper(kind), with_window(wallpaper(kind), box))
    )
    frames, report = map_clip([bare] * 6 + [opened] * 60 + [bare] * 6, "faithful", 12)
    levels = frames[:, :, :80].mean(axis=(1, 2))
    assert report.cuts == []
    assert np.abs(np.diff(levels)).max() < 3  # A cut would make it 15 to 40.
    assert levels[65] == pytest.approx(map_clip([opened], "faithful")[0][0, :, :80].mean(), abs=1)
