"""Kernels that pose the solved operators' systems, and move a solution to the next frame.

A device's twins of these also take planes from the host, but leave their results on the device.
"""

import numpy as np

from ..adaptation.statistics import block_means
from ..vector.arithmetic import clamp, fine_exp2, fine_log2
from ..vector.hints import f32, wide_vectors, wide_vectors_distinct_arrays
from ..vector.jit import inlined, kernel
from .rounding import plus_product, rounded_product

_NO_FLOOR = -1e30


def totals(*planes: np.ndarray) -> np.ndarray:
    return np.array([plane.sum() for plane in planes])


def plane_means(*planes: np.ndarray) -> np.ndarray:
    return np.array([plane.mean() for plane in planes], float)


def cell_means(plane: np.ndarray, side: int) -> np.ndarray:
    """Of the whole side × side squares."""
    return block_means(plane, side, _NO_FLOOR)


@kernel
def blurred(plane: np.ndarray) -> np.ndarray:
    """Under the 3×3 binomial filter, with the edge repeated."""
    wide_vectors()
    height, width = plane.shape
    out, row = np.empty_like(plane), np.empty(width + 2, np.float32)
    for y in range(height):
        above, below = max(y - 1, 0), min(y + 1, height - 1)
        for x in range(width):
            row[x + 1] = plane[above, x] + plane[below, x] + f32(2) * plane[y, x]
        row[0], row[width + 1] = row[1], row[width]
        for x in range(width):
            out[y, x] = (row[x] + row[x + 2] + f32(2) * row[x + 1]) * f32(1 / 16)
    return out


@kernel
def resampled(
    plane: np.ndarray, height: int, width: int, step: float, first_x: float, first_y: float
) -> np.ndarray:
    """out[y, x] = plane[first_y + y·step, first_x + x·step], bilinearly, with the edge extended."""
    wide_vectors()
    out, row = np.empty((height, width), np.float32), np.zeros(plane.shape[1] + 1, np.float32)
    positions = np.empty(width, np.float32)
    for x in range(width):
        positions[x] = clamp(first_x + x * step, 0.0, plane.shape[1] - 1.0)
    # A mere shift reads neighbours in turn, which is far quicker than looking each up.
    first, stop = width // 2, width // 2
    shift = int(positions[first]) - first
    while stop < width and int(positions[stop]) == stop + shift:
        stop += 1
    while first and int(positions[first - 1]) == first - 1 + shift:
        first -= 1
    for y in range(height):
        position = clamp(first_y + y * step, 0.0, len(plane) - 1.0)
        above, share = int(position), f32(position % 1)
        below = min(above + 1, len(plane) - 1)
        for x in range(plane.shape[1]):
            row[x] = plane[above, x] + share * (plane[below, x] - plane[above, x])
        _interpolate(row, positions[:first], out[y, :first])
        _interpolate(row, positions[stop:], out[y, stop:])
        for at in range(first, stop):
            i, left = np.uint64(at), np.uint64(at + shift)
            out[y, i] = row[left] + (positions[i] - f32(np.int32(left))) * (
                row[left + np.uint64(1)] - row[left]
            )
    return out


