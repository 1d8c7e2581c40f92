"""The preview, a PNG and an MP4 of one frame look the same in a browser."""

import io

import numpy as np
import pytest
from PIL import Image

import tonestream
from tests.support.browser import browser, page  # noqa: F401
from tests.support.clips import ffmpeg
from tests.support.data import SAMPLES
from tests.support.previewing import previewing

SIZE = (640, 360)


def shown_in(page, folder, source, **options):  # noqa: F811
    """The mean code of each 40-pixel square, in a screenshot of each of the three."""
    options["size"] = SIZE
    tonestream.convert(source, folder / "out.png", overwrite=True, **options)
    tonestream.convert(source, folder / "out.mp4", overwrite=True, duration=0.2, crf=12, **options)
    with previewing(source, duration=0.01, **options) as preview:
        preview.picture()
        (folder / "out.jpg").write_bytes(preview.request("/frame").body)
    tags = '<img src="out.jpg"><br><img src="out.png"><br><video src="out.mp4"></video>'
    (folder / "page.html").write_text(f'<body style="margin: 0; line-height: 0">{tags}')
    page.goto((folder / "page.html").as_uri())
    page.wait_for_function("document.querySelector('video').readyState >= 2")
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    codes = np.asarray(Image.open(io.BytesIO(page.screenshot(full_page=True))).convert("RGB"))
    return codes[: 3 * SIZE[1], : SIZE[0]].reshape(3, -1, 40, SIZE[0] // 40, 40, 3).mean(axis=(2, 4))


@pytest.mark.parametrize(("gain", "mean_codes"), [(0.45, (5, 40)), (1.1, (110, 220))], ids=["dark", "bright"])
def test_one_look_in_a_browser(page, tmp_path, gain, mean_codes):  # noqa: F811
    source, graded = tmp_path / "in.mkv", f"lutyuv=y=64+(val-64)*{gain}"
    ffmpeg("-i", SAMPLES / "room_hdr10.mp4", "-t", 0.2, "-an", "-vf", graded, "-c:v", "ffv1", source)
    squares = shown_in(page, tmp_path, source)
    assert mean_codes[0] < squares.mean() < mean_codes[1]
    spread = np.ptp(squares, axis=0)
    assert spread.mean(axis=(0, 1)).max() <= 3
    # Without a GPU, Chromium itself shows the video's strong yellows with a few codes too much blue.
    assert spread[..., :2].max() <= 3
