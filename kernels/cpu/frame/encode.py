"""Display light to output planes, one span of a row at a time."""

from typing import NamedTuple

import numpy as np

from ...signal import HLG, POWER, SRGB
from ..vector.arithmetic import exp2, larger, log2
from ..vector.formulas import affine, coarse_srgb, dot, root, to_signal
from ..vector.hints import wide_vectors_distinct_arrays
from ..vector.jit import inlined, stage
from ..vector.lanes import first_halves, lane_of, load, split, store
from ..vector.processor import LANES
from ..vector.traced import Lanes, traced
from ..vector.values import Array, Value
from .decode import BLUE, GREEN, RED, STAGING, SUMS
from .planes import Plane, Run, finish_run, prefetch, run_ahead, run_to_write, write_pixels, write_samples


class Target(NamedTuple):
    planes: list[Plane]
    to_display: np.ndarray
    luminance_weights: np.ndarray
    to_cones: np.ndarray
    cones_to_chroma: np.ndarray
    dark_knee: float
    bright_knee: float
    darkening_share: float
    darkening_fade: float
    clips_channels: bool
    least_light: float
    transfer: int
    gamma: float
    root_pieces: np.ndarray
    light_scale: float
    to_codes: np.ndarray
    max_code: float
    dither: np.ndarray  # Eight rows, each LANES long.


