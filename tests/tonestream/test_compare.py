import base64
import io
import os
import re
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from tests.support.browser import browser, page  # noqa: F401
from tests.support.clips import make_clip
from tests.support.data import SAMPLES
from tests.support.systems import IS_WINDOWS
from tonestream.cli import main
from tonestream.comparison import estimate
from tonestream.comparison.command import convert_command
from tonestream.comparison.gather import compare
from tonestream.operators.registry import OPERATORS
from tonestream.stream.colour.description import Colour
from tonestream.stream.frame import Frame
from tonestream.stream.options import InputOptions, Look, Options
from tonestream.stream.stills.write import write_still

# ruff: noqa: F811
EXR, CLIP = str(SAMPLES / "room.exr"), str(SAMPLES / "room_hdr10.mp4")
AWKWARD = "<img src=x onerror=\"window.injected=1\"><!--<script>'$title' &amp; `id` $(id).exr"
SMALL = Options().having(size=(160, 90))


def write_page(source, target, *words):
    assert main(["compare", str(source), "--out", str(target), "--size", "160x90", "--quiet", *words]) == 0
    return target.as_uri()


def pixels(encoded):
    return np.asarray(Image.open(io.BytesIO(encoded)).convert("RGB"), float)


@pytest.fixture(scope="module")
def still_page(tmp_path_factory):
    return write_page(EXR, tmp_path_factory.mktemp("compare") / "still.html")


def test_every_operator_is_shown_and_nothing_is_fetched(page, still_page):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(still_page)
    assert page.locator(".card h3").all_inner_texts() == ["none", *OPERATORS]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [160] * (
        len(OPERATORS) + 3
    )
    assert (
        page.locator("#curves .series").count()
        == page.locator("#scores tbody tr").count()
        == len(OPERATORS) + 1
    )
    assert not page.locator("#brightness").is_visible()
    assert [url for url in requests if not url.startswith("data:")] == [still_page]


