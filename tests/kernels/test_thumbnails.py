"""The kernels that make and compare thumbnails, against the same sums in NumPy."""

import numpy as np
import pytest
from scipy import ndimage

from tonestream.kernels.cpu.adaptation.motion import CHANGED_STOPS, edge_strength, match
from tonestream.kernels.cpu.adaptation.statistics import block_means


def texture(shape, seed=0):
    return 6 * ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.2).astype(np.float32)


def edges(cells):
    steps = np.abs(np.diff(cells, axis=0))[:, :-1] + np.abs(np.diff(cells, axis=1))[:-1]
    return np.minimum(steps, np.sqrt(steps)).mean()


def expected_match(before, after, dx, dy):
    height, width = after.shape
    new = after[max(dy, 0) : height + min(dy, 0), max(dx, 0) : width + min(dx, 0)].astype(float)
    old = before[max(-dy, 0) : height + min(-dy, 0), max(-dx, 0) : width + min(-dx, 0)].astype(float)
    down, across = (slope[1:-1, 1:-1] for slope in np.gradient((old + new) / 2))
    change, terms = (new - old)[1:-1, 1:-1], np.stack((across.ravel(), down.ravel()))
    fine = np.linalg.solve(terms @ terms.T + 1e-3 * np.eye(2), terms @ (change.mean() - change).ravel())
    fine_x, fine_y = fine.clip(-1, 1)
    residual = change + fine_x * across + fine_y * down
    median = np.quantile(residual, 0.5, method="higher")
    spread = np.abs(residual - median)
    statistics = median, np.quantile(spread, 0.5, method="higher"), (spread > CHANGED_STOPS).mean()
    return dx + fine_x, dy + fine_y, *statistics, edges(residual), edges(old) + edges(new)


@pytest.mark.parametrize(
    ("shape", "reach", "shift"),
    [
        ((36, 64), (5, 3), (-5, 3)),
        ((64, 35), (4, 3), (4, -3)),
        ((9, 17), (2, 1), (1, 0)),
        ((4, 4), (0, 0), (0, 0)),
        ((400, 5), (0, 3), (0, -2)),
    ],
)
def test_a_moved_brighter_and_noisy_picture(shape, reach, shift):
    before = texture(shape)
    moved = ndimage.shift(before, (shift[1] + 0.2, shift[0] - 0.1), mode="nearest")
    after = moved + 0.7 + 0.05 * texture(shape, 1)
    found = match(before, after, *reach)
    np.testing.assert_allclose(found, expected_match(before, after, *shift), atol=1e-4)
    assert edge_strength(before) == pytest.approx(edges(before), rel=1e-5)


def test_a_repeated_picture_shows_no_change_at_all():
    *changes, own_edges = match(texture((36, 64)), texture((36, 64)), 5, 3)
    assert changes == [0] * len(changes)
    assert own_edges > 1


@pytest.mark.parametrize("step", [1, 3, 7])
def test_block_means_leave_out_part_blocks(step):
    samples = texture((23, 100))[:, ::2]
    rows, columns = 23 // step, 50 // step
    blocks = np.maximum(samples, -0.5)[: rows * step, : columns * step].reshape(rows, step, columns, step)
    np.testing.assert_allclose(block_means(samples, step, -0.5), blocks.mean(axis=(1, 3)), atol=1e-5)
