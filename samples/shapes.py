"""Triangle meshes from parametric surfaces. Lengths are metres; y is up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

Point = Sequence[float]


@dataclass(frozen=True)
class Mesh:
    """Both arrays are (triangles, corner, xyz)."""

    corners: np.ndarray
    normals: np.ndarray

    def placed(self, at: Point, pitch: float = 0, roll: float = 0, yaw: float = 0) -> Mesh:
        """Turned about x, z and y, in degrees and in that order, then moved."""
        turn = Rotation.from_euler("xzy", [pitch, roll, yaw], degrees=True).as_matrix().T
        return Mesh(self.corners @ turn + np.asarray(at), self.normals @ turn)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-20)


def surface(points: np.ndarray, normals: np.ndarray | None = None) -> Mesh:
    """From a (rows, columns, xyz) grid."""
    if normals is None:
        normals = unit(np.cross(np.gradient(points, axis=0), np.gradient(points, axis=1)))

    def triangles(grid: np.ndarray) -> np.ndarray:
        a, b, c, d = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
        return np.concatenate([np.stack(three, axis=2).reshape(-1, 3, 3) for three in ((a, b, c), (a, c, d))])

    return Mesh(triangles(points), triangles(normals))


def _joined(meshes: Sequence[Mesh]) -> Mesh:
    return Mesh(
        np.concatenate([mesh.corners for mesh in meshes]), np.concatenate([mesh.normals for mesh in meshes])
    )


def box(low: Point, high: Point) -> Mesh:
    corners = np.stack(np.meshgrid(*zip(low, high, strict=True), indexing="ij"), axis=-1).astype(float)
    return _joined([surface(corners.take(side, axis)) for axis in range(3) for side in (0, 1)])


def cushion(size: Point, squareness: float, steps: int = 12) -> Mesh:
    """A superellipsoid: a squareness of 2 is an ellipsoid, and 10 a box with soft edges."""
    latitude, longitude = np.meshgrid(
        np.linspace(-np.pi / 2, np.pi / 2, steps + 1), np.linspace(0, 2 * np.pi, 2 * steps + 1), indexing="ij"
    )
    ring = np.cos(latitude)
    sphere = np.stack([ring * np.cos(longitude), np.sin(latitude), ring * np.sin(longitude)], axis=-1).round(
        12
    )
    half = np.asarray(size) / 2
    points, normals = (
        np.sign(sphere) * np.abs(sphere) ** power for power in (2 / squareness, 2 - 2 / squareness)
    )
    return surface(points * half, unit(normals / half))


def lathe(*outline: tuple[float, float], steps: int = 28) -> Mesh:
    """Spin (radius, height) points about the y axis. Repeat a point to make a crease."""
    radius, height = np.array(outline, float).T[:, :, None]
    angle = np.linspace(0, 2 * np.pi, steps + 1)

    def spun(outward: np.ndarray, upward: np.ndarray) -> np.ndarray:
        return np.stack(
            np.broadcast_arrays(outward * np.cos(angle), upward, outward * np.sin(angle)), axis=-1
        )

    return surface(
        spun(radius, height), unit(spun(np.gradient(height, axis=0), -np.gradient(radius, axis=0)))
    )


def rod(radius: float, length: float, end_radius: float | None = None) -> Mesh:
    return lathe((radius, 0), (end_radius or radius, length), steps=8)


def disc(radius: float, thickness: float) -> Mesh:
    rims = [(radius, 0), (radius, 0), (radius, thickness), (radius, thickness)]
    return lathe((0, 0), *rims, (0, thickness), steps=48)


def leaf(length: float, width: float, droop: float) -> Mesh:
    """Grows up the y axis and bends toward z."""
    along, across = np.meshgrid(np.linspace(0, 1, 10), np.linspace(-1, 1, 3), indexing="ij")
    half_width = width / 2 * (np.sin(np.pi * along**0.8).clip(0) ** 0.8 + 0.01)
    radius = length / droop
    bend = radius * (1 - np.cos(droop * along)) - 0.35 * np.abs(across) * half_width
    return surface(np.stack([across * half_width, radius * np.sin(droop * along), bend], axis=-1))


def curtain(width: float, height: float, folds: int) -> Mesh:
    up, across = np.meshgrid(np.linspace(0, 1, 5), np.linspace(0, 1, 10 * folds), indexing="ij")
    phase = 2 * np.pi * folds * across + 1.6 * (1 - up) * np.sin(9 * across + folds)
    return surface(np.stack([width * across, height * up, (0.055 - 0.02 * up) * np.sin(phase)], axis=-1))