def test_the_wipe_uncovers_the_chosen_operators(page, still_page):
    page.goto(still_page)
    page.select_option("#right", "att")
    box = page.locator("#wipe").bounding_box()
    before = pixels(page.locator("#wipe").screenshot())
    page.hover("#divider")
    page.mouse.down()
    page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 50)
    page.mouse.up()
    change = np.abs(pixels(page.locator("#wipe").screenshot()) - before).mean(axis=(0, 2))
    assert (
        change[: len(change) * 4 // 10].max()
        < 1
        < change[len(change) * 6 // 10 : len(change) * 8 // 10].mean()
    )
    page.press("#divider", "ArrowLeft")
    assert page.get_attribute("#divider", "aria-valuenow") == "88"


def test_zoom_and_pan_move_every_picture_alike(page, still_page):
    views = """[...document.images].map(image => {
        const inner = image.getBoundingClientRect(), outer = image.closest('.view').getBoundingClientRect();
        return [inner.width / outer.width, (outer.left - inner.left) / outer.width];
    })"""
    page.goto(still_page)
    page.click("#zoom-in")
    assert np.allclose(page.evaluate(views), [2, 0.5], atol=0.01)
    box = page.locator("#wipe").bounding_box()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.1 * box["width"], box["y"] + 100)
    page.mouse.up()
    assert np.allclose(page.evaluate(views), [2, 0.7], atol=0.01)
    page.click("#zoom-fit")
    assert np.allclose(page.evaluate(views), [1, 0], atol=0.01)


def test_scores_sort_and_choose(page, still_page):
    page.goto(still_page)
    page.click("#scores th:has-text('Structure') button")
    structure = [float(text) for text in page.locator("#scores td:nth-child(3)").all_inner_texts()]
    assert structure == sorted(structure, reverse=True)
    page.click("#scores td button:text-is('faithful')")
    assert page.inner_text("#right-name") == "faithful"


def test_a_clip_has_frames_to_choose_and_brightness_over_time(page, tmp_path):
    page.goto(write_page(CLIP, tmp_path / "clip.html", "--operators", "att", "--frames", "3"))
    assert page.locator("#moments button").all_inner_texts() == ["0:00.50", "0:01.50", "0:02.50"]
    first = page.get_attribute("#right-picture", "src")
    page.click("#moments button:last-child")
    assert page.get_attribute("#right-picture", "src") != first
    assert page.locator("#brightness .cut").count() == 1
    assert page.get_attribute("#brightness [data-name=att]", "d").count("L") == 71


def test_a_name_full_of_html_stays_text_and_its_command_gives_the_picture(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("-<")
    source = f"./-</script>{AWKWARD}"
    shutil.copy(EXR, source)
    page.goto(
        write_page(
            source, tmp_path / "page.html", "--operators", "att", "--set", "weight=0.3", "--exposure", "-1"
        )
    )
    assert page.text_content("h1") == f"script>{AWKWARD}"
    assert AWKWARD in page.title()
    assert page.evaluate("[window.injected, document.scripts.length, document.images.length]") == [None, 2, 4]
    assert main([*shell_words(page.locator(".card code").last.text_content())[1:], "--fit", "90p"]) == 0
    shown = pixels(base64.b64decode(page.get_attribute("#right-picture", "src").split(",")[1]))
    assert np.abs(shown - pixels(next(tmp_path.glob("*-att.png")).read_bytes())).mean() < 4


def shell_words(command):
    if IS_WINDOWS:
        pytest.skip("commands are quoted for PowerShell there")
    printed = subprocess.run(
        ["bash", "-c", f"printf '%s\\0' {command}"], capture_output=True, check=True
    ).stdout
    return [os.fsdecode(word) for word in printed.split(b"\0")[:-1]]


@pytest.mark.parametrize("name", ["it's a.exr", "two\nlines.exr", "caf\udce9.exr", "*.exr", "~"])
def test_commands_survive_the_shell(name):
    assert shell_words(convert_command(name, Look("att"), InputOptions(), True))[2] == name


def test_a_long_clip_is_played_in_stretches():
    found = compare(CLIP, ["att"], SMALL, frames=2, stretch_s=0.25)
    assert [moment.time_s for moment in found.moments] == [0.75, 2.25]
    assert list(map(len, found.stretches)) == list(map(len, found.entries[1].brightness)) == [6, 6]
    assert found.cuts_s == []


def test_a_global_curve_is_what_grey_pixels_get(tmp_path):
    ramp = np.broadcast_to(np.geomspace(0.01, 100, 256)[None, :, None], (32, 256, 3))
    write_still(tmp_path / "ramp.exr", Frame.from_rgb(ramp, Colour()))
    found = compare(str(tmp_path / "ramp.exr"), ["att"], Options().having(exposure=1))
    shown = pixels(base64.b64decode(found.entries[1].pictures[0].split(",")[1])).mean(axis=(0, 2))
    expected = np.interp(found.moments[0].log_luminance, np.log10(ramp[0, :, 0]), shown)
    assert found.entries[1].curves[0].middle == pytest.approx(expected, abs=2)


@pytest.mark.parametrize("value", [0, 1, np.nan])
def test_a_single_flat_pixel_makes_a_page(page, tmp_path, value):
    write_still(tmp_path / "dot.exr", Frame.from_rgb(np.full((1, 1, 3), value, float), Colour()))
    assert (
        main(
            ["compare", str(tmp_path / "dot.exr"), "--out", str(tmp_path / "dot.html"), "--operators", "att"]
        )
        == 0
    )
    page.goto((tmp_path / "dot.html").as_uri())
    assert page.locator(".card").count() == 2
    assert "NaN" not in page.inner_html("#curves")


@pytest.mark.parametrize(
    "words", [["--operators", "nonesuch"], ["--set", "nonesuch=1"], ["--frames", "nonesuch"]]
)
def test_a_wrong_call_is_named_and_writes_nothing(tmp_path, capsys, words):
    assert main(["compare", EXR, "--out", str(tmp_path / "page.html"), *words]) == 2
    assert "nonesuch" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_auto_stands_for_the_operator_that_convert_would_take():
    assert [entry.name for entry in compare(EXR, ["auto", "vivid"], SMALL).entries] == ["none", "vivid"]


def test_an_operator_that_makes_hdr_is_refused(cli, tmp_path):
    status, _, message = cli("compare", EXR, "--out", tmp_path / "a.html", "--operators", "expand")
    assert (status, "HDR" in message) == (2, True)


def test_chosen_times_are_shown_and_the_commands_are_for_the_whole_job(tmp_path, cli):
    clip = str(make_clip(tmp_path / "a.mp4", seconds=8, rate=10))
    options = Options().having(fit="32p", start=1, duration=6, max_fps=10, exposure=1, transfer="pq")
    comparison = compare(clip, ["att"], options, at_s=[6.5, 1.2, 2])
    assert [moment.time_s for moment in comparison.moments] == [1.2, 2, 6.5]
    entry = comparison.entries[1]
    assert shell_words(entry.command)[4:] == ["--operator", "att", "--exposure", "1", "--transfer", "pq"]
    words = ("compare", clip, "--out", tmp_path / "a.html", "--operators", "att", "--at")
    status, _, errors = cli(*words, "0:09")
    assert (status, "outside the video" in errors, (tmp_path / "a.html").exists()) == (2, True, False)
    assert re.search(r"whole job.* \d+ s with att", cli(*words, "0:01,3")[2])


def test_the_estimate_follows_the_cost_of_a_frame_and_the_length(tmp_path, monkeypatch):
    clip, clock = str(make_clip(tmp_path / "a.mp4", seconds=10)), [0.0]
    monkeypatch.setattr(estimate, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(
        estimate._Stopwatch, "advance", lambda _: clock.append(clock.pop() + 30), raising=False
    )
    assert compare(clip, ["att"], frames=1, stretch_s=0.1).entries[1].job_time == "2.0 h"
