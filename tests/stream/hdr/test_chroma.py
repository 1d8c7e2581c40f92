"""An HDR copy for a dimmer display keeps the sharpness of its chroma."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.restoring import fitted, speckled
from tonestream.stream.colour.description import HDR10


@pytest.mark.parametrize("chroma_rows", [1, 2])
@pytest.mark.parametrize("size", [(2, 2), (37, 23), (640, 360), (4131, 9)])
def test_light_below_the_knee_keeps_its_codes(size, chroma_rows):
    frame = speckled(*size, chroma_rows=chroma_rows)
    for before, after in zip(frame.planes, fitted(frame, threads=3), strict=True):
        assert np.abs(after - before).max() <= 1


def test_a_deeper_copy_keeps_them_too():
    frame = speckled(64, 32)
    for before, after in zip(frame.planes, fitted(frame, bit_depth=12), strict=True):
        assert np.abs(after / 4 - before).max() <= 0.5


def test_interleaved_and_padded_chroma_gives_the_same():
    frame = speckled(70, 30)
    pairs = np.dstack(frame.planes[1:]) << 6
    padded = replace(frame, storage=(frame.planes[0] << 6, pairs[..., 0], pairs[..., 1]), padding_bits=6)
    assert all(map(np.array_equal, fitted(padded), fitted(frame)))


def test_chroma_that_is_sited_at_the_top_is_moved_without_blurring():
    frame, rows = speckled(64, 96), np.arange(48)[:, None] + np.zeros(32)
    stripes = np.rint(512 + 40 * np.cos(rows * np.pi / 3)).astype(np.uint16)
    frame = replace(
        frame, storage=(frame.planes[0], stripes, stripes), colour=replace(HDR10, chroma_siting=(0, 0))
    )
    assert np.abs(fitted(frame)[1] - 512 - 40 * np.cos((rows + 0.25) * np.pi / 3))[1:-1].max() < 3


def test_colour_that_was_taken_away_does_not_come_back():
    _, blue, red = fitted(speckled(64, 32), saturation=0)
    assert np.abs(np.array([blue, red]) - 512).max() <= 1


def test_paled_highlights_are_not_sharpened():
    frame = speckled(64, 32, (700, 940))
    for restored, resampled in zip(fitted(frame), fitted(frame, exposure=1e-9), strict=True):
        assert np.abs(restored - resampled).max() <= 1
