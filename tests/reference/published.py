"""The operators that `--as-published` gives, in float64 and in colour, written straight from their papers.

Each takes (height, width, 3) light in cd/m² with no black pixel, and gives 8-bit codes, not yet rounded.
Where a paper is silent, the choice is that of docs/methods/papers.md.
"""

import numpy as np
from scipy import optimize

from . import curves, layers

BT709 = np.array([0.2126, 0.7152, 0.0722])


def from_codes(rgb, luminance, codes, s):
    """Khan's eq. 8."""
    return np.clip((rgb / luminance[..., None]) ** s * codes[..., None], 0, 255)


def from_light(rgb, light):
    """With the colour ratios kept, through IEC 61966-2-1's curve."""
    shown = np.minimum(rgb * (np.clip(light, 0, 1) / (rgb @ BT709))[..., None], 1)
    return 255 * np.where(shown <= 0.0031308, 12.92 * shown, 1.055 * shown ** (1 / 2.4) - 0.055)


def att_table(luminance, omega=0.8, bins=80):
    """Khan's eq. 5–7: the table's two columns."""
    ranked = np.sort(luminance, axis=None)

    def centres(n):
        found = [ranked[0]]
        while len(found) < bins:
            found.append(min(found[-1] + n * float(curves.threshold(found[-1])), 10 * ranked[-1]))
        return np.array(found)

    b = centres(
        np.exp(optimize.bisect(lambda log_n: centres(np.exp(log_n))[-1] - ranked[-1], -20, 20, xtol=1e-6))
    )
    edges = np.r_[ranked[0], (b[1:] + b[:-1]) / 2, ranked[-1]]
    representatives, visible_from = [], 0
    for value, jnd in zip(ranked, curves.threshold(ranked), strict=True):
        if value > visible_from:
            representatives.append(value)
            visible_from = value + jnd
    f, r = np.histogram(ranked, edges)[0], np.histogram(representatives, edges)[0]
    c = omega * f / f.sum() + (1 - omega) * r / r.sum()
    return edges, 255 * np.r_[0, np.cumsum(c)]


def att(rgb, colour="ratio"):
    luminance = rgb @ np.array([0.265, 0.670, 0.065])
    table = att_table(luminance)
    if colour == "channel":
        return np.interp(rgb, *table)
    return from_codes(rgb, luminance, np.interp(luminance, *table), 0.67)


def compact(i, tau=None):
    """Duan's eq. 1–4, in 0…255."""
    i_min, i_max, i_ave = i.min(), i.max(), curves.log_average(i)

    def share(value, tau):
        return (np.log(value + tau) - np.log(i_min + tau)) / (np.log(i_max + tau) - np.log(i_min + tau))

    k = 0.4 * 2 ** ((2 * np.log(i_ave) - np.log(i_min) - np.log(i_max)) / (np.log(i_max) - np.log(i_min)))
    if tau is None:
        has_root = share(i_ave, 0) > k
        tau = (
            optimize.bisect(lambda tau: share(i_ave, tau) - k, 0, 1e4 * i_max, maxiter=200) if has_root else 0
        )
    return 255 * share(i, tau)


def cuts(d, beta, low=0.0, high=255.0, rounds=8):
    """Duan's fig. 4."""
    if not rounds:
        return []
    linear = (low + high) / 2
    cut = linear + beta * (np.median(d) - linear) if d.size else linear
    return [
        *cuts(d[d < cut], beta, low, cut, rounds - 1),
        cut,
        *cuts(d[d >= cut], beta, cut, high, rounds - 1),
    ]


def haleq(rgb, tau=None):
    d = compact(rgb @ BT709, tau)
    return from_codes(rgb, rgb @ BT709, np.digitize(d, cuts(d.ravel(), 0.5)), 0.5)


def alha(rgb):
    """Duan's eq. 9–15."""
    d = compact(rgb @ BT709)
    y, x = np.indices(d.shape)
    row, column = y // 24, x // 32
    above, below = np.zeros_like(d), np.zeros_like(d)
    for m, n in np.ndindex(row.max() + 1, column.max() + 1):
        inside = (row == m) & (column == n)
        histogram = np.histogram(d[inside], 20, (0, 255))[0]
        one_bin = np.r_[histogram.sum(), np.zeros(19)]
        sd = 20 * np.abs(histogram - histogram.mean()).sum() / np.abs(one_bin - one_bin.mean()).sum()
        beta = 0.6 * (1 - np.exp(-(20 - sd))) if sd >= 17 else 0.6
        w_d = np.exp(-np.hypot(y - y[inside].mean(), x - x[inside].mean()) / 20)
        w_s = np.exp(-np.abs(d - d[inside].mean()) / d.max() / 0.1)
        weight = w_d * w_s * (np.abs(row - m) <= 2) * (np.abs(column - n) <= 2)
        above += weight * np.digitize(d, cuts(d[inside], beta))
        below += weight
    return from_codes(rgb, rgb @ BT709, above / below, 0.5)


