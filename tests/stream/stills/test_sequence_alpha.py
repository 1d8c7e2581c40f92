"""A sequence's alpha."""

import av
import numpy as np
import pytest
from PIL import Image

from tests.support import still_files as files
from tonestream import convert

RAMP = np.tile(np.linspace(0, 1, 64, dtype=np.float32), (32, 1))
COVERS = [np.ones_like(RAMP), RAMP, RAMP[:, ::-1], np.zeros_like(RAMP)]


@pytest.fixture
def render(tmp_path):
    """One grey that is opaque at first, and gone at last."""
    for number, cover in enumerate(COVERS, 1):
        files.save(tmp_path / f"in.{number}.exr", np.dstack([0.2 * cover] * 3 + [cover]))
    return tmp_path / "in.%d.exr"


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_sequence_keeps_its_alpha_in_pictures(tmp_path, render, suffix):
    assert convert(render, tmp_path / f"out.%d.{suffix}", "none").warnings == []
    for number, cover in enumerate(COVERS, 1):
        rgba = np.asarray(Image.open(tmp_path / f"out.{number}.{suffix}").convert("RGBA"))
        assert np.abs(rgba[..., 3] - 255 * cover).max() <= 0.5
        if cover.any():  # Straight colour does not darken toward the edge.
            assert np.ptp(rgba[..., :3][cover > 0]) <= 2


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("out.mov", {"codec": "prores"}),
        ("out.mov", {"codec": "prores", "resume": True, "segment": 0.1}),
        ("out.mkv", {"codec": "ffv1"}),
    ],
)
def test_a_sequence_keeps_its_alpha_in_video(tmp_path, render, name, options):
    assert convert(render, tmp_path / name, "none", **options).warnings == []
    with av.open(str(tmp_path / name)) as container:
        frames = [frame.to_ndarray(format="rgba") for frame in container.decode(video=0)]
    for rgba, cover in zip(frames, COVERS, strict=True):
        assert np.abs(rgba[..., 3] - 255 * cover).max() <= 2


@pytest.mark.parametrize("name", ["out.mp4", "out.%d.jpg"])
def test_elsewhere_it_is_laid_over_black(tmp_path, render, name):
    (warning,) = convert(render, tmp_path / name, "none").warnings
    assert "laid over black" in warning


@pytest.mark.parametrize(("alphas", "expected"), [((0, 128, 255), 0), ((0, 0, 0), 255)])
def test_an_empty_alpha_is_believed_only_in_a_fade(tmp_path, alphas, expected):
    for number, alpha in enumerate(alphas, 1):
        Image.new("RGBA", (8, 8), (90, 90, 90, alpha)).save(tmp_path / f"in.{number}.png")
    convert(tmp_path / "in.%d.png", tmp_path / "out.%d.png", "none")
    assert Image.open(tmp_path / "out.1.png").convert("RGBA").getpixel((0, 0))[3] == expected