@inlined
def _interpolate(row: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    wide_vectors_distinct_arrays()
    following = row[1:]
    for x in range(len(out)):
        left = np.int32(max(np.int32(positions[x]), np.int32(0)))
        out[x] = row[left] + (positions[x] - f32(left)) * (following[left] - row[left])


@kernel
def activity(
    image: np.ndarray,
    rise: np.ndarray,
    variance: np.ndarray,
    exponents: tuple[float, float, float],
    min_contrast: float,
    kappa: float,
) -> np.ndarray:
    """μ^β₁·σ^β₂·I^β₃ + κ (Shan et al. 2010, eq. 6), with μ = image + rise and σ at least min_contrast·μ."""
    wide_vectors()
    out = np.empty_like(image)
    of_mean, of_variance, of_pixel = f32(exponents[0]), f32(exponents[1] / 2), f32(exponents[2])
    for y in range(len(image)):
        for x in range(image.shape[1]):
            mean = max(image[y, x] + rise[y, x], f32(1e-12))
            floor = f32(min_contrast) * mean
            power = of_mean * fine_log2(mean) + of_variance * fine_log2(variance[y, x] + floor * floor)
            out[y, x] = fine_exp2(power + of_pixel * fine_log2(image[y, x])) + f32(kappa)
    return out


@kernel
def gradient_magnitude(plane: np.ndarray) -> np.ndarray:
    """From central differences, with the edge repeated."""
    wide_vectors()
    height, width = plane.shape
    out, row = np.empty_like(plane), np.empty(width + 2, np.float32)
    for y in range(height):
        above, below = max(y - 1, 0), min(y + 1, height - 1)
        for x in range(width):
            row[x + 1] = plane[y, x]
        row[0], row[width + 1] = row[1], row[width]
        for x in range(width):
            across, down = row[x + 2] - row[x], plane[below, x] - plane[above, x]
            out[y, x] = f32(0.5) * np.sqrt(across * across + down * down)
    return out


@kernel
def attenuate(factor: np.ndarray, magnitude: np.ndarray, alpha: float, floor: float, power: float) -> None:
    """Multiply by (|∇|/α)^power, where no magnitude counts as less than the floor."""
    wide_vectors()
    out, sizes = factor.ravel(), magnitude.ravel()
    for i in range(len(out)):
        squared = (sizes[i] * sizes[i] + f32(floor * floor)) * f32(1 / (alpha * alpha))
        out[i] *= fine_exp2(f32(power / 2) * fine_log2(squared))


@kernel
def attenuated_divergence(plane: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Backward differences of the forward differences, each times the mean factor of its two pixels."""
    wide_vectors()
    height, width = plane.shape
    out, flow = np.empty_like(plane), np.zeros(width + 1, np.float32)
    for y in range(height):
        above, below = max(y - 1, 0), min(y + 1, height - 1)
        for x in range(width - 1):
            flow[x + 1] = (plane[y, x + 1] - plane[y, x]) * (factor[y, x + 1] + factor[y, x])
        for x in range(width):
            down = (plane[below, x] - plane[y, x]) * (factor[below, x] + factor[y, x])
            up = (plane[above, x] - plane[y, x]) * (factor[above, x] + factor[y, x])
            out[y, x] = f32(0.5) * (flow[x + 1] - flow[x] + down + up)
    return out


@kernel
def local_slopes(guide: np.ndarray, x: np.ndarray, expected: np.ndarray, trust: float) -> np.ndarray:
    """The slope of x against the guide around each pixel, never negative.

    It tends to `expected` where the squared differences to the eight neighbours sum to less than `trust`.
    """
    wide_vectors()
    height, width = guide.shape
    out = np.empty_like(guide)
    squares, products = np.empty(width, np.float32), np.empty(width, np.float32)
    for y in range(height):
        for i in range(width):
            squares[i], products[i] = trust, f32(trust) * expected[y, i]
        for row in range(max(y - 1, 0), min(y + 2, height)):
            for dx in range(-1, 2):
                for at in range(max(-dx, 0), min(width - dx, width)):
                    own, far = np.uint64(at), np.uint64(at + dx)
                    rise = guide[row, far] - guide[y, own]
                    squares[own] += rise * rise
                    products[own] += rise * (x[row, far] - x[y, own])
        for i in range(width):
            out[y, i] = max(products[i] / squares[i], f32(0))
    return out


@kernel
def lowered_highlights(
    log_nits: np.ndarray, excess: np.ndarray, stops_per_unit: float, lowest: float
) -> np.ndarray:
    """Less the excess, in full a stop above `lowest`. The brightest neighbour decides, so soft edges go too."""
    wide_vectors()
    height, width = log_nits.shape
    out, row = np.empty_like(log_nits), np.empty(width + 2, np.float32)
    for y in range(height):
        for x in range(width):
            row[x + 1] = max(log_nits[max(y - 1, 0), x], log_nits[y, x], log_nits[min(y + 1, height - 1), x])
        row[0], row[width + 1] = row[1], row[width]
        for x in range(width):
            share = clamp(max(row[x], row[x + 1], row[x + 2]) - lowest, f32(0), f32(1))
            out[y, x] = log_nits[y, x] - rounded_product(f32(excess[y, x]) * f32(stops_per_unit), share)
    return out


@kernel
def remaining_shift(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """The (dx, dy), within a pixel or so, that takes `before` to `after` (Lucas and Kanade 1981).

    Pixels that differ much count for little, so that moving objects do not outvote the background.
    """
    wide_vectors()
    xx = yy = f32(1e-3)
    xy = xd = yd = f32(0)
    for y in range(1, len(after) - 1, 2):
        for x in range(after.shape[1] - 2):
            across = (after[y, x + 2] - after[y, x] + before[y, x + 2] - before[y, x]) / f32(4)
            down = after[y + 1, x + 1] - after[y - 1, x + 1] + before[y + 1, x + 1] - before[y - 1, x + 1]
            down /= f32(4)
            loss = before[y, x + 1] - after[y, x + 1]
            slope2 = plus_product(plus_product(f32(0.05), across, across), down, down)
            weight = f32(1) / plus_product(slope2, loss, loss)
            xx, xy, yy = xx + weight * across * across, xy + weight * across * down, yy + weight * down * down
            xd, yd = xd + weight * across * loss, yd + weight * down * loss
    determinant = max(xx * yy - xy * xy, f32(1e-3) * xx * yy)
    dx, dy = (yy * xd - xy * yd) / determinant, (xx * yd - xy * xd) / determinant
    return clamp(dx, -1.0, 1.0), clamp(dy, -1.0, 1.0)
