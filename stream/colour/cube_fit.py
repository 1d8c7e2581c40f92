"""Moves a table's entries so that what lies between them comes closer to a look that bends too fast for it."""

from itertools import accumulate

import numpy as np
from scipy import sparse

from ...kernels.signal import Decoding
from ..frame import Frame

_SAMPLES_ALONG = 200
_CLOSE_SIGNAL = 1 / 255  # A table that is this close on average keeps the look's exact values.
_MAX_MOVE_SIGNAL = 12 / 255  # Other frames have other colours between the same entries.
_STEPS = 20
_INERTIA_SAMPLES = 20  # An entry that fewer samples depend on hardly moves.


def sampled_inputs(frame: Frame, decoding: Decoding) -> np.ndarray:
    """(samples, 3) R'G'B' or linear light, from all over the frame."""
    shares = (np.arange(_SAMPLES_ALONG) + 0.5) / _SAMPLES_ALONG
    codes = [
        plane[np.ix_(*((shares * side).astype(int) for side in plane.shape))].ravel()
        for plane in frame.planes
    ]
    signals = np.nan_to_num(np.column_stack(codes)) @ decoding.to_signal[:, :3].T + decoding.to_signal[:, 3]
    return np.asarray(signals, np.float32)


def fitted(rows: np.ndarray, signals: np.ndarray, results: np.ndarray) -> np.ndarray:
    """The rows of a table, moved toward giving these results for these signals. Greys stay grey and in order."""
    points = round(len(rows) ** (1 / 3))
    weights, greys = _tetrahedral_weights(signals, points), np.arange(points) * (1 + points + points**2)
    if np.abs(results - weights @ rows).mean() <= _CLOSE_SIGNAL:
        return rows
    inertia, moved = weights.sum(axis=0)[:, None] + _INERTIA_SAMPLES, rows.copy()
    for _ in range(_STEPS):
        moved += weights.T @ (results - weights @ moved) / inertia
        moved = moved.clip(rows - _MAX_MOVE_SIGNAL, rows + _MAX_MOVE_SIGNAL).clip(0, 1)
        levels = moved[greys].mean(axis=1)
        levels[[0, -1]] = rows[greys[[0, -1]]].mean(axis=1)
        moved[greys] = np.maximum.accumulate(levels)[:, None]
    return moved


def _tetrahedral_weights(signals: np.ndarray, points: int) -> sparse.csr_array:
    """Each signal's share in each row. Its four rows are met by stepping along the axes, the furthest first."""
    positions, strides = signals * (points - 1), points ** np.arange(3)
    lowest = np.minimum(positions.astype(int), points - 2)
    order = np.argsort(lowest - positions, axis=1)
    shares = -np.diff(np.take_along_axis(positions - lowest, order, axis=1), prepend=1, append=0)
    corners = np.column_stack(list(accumulate(strides[order].T, initial=lowest @ strides)))
    starts = np.arange(0, shares.size + 1, 4)
    return sparse.csr_array((shares.ravel(), corners.ravel(), starts), (len(signals), points**3))
