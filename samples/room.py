"""The scene: a living room in afternoon sun. The camera looks along z, at the wall with the window."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from . import textures
from .shapes import Mesh, box, curtain, cushion, disc, lathe, leaf, rod

Rgb = tuple[float, float, float]

LEFT, RIGHT, NEAR, FAR, CEILING = -2.7, 3.0, -1.6, 4.5, 2.8
WINDOW = WINDOW_LEFT, WINDOW_RIGHT, SILL, LINTEL = -2.0, 0.1, 0.55, 2.45
# Position, radius and candelas.
BULB = np.array([2.68, 1.52, 4.05]), 0.035, np.array([1.0, 0.56, 0.22]) * 420


@dataclass(frozen=True)
class Material:
    colour: Rgb
    texture: Callable[[np.ndarray], np.ndarray] | None = None
    gloss: Rgb = (0, 0, 0)  # Mirror reflectance, face on.
    roughness: float = 0.05
    translucency: float = 0.0
    glow_nits: Rgb = (0, 0, 0)


VARNISH = (0.04, 0.04, 0.04)
WALL = Material((0.60, 0.57, 0.52), textures.plaster)
BLUE_WALL = Material((0.07, 0.18, 0.25), textures.plaster)
PAINT = Material((0.75, 0.74, 0.70))
OAK = Material((0.30, 0.17, 0.085), textures.floorboards, (0.002, 0.002, 0.002), 0.12)
WALNUT = Material((0.17, 0.085, 0.042), textures.wood, VARNISH, 0.08)
BRASS = Material((0.05, 0.03, 0.01), gloss=(0.85, 0.62, 0.28), roughness=0.03)
LEAF = Material((0.07, 0.2, 0.035), textures.plaster, (0.02, 0.02, 0.02), 0.2, translucency=0.35)

Parts = Iterator[tuple[Mesh, Material]]


def parts() -> Parts:
    random = np.random.default_rng(4)
    for group in (_shell(), _window(), _sofa(), _lamp(), _table(), _shelves(random), _plant(random)):
        yield from group


def _shell() -> Parts:
    yield box((LEFT, -0.1, NEAR), (RIGHT, 0, FAR)), OAK
    yield box((LEFT, CEILING, NEAR), (RIGHT, CEILING + 0.1, FAR)), WALL
    yield box((LEFT - 0.1, 0, NEAR), (LEFT, CEILING, FAR)), WALL
    yield box((RIGHT, 0, NEAR), (RIGHT + 0.1, CEILING, FAR)), WALL
    yield box((LEFT, 0, NEAR - 0.1), (RIGHT, CEILING, NEAR)), WALL
    for left, right, bottom, top in (
        (LEFT - 0.1, WINDOW_LEFT, -0.1, CEILING + 0.1),
        (WINDOW_RIGHT, RIGHT + 0.1, -0.1, CEILING + 0.1),
        (WINDOW_LEFT, WINDOW_RIGHT, -0.1, SILL),
        (WINDOW_LEFT, WINDOW_RIGHT, LINTEL, CEILING + 0.1),
    ):
        yield box((left, bottom, FAR), (right, top, FAR + 0.16)), BLUE_WALL
    yield box((LEFT, 0, FAR - 0.02), (RIGHT, 0.12, FAR)), PAINT
    yield box((RIGHT - 0.02, 0, NEAR), (RIGHT, 0.12, FAR)), PAINT
    yield box((LEFT, CEILING - 0.07, FAR - 0.05), (RIGHT, CEILING, FAR)), PAINT
    yield box((-0.275, 0, 1.4), (2.2, 0.012, 3.5)), Material((0.42, 0.42, 0.42), textures.kilim)
    yield box((0.92, 1.27, FAR - 0.03), (1.98, 2.18, FAR)), WALNUT
    yield box((0.95, 1.30, FAR - 0.032), (1.95, 2.15, FAR)), PAINT
    yield box((1.02, 1.37, FAR - 0.034), (1.88, 2.08, FAR)), Material((0.7, 0.7, 0.7), textures.painting)


def _window() -> Parts:
    for index, x in enumerate(np.linspace(WINDOW_LEFT, WINDOW_RIGHT, 4)):
        half = 0.022 if 0 < index < 3 else 0.055
        yield box((x - half, SILL, FAR - 0.015), (x + half, LINTEL, FAR + 0.05 + 2 * (half - 0.022))), PAINT
    for y, half in ((SILL, 0.04), (1.95, 0.016), (LINTEL, 0.055)):
        yield (
            box((WINDOW_LEFT - 0.055, y - half, FAR - 0.012), (WINDOW_RIGHT + 0.055, y + half, FAR + 0.04)),
            PAINT,
        )
    yield (
        box((WINDOW_LEFT - 0.1, SILL - 0.04, FAR - 0.09), (WINDOW_RIGHT + 0.1, SILL + 0.002, FAR + 0.17)),
        PAINT,
    )
    linen = Material((0.62, 0.56, 0.46), textures.weave, translucency=0.22)
    yield curtain(0.52, 2.57, 5).placed((WINDOW_LEFT - 0.38, 0.03, FAR - 0.17)), linen
    yield curtain(0.5, 2.57, 5).placed((WINDOW_RIGHT - 0.1, 0.03, FAR - 0.17)), linen
    yield rod(0.013, 3.0).placed((WINDOW_LEFT - 0.45, 2.61, FAR - 0.17), roll=-90), BRASS


def _sofa() -> Parts:
    cloth = Material((0.50, 0.45, 0.38), textures.weave)
    yield cushion((1.85, 0.2, 0.85), 14).placed((1.45, 0.25, 3.98)), cloth
    yield cushion((1.85, 0.6, 0.16), 12).placed((1.45, 0.52, 4.36)), cloth
    for side in (-1, 1):
        yield cushion((0.17, 0.5, 0.9), 9).placed((1.45 + 0.9 * side, 0.4, 3.97)), cloth
        yield cushion((0.82, 0.17, 0.76), 6).placed((1.45 + 0.405 * side, 0.42, 3.88)), cloth
        yield cushion((0.82, 0.48, 0.2), 5).placed((1.45 + 0.405 * side, 0.71, 4.21), pitch=12), cloth
        for z in (3.62, 4.33):
            yield rod(0.016, 0.18, 0.028).placed((1.45 + 0.86 * side, 0, z)), WALNUT
    for x, yaw, colour in ((0.9, -24, (0.62, 0.33, 0.04)), (2.02, 22, (0.42, 0.08, 0.04))):
        pillow = cushion((0.42, 0.4, 0.14), 3.6).placed((x, 0.69, 4.0), pitch=22, yaw=yaw)
        yield pillow, Material(colour, textures.weave)


def _lamp() -> Parts:
    (x, y, z), _, _ = BULB
    yield disc(0.15, 0.025).placed((x, 0, z)), BRASS
    yield rod(0.011, y - 0.08).placed((x, 0, z)), BRASS
    shade = Material((0.85, 0.2, 0.035), textures.weave, translucency=0.3, glow_nits=(120, 14, 1))
    yield lathe((0.24, -0.16), (0.15, 0.17), steps=40).placed((x, y, z)), shade


def _table() -> Parts:
    x, top, z = 1.0, 0.42, 2.6
    yield disc(0.48, 0.03).placed((x, top - 0.03, z)), WALNUT
    for yaw in (20, 140, 260):
        yield rod(0.014, 0.41, 0.025).placed((0.4, 0, 0), roll=14).placed((x, 0, z), yaw=yaw), WALNUT
    angles = np.linspace(0.1, 1.25, 7)
    bowl = lathe(*zip(0.16 * np.sin(angles), 0.1 * (1 - np.cos(angles)), strict=True))
    yield bowl.placed((x - 0.14, top, z - 0.12)), Material((0.7, 0.7, 0.66), gloss=VARNISH, roughness=0.02)
    for dx, dy, dz in ((-0.05, 0.055, -0.03), (0.04, 0.055, -0.045), (0.01, 0.055, 0.05), (0, 0.12, -0.005)):
        fruit = cushion((0.085, 0.08, 0.085), 2).placed((x - 0.14 + dx, top + dy, z - 0.12 + dz))
        yield fruit, Material((0.8, 0.24, 0.015), textures.plaster, VARNISH, 0.15)
    heights = np.linspace(0, 1, 16)
    radii = 0.024 + 0.062 * np.exp(-(((heights - 0.33) / 0.3) ** 2))
    vase = lathe(*zip(radii, 0.27 * heights, strict=True)).placed((x + 0.14, top, z + 0.16))
    yield vase, Material((0.015, 0.07, 0.36), gloss=(0.06, 0.06, 0.06), roughness=0.02)
    yield cushion((0.1, 0.1, 0.1), 2).placed((x + 0.24, top + 0.084, z - 0.15)), BRASS
    yield box((-0.12, 0, -0.085), (0.12, 0.034, 0.085)).placed((x + 0.22, top, z - 0.15), yaw=25), BLUE_WALL
    for yaw, lean in ((10, 14), (130, 20), (250, 9)):
        mouth = (x + 0.14, top + 0.22, z + 0.16)
        yield rod(0.0025, 0.36).placed(mouth, pitch=lean, yaw=yaw), LEAF
        for step in range(8):
            sprig = leaf(0.085, 0.035, 0.8).placed((0, 0.11 + 0.035 * step, 0), pitch=45, yaw=137 * step)
            yield sprig.placed(mouth, pitch=lean, yaw=yaw), LEAF


def _shelves(random: np.random.Generator) -> Parts:
    front, near, far = RIGHT - 0.3, 2.1, 3.45
    for z in (near, far):
        yield box((front, 0, z), (RIGHT, 2.15, z + 0.03)), WALNUT
    covers = [(0.4, 0.06, 0.04), (0.05, 0.12, 0.3), (0.65, 0.58, 0.45), (0.6, 0.36, 0.06), (0.06, 0.22, 0.15)]
    for y in np.linspace(0.08, 2.12, 7):
        yield box((front, y, near), (RIGHT, y + 0.03, far)), WALNUT
        z = near + 0.04
        while y < 2 and z < far - 0.06:
            thickness, height, inset = random.uniform((0.022, 0.19, 0.02), (0.055, 0.28, 0.06))
            book = box((front + inset, y + 0.03, z), (RIGHT, y + 0.03 + height, z + thickness))
            yield book, Material(covers[random.integers(len(covers))])
            z += thickness + (0.16 if random.random() < 0.06 else 0.003)


def _plant(random: np.random.Generator) -> Parts:
    x, z = -1.62, 3.75
    pot = lathe(
        (0.13, 0), (0.185, 0.17), (0.195, 0.36), (0.195, 0.36), (0.175, 0.36), (0.17, 0.31), (0, 0.31)
    )
    yield pot.placed((x, 0, z)), Material((0.48, 0.19, 0.09), textures.plaster)
    for index in range(22):
        length, lean, yaw = 0.95 - 0.03 * index, 3 + 1.1 * index + random.uniform(0, 6), 137.5 * index
        blade = leaf(random.uniform(0.3, 0.42), 0.17, random.uniform(0.7, 1.5)).placed(
            (0, length, 0), pitch=14
        )
        for mesh in (rod(0.007, length, 0.004), blade):
            yield mesh.placed((x, 0.3, z), pitch=lean, yaw=yaw), LEAF
