"""The preview's page, in Chromium."""

import base64

import numpy as np
import pytest

from tests.stream.live.receiving import Receiver
from tests.support.browser import browser, page  # noqa: F401
from tests.support.clips import ffmpeg, make_clip
from tests.support.previewing import PATIENCE_S, eventually, free_port, pixels, previewing
from tests.support.systems import make_fifo
from tonestream.operators.parameters import declared_parameters
from tonestream.operators.registry import operator_class
from tonestream.preview.access import Access
from tonestream.preview.controls import operator_names


@pytest.fixture
def tab(page):  # noqa: F811
    """A page that may log no error, and ask for nothing beyond loopback."""
    faults = []
    page.set_default_timeout(1000 * PATIENCE_S)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda sent: sent.url.startswith("http://127.0.0.1:") or faults.append(sent.url))
    yield page
    assert faults == []


@pytest.fixture
def preview(tab, tmp_path):
    clip = make_clip(tmp_path / "<img src=x> & 'clip'.mkv", seconds=2, rate=10)
    with previewing(clip, loop=True) as running:
        tab.goto(running.url)
        tab.wait_for_selector("#picture[data-frames]")
        yield running
        tab.goto("about:blank")


def drawn(tab):
    return pixels(base64.b64decode(tab.evaluate("picture.toDataURL()").partition(",")[2]))


def redrawn(tab, before):
    return eventually(lambda: drawn(tab), lambda after: np.abs(after - before).mean() > 3)


def held(tab, preview):
    """The picture, once it is paused at the start."""
    preview.control(paused=True, position_s=0)
    preview.until(lambda state: state["position_s"] == 0)
    tab.wait_for_selector("#status:text('Paused')")
    return eventually(lambda: drawn(tab), lambda seen: np.abs(seen - preview.picture()).mean() < 0.5)


def test_the_view_is_the_picture_alone_and_fills_the_window(tab, preview):
    still = held(tab, preview)
    tab.click("#view")
    tab.wait_for_selector("#picture[data-serial]")
    assert np.abs(drawn(tab) - still).mean() < 0.5
    assert tab.locator("#picture").bounding_box() == {"x": 0, "y": 0, **tab.viewport_size}
    assert tab.locator("body *").count() == 1
    preview.control(exposure=-2)
    redrawn(tab, still)


def test_the_page_follows_the_output(tab, pq_clip):
    port = free_port()
    with previewing(pq_clip, loop=True, output=f"tcp://127.0.0.1:{port}?key=s3cret") as preview:
        tab.goto(preview.url)
        tab.wait_for_selector("#output[title$='connection refused']:text('Output connecting')")
        with Receiver("tcp", port):
            tab.wait_for_selector("#output:text('Sending')")
        tab.wait_for_selector("#output:text('Output reconnecting')")
        assert "s3cret" not in tab.content()
        tab.goto("about:blank")


def test_frames_arrive_and_the_controls_change_them(tab, preview):
    eventually(lambda: int(tab.get_attribute("#picture", "data-frames")) > 5)
    assert tab.text_content("#name") == "<img src=x> & 'clip'.mkv"
    eventually(lambda: tab.text_content("#fps") != "–" and tab.text_content("#delay").isdecimal())
    assert all(tab.get_attribute(shape, "d").count("L") > 90 for shape in ("#histogram", "#curve"))

    plain = held(tab, preview)
    tab.fill("#parameters-white_nits", "200")  # The far end of its slider.
    darker = redrawn(tab, plain)
    assert darker.mean() < plain.mean()
    tab.wait_for_selector("#command:has-text('--set white_nits=1000')")
    tab.select_option("#operator", "att")
    redrawn(tab, darker)
    tab.wait_for_selector("#command:has-text('--operator att')")

    with tab.expect_download() as download:
        tab.click("#snapshot")
    assert np.array_equal(pixels(download.value.path().read_bytes()), preview.snapshot())

    for name in operator_names():
        tab.select_option("#operator", name)
        built = tab.eval_on_selector_all(
            "#parameters label", "all => all.map(label => label.firstChild.data)"
        )
        assert built == list(declared_parameters(operator_class(name)))
    assert tab.text_content("#refusal") == ""


def test_the_look_is_saved_as_a_table_unless_it_is_local(tab, preview):
    held(tab, preview)
    with tab.expect_download() as download:
        tab.keyboard.press("l")
    assert download.value.suggested_filename == "tonestream-faithful.cube"
    assert download.value.path().read_bytes() == preview.request("/look.cube").body

    tab.select_option("#operator", "bilateral")
    tab.wait_for_selector("#cube[title*='local operator']")
    tab.click("#cube")
    assert "bilateral is a local operator" in tab.text_content("#refusal")


def test_the_keyboard_does_everything(tab, preview):
    tab.wait_for_selector("#status:text('Playing')")
    tab.keyboard.press("Space")
    preview.until(lambda state: state["paused"])
    plain = held(tab, preview)

    for _ in range(5):
        tab.keyboard.press("-")
    preview.until(lambda state: state["look"]["exposure"] == -1)
    redrawn(tab, plain)
    darker = held(tab, preview)
    tab.keyboard.press("w")
    wiped = redrawn(tab, darker)
    assert wiped[:, :48].mean() > darker[:, :48].mean()
    assert np.abs(wiped - preview.picture())[:, 48:].mean() < 0.5
    tab.press("#divider", "End")
    assert np.abs(drawn(tab) - wiped)[:, 48:].mean() > 3

    tab.context.grant_permissions(["clipboard-read", "clipboard-write"])
    tab.wait_for_selector("#command:has-text('--exposure -1')")
    tab.keyboard.press("c")
    eventually(lambda: tab.evaluate("navigator.clipboard.readText()") == preview.state()["command"])

    tab.press("#compare", "ArrowRight")
    preview.until(lambda state: state["position_s"] > 0)
    tab.keyboard.press("]")
    tab.keyboard.press("r")
    preview.until(lambda state: (state["look"]["operator"], state["look"]["exposure"]) == ("faithful", 0))
    tab.press("#common-saturation", "Home")
    preview.until(lambda state: state["look"]["saturation"] == 0)

    tab.set_viewport_size({"width": 360, "height": 700})
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    for control in (
        "#picture",
        "#pause",
        "#seek",
        "#compare",
        "#snapshot",
        "#cube",
        "#operator",
        "#chart",
        "#copy",
    ):
        box = tab.locator(control).bounding_box()
        assert box["x"] >= 0 and box["x"] + box["width"] <= 360 and box["width"] >= 40, control


def test_with_a_token_the_page_tells_of_a_lost_source(tab, pq_clip, tmp_path):
    make_fifo(pipe := tmp_path / "pipe")
    video = ffmpeg("-i", pq_clip, "-c", "copy", "-f", "matroska", "-")
    access = Access.at("192.0.2.1", "192.0.2.1", 8765)  # Those rules, on a server that is on loopback.
    with previewing(pipe, access=access) as running:
        tab.goto(f"{running.url}?token={access.token}")
        tab.wait_for_selector("#notice:has-text('Connecting')")
        pipe.write_bytes(video)
        tab.wait_for_selector("#picture[data-frames]")
        tab.wait_for_selector("#notice:has-text('Reconnecting: the sender stopped')")
        pipe.write_bytes(video)
        tab.wait_for_selector("#facts:has-text('reconnected 1×')")
        assert tab.is_hidden("#seek") and tab.is_visible("#stand-in")
        tab.goto("about:blank")
