"""The distribution of a picture's luminance."""

from functools import cached_property

import numpy as np

from ...kernels.mapping import LOG_MIN, LOG_NITS, STEPS_PER_STOP

# Operators take their range between these, so that a few hot or dead pixels change nothing.
LOW_PERCENT, HIGH_PERCENT = 0.1, 99.9
BIN_CENTRES = (LOG_NITS[:-1] + LOG_NITS[1:]) / 2


class Histogram:
    """Counts of lit pixels between successive points of LOG_NITS. Every figure is in log2 nits."""

    def __init__(self, counts: np.ndarray) -> None:
        self.counts = counts
        self._running = np.zeros(len(counts) + 1, counts.dtype)  # The count below each point.
        np.add.accumulate(counts, out=self._running[1:])
        self.total = float(self._running[-1])

    @cached_property
    def cumulative(self) -> np.ndarray:
        """The share of the pixels below each point of LOG_NITS."""
        return np.asarray(self._running / self.total)

    def percentile(self, percent: float) -> float:
        share = min(max(percent / 100, 1e-12), 1.0)
        above = int(self.cumulative.searchsorted(share))
        before, after = self.cumulative[above - 1 : above + 1].tolist()
        return float(LOG_MIN + (above - 1 + (share - before) / (after - before)) / STEPS_PER_STOP)

    def range(self, min_stops: float = 0.0) -> tuple[float, float]:
        """The robust darkest and brightest, widened about their middle to at least `min_stops`."""
        low, high = self.percentile(LOW_PERCENT), self.percentile(HIGH_PERCENT)
        margin = max(min_stops - (high - low), 0.0) / 2
        return low - margin, high + margin

    @cached_property
    def log_mean(self) -> float:
        return self.mean_of(BIN_CENTRES)

    def mean_of(self, values: np.ndarray) -> float:
        """Over the pixels, of a value for each bin."""
        return float((self.counts * values).sum()) / self.total

    def mean_between(self, low_percent: float, high_percent: float) -> float:
        """Steadier than a percentile, which jumps across a gap in the histogram."""
        shares = np.diff(np.clip(self.cumulative, low_percent / 100, high_percent / 100))
        return float((shares * BIN_CENTRES).sum() / shares.sum())

    def share_between(self, low: float, high: float) -> float:
        below_low, below_high = np.interp((low, high), LOG_NITS, self.cumulative)
        return float(below_high - below_low)

    def quantiles(self, count: int) -> np.ndarray:
        """That many samples, as one float32 row, which have this histogram."""
        return np.interp((np.arange(count) + 0.5) / count, self.cumulative, LOG_NITS).astype(np.float32)[None]
