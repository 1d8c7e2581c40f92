"""Finds an SDR desktop in an HDR capture, and the luminance at which the system has put its white.

A game or a film may be clipped at the same luminance, and so have the same flat, neutral ceiling with nothing above
it. Only a desktop was also drawn: its white has straight sides, or the rest of it is made of flat fills.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..kernels.signal import REFERENCE_WHITE_NITS
from .curves import ramp
from .scene import Scene

_MAX_WHITE_NITS = (500, 560)  # Windows and OBS go up to 480.
_MAX_SAMPLES_ALONG = 320
# How far coding moves a flat fill, a sample of white beside an edge, and the brightest of all those.
_FLAT_STOPS, _WHITE_STOPS, _RINGING_STOPS = 0.025, 0.06, 0.25
_FILL_REACH = 5  # A fill is the same this many samples away, which a smooth sky is not.
_LEAST_FILL_LOG_NITS = -1.0  # Darker parts of any video are flat.
_LEAST_WHITE_SHARE = 0.002
_TEXT_REACH = 2  # In samples.
_STRAIGHT_LENGTH = 0.15  # Lengths are in the picture's shorter side.
_NEUTRAL_STOPS = (0.1, 0.2)

# Each sign counts for nothing at the first value, and fully at the second.
_ABOVE_SHARES = (0.06, 0.035)  # A logo or a notice may be brighter.
_WINDOW_SHARES = (0.04, 0.06)  # A logo has straight sides too, but it is smaller.
_STRAIGHT_SHARES, _UPRIGHT_LENGTHS = (0.38, 0.52), (0.15, 0.3)  # Of white's outline.
_FILL_SHARES = (0.35, 0.5)  # Of what is not white.
_PAGE_SHARES = (0.78, 0.88)


class Desktop(NamedTuple):
    certainty: float = 0.0
    white_nits: float = REFERENCE_WHITE_NITS


def find_desktop(scene: Scene) -> Desktop:
    """One whose white is no brighter than reference white is not looked for."""
    least, most = math.log2(REFERENCE_WHITE_NITS), math.log2(_MAX_WHITE_NITS[1])
    histogram = scene.whole_histogram
    if (
        not scene.is_calibrated
        or histogram.share_between(least, most) < _LEAST_WHITE_SHARE
        or histogram.share_between(most, math.inf) > _ABOVE_SHARES[0]
    ):
        return Desktop()
    stride = -(-max(scene.samples.shape) // _MAX_SAMPLES_ALONG)
    samples = scene.samples[::stride, ::stride]
    is_lit, is_fill = samples > scene.black, _fills(samples)
    white = _ceiling(samples, is_fill, int(_LEAST_WHITE_SHARE * np.count_nonzero(is_lit)) + 1, most)
    if white <= least:
        return Desktop()

    is_white, is_darker = (
        np.abs(samples - white) < _WHITE_STOPS,
        is_lit & (samples < white - 2 * _WHITE_STOPS),
    )
    drawn = ramp(_share(is_fill, is_darker), *_FILL_SHARES)
    if drawn < 1 and (size := ramp(_share(is_white, is_lit), *_WINDOW_SHARES)):
        is_page = _closed(is_white) & is_lit
        windows = size * _squareness(is_white, is_page, is_lit & ~is_page)
        drawn = max(drawn, windows, ramp(_share(is_page, is_lit), *_PAGE_SHARES))
    above_share = histogram.share_between(white + _RINGING_STOPS, math.inf)
    certainty = drawn * ramp(above_share, *_ABOVE_SHARES) * ramp(2**white, *_MAX_WHITE_NITS[::-1])
    if certainty and is_white.any():
        return Desktop(
            certainty * ramp(_tint_stops(scene, stride, is_white), *_NEUTRAL_STOPS[::-1]), 2**white
        )
    return Desktop()


def _share(marks: np.ndarray, among: np.ndarray) -> float:
    return int(np.count_nonzero(marks & among)) / max(int(np.count_nonzero(among)), 1)


def _fills(samples: np.ndarray) -> np.ndarray:
    """Whether each sample is the same as one some way across from it, and as one some way up or down."""
    is_fill = samples > _LEAST_FILL_LOG_NITS
    for lines, marks in ((samples, is_fill), (samples.T, is_fill.T)):
        is_same = np.abs(lines[_FILL_REACH:] - lines[:-_FILL_REACH]) < _FLAT_STOPS
        has_twin = np.zeros_like(marks)
        has_twin[_FILL_REACH:] = is_same
        has_twin[:-_FILL_REACH] |= is_same
        marks &= has_twin
    return is_fill


def _ceiling(samples: np.ndarray, is_fill: np.ndarray, count: int, most: float) -> float:
    """The brightest fill, if only its ringing lies between it and `most`, or else the brightest text.

    It takes `count` samples to make either.
    """
    levels = np.where(samples < most, samples, -np.inf)
    top = float(np.partition(levels, -count, axis=None)[-count])
    fills = np.sort(levels[is_fill & (levels > top - _RINGING_STOPS)])
    if len(fills) < count:
        return top
    return float(fills[(fills.searchsorted(fills[-count] - _WHITE_STOPS) + len(fills)) // 2])


def _closed(marks: np.ndarray) -> np.ndarray:
    """With narrow gaps filled, such as the text on a page."""
    for combine in (np.logical_or, np.logical_and):
        for _ in range(2):
            padded = np.pad(marks, ((_TEXT_REACH,) * 2, (0, 0)), "edge")
            marks = combine.reduce([padded[at : at + len(marks)] for at in range(2 * _TEXT_REACH + 1)]).T
    return marks


def _squareness(is_white: np.ndarray, is_page: np.ndarray, is_outside: np.ndarray) -> float:
    """How far the pages' outline is that of windows. Some of it must be upright, since a horizon is straight too."""
    level, upright = (edges[edges >= _STRAIGHT_LENGTH].sum() for edges in _edges(is_white, is_outside))
    if not upright:
        return 0.0
    outline = sum(edges.sum() for edges in _edges(is_page, is_outside))
    return ramp((level + upright) / outline, *_STRAIGHT_SHARES) * ramp(upright, *_UPRIGHT_LENGTHS)


def _edges(is_inside: np.ndarray, is_outside: np.ndarray) -> Iterator[np.ndarray]:
    """The length of each unbroken piece of an outline: of those along rows, and then of those along columns."""
    for inside, outside in ((is_inside, is_outside), (is_inside.T, is_outside.T)):
        is_edge = np.vstack((inside[1:] & outside[:-1], inside[:-1] & outside[1:]))
        ends = np.flatnonzero(np.diff(is_edge, prepend=False, append=False))
        yield (ends[1::2] - ends[::2]) / min(is_inside.shape)


def _tint_stops(scene: Scene, stride: int, is_white: np.ndarray) -> float:
    """How far apart red and blue are in those samples, and how far either is from their luminance."""
    lattice = scene.sample_step_px * stride, scene.sample_origin_px, scene.source_black
    red, blue = (scene.frame.channel(index).log_luminance_at(*lattice)[is_white] for index in (0, 2))
    luminance = scene.samples[::stride, ::stride][is_white] - scene.gain_stops
    return float(np.median(np.ptp([red, luminance, blue], axis=0)))
