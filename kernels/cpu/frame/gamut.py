"""Toned RGB to light that the display can show, one span of a row at a time.

Colours move within the plane through them and the grey axis, so that their hue stays. Past each of two knees a
shoulder takes excess² / (room + excess) away, so the room is never quite filled.
"""

import numpy as np

from ...signal import TINTED_WHITE
from ..vector.arithmetic import any_greater, clamp, larger, smaller
from ..vector.formulas import dot
from ..vector.hints import wide_vectors_distinct_arrays
from ..vector.jit import inlined, stage
from ..vector.lanes import load, store
from ..vector.processor import LANES
from ..vector.traced import Lanes
from .decode import BLUE, GREEN, RED
from .encode import Target
from .tone import GAIN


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


@inlined
def _ease_dark(target: Target, rows: np.ndarray, i: int) -> None:
    r, g, b = load(rows[RED], i), load(rows[GREEN], i), load(rows[BLUE], i)
    grey, lowest = clamp(dot(target.luminance_weights, r, g, b), 0.0, 1.0), smaller(smaller(r, g), b)
    room = grey * (1 - target.dark_knee)
    excess = larger(room - lowest, 0.0)
    purity = 1.0 - excess * excess / larger((room + excess) * (grey - lowest), 1e-30)
    _mix(target, rows, i, grey - purity * grey, purity)


@inlined
def _ease_bright(target: Target, rows: np.ndarray, i: int) -> None:
    r, g, b = load(rows[RED], i), load(rows[GREEN], i), load(rows[BLUE], i)
    grey, highest = clamp(dot(target.luminance_weights, r, g, b), 0.0, 1.0), larger(larger(r, g), b)
    limit = grey * (1 - target.bright_knee) + target.bright_knee
    excess, height = larger(highest - limit, 0.0), larger(highest - grey, 1e-6)
    taken = excess * excess / ((excess + (1.000001 - limit)) * larger(highest, 1e-6) * height)
    coloured = (TINTED_WHITE[1] - smaller(smaller(r, g), b)) * (1 / (TINTED_WHITE[1] - TINTED_WHITE[0]))
    yielding = grey * clamp(coloured, 0.0, 1.0) * target.darkening_share
    purity = 1.0 - taken * (highest - yielding)
    _mix(target, rows, i, grey - taken * height * yielding - purity * grey, purity)


@inlined
def _mix(target: Target, rows: np.ndarray, i: int, base: Lanes, purity: Lanes) -> None:
    store(rows[RED], i, larger(base + purity * load(rows[RED], i), target.least_light))
    store(rows[GREEN], i, larger(base + purity * load(rows[GREEN], i), target.least_light))
    store(rows[BLUE], i, larger(base + purity * load(rows[BLUE], i), target.least_light))
