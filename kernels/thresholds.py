"""The eye's just noticeable differences of luminance (Khan et al. 2018, section II)."""

import numpy as np

from .mapping import NITS


def threshold_nits(nits: np.ndarray) -> np.ndarray:
    """Eq. 3: the just noticeable difference at each adaptation level."""
    level = np.log10(nits)
    scotopic = np.abs(0.405 * level + 1.6) ** 2.18 - 3.81
    photopic = np.abs(0.249 * level + 0.65) ** 2.7 - 1.67
    limits = [level < -3.94, level < -1.44, level < -0.0184, level < 1.9]
    return np.asarray(10 ** np.select(limits, [-3.81, scotopic, level - 1.345, photopic], level - 2.205))


# How many thresholds lie below each point of LOG_NITS. Eq. 5's steps are even steps on this scale.
JND_COUNT = np.concatenate(([0.0], np.cumsum(np.diff(NITS) / threshold_nits(np.sqrt(NITS[1:] * NITS[:-1])))))
JND_COUNT_32 = JND_COUNT.astype(np.float32)
