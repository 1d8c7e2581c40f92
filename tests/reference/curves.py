"""The global operators in float64, pixel by pixel as the papers write them.

Each takes luminance in nits. Minima and maxima are the 0.1 and 99.9 percentiles, as in docs/methods/operators.md.
"""

import numpy as np
from scipy import optimize


def percentile(values, percent):
    return np.percentile(values, percent, method="inverted_cdf")


def extremes(nits):
    return percentile(nits, (0.1, 99.9))


def log_average(nits):
    return np.exp(np.log(nits).mean())


def reinhard(nits, key=0.18):
    """Liang's eq. 28–30; display light."""
    scaled, peak = (key * value / log_average(nits) for value in (nits, extremes(nits)[1]))
    return scaled / (1 + scaled) / (peak / (1 + peak))


def ward(nits, ceiling="linear", bins=100, contrast=100.0):
    """Khan's eq. 1 and 2, with Ward Larson's repeated trimming of the counts; display light."""
    counts, edges = np.histogram(np.log(nits), bins, np.log(extremes(nits)))
    counts, centres = counts + 1e-6, np.exp((edges[:-1] + edges[1:]) / 2)
    for _ in range(0 if ceiling == "none" else 400):
        limit = counts.sum() * (edges[1] - edges[0]) / np.log(contrast)
        if ceiling == "sensitivity":
            shown = 100 * contrast ** ((np.cumsum(counts) - counts / 2) / counts.sum() - 1)
            limit = limit * threshold(shown) / threshold(centres) * centres / shown
        counts = np.minimum(counts, limit)
    share_below = np.interp(np.log(nits), edges, np.append(0, np.cumsum(counts)) / counts.sum())
    return (contrast**share_below - 1) / (contrast - 1)


def kimkautz(nits, c1=3.0, c2=0.5, contrast=1000.0):
    """Display light."""
    log, (low, high) = np.log(nits), np.log(extremes(nits))
    k1, sigma = min(np.log(contrast) / (high - low), 1), (high - low) / c1
    weight = np.exp(-((log - log.mean()) ** 2) / (2 * sigma**2))
    light = np.exp(c2 * ((1 - k1) * weight + k1) * (log - log.mean()) + log.mean())
    black, white = percentile(light, (1, 99))
    return (light - black) / (white - black)


def tumblin_rushmeier(nits, adaptation, k=0.0, display_adaptation=20.0, contrast=100.0):
    """Tai's eq. 14 with 7–9, over a display white of 100 nits; eq. 6 where k is 0."""
    gamma_w, gamma_d = (
        2.655 if level > 100 else 1.855 + 0.4 * np.log10(level + 2.3e-5)
        for level in (adaptation, display_adaptation)
    )
    m = np.sqrt(contrast) ** (gamma_w / (1.855 + 0.4 * np.log10(display_adaptation)) - 1)
    return m * display_adaptation * (nits / (adaptation - k * nits)) ** (gamma_w / gamma_d) / 100


def white_point_squared(at_white, white_level=0.98):
    """Tai's eq. 13."""
    return at_white**2 / abs((white_level - 1) * at_white + white_level)


def barladian(nits):
    """Tai's eq. 10; display light."""
    shown, at_white = (tumblin_rushmeier(value, log_average(nits)) for value in (nits, extremes(nits)[1]))
    return shown * (1 + shown / white_point_squared(at_white)) / (1 + shown)


def compact(nits, a=0.4):
    """Duan's eq. 1–4, in 0…1."""
    (low, high), average = extremes(nits), log_average(nits)
    key = a * 2 ** ((2 * np.log(average) - np.log(low) - np.log(high)) / (np.log(high) - np.log(low)))

    def mapped(value, tau):
        return (np.log(value + tau) - np.log(low + tau)) / (np.log(high + tau) - np.log(low + tau))

    has_root = mapped(average, 0) > key
    tau = optimize.brentq(lambda tau: mapped(average, tau) - key, 0, high * 1e4) if has_root else 0
    return mapped(np.clip(nits, low, high), tau)


def haleq_curve(compacted, beta, max_gain=np.inf):
    """Duan's eq. 5 in eight rounds of binary cuts over the sorted pixels; a function from D to the signal."""
    ranked, cuts = np.sort(compacted, axis=None), np.array([0.0, 1.0])
    while len(cuts) <= 256:
        low, high = cuts[:-1], cuts[1:]
        bounds = np.append(np.searchsorted(ranked, low), len(ranked))
        first, stop = bounds[:-1], bounds[1:]
        linear = (low + high) / 2
        median = np.interp((first + stop - 1) / 2, np.arange(len(ranked)), ranked)
        cut = linear + beta * (np.where(stop > first, median, linear) - linear)
        least = 1 / (2 * len(low) * max_gain)
        cuts = np.insert(cuts, np.arange(1, len(cuts)), np.clip(cut, low + least, high - least))
    return lambda value: np.interp(value, cuts, np.linspace(0, 1, 257))


def haleq(nits, beta=0.5):
    """The display signal."""
    return haleq_curve(compact(nits), beta)(compact(nits))


def threshold(nits):
    """Khan's eq. 3."""
    level = np.log10(nits)
    return 10 ** np.piecewise(
        level,
        [level < -3.94, level >= -3.94, level >= -1.44, level >= -0.0184, level >= 1.9],
        [
            -3.81,
            lambda x: abs(0.405 * x + 1.6) ** 2.18 - 3.81,
            lambda x: x - 1.345,
            lambda x: (0.249 * x + 0.65) ** 2.7 - 1.67,
            lambda x: x - 2.205,
        ],
    )


def representatives(ranked):
    """Khan's refinement: in rising order, drop each pixel that is within a JND of the last one kept."""
    kept, index, next_visible = [], 0, np.searchsorted(ranked, ranked + threshold(ranked), "right")
    while index < len(ranked):
        kept.append(ranked[index])
        index = next_visible[index]
    return np.array(kept)


def att_table(nits, weight=0.8, bins=80):
    """Khan's eq. 5–7, with n JNDs walked one at a time; a function from nits to the display signal."""
    low, high = extremes(nits)
    walk = [low]
    while walk[-1] < high:
        walk.append(walk[-1] + threshold(np.array([walk[-1]]))[0])
    steps = np.arange(len(walk))
    edges = np.interp(np.linspace(0, np.interp(high, walk, steps), bins + 1), steps, walk)
    plain = np.histogram(nits, edges)[0]
    refined = np.histogram(representatives(np.sort(nits[(nits >= low) & (nits <= high)])), edges)[0]
    combined = weight * plain / plain.sum() + (1 - weight) * refined / refined.sum()
    return lambda value: np.interp(value, edges, np.append(0, np.cumsum(combined)))
