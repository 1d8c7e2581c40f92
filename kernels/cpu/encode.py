"""Display light to output planes, one span of a row at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .decode import BLUE, GREEN, RED
from .formulas import affine, bounded, dot, to_signal
from .jit import formula, span_loop
from .lanes import LANES, Lanes, any_greater, evens_and_odds, larger, load, smaller, store
from .planes import Plane, prefetch, write_lanes
from .simd import wide_vectors_distinct_arrays
from .tone import GAIN, TONE_ROWS

_CHROMA_SUMS = TONE_ROWS
ENCODE_ROWS = TONE_ROWS + 2


class Target(NamedTuple):
    planes: tuple[Plane, Plane, Plane]
    to_display: np.ndarray
    luminance_weights: np.ndarray
    dark_knee: float
    bright_knee: float
    darkening_share: float
    transfer: int
    gamma: float
    root_pieces: np.ndarray
    light_scale: float
    to_codes: np.ndarray
    max_code: float
    dither: np.ndarray  # Eight rows, each LANES long.


@span_loop
def encode_span(target: Target, y: int, x: int, count: int, rows: np.ndarray) -> None:
    """Spans come left to right; with 4:2:0, an even row's span comes just before the odd row's below it."""
    wide_vectors_distinct_arrays()
    red, green, blue, gain = rows[RED], rows[GREEN], rows[BLUE], rows[GAIN]
    matrix, luma, chroma = target.to_display, target.planes[0], target.planes[1]
    for i in range(0, count, LANES):
        prefetch(luma, y, x + i)
        scale, first, second, third = load(gain, i), load(red, i), load(green, i), load(blue, i)
        r = dot(matrix[0], first, second, third) * scale
        g = dot(matrix[1], first, second, third) * scale
        b = dot(matrix[2], first, second, third) * scale
        r, g, b = _fit_gamut(target, r, g, b)
        store(red, i, r)
        store(green, i, g)
        store(blue, i, b)

    subsampled, paired = chroma.width != luma.width, chroma.height != luma.height
    adds_to_row_above = paired and y % 2 == 1
    blue_sums, red_sums = rows[_CHROMA_SUMS], rows[_CHROMA_SUMS + 1]
    exponent, dither = 1 / target.gamma, load(target.dither[y % 8], 0)
    for i in range(0, count, LANES):
        r, g, b = to_signal(
            target.transfer,
            exponent,
            target.root_pieces,
            target.light_scale,
            load(red, i),
            load(green, i),
            load(blue, i),
        )
        first, second, third = affine(target.to_codes, r, g, b)
        write_lanes(luma, y, x + i, first, dither, target.max_code)
        if adds_to_row_above:
            second, third = second + load(blue_sums, LANES + i), third + load(red_sums, LANES + i)
        store(blue_sums, LANES + i, second)
        store(red_sums, LANES + i, third)
    if paired and not adds_to_row_above and y + 1 < luma.height:
        return
    for index in range(2):
        _write_chroma(
            target,
            target.planes[index + 1],
            y // 2 if paired else y,
            x,
            count,
            rows[_CHROMA_SUMS + index],
            0.5 if adds_to_row_above else 1.0,
            subsampled,
        )


@formula
def _fit_gamut(target: Target, r: Lanes, g: Lanes, b: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Move each colour within the plane through it and the grey axis, so that its hue stays."""
    dark_knee, bright_knee = target.dark_knee, target.bright_knee
    lowest, highest = smaller(smaller(r, g), b), larger(larger(r, g), b)
    # Most groups of pixels are well inside both knees.
    if not any_greater(larger(highest * (1 - dark_knee) - lowest, highest - bright_knee), 0.0):
        return r, g, b
    grey = bounded(dot(target.luminance_weights, r, g, b), 0.0, 1.0)
    # Past each knee a shoulder takes excess² / (room + excess) away, so the room is never quite filled.
    dark_room = grey * (1 - dark_knee)
    if any_greater(dark_room, lowest):
        excess = larger(dark_room - lowest, 0.0)
        purity = 1.0 - excess * excess / larger((dark_room + excess) * (grey - lowest), 1e-30)
        base = grey - purity * grey
        r, g, b, highest = base + purity * r, base + purity * g, base + purity * b, base + purity * highest
    bright_limit = grey * (1 - bright_knee) + bright_knee
    if any_greater(highest, bright_limit):
        excess, height = larger(highest - bright_limit, 0.0), larger(highest - grey, 1e-6)
        taken = excess * excess / ((excess + (1.000001 - bright_limit)) * larger(highest, 1e-6) * height)
        darkening = taken * height * grey * target.darkening_share
        purity = 1.0 - taken * (highest - grey * target.darkening_share)
        base = grey - darkening - purity * grey
        r, g, b = base + purity * r, base + purity * g, base + purity * b
    return r, g, b


@formula
def _write_chroma(
    target: Target,
    plane: Plane,
    y: int,
    x: int,
    count: int,
    sums: np.ndarray,
    weight: float,
    subsampled: bool,
) -> None:
    """Halved chroma is sited left. The span starts at `sums[LANES]`, after the last column of the span before."""
    dither = load(target.dither[y % 8], 0)
    if not subsampled:
        for i in range(0, count, LANES):
            write_lanes(plane, y, x + i, load(sums, LANES + i) * weight, dither, target.max_code)
        return
    if x == 0:
        sums[LANES - 1] = sums[LANES]
    sums[LANES + count] = sums[LANES + count - 1]
    for i in range(0, count, 2 * LANES):
        centre, right = evens_and_odds(load(sums, LANES + i), load(sums, 2 * LANES + i))
        left, _ = evens_and_odds(load(sums, LANES + i - 1), load(sums, 2 * LANES + i - 1))
        codes = (centre * 2.0 + left + right) * (weight / 4)
        write_lanes(plane, y, (x + i) // 2, codes, dither, target.max_code)
    sums[LANES - 1] = sums[LANES + count - 1]
