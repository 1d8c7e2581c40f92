"""Statistics that a small bright thing cannot move, however long it stays.

A logo, a caption and a lamp look alike, so all of them are left out. The range keeps a fixed room at its top
instead, and whatever outshines the rest of the picture is squeezed into that room.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...kernels.kernel_table import KernelTable
from ...kernels.mapping import LOG_NITS, STEPS_PER_STOP, Mapping, Table
from .histogram import HIGH_PERCENT, Histogram

_MAX_SAMPLES = 60_000
# A bright sample does not count where it has the first share of the picture, and counts fully from the second.
# One share is of the samples that are about as bright, and the other of those that are joined to it.
_ALIKE_STOPS, _ALIKE_SHARES = 1.0, (0.04, 0.2)
_JOINED_STOPS, _JOINED_SHARES = 5.0, (0.04, 0.12)
_BRIGHT_PERCENTS = (60, 80)  # Below the first, levels count however rare they are.
# A row or column is a bar if this much of it is lit, against the fullest one, and picture from the second share.
_BAR_LIT_SHARES = (0.35, 0.6)

_KNEE_PERCENTS = (94, 98)
_ROOM_STOPS, _ROOM_SHARE = 3.0, 0.05  # The share is of the histogram.
# A logo may cover the darkest few samples, so the range ends at a fixed depth below many of them.
_FOOT_PERCENTS, _FOOT_STOPS = (1, 5), 3.0
# A clipped sky is one spike, and an operator's curve would jump as that passes from bin to bin.
_BLUR = np.bartlett(STEPS_PER_STOP // 2 + 1)


def large_things(kernels: KernelTable, samples: np.ndarray, black: float, whole: Histogram) -> Histogram:
    """`whole`, the histogram of these samples, with its small bright things painted out."""
    step = math.ceil(math.sqrt(samples.size / _MAX_SAMPLES))
    samples = np.ascontiguousarray(samples[::step, ::step])
    floor = max(whole.percentile(_BRIGHT_PERCENTS[1]) - _JOINED_STOPS, black)
    (least, enough), sample_share = _JOINED_SHARES, step**2 / whole.total
    joined = kernels.highlights.region_sizes(samples, floor, _JOINED_STOPS, enough / sample_share)
    by_place = np.clip((joined * sample_share - least) / (enough - least), 0, 1)
    _leave_out_glow_in_bars(samples, black, whole.percentile(_FOOT_PERCENTS[1]), by_place)
    # Levels are judged once the lone things are gone, or a caption would shift every rank.
    paint_out = partial(kernels.highlights.painted_out_histogram, samples, black)
    first = paint_out(np.ones(len(whole.counts)), by_place)
    if not first.any():
        return whole
    counts = paint_out(_weights_by_level(Histogram(first)), by_place)
    return Histogram(counts) if counts.any() else whole


def _leave_out_glow_in_bars(samples: np.ndarray, black: float, dark: float, weights: np.ndarray) -> None:
    """A lamp or a caption over a black bar fades out through levels darker than any in the picture."""
    is_lit = samples > black
    for axis in (0, 1):
        lit = is_lit.sum(axis=axis, keepdims=True)
        if lit[lit > 0].min(initial=lit.max()) < _BAR_LIT_SHARES[1] * lit.max():
            in_picture = np.interp(lit / lit.max(), _BAR_LIT_SHARES, (0, 1))
            np.minimum(weights, in_picture, out=weights, where=samples < dark)


def _weights_by_level(histogram: Histogram) -> np.ndarray:
    below, reach = histogram.cumulative, round(_ALIKE_STOPS * STEPS_PER_STOP)
    padded = np.concatenate((np.zeros(reach), below[1:], np.ones(reach)))
    rarity = np.interp(padded[2 * reach :] - padded[: -2 * reach], _ALIKE_SHARES, (1, 0))
    return np.asarray(1 - rarity * np.interp(100 * below[1:], _BRIGHT_PERCENTS, (0, 1)))


class Squeeze(NamedTuple):
    """Fits the luminances from `knee` to `peak` between `knee` and `top`. All are log2 nits."""

    knee: float
    top: float
    peak: float

    @classmethod
    def of(cls, large: Histogram, whole: Histogram, dim: float) -> Squeeze:
        """In a picture that is otherwise darker than `dim`, the small things are the picture, and get their room."""
        knee, peak = large.mean_between(*_KNEE_PERCENTS), whole.percentile(HIGH_PERCENT)
        top = knee + _ROOM_STOPS
        top += min(max((dim - top) / 2, 0.0), 1.0) * max(peak - top, 0.0)
        return cls(knee, top, max(peak, top))

    @property
    def least_highlight(self) -> float:
        """A flat sky at the knee is not one, for all its noise."""
        return self.knee + 0.3

    def histogram(self, large: Histogram) -> Histogram:
        """The room is given its share whether or not anything is in it."""
        floor = large.mean_between(*_FOOT_PERCENTS) - _FOOT_STOPS
        # By rank, since a flat sky at the knee would be counted or not for a hair's difference.
        share = sum(_KNEE_PERCENTS) / 200
        below = np.where(self.knee > LOG_NITS, np.minimum(large.cumulative, share), share)
        below = np.maximum(below, np.interp(floor, LOG_NITS, below))
        room = np.clip((LOG_NITS - self.knee) / (self.top - self.knee), 0, 1)
        return Histogram(np.convolve(np.diff(below + _ROOM_SHARE * room), _BLUR, "same"))

    def __call__(self, log_nits: np.ndarray) -> np.ndarray:
        """In place."""
        room, span = self.top - self.knee, self.peak - self.knee
        above = log_nits > self.knee
        rise = log_nits[above] - self.knee
        # Between a shoulder, which has no kink, and a straight line, which keeps a window's own contrast.
        log_nits[above] = self.knee + (rise / (1 + rise * (1 / room - 1 / span)) + rise * (room / span)) / 2
        return log_nits

    def ahead_of(self, table: Table | None) -> Table:
        """A function of squeezed luminance, or that luminance itself, as a function of the real one."""
        squeezed = self(LOG_NITS.copy())
        return Table(table(squeezed) if table else squeezed)

    def undo(self, mapping: Mapping) -> Mapping:
        """The mapping of the squeezed picture, for the real one."""
        if mapping.is_local or mapping.guide or mapping.slope != 1:
            return replace(mapping, guide=self.ahead_of(mapping.guide))
        return replace(mapping, tone=self.ahead_of(mapping.tone))