def bilateral(rgb):
    """Liang's eq. 22 on log₁₀ luminance."""
    log = np.log10(rgb @ BT709)
    sigma = 0.02 * max(log.shape)
    reach = int(4 * sigma)
    padded, above, below = np.pad(log, reach, constant_values=1e3), 0, 0
    for y, x in np.ndindex(2 * reach + 1, 2 * reach + 1):
        other = padded[y : y + log.shape[0], x : x + log.shape[1]]
        w_s = np.exp(-((y - reach) ** 2 + (x - reach) ** 2) / (2 * sigma**2))
        weight = w_s * np.exp(-((other - log) ** 2) / (2 * 0.4**2))
        above, below = above + weight * other, below + weight
    base = above / below
    return from_light(rgb, 10 ** ((base - base.max()) * np.log10(2**5.6) / np.ptp(base) + log - base))


def barladian(rgb):
    """Tai's eq. 6–13."""
    l_d = curves.tumblin_rushmeier(rgb @ BT709, curves.log_average(rgb @ BT709))
    return from_light(rgb, l_d * (1 + l_d / curves.white_point_squared(l_d.max())) / (1 + l_d))


def _box(plane, side):
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(plane, side // 2, "edge"), (side, side))
    return windows.mean(axis=(2, 3))


def levelset(rgb):
    """Tai's eq. 14–23."""
    profile = 2 ** layers.level_set_profile(np.log2(rgb @ BT709))
    detail, l_wa = rgb @ BT709 / profile, curves.log_average(profile)
    k = layers.adaptive_gain(profile, detail, profile.min(), profile.max()) * 0.9 * l_wa / profile.max()
    l_d = curves.tumblin_rushmeier(profile, l_wa, k)
    l_df = l_d * (1 + l_d / curves.white_point_squared(l_d.max())) / (1 + (l_d + _box(l_d, 5)) / 2)
    above, below = detail[detail >= 1].mean(), detail[detail < 1].mean()
    gain = np.abs(detail - 1) + 1
    gain = np.where(detail > above, above / (detail.max() - above) * (detail.max() - detail), gain)
    gain = np.where(detail < below, below / (below - detail.min()) * (detail - detail.min()), gain)
    return from_light(rgb, (_box(l_df, 3) + gain * (l_df - _box(l_df, 3))) * detail)


def reinhard(rgb):
    """Liang's eq. 28–30."""
    i_t = 0.36 * (rgb @ BT709) / curves.log_average(rgb @ BT709)
    return from_light(rgb, i_t / (1 + i_t) / np.max(i_t / (1 + i_t)))


def ward(rgb, ceiling="linear"):
    """For a display of 1 to 100 cd/m², and a scene that does not fit it."""
    brightness = np.log10(rgb @ BT709)
    f, edges = np.histogram(brightness, 100)
    l_w, tolerance, trimmings = 10 ** ((edges[1:] + edges[:-1]) / 2), 0.025 * f.sum(), np.inf
    while trimmings > tolerance:
        limit = f.sum() * (edges[1] - edges[0]) / 2
        if ceiling == "sensitivity":
            l_d = 10 ** (2 * (np.cumsum(f) - f / 2) / f.sum())
            limit = limit * curves.threshold(l_d) * l_w / (curves.threshold(l_w) * l_d)
        trimmings, f = np.maximum(f - limit, 0).sum(), np.minimum(f, limit)
    l_d = 10 ** (2 * np.interp(brightness, edges, np.r_[0, np.cumsum(f)] / f.sum()))
    return from_light(rgb, (l_d - 1) / 99)


def kimkautz(rgb):
    l_0 = np.log(rgb @ BT709)
    mu, d_0 = l_0.mean(), l_0.max() - l_0.min()
    k_1, w = np.log(1000) / d_0, np.exp(-((l_0 - mu) ** 2) / (2 * (d_0 / 3) ** 2))
    l_1 = np.exp(0.5 * ((1 - k_1) * w + k_1) * (l_0 - mu) + mu)
    low, high = np.quantile(l_1, (0.01, 0.99))
    return from_light(rgb, (l_1 - low) / (high - low))
