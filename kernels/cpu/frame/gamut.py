"""Toned RGB to light that the display can show, one span of a row at a time.

Past each of two knees a shoulder takes excess² / (room + excess) away, so the room is never quite filled. A colour
pales along its line of constant hue in Oklab, since a straight mix with grey turns fire salmon and blue violet.
"""

from functools import reduce

import numpy as np

from ...signal import (
    HUE_CORRECTION_WHEN_GREY,
    HUE_CORRECTION_WHEN_PURE,
    LEAST_CONE_RESPONSE,
    TINTED_WHITE,
    WHITENING_ONSET,
)
from ..vector.arithmetic import any_greater, clamp, larger, smaller, where_greater
from ..vector.formulas import cube_root, dot
from ..vector.hints import wide_vectors_distinct_arrays
from ..vector.jit import inlined, stage
from ..vector.lanes import load, store
from ..vector.processor import LANES
from ..vector.traced import Lanes, traced
from ..vector.values import Array, Value
from .decode import BLUE, GREEN, RED
from .encode import Target
from .tone import GAIN

_LOWEST, _HIGHEST = range(2)


@stage
def display_span(target: Target, count: int, rows: np.ndarray, marks: np.ndarray) -> None:
    """No channel is left below `target.least_light`. `marks` has two rows, with room for each group of a span."""
    wide_vectors_distinct_arrays()
    matrix, least = target.to_display, target.least_light
    dark_knee, bright_knee = target.dark_knee, target.bright_knee
    for i in range(0, count, LANES):
        first, second, third = load(rows[RED], i), load(rows[GREEN], i), load(rows[BLUE], i)
        r = dot(matrix[0], first, second, third)
        g = dot(matrix[1], first, second, third)
        b = dot(matrix[2], first, second, third)
        # Groups past a knee are marked for later, since a branch here would often be guessed wrong.
        grey, group = dot(target.luminance_weights, r, g, b), np.uint64(i) // np.uint64(LANES)
        marks[0, group] = any_greater(grey * (1 - dark_knee), smaller(smaller(r, g), b))
        height = larger(larger(r, g), b) - grey * (1 - bright_knee)
        gain = load(rows[GAIN], i)
        marks[1, group] = any_greater(height * gain, bright_knee)
        store(rows[RED], i, r * gain + least)
        store(rows[GREEN], i, g * gain + least)
        store(rows[BLUE], i, b * gain + least)
    if target.clips_channels:
        for index in range(3):
            for i in range(0, count, LANES):
                store(rows[index], i, clamp(load(rows[index], i), least, 1.0))
        return
    for index in range(_list_marked(marks[0], count)):
        _ease_dark(target, rows, marks[0, index])
    for index in range(_list_marked(marks[1], count)):
        _ease_bright(target, rows, marks[1, index])


