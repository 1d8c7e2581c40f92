"""`python -m docs.screenshot` retakes images/live.jpg. The meters are real, so run it on idle cores."""

from __future__ import annotations

import shutil

from playwright.sync_api import sync_playwright

from tests.support.data import PROJECT
from tests.support.previewing import PATIENCE_S, launched

_WIPE_SHARE = 0.3  # Through the window, where the two sides differ most.
_FRAMES_FIRST = 60  # So that the meters have forgotten the start.


def main() -> None:
    with sync_playwright() as playwright, launched("samples/room_hdr10.mp4", "--loop") as preview:
        preview.control(paused=True)
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(
            viewport={"width": 1376, "height": 900}
        )
        page.set_default_timeout(1000 * PATIENCE_S)
        page.goto(preview.url)
        page.wait_for_selector("#picture[data-frames]")
        page.keyboard.press("w")
        page.click("#wipe", position={"x": _WIPE_SHARE * page.evaluate("wipe.clientWidth"), "y": 100})
        preview.control(paused=False)
        preview.play(_FRAMES_FIRST)
        page.screenshot(path=PROJECT / "docs" / "images" / "live.jpg", quality=70)


if __name__ == "__main__":
    main()
