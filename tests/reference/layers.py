"""ALHA, the bilateral operator and the level-set operator in float64, with no grids or tables.

Each takes luminance in nits, and has the departures that docs/methods/operators.md lists.
"""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from .curves import compact, extremes, haleq_curve, log_average, tumblin_rushmeier, white_point_squared


def uniformity(block):
    """Duan's eq. 9 over 20 bins around the block's mean, scaled so that one full bin scores 20."""
    bins = np.clip(np.floor((block - block.mean()) * 60 + 0.5), -9, 10).astype(int) + 9
    counts = np.bincount(bins.ravel(), minlength=20)
    return np.abs(counts - counts.mean()).mean() * 20 / (2 * 19 / 400 * block.size)


def alha(nits, key=0.45, block_px=64, full_beta=0.68, max_slope=0.25, similarity=0.15):
    """Duan's eq. 10–15, summed over 5×5 blocks at every pixel; the display signal."""
    d, (low, high) = compact(nits, key), np.log2(extremes(nits))
    width = block_px * max(np.sqrt(d.size / (1024 * 768)), 0.5)
    ys, xs = (
        np.linspace(0, length, round(length / side) + 1)
        for length, side in zip(d.shape, (0.75 * width, width), strict=True)
    )
    y, x = np.indices(d.shape) + 0.5

    def blocks(edges, index, reach):
        return slice(
            *(
                int(np.ceil(edges[np.clip(i, 0, len(edges) - 1)] - 0.5))
                for i in (index - reach, index + reach + 1)
            )
        )

    total, weights = np.zeros_like(d), np.zeros_like(d)
    for row, (top, bottom) in enumerate(pairwise(ys)):
        for column, (left, right) in enumerate(pairwise(xs)):
            block, near = (
                d[blocks(ys, row, 0), blocks(xs, column, 0)],
                (blocks(ys, row, 2), blocks(xs, column, 2)),
            )
            score = uniformity(block)
            beta = full_beta * (1 - np.exp(-(20 - score))) if score >= 17 else full_beta
            distance = np.hypot(y[near] - (top + bottom) / 2, x[near] - (left + right) / 2)
            weight = np.exp(-distance / (width * 20 / 32)) * np.exp(
                -np.abs(d[near] - block.mean()) / similarity
            )
            total[near] += haleq_curve(block, beta, max_slope * (high - low))(d[near]) * weight
            weights[near] += weight
    return total / weights


def shoulder(light, knee):
    return np.where(light < knee, light, 1 - (1 - knee) * np.exp(-(light - knee) / (1 - knee)))


def bilateral(nits, pixels, base_stops=7.0, key=0.17, detail=1.0, radius_percent=2.0, edge_stops=1.0):
    """Liang's eq. 22 on log luminance; display light at each (y, x) of `pixels`."""
    log, (low, high) = np.log2(nits), np.log2(extremes(nits))
    sigma = np.sqrt(log.size) * radius_percent / 100
    reach, (ys, xs) = int(4 * sigma), np.ogrid[: log.shape[0], : log.shape[1]]
    base = np.empty(len(pixels))
    for index, (y, x) in enumerate(pixels):
        rows, columns = slice(max(y - reach, 0), y + reach + 1), slice(max(x - reach, 0), x + reach + 1)
        near = log[rows, columns]
        spatial = np.exp(-((ys[rows] - y) ** 2) / (2 * sigma**2)) * np.exp(
            -((xs[:, columns] - x) ** 2) / (2 * sigma**2)
        )
        weight = spatial * np.exp(-((near - log[y, x]) ** 2) / (2 * edge_stops**2))
        base[index] = (weight * near).sum() / weight.sum()
    compressed = min(base_stops / (high - low), 1) * (base - log.mean())
    return shoulder(key * 2 ** (compressed + detail * (log[tuple(pixels.T)] - base)), 0.25)


def level_set_profile(log, steps=6, edge_stops=0.25):
    """Tai's eq. 2, with Osher and Sethian's upwind fluxes."""
    for _ in range(steps):
        padded = np.pad(log, 1, "edge")
        differences, curvature = [], 0
        for plane, back in ((padded, np.asarray), (padded.T, np.transpose)):
            along, across = np.diff(plane[1:-1], axis=1), (plane[2:] - plane[:-2]) / 2
            normal = along / np.sqrt(0.05**2 + along**2 + ((across[:, 1:] + across[:, :-1]) / 2) ** 2)
            curvature = curvature + back(np.diff(normal, axis=1))
            differences.append((back(along[:, :-1]), back(along[:, 1:])))
        plus = np.sqrt(
            sum(np.maximum(behind, 0) ** 2 + np.minimum(ahead, 0) ** 2 for behind, ahead in differences)
        )
        minus = np.sqrt(
            sum(np.minimum(behind, 0) ** 2 + np.maximum(ahead, 0) ** 2 for behind, ahead in differences)
        )
        speed = -np.clip(curvature, -1, 1) / (1 + (np.where(curvature < 0, plus, minus) / edge_stops) ** 2)
        log = log - 0.25 * (np.maximum(speed, 0) * plus + np.minimum(speed, 0) * minus)
    return log


def adaptive_gain(profile, detail, low, high, q=20, b=0.6):
    """k / K_max by Tai's eq. 15 and 16."""
    levels = np.clip(np.log(profile[np.abs(detail - 1) > 0.03]), np.log(low), np.log(high))
    from_top = np.cumsum(np.histogram(levels, 256, np.log((low, high)))[0][::-1])
    r = next((index + 1 for index, count in enumerate(from_top) if count > profile.size / q), 256)
    return ((256 - r) / 256) ** (np.log(b) / np.log(0.5))


def contrast_gain(detail):
    """Tai's eq. 20–23."""
    above, below = detail[detail >= 1].mean(), detail[detail < 1].mean()
    return np.select(
        [detail > above, detail >= 1, detail < below],
        [
            above / (detail.max() - above) * (detail.max() - detail),
            detail,
            (2 - below) / (below - detail.min()) * (detail - detail.min()),
        ],
        np.abs(detail - 1) + 1,
    )


def levelset(nits):
    """Display light."""
    profile = 2 ** level_set_profile(np.log2(nits))
    detail, average, (low, white) = nits / profile, log_average(nits), extremes(nits)
    k = adaptive_gain(profile, detail, low, white) * 0.9 * average / white
    held = k * np.minimum(white / profile, 1)  # The gain grows no further above white.
    response = tumblin_rushmeier(profile, average, held)
    burn = response / white_point_squared(tumblin_rushmeier(white, average, k))
    surround = np.clip(
        ndimage.convolve(response, np.full((5, 5), 1 / 25), mode="nearest"), response / 1.2, response * 1.2
    )
    plain = np.minimum(response * (1 + burn) / (1 + response), 1)
    evenness = ndimage.minimum_filter(response, 5) / ndimage.maximum_filter(response, 5)
    share = 1 - np.interp(evenness, (0.65, 0.85), (1, 0)) * np.minimum(plain / 0.7, 1)
    shown = plain * (1 + response) / (1 + response + share * (surround - response) / 2)  # Eq. 17, 18
    mean = ndimage.uniform_filter(shown, 3, mode="nearest")
    gain = 1 + share * (contrast_gain(detail) - 1)
    enhanced = np.maximum(mean + gain * (shown - mean), np.minimum(shown, mean) / 2)
    return shoulder(enhanced * detail**share, 0.95)
