"""A small path tracer. Light is gathered with few samples, smoothed along surfaces, then textured."""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np

from . import room, textures
from .rays import Caster
from .shapes import Point, unit

_BOUNCES = 3
_SUN_RADIUS = 0.009  # Radians; twice the real one, as through haze.
_SKY_NITS = np.array([2500, 3000, 4000])  # The mean of the view.
_BATCH_PIXELS = 40_000


@dataclass(frozen=True)
class Camera:
    position: Point
    target: Point
    half_width: float  # The tangent of half the horizontal field of view.

    def rays(self, width: int, height: int) -> np.ndarray:
        forward = unit(np.subtract(self.target, self.position))
        right = unit(np.cross((0, 1, 0), forward))
        x, y = ((np.arange(side) + 0.5 - side / 2) * 2 * self.half_width / width for side in (width, height))
        return unit(forward + x[None, :, None] * right + y[:, None, None] * np.cross(right, forward))


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", first, second)[:, None]


def _even_directions(pixels: np.ndarray, width: int) -> np.ndarray:
    """Unit vectors that cover the sphere evenly in any patch of pixels, so that noise smooths away."""
    row, column = np.divmod(pixels, width)
    # Powers of the real root of x⁵ = x + 1 make a low-discrepancy lattice.
    a, b, c, d = 1.1673039782614187 ** -np.arange(1, 5)
    z, angle = 2 * ((a * column + d * row) % 1) - 1, 2 * np.pi * (c * column + b * row)
    return np.stack([np.sqrt(1 - z * z) * np.cos(angle), z, np.sqrt(1 - z * z) * np.sin(angle)], axis=1)