@inlined
def _list_marked(marks: np.ndarray, count: int) -> int:
    """Overwrites the marks with where the marked groups start, and counts those."""
    listed = np.uint64(0)
    for group in range((count + LANES - 1) // LANES):
        is_marked = np.uint64(marks[group])
        marks[listed] = group * LANES
        listed += is_marked
    return np.intp(listed)  # type: ignore[return-value]


@traced
def _ease_dark(target: Target, rows: Array, i: Value) -> None:
    r, g, b = load(rows[RED], i), load(rows[GREEN], i), load(rows[BLUE], i)
    luminance, lowest = dot(target.luminance_weights, r, g, b), smaller(smaller(r, g), b)
    room = larger(luminance, 0.0) * (1 - target.dark_knee)
    excess = larger(room - lowest, 0.0)
    purity = 1.0 - excess * excess / larger((room + excess) * (luminance - lowest), 1e-30)
    highest_if_straight = luminance + purity * (larger(larger(r, g), b) - luminance)
    r, g, b = _paled(target.to_cones, target.cones_to_chroma, r, g, b, luminance, purity, _LOWEST)
    gain = _lift(highest_if_straight, larger(larger(r, g), b), luminance)
    gain = where_greater(excess, 0.0, gain, 1.0)
    _store_rgb(target, rows, i, r * gain, g * gain, b * gain)


@traced
def _lift(highest_if_straight: Lanes, highest: Lanes, luminance: Lanes) -> Lanes:
    """A deep blue keeps its hue by giving up blue for green, and would look dull. So it gets half of that back.

    The gain is half in stops, and fades toward white.
    """
    gain = larger(highest_if_straight / larger(highest, 1e-20), 1.0).square_root()
    return gain / ((gain - 1.0) * clamp(luminance, 0.0, 1.0) + 1.0)


@traced
def _ease_bright(target: Target, rows: Array, i: Value) -> None:
    r, g, b = load(rows[RED], i), load(rows[GREEN], i), load(rows[BLUE], i)
    luminance, highest = dot(target.luminance_weights, r, g, b), larger(larger(r, g), b)
    grey, lowest = smaller(luminance, 1.0), smaller(smaller(r, g), b)
    limit = grey * (1 - target.bright_knee) + target.bright_knee
    excess = larger(highest - limit, 0.0)
    span = excess + (1.000001 - limit)
    taken = excess * excess / (span * larger(highest, 1e-6))  # A share of the highest.
    coloured = (TINTED_WHITE[1] - lowest) * (1 / (TINTED_WHITE[1] - TINTED_WHITE[0]))
    unfaded = larger(1.0 - (grey + lowest) * target.darkening_fade, 0.0)
    onset = smaller(span * (1 / WHITENING_ONSET), 1.0)
    darkening = clamp(coloured, 0.0, 1.0) * (1.0 - (1.0 - unfaded * target.darkening_share) * onset * onset)
    gain = (1.0 - taken * darkening) / larger(luminance, 1.0)
    purity = 1.0 - highest * (gain - (1.0 - taken)) / larger(gain * (highest - luminance), 1e-6)
    r, g, b = _paled(target.to_cones, target.cones_to_chroma, r, g, b, luminance, purity, _HIGHEST)
    _store_rgb(target, rows, i, r * gain, g * gain, b * gain)


@traced
def _paled(
    to_cones: Array,
    to_chroma: Array,
    r: Lanes,
    g: Lanes,
    b: Lanes,
    luminance: Lanes,
    purity: Lanes,
    channel: int,
) -> tuple[Lanes, Lanes, Lanes]:
    """The same luminance and hue, with the lowest or highest channel `purity` times as far from grey.

    With a luminance of 1, the cones along the line of hue are (1 + t·u)³, from grey at t = 0 to the colour at 1.
    Their chroma is t times the colour's own, less a bend that vanishes at 1. So a purity of 1 changes no bit.
    """
    purity, unit = clamp(purity, 0.0, 1.0), larger(luminance, 1e-20)
    inverse = 1.0 / unit
    chroma = [(each - luminance) * inverse for each in (r, g, b)]
    cones = (larger(dot(to_cones[row], *chroma) + 1.0, LEAST_CONE_RESPONSE) for row in range(3))
    u = [cube_root(each) - 1.0 for each in cones]

    def bent_at(t: Lanes) -> list[Lanes]:
        bend = [each * each * (each * (t * t - 1.0) + (t - 1.0) * 3.0) for each in u]
        return [chroma[row] + dot(to_chroma[row], *bend) for row in range(3)]

    def reach(channels: list[Lanes]) -> Lanes:
        farthest = reduce(larger, channels) if channel == _HIGHEST else 0.0 - reduce(smaller, channels)
        return larger(farthest, 1e-6)

    wanted = purity * reach(chroma)
    needed = smaller(wanted / reach(bent_at(purity)), 1.0)
    share = purity * (HUE_CORRECTION_WHEN_PURE - HUE_CORRECTION_WHEN_GREY) + HUE_CORRECTION_WHEN_GREY
    bent = bent_at(purity + (needed - purity) * share)
    scale = wanted / reach(bent)
    r, g, b = (
        each + (new * scale - old) * unit for each, new, old in zip((r, g, b), bent, chroma, strict=True)
    )
    return r, g, b


@traced
def _store_rgb(target: Target, rows: Array, i: Value, r: Lanes, g: Lanes, b: Lanes) -> None:
    store(rows[RED], i, larger(r, target.least_light))
    store(rows[GREEN], i, larger(g, target.least_light))
    store(rows[BLUE], i, larger(b, target.least_light))