@stage
def encode_span(target: Target, y: int, x: int, count: int, rows: np.ndarray) -> None:
    """Spans come left to right; with 4:2:0, an even row's span comes just before the odd row's below it."""
    wide_vectors_distinct_arrays()
    if target.transfer == HLG:
        _undo_system_gamma(target, count, rows)
    luma, paired = target.planes[0], target.planes[1].height != target.planes[0].height
    adds_to_row_above = paired and y % 2 == 1
    run = run_to_write(luma, y, x, count, rows[STAGING])
    if target.transfer == POWER and target.max_code <= 255 and run.sample_bytes == 1:
        _write_luma(target, Run(run.address, 1), POWER, True, adds_to_row_above, y, x, count, rows)
    elif target.transfer == SRGB and target.max_code <= 255 and run.sample_bytes == 1:
        _write_luma(target, Run(run.address, 1), SRGB, True, adds_to_row_above, y, x, count, rows)
    else:
        _write_luma(
            target, run, target.transfer, target.max_code <= 255, adds_to_row_above, y, x, count, rows
        )
    finish_run(luma, y, x, count, run)
    if adds_to_row_above or not paired or y + 1 == luma.height:
        _write_chroma(target, y // 2 if paired else y, x, count, rows, 0.5 if adds_to_row_above else 1.0)


@stage
def codes_span(target: Target, count: int, rows: np.ndarray) -> None:
    """In place, to 8-bit SDR codes at every pixel, neither dithered nor rounded."""
    wide_vectors_distinct_arrays()
    for index in range(3):
        for i in range(0, count, LANES):
            light = load(rows[index], i)
            if target.transfer == SRGB:
                store(rows[index], i, coarse_srgb(light, target.root_pieces))
            else:
                store(rows[index], i, root(light, 1 / target.gamma, target.root_pieces, True))
    for i in range(0, count, LANES):
        codes = affine(target.to_codes, load(rows[RED], i), load(rows[GREEN], i), load(rows[BLUE], i))
        for index in range(3):
            store(rows[index], i, codes[index])


@inlined
def _undo_system_gamma(target: Target, count: int, rows: np.ndarray) -> None:
    """Display light becomes the scene light that an HLG display shows as that."""
    for i in range(0, count, LANES):
        luminance = dot(
            target.luminance_weights, load(rows[RED], i), load(rows[GREEN], i), load(rows[BLUE], i)
        )
        gain = exp2(log2(larger(luminance, 1e-12)) * (1 / target.gamma - 1))
        for index in range(3):
            store(rows[index], i, load(rows[index], i) * gain)


@inlined
def _write_luma(
    target: Target,
    run: Run,
    transfer: int,
    is_coarse: bool,
    adds_to_row_above: bool,
    y: int,
    x: int,
    count: int,
    rows: np.ndarray,
) -> None:
    offsets, below = split(_offsets(target, 0, y)), run_ahead(target.planes[0], y + 1, x)
    for i in range(0, count, LANES):
        prefetch(below, i)
        r = _signal(target, transfer, is_coarse, load(rows[RED], i))
        g = _signal(target, transfer, is_coarse, load(rows[GREEN], i))
        b = _signal(target, transfer, is_coarse, load(rows[BLUE], i))
        write_pixels(run, i, _codes(target.to_codes[0], offsets, r, g, b), target.max_code)
        at = LANES + i
        if adds_to_row_above:
            r, g, b = r + load(rows[SUMS], at), g + load(rows[SUMS + 1], at), b + load(rows[SUMS + 2], at)
        store(rows[SUMS], at, r)
        store(rows[SUMS + 1], at, g)
        store(rows[SUMS + 2], at, b)


@inlined
def _signal(target: Target, transfer: int, is_coarse: bool, light: Lanes) -> Lanes:
    if transfer == POWER:
        return root(light, 1 / target.gamma, target.root_pieces, is_coarse)
    if transfer == SRGB and is_coarse:
        return coarse_srgb(light, target.root_pieces)
    return to_signal(light, transfer, target.light_scale)


@inlined
def _offsets(target: Target, plane: int, y: int) -> Lanes:
    """What is added to a row's codes: the plane's zero, and dither unless it holds floats."""
    return (
        load(target.dither[y % 8], 0) * int(target.planes[plane].sample_bytes < 4) + target.to_codes[plane, 3]
    )


@traced
def _codes(weights: Array, offsets: Lanes, r: Lanes, g: Lanes, b: Lanes) -> Lanes:
    return r * weights[0] + offsets + g * weights[1] + b * weights[2]


@stage
def _write_chroma(target: Target, y: int, x: int, count: int, rows: np.ndarray, weight: float) -> None:
    """Subsampled chroma is sited left."""
    wide_vectors_distinct_arrays()
    blue, red = target.planes[1], target.planes[2]
    is_subsampled = blue.width != target.planes[0].width
    first, samples = (x // 2, (count + 1) // 2) if is_subsampled else (x, count)
    blue_run = run_to_write(blue, y, first, samples, rows[STAGING])
    red_run = run_to_write(red, y, first, samples, rows[STAGING + 1])
    blue_offsets, red_offsets = _offsets(target, 1, y), _offsets(target, 2, y)
    if is_subsampled:
        for index in range(SUMS, SUMS + 3):
            if x == 0:
                rows[index, LANES - 1] = rows[index, LANES]
            rows[index, LANES + lane_of(count)] = rows[index, LANES + lane_of(count - 1)]
        for i in range(0, samples, LANES):
            prefetch(run_ahead(blue, y + 1, first), i)
            prefetch(run_ahead(red, y + 1, first), i)
            r = _subsampled(rows[SUMS], LANES + 2 * i) * (weight / 4)
            g = _subsampled(rows[SUMS + 1], LANES + 2 * i) * (weight / 4)
            b = _subsampled(rows[SUMS + 2], LANES + 2 * i) * (weight / 4)
            write_samples(blue_run, i, _codes(target.to_codes[1], blue_offsets, r, g, b), target.max_code)
            write_samples(red_run, i, _codes(target.to_codes[2], red_offsets, r, g, b), target.max_code)
        for index in range(SUMS, SUMS + 3):
            rows[index, LANES - 1] = rows[index, LANES + lane_of(count - 1)]
    else:
        for i in range(0, samples, LANES):
            r = load(rows[SUMS], LANES + i) * weight
            g = load(rows[SUMS + 1], LANES + i) * weight
            b = load(rows[SUMS + 2], LANES + i) * weight
            write_pixels(
                blue_run, i, _codes(target.to_codes[1], split(blue_offsets), r, g, b), target.max_code
            )
            write_pixels(red_run, i, _codes(target.to_codes[2], split(red_offsets), r, g, b), target.max_code)
    finish_run(blue, y, first, samples, blue_run)
    finish_run(red, y, first, samples, red_run)


@traced
def _subsampled(sums: Array, at: Value) -> Lanes:
    """Two groups become one: twice each even pixel, and the odd ones on both sides of it."""
    first, second = load(sums, at), load(sums, at + LANES)
    odd = first.halves()[1].followed_by(second.halves()[1])
    odd_before = load(sums, at - LANES).pick(range(LANES - 1, 2 * LANES - 1), odd)
    return first_halves(first, second) * 2.0 + odd + odd_before
