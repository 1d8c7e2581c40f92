"""`windowed` and `gradient`, on stills and on video."""

import json
from functools import partial

import numpy as np
import pytest

import tonestream
from tests.reference import solvers as reference
from tests.support.data import SAMPLES, data_file
from tests.support.extras import METHODS, needs_pyamg
from tests.support.solving import (
    LUMINANCE,
    codes_apart,
    map_exactly,
    map_still,
    mirrored,
    noisy_clip,
    panning_clip,
    warm_against_cold,
)
from tests.support.trials import map_clip, photograph, pq_planes
from tonestream.kernels.solvers import algebraic
from tonestream.kernels.solvers.convergence import Accuracy
from tonestream.kernels.solvers.solver import Solver
from tonestream.operators.methods.gradient import Gradient
from tonestream.operators.registry import make_operator
from tonestream.operators.solving import whole_frame as solved
from tonestream.stream.colour.description import Colour
from tonestream.stream.frame import Frame
from tonestream.stream.stills.read import read_still

ROOM = SAMPLES / "room.exr"
both = pytest.mark.parametrize("operator", ["windowed", "gradient"])
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def room():
    return photograph(ROOM, 128, 72)


@pytest.fixture(scope="module")
def wide_room():
    return photograph(ROOM)


@pytest.fixture(scope="module")
def shots():
    return {"still": noisy_clip(ROOM, 5), "pan": panning_clip(ROOM, 5)}


@pytest.fixture
def solves(monkeypatch):
    """The system and the start of every solve."""
    seen, solve = [], Solver.solve

    def spy(self, method, system, accuracy, start=None, fixed=None):
        seen.append((system, start))
        return solve(self, method, system, accuracy, start, fixed)

    monkeypatch.setattr(Solver, "solve", spy)
    return seen


def grey_signal(picture, **settings):
    return tonestream.tonemap(picture[..., 1], "windowed", settings=settings, bit_depth=32)


@pytest.mark.parametrize(
    ("operator", "settings"),
    [("windowed", {}), ("windowed", {"window": 5}), ("windowed", {"reduction": 3}), ("gradient", {})],
    ids=str,
)
@pytest.mark.parametrize("solver", METHODS)
def test_both_solvers_give_the_picture_of_an_exact_solve(room, operator, settings, solver):
    frame = Frame.from_rgb(room[:, 43:], Colour())
    exact = map_exactly(frame, operator, **settings)
    assert exact.std() > 30
    codes, report = map_still(frame, operator, solver=solver, **settings)
    assert codes_apart(codes, exact) < 1
    assert report.warnings == []


@both
@pytest.mark.parametrize("name", ["memorial.hdr", "Desk.exr"])
def test_photographs_match_an_exact_solve(operator, name):
    frame = Frame.from_rgb(photograph(data_file(f"stills/{name}"), 121, 90), Colour())
    assert codes_apart(map_still(frame, operator)[0], map_exactly(frame, operator)) < 1


