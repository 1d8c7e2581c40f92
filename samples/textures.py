"""Procedural patterns, which multiply a colour at (n, xyz) points, and the view from the window."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .shapes import unit

TO_SUN = unit(np.array([-0.52, 0.47, 0.71]))
SUN_LUX = np.array([1.0, 0.83, 0.60]) * 30_000

_LATTICE = np.random.default_rng(1).uniform(-1, 1, (64, 64, 64)).astype(np.float32)


def noise(x: np.ndarray, y: np.ndarray | float, z: np.ndarray | float = 0.0, octaves: int = 1) -> np.ndarray:
    """Fractal value noise, roughly in -1…1."""
    at = np.array(np.broadcast_arrays(x, y, z))
    return sum(
        0.55**octave * ndimage.map_coordinates(_LATTICE, (at * 2.03**octave + 7.3 * octave) % 63, order=1)
        for octave in range(octaves)
    )


def _mix(first: np.ndarray | tuple, second: np.ndarray | tuple, share: np.ndarray) -> np.ndarray:
    return np.add(first, np.subtract(second, first) * np.clip(share, 0, 1)[:, None])


def _grain(along: np.ndarray, across: np.ndarray, seed: np.ndarray | float) -> np.ndarray:
    rings = np.sin(150 * across + 9 * noise(1.3 * along, 8 * across, seed, 2))
    darkness = 0.13 * rings + 0.22 * noise(5 * along, 170 * across, seed, 2)
    return np.exp(darkness[:, None] * [0.85, 1.0, 1.2])


def wood(points: np.ndarray) -> np.ndarray:
    x, y, z = points.T
    return _grain(z + y, x + 0.3 * y, 3.0)


def floorboards(points: np.ndarray) -> np.ndarray:
    x, _, z = points.T
    row, across = np.divmod(x / 0.15, 1)
    board, along = np.divmod(z / 1.5 + 0.37 * row, 1)
    seed = 7 * row + 3 * board
    gap = (across < 0.022) | (along < 0.003)
    return _grain(z, x, seed) * (np.where(gap, 0.25, 1) * (1 + 0.28 * noise(seed, row)))[:, None]


def plaster(points: np.ndarray) -> np.ndarray:
    return 1 + 0.035 * noise(*(7 * points.T), octaves=5)[:, None]


def weave(points: np.ndarray) -> np.ndarray:
    x, y, z = points.T
    return 1 + 0.2 * (noise(260 * x, 30 * y, 30 * z) + noise(30 * x, 260 * y, 260 * z))[:, None]


def kilim(points: np.ndarray) -> np.ndarray:
    x, _, z = (np.round(points / 0.012) * 0.012).T
    diamond = np.abs(x / 0.55 % 1 - 0.5) + np.abs(z / 0.7 % 1 - 0.5)
    cream, rust, navy, ochre = (1, 0.9, 0.72), (0.8, 0.2, 0.1), (0.08, 0.15, 0.28), (0.95, 0.55, 0.15)
    bands = np.array([ochre, navy, cream, rust, rust, cream, navy, cream, cream, cream, rust, rust])
    return bands[(diamond * 11.99).astype(int)] * weave(points)


def painting(points: np.ndarray) -> np.ndarray:
    x, y, _ = points.T
    picture = _mix((1, 0.9, 0.75), (0.95, 0.25, 0.08), (0.15 - np.hypot(x - 1.62, y - 1.88)) * 300)
    for level, colour in ((1.72, (0.9, 0.55, 0.2)), (1.6, (0.2, 0.42, 0.42)), (1.47, (0.04, 0.1, 0.2))):
        picture = _mix(picture, colour, (level + 0.06 * np.sin(7 * x + 40 * level) - y) * 300)
    return picture * plaster(4 * points)


def _sky(bearing: np.ndarray, rise: np.ndarray) -> np.ndarray:
    sky = _mix((3900, 3700, 3300), (520, 1300, 3200), 1 - np.exp(-np.maximum(rise - 0.02, 0) * 11))
    distance = 1 / (np.abs(rise) + 0.12)
    cloud, cloud_above = (
        noise(3.2 * bearing * distance**0.5 + 4, 3 * distance + up, 11, 6) for up in (0, -0.15)
    )
    lit = _mix((3300, 3300, 3900), (8500, 7600, 6400), 0.6 + 2.2 * (cloud - cloud_above))
    return _mix(sky, lit, 2.6 * (cloud - 0.08))


def outdoors(directions: np.ndarray) -> np.ndarray:
    """Nits seen along unit vectors: clouds, mountains and a lake. The sun's disc is left to the tracer."""
    x, y, z = directions.T
    bearing, below_shore = np.arctan2(x, z), np.maximum(-0.035 - y, 0)
    ripples = noise(70 * bearing, 34 / (below_shore + 0.09) ** 0.8, 5, 2)
    rise = y + below_shore * (2 + 0.45 * ripples)  # The lake mirrors what stands above it.
    view = _sky(bearing, rise)
    ranges = (
        (0.065, 0.045, 9, (650, 950, 1600)),
        (0.018, 0.034, 7, (260, 480, 720)),
        (-0.014, 0.016, 11, (110, 250, 150)),
    )
    for height, relief, frequency, colour in ranges:
        crest = height + relief * noise(frequency * bearing + 20, 100 * height, 2, 6)
        slopes = noise(45 * bearing + 3 * noise(30 * bearing, 50 * rise), 38 * rise, frequency, 4)
        land = np.multiply(colour, 1 + slopes[:, None] * [0.34, 0.22, 0.08])
        land = _mix(
            land, (6200, 5700, 5400), (rise + 0.022 * slopes - 0.062) * 130 * (0.55 + slopes).clip(0.15, 1)
        )
        view = _mix(
            view, _mix(land, (2000, 2300, 2600), np.minimum(2 * (crest - rise), 0.1)), (crest - rise) * 2500
        )
    view = _mix(view, view * [0.45, 0.62, 0.66] + [30, 130, 190], below_shore * 1500)
    glitter = np.maximum(noise(420 * bearing, 1500 * y, 9) + ripples / 2 - 0.75, 0) * (below_shore > 0.004)
    glare = np.exp(15 * (directions @ TO_SUN - 1)) + 9 * glitter * np.exp(-(((bearing + 0.2) / 0.09) ** 2))
    return view + glare[:, None] * [11_000, 8500, 5200]