class Tracer:
    def __init__(self) -> None:
        meshes, self._materials = zip(*room.parts(), strict=True)
        corners = np.concatenate([mesh.corners for mesh in meshes])
        self._caster = Caster(corners)
        self._normals = np.concatenate([mesh.normals for mesh in meshes]).astype(np.float32)
        facets = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
        self._facets = facets * np.sign(_dot(facets, self._normals.sum(axis=1)))
        self._part = np.repeat(np.arange(len(meshes)), [len(mesh.corners) for mesh in meshes])
        self._colour, self._gloss, self._roughness, self._translucency, self._glow = (
            np.array([np.atleast_1d(getattr(material, name)) for material in self._materials], np.float32)
            for name in ("colour", "gloss", "roughness", "translucency", "glow_nits")
        )
        self._random = np.random.default_rng(0)

    def render(self, camera: Camera, width: int, height: int) -> np.ndarray:
        """(height, width, 3) BT.709 nits, not anti-aliased."""
        rays = camera.rays(width, height).reshape(-1, 3)
        layers = np.zeros((9, len(rays), 3), np.float32)
        for start in range(0, len(rays), _BATCH_PIXELS):
            batch = slice(start, start + _BATCH_PIXELS)
            even = _even_directions(start + np.arange(len(rays[batch])), width)
            self._sample(np.asarray(camera.position), rays[batch], even, layers[:, batch])
        points, normals, emitted, albedo, gloss, *noisy = layers.reshape(9, height, width, 3)
        sun, direct, bounced, mirrored = noisy
        for light, passes in ((bounced, 2), (direct, 2), (mirrored, 3), (sun, 2)):
            for level in range(passes):
                light[:] = _smooth(light, points, normals, 2**level)
        for step_px in (4, 8):
            direct, bounced = (_smooth(light, points, normals, step_px) for light in (direct, bounced))
        for step_px in (13, 21, 34):
            bounced = _smooth(bounced, points, normals, step_px)
        return emitted + albedo * (sun + direct + bounced) + gloss * _smooth(mirrored, points, normals, 3)

    def _sample(self, eye: np.ndarray, rays: np.ndarray, even: np.ndarray, layers: np.ndarray) -> None:
        hit, part, points, normals = self._follow(np.broadcast_to(eye, rays.shape), rays)
        layers[2, ~hit] = textures.outdoors(rays[~hit])
        rays, even = rays[hit], even[hit]
        albedo = self._colour[part]
        for index in np.unique(part):
            if texture := self._materials[index].texture:
                albedo[part == index] *= texture(points[part == index])
        gloss = self._gloss[part]
        gloss += np.minimum(60 * gloss, 0.3) * (1 - gloss) * (1 + _dot(rays, normals)) ** 5  # Schlick 1994
        sun = sum(self._sun(part, points, normals, sign * even) for sign in (-1, 1)) / 2
        direct = (
            sum(self._sky(part, points, normals) + self._bulb(part, points, normals) for _ in range(2)) / 2
        )
        bounced = self._incoming(points, unit(normals + 0.999 * even), _BOUNCES)
        shiny, mirrored = gloss[:, 0] > 0, np.zeros_like(points)
        mirrored[shiny] = self._mirror(part[shiny], points[shiny], normals[shiny], rays[shiny], even[shiny])
        layers[:, hit] = points, normals, self._glow[part], albedo, gloss, sun, direct, bounced, mirrored

    def _follow(self, origins: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, ...]:
        """Which rays hit; for those, the part, a point just off the surface and that side's normal."""
        triangle, where = self._caster.cast(origins, rays)
        hit = triangle >= 0
        triangle, rays, (distance, u, v) = triangle[hit], rays[hit], where[hit].T
        normals = unit(np.einsum("ij,ijk->ik", np.stack([1 - u - v, u, v], axis=1), self._normals[triangle]))
        normals *= -np.sign(_dot(self._facets[triangle], rays))
        return hit, self._part[triangle], origins[hit] + rays * distance[:, None] + 0.001 * normals, normals

    def _on_sphere(self, count: int) -> np.ndarray:
        return unit(self._random.standard_normal((count, 3), np.float32))

    def _lit(
        self, part: np.ndarray, points: np.ndarray, normals: np.ndarray, to_light: np.ndarray
    ) -> np.ndarray:
        """The nits of a white surface for each candela at the end of `to_light`."""
        distance = np.sqrt(_dot(to_light, to_light))
        rays = to_light / distance
        cosine = _dot(normals, rays)
        share = np.where(cosine > 0, cosine, -cosine * self._translucency[part])
        facing = np.flatnonzero(share)
        origins = (points - 0.003 * normals * (cosine < 0))[facing]
        blocker, _ = self._caster.cast(origins, rays[facing], distance[facing, 0] - 0.004, any_hit=True)
        share[facing[blocker >= 0]] = 0
        return share / (np.pi * np.maximum(distance, 0.15) ** 2)

    def _sun(
        self, part: np.ndarray, points: np.ndarray, normals: np.ndarray, jitter: np.ndarray
    ) -> np.ndarray:
        x, y, _ = (points + textures.TO_SUN * ((room.FAR - points[:, 2:]) / textures.TO_SUN[2])).T
        left, right, sill, lintel = room.WINDOW
        near = (x > left - 0.2) & (x < right + 0.2) & (y > sill - 0.2) & (y < lintel + 0.2)
        to_sun = 50 * (textures.TO_SUN + _SUN_RADIUS * jitter[near])
        light = np.zeros_like(points)
        light[near] = self._lit(part[near], points[near], normals[near], to_sun) * 50**2 * textures.SUN_LUX
        return light

    def _sky(self, part: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        left, right, sill, lintel = room.WINDOW
        outside = room.FAR + 0.2
        to_sky = self._random.uniform((left, sill, outside), (right, lintel, outside), points.shape) - points
        seen_area = (right - left) * (lintel - sill) * np.maximum(unit(to_sky)[:, 2:], 0)
        land_or_sky = np.where(to_sky[:, 1:2] > 0, 1.0, 0.35)
        return self._lit(part, points, normals, to_sky) * seen_area * land_or_sky * _SKY_NITS

    def _bulb(self, part: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Light straight from the bulb, and the shade's glow as if from a ball round it."""
        centre, radius, candelas = room.BULB
        light = (
            self._lit(part, points, normals, centre + radius * self._on_sphere(len(points)) - points)
            * candelas
        )
        to_shade = centre + 0.1 * self._on_sphere(len(points)) - points
        distance = np.sqrt(_dot(to_shade, to_shade))
        glow = self._lit(part, points, normals, to_shade * (1 - 0.4 / np.maximum(distance, 0.41)))
        return light + glow * (np.maximum(distance - 0.4, 0.15) / np.maximum(distance, 0.4)) ** 2 * [
            90,
            17,
            2,
        ]

    def _incoming(self, origins: np.ndarray, rays: np.ndarray, bounces: int) -> np.ndarray:
        """Nits that surfaces reflect back along the rays."""
        hit, *surface = self._follow(origins, rays)
        part, points, normals = surface
        # Capped, since rare bright paths would show as blotches.
        light = self._sun(part, points, normals, np.zeros_like(points))
        light += np.minimum(self._sky(*surface), 1500) + np.minimum(self._bulb(*surface), 500)
        if bounces > 1:
            onward = unit(normals[::2] + 0.999 * self._on_sphere(len(normals[::2])))
            light[::2] += 2 * np.minimum(self._incoming(points[::2], onward, bounces - 1), 1200)
        incoming = np.zeros(rays.shape, np.float32)
        incoming[hit] = light * self._colour[part]
        return incoming

    def _mirror(
        self, part: np.ndarray, points: np.ndarray, normals: np.ndarray, rays: np.ndarray, jitter: np.ndarray
    ) -> np.ndarray:
        ideal, roughness = rays - 2 * _dot(rays, normals) * normals, self._roughness[part]
        scattered = unit(ideal + roughness * jitter)
        # The constant stands for bounces.
        light = np.minimum(self._incoming(points, scattered, 1), 2500) + 25
        escaped = self._caster.cast(points, scattered, any_hit=True)[0] < 0
        light[escaped] = textures.outdoors(scattered[escaped])
        spread = roughness**2 + 0.0006
        glint = np.exp((ideal @ textures.TO_SUN - 1)[:, None] / spread) / (2 * spread)
        return light + glint * self._sun(part, points, normals, jitter)


@numba.njit(fastmath=True, error_model="numpy")
def _smooth(light: np.ndarray, points: np.ndarray, normals: np.ndarray, step_px: int) -> np.ndarray:
    """One 3×3 à-trous pass (Dammertz et al. 2010) that mixes only pixels of one surface."""
    height, width, _ = light.shape
    smoothed = np.zeros_like(light)
    for y in range(height):
        for x in range(width):
            total = 1e-9
            for row in range(y - step_px, y + step_px + 1, step_px):
                for column in range(x - step_px, x + step_px + 1, step_px):
                    if 0 <= row < height and 0 <= column < width:
                        facing = off_plane = 0.0
                        for axis in range(3):
                            facing += normals[y, x, axis] * normals[row, column, axis]
                            off_plane += normals[y, x, axis] * (
                                points[row, column, axis] - points[y, x, axis]
                            )
                        weight = max(facing * 8 - 7, 0.0) * max(1 - abs(off_plane) / 0.012, 0.0)
                        total += weight
                        for axis in range(3):
                            smoothed[y, x, axis] += weight * light[row, column, axis]
            for axis in range(3):
                smoothed[y, x, axis] /= total
    return smoothed
