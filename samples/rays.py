"""Ray casting against triangles, through a bounding volume hierarchy."""

from __future__ import annotations

import numba
import numpy as np

_LEAF_TRIANGLES = 4


class Caster:
    def __init__(self, corners: np.ndarray) -> None:
        low, high = corners.min(axis=1), corners.max(axis=1)
        # A node is (first child, 0), its children being neighbours, or (first triangle, count).
        groups, bounds, nodes, order = [np.arange(len(corners))], [], [], []
        for group in groups:
            bounds.append([low[group].min(axis=0) - 1e-5, high[group].max(axis=0) + 1e-5])
            if len(group) <= _LEAF_TRIANGLES:
                nodes.append((len(order), len(group)))
                order.extend(group)
            else:
                nodes.append((len(groups), 0))
                groups.extend(group[half] for half in _cheapest_split(low[group], high[group]))
        self._order = np.array([*order, -1])
        edges = corners[order] - corners[order, :1] * np.array([0, 1, 1])[:, None]
        self._tree = np.array(bounds, np.float32), np.array(nodes, np.int32), edges.astype(np.float32)

    def cast(
        self,
        origins: np.ndarray,
        directions: np.ndarray,
        reach: np.ndarray | float = 100.0,
        any_hit: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each ray's triangle, or -1, and its (distance, u, v) there."""
        hits = np.zeros((len(origins), 3), np.float32)
        hits[:, 0] = reach
        rays = (np.ascontiguousarray(vectors, np.float32) for vectors in (origins, directions))
        return self._order[_cast(*self._tree, *rays, hits, any_hit)], hits


def _cheapest_split(low: np.ndarray, high: np.ndarray) -> list[np.ndarray]:
    """By the surface area heuristic."""

    def running_cost(orders: np.ndarray) -> np.ndarray:
        size = np.maximum.accumulate(high[orders]) - np.minimum.accumulate(low[orders])
        return (size * size[..., [1, 2, 0]]).sum(axis=2) * np.arange(1, len(orders) + 1)[:, None]

    orders = np.argsort(low + high, axis=0)
    cost = running_cost(orders)[:-1] + running_cost(orders[::-1])[-2::-1]
    last, axis = np.unravel_index(cost.argmin(), cost.shape)
    return np.split(orders[:, axis], [last + 1])


_inline = numba.njit(inline="always", fastmath=True, error_model="numpy")


@_inline
def _vector(row: np.ndarray) -> tuple:
    return row[0], row[1], row[2]


@_inline
def _cross(a: tuple, b: tuple) -> tuple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@_inline
def _dot(a: tuple, b: tuple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@_inline
def _entry(bounds: np.ndarray, node: int, origin: tuple, inverse: tuple, reach: float) -> float:
    """How far off a node's box is; negative if the ray misses it."""
    near, far = np.float32(0), reach
    for axis in range(3):
        first = (bounds[node, 0, axis] - origin[axis]) * inverse[axis]
        second = (bounds[node, 1, axis] - origin[axis]) * inverse[axis]
        near, far = max(near, min(first, second)), min(far, max(first, second))
    return near if near <= far else np.float32(-1)


@numba.njit(fastmath=True, error_model="numpy")
def _cast(
    bounds: np.ndarray,
    nodes: np.ndarray,
    edges: np.ndarray,
    origins: np.ndarray,
    directions: np.ndarray,
    hits: np.ndarray,
    any_hit: bool,
) -> np.ndarray:
    found, stack = np.full(len(origins), -1), np.empty(128, np.int32)
    one, tiny = np.float32(1), np.float32(1e-12)
    for ray in range(len(origins)):
        origin, direction, reach = _vector(origins[ray]), _vector(directions[ray]), hits[ray, 0]
        inverse = one / (direction[0] + tiny), one / (direction[1] + tiny), one / (direction[2] + tiny)
        stack[0], depth = 0, 1
        while depth and not (any_hit and found[ray] >= 0):
            depth -= 1
            first, count = nodes[stack[depth], 0], nodes[stack[depth], 1]
            if count == 0:
                left = _entry(bounds, first, origin, inverse, reach)
                right = _entry(bounds, first + 1, origin, inverse, reach)
                left_last = left < right
                stack[depth] = first + left_last
                depth += max(left, right) >= 0
                stack[depth] = first + 1 - left_last
                depth += min(left, right) >= 0
            for triangle in range(first, first + count):  # Möller and Trumbore 1997
                corner = _vector(edges[triangle, 0])
                side_u, side_v = _vector(edges[triangle, 1]), _vector(edges[triangle, 2])
                offset = origin[0] - corner[0], origin[1] - corner[1], origin[2] - corner[2]
                p, q = _cross(direction, side_v), _cross(offset, side_u)
                scale = one / (_dot(side_u, p) + tiny)
                u, v, distance = _dot(offset, p) * scale, _dot(direction, q) * scale, _dot(side_v, q) * scale
                if min(u, v) >= -1e-5 and u + v <= 1 + 1e-5 and 1e-4 < distance < reach:
                    found[ray], reach = triangle, distance
                    hits[ray, 0], hits[ray, 1], hits[ray, 2] = distance, u, v
    return found