@pytest.mark.parametrize("window", [3, 7])
def test_the_guidance_is_equation_6(room, solves, window):
    grey_signal(room, window=window, beta1=0.7, beta2=0.3, beta3=0.2, kappa=0.1, epsilon=0.5)
    ((system, _),) = solves
    expected = 1 / reference.activity(system.guide, window // 2, (0.7, 0.3, 0.2), 0.1, 0.02)
    assert system.radius == window // 2
    np.testing.assert_allclose(system.slope, expected, rtol=2e-3)
    np.testing.assert_allclose(system.stiffness, 0.5 / expected**2, rtol=4e-3)


def test_gradients_are_attenuated_over_a_pyramid(wide_room, monkeypatch):
    posed, pose = [], Gradient.pose
    monkeypatch.setattr(Gradient, "pose", lambda *given: posed.extend((given[-1], pose(*given))) or posed[1])
    tonestream.tonemap(wide_room, "gradient", settings={"alpha": 0.8, "beta": 0.8})
    log_nits, problem = posed
    factor = reference.attenuation(log_nits, levels=4, alpha=0.8, power=-0.2 * 5 / 4)
    np.testing.assert_allclose(problem.slopes, factor, rtol=2e-3)
    np.testing.assert_allclose(problem.system.divergence, reference.divergence(log_nits, factor), atol=2e-3)


@both
@pytest.mark.parametrize("bend_stops", [0, 0.5, 1, 1.5])
def test_a_brighter_curve_lifts_shadows_no_more_than_midtones(operator, bend_stops):
    v = np.linspace(0.01, 1, 100)
    signals = make_operator(operator).bent(v, bend_stops)
    assert signals[-1] == pytest.approx(1)
    assert np.diff(signals).min() > 0.002
    assert signals[9] / v[9] < signals[29] / v[29]


@both
@pytest.mark.parametrize("name", ["memorial.hdr", "belgium.hdr", "Desk.exr"])
def test_photographs_have_deep_shadows_and_bright_highlights(operator, name):
    light = read_still(data_file(f"stills/{name}"), flatten=True).frame.to_rgb()[::3, ::3]
    shadows, highlights = np.percentile(tonestream.tonemap(light, operator) @ LUMINANCE, (3, 99.8))
    assert shadows < 25
    assert highlights > 235


def test_s_is_the_power_of_the_colour_ratios(room):
    muted = (room + 2 * room.mean(axis=2, keepdims=True)) / 3
    plain, halved = (
        tonestream.tonemap(muted, "windowed", settings=each, bit_depth=32) for each in ({}, {"s": 0.225})
    )
    midtones = (plain.min(axis=2) > 0.3) & (plain.max(axis=2) < 0.7)
    warmth = [np.abs(np.log(each[midtones][:, 0] / each[midtones][:, 2])).mean() for each in (plain, halved)]
    assert warmth[1] == pytest.approx(warmth[0] / 2, rel=0.05)


@pytest.mark.parametrize("window", [1, 4, 2.5])
def test_a_window_must_be_odd(room, window):
    with pytest.raises(tonestream.UsageError, match="window must be an odd number"):
        grey_signal(room, window=window)


@both
def test_cycles_do_not_grow_with_the_picture(wide_room, operator):
    tile = Frame.from_rgb(wide_room[::2, ::2], Colour())
    small, large = (
        map_still(frame, operator)[1].solver_cycles[0] for frame in (tile, mirrored(tile, 1283, 721))
    )
    assert large <= 1.5 * small


@pytest.mark.parametrize(
    "settings", [{}, pytest.param({"solver": "amg"}, marks=needs_pyamg), {"reduction": 2}], ids=str
)
def test_fixed_pixels_get_their_signal_and_pull_their_surroundings(room, settings):
    fixed = np.full(room.shape[:2], np.nan)
    fixed[50:60, 10:20], fixed[10:20, 100:110] = 0.8, 0.2
    free, pinned = grey_signal(room, **settings), grey_signal(room, fixed=fixed, **settings)
    for top, left, signal in ((50, 10, 0.8), (10, 100, 0.2)):
        inside, beside = np.s_[top + 1 : top + 9, left + 1 : left + 9], np.s_[top : top + 10, left + 11]
        assert np.abs(pinned[inside] - signal).max() < 1 / 255
        assert abs(pinned[beside].mean() - signal) < abs(free[beside].mean() - signal)


def test_fixed_pixels_hold_on_video(room):
    fixed = np.full(room.shape[:2], np.nan)
    fixed[50:60, 10:20] = 0.8
    with tonestream.ToneMapper("windowed", settings={"fixed": fixed}) as mapper:
        for shift in range(3):
            codes = mapper(np.roll(room[..., 1], shift, axis=1))
            assert np.abs(codes[50:60, 10:20] - 0.8 * 255).max() <= 1
    assert len(mapper.report.solver_cycles) == 3


def test_guidance_edits_change_contrast_where_they_are(room):
    guidance = np.ones(room.shape[:2])
    plain = grey_signal(room)
    assert np.array_equal(grey_signal(room, guidance=guidance, fixed=guidance * np.nan), plain)
    guidance[:, :64] = 3
    edited = grey_signal(room, guidance=guidance)
    left, right = (
        np.abs(np.diff(edited[:, half])).mean() / np.abs(np.diff(plain[:, half])).mean()
        for half in (np.s_[:60], np.s_[68:])
    )
    assert left > 1.8 * right


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("guidance", np.ones((3, 3))),
        ("guidance", "mask.png"),
        ("guidance", [[1, 2], [3]]),
        *(("guidance", np.full((72, 128), value)) for value in (0, -1, np.nan, np.inf)),
        ("fixed", np.ones((72, 128), bool)),
        *(("fixed", np.full((72, 128), value)) for value in (-0.1, 128, np.inf)),
    ],
)
def test_wrong_edits_are_refused_by_name(room, name, value):
    with pytest.raises(tonestream.UsageError, match=f"{name} must"):
        grey_signal(room, **{name: value})


@both
@pytest.mark.parametrize(("shot", "limit"), [("still", 0.4), ("pan", 0.8)])
def test_warm_starts_save_cycles_and_leave_the_picture(shots, operator, shot, limit):
    share, difference = warm_against_cold(shots[shot], operator)
    assert share <= limit
    assert difference <= 2


@both
def test_a_cut_drops_the_warm_start(wide_room, solves, operator):
    first, second = pq_planes(wide_room), pq_planes(wide_room[::-1, ::-1] / 8)
    frames, report = map_clip([first, first, second, second], operator)
    assert report.cuts == [2]
    assert [start is None for _, start in solves] == [True, False, True, False]
    alone, alone_report = map_clip([second, second], operator)
    assert np.array_equal(frames[2:], alone)
    assert report.solver_cycles[2:] == alone_report.solver_cycles


@both
def test_without_warm_starts_the_picture_is_still_steadied(room, solves, operator):
    clip = [pq_planes(room), pq_planes(room / 2)]
    warm = map_clip(clip, operator)[0]
    cold = map_clip(clip, operator, settings={"warm_start": "false"})[0]
    assert [start is None for _, start in solves] == [True, False, True, True]
    assert codes_apart(warm, cold) <= 1
    assert map_clip(clip, operator, temporal=False)[0][1].mean() > cold[1].mean() + 10


@both
def test_stills_are_solved_in_full_and_video_reduced_unless_told(wide_room, solves, operator):
    tonestream.tonemap(wide_room, operator)
    tonestream.tonemap(wide_room, operator, settings={"reduction": 7})
    reduced = map_clip([pq_planes(wide_room)], operator)[0]
    full = map_clip([pq_planes(wide_room)], operator, settings={"reduction": 1})[0]
    assert [system.shape for system, _ in solves] == [(360, 640), (52, 92), (180, 320), (360, 640)]
    assert np.abs(reduced.astype(int) - full).mean() < 6


@both
def test_detail_finer_than_the_grid_survives(room, operator):
    checks = np.indices(room.shape[:2]).sum(axis=0) % 2 * 2 - 1
    codes = tonestream.tonemap(room[..., 1] * (1 + 0.2 * checks), operator, settings={"reduction": 4})
    assert (codes * checks).mean() > 3


@both
def test_the_grid_can_change_within_a_shot(room, operator):
    """As it does when a lit area grows into the bars."""
    boxed = room.copy()
    boxed[:8] = boxed[-8:] = 0
    frames, report = map_clip([pq_planes(boxed)] * 2 + [pq_planes(room)] * 2, operator)
    assert (frames[0, :8] == 16).all()
    assert (frames[3, :8] > 16).mean() > 0.99
    assert np.abs(frames[3, 8:-8].astype(int) - frames[1, 8:-8]).mean() < 6
    assert report.warnings == []


@both
@pytest.mark.parametrize("solver", METHODS)
def test_the_report_has_the_cycles_of_every_frame(cli, pq_clip, tmp_path, monkeypatch, operator, solver):
    calls, solve = [], algebraic.solve_algebraically
    monkeypatch.setattr(algebraic, "solve_algebraically", lambda *given: calls.append(1) or solve(*given))
    flags = ("--operator", operator, "--set", f"solver={solver}", "--duration", 0.16)
    assert cli("convert", pq_clip, tmp_path / "out.mp4", *flags, "--report", tmp_path / "report.json")[0] == 0
    report = json.loads((tmp_path / "report.json").read_text())
    assert len(report["solver_cycles"]) == report["frames"] == 4
    assert min(report["solver_cycles"]) >= 1
    assert len(calls) == (4 if solver == "amg" else 0)
    assert report["warnings"] == []


def test_every_caller_hears_of_a_solve_that_did_not_converge(cli, room, tmp_path, monkeypatch):
    monkeypatch.setattr(solved, "Accuracy", partial(Accuracy, max_cycles=1))
    with pytest.warns(RuntimeWarning) as caught:
        grey_signal(room)
    assert "did not converge" in str(caught[-1].message)
    flags = ("--operator", "windowed", "--size", "64x", "--report", tmp_path / "report.json")
    assert "did not converge" in cli("convert", ROOM, tmp_path / "out.png", *flags)[2]
    assert "did not converge" in json.loads((tmp_path / "report.json").read_text())["warnings"][-1]


@both
def test_later_frames_leave_a_mapping_as_it_was(shots, monkeypatch, operator):
    made, analyse = [], solved.WholeFrameOperator.analyse

    def spy(self, scene):
        mapping = analyse(self, scene)
        made.extend((plane, plane.copy()) for plane in (mapping.field.offset, mapping.field.gain))
        return mapping

    monkeypatch.setattr(solved.WholeFrameOperator, "analyse", spy)
    map_clip(shots["pan"][:3], operator)
    assert [np.array_equal(*pair) for pair in made] == [True] * 6
