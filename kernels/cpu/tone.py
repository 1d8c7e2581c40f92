"""A mapping applied to one span of a row: linear RGB in, display light out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .decode import BLUE, DECODE_ROWS, GREEN, LOG_LUMINANCE, LUMINANCE, RED, SPARE
from .jit import span_loop, subroutine
from .simd import clamp, exp2, f32, log2, wide_vectors, wide_vectors_distinct_arrays

_GUIDE, _VALUE, _LIGHT, _CHANNEL_LOG = SPARE, SPARE + 1, SPARE + 2, DECODE_ROWS
TONE_ROWS = DECODE_ROWS + 1


class Lookup(NamedTuple):
    values: np.ndarray  # Empty for a table that is absent.
    first: float
    steps_per_unit: float


class Nodes(NamedTuple):
    """Values on a lattice, each of its rows flattened; no rows for a part that is absent."""

    values: np.ndarray
    columns: int
    step_x_px: float
    step_y_px: float
    origin_x_px: float
    origin_y_px: float


class Tone(NamedTuple):
    light: Lookup
    guide: Lookup
    slope: float
    gain: Nodes
    offset: Nodes
    grid: Nodes
    grid_first: float
    grid_steps_per_unit: float
    gain_stops: float
    black_log_nits: float
    chroma_power: float
    per_channel: bool


@span_loop
def tone_span(tone: Tone, y: int, x: int, count: int, rows: np.ndarray, slab: np.ndarray) -> None:
    """`slab` holds a row of the widest lattice and one more node."""
    wide_vectors()
    luminance, log_luminance, light = rows[LUMINANCE], rows[LOG_LUMINANCE], rows[_LIGHT]
    if tone.per_channel:
        channel_log = rows[_CHANNEL_LOG]
        for index in range(3):
            channel = rows[index]
            for i in range(count):
                channel_log[i] = log_luminance[i] + log2(max(channel[i] / luminance[i], f32(1e-20)))
            _display_light(tone, y, x, count, channel_log, channel, rows, slab)
        return
    _display_light(tone, y, x, count, log_luminance, light, rows, slab)
    if tone.chroma_power == 1:
        _scale_channels(count, light, luminance, rows[RED], rows[GREEN], rows[BLUE])
    else:
        for index in range(3):
            _raise_ratio(f32(tone.chroma_power), count, light, luminance, rows[index])


@span_loop
def _display_light(
    tone: Tone,
    y: int,
    x: int,
    count: int,
    log_luminance: np.ndarray,
    light: np.ndarray,
    rows: np.ndarray,
    slab: np.ndarray,
) -> None:
    wide_vectors()
    gain_stops, slope = f32(tone.gain_stops), f32(tone.slope)
    is_local = len(tone.offset.values) > 0 or len(tone.grid.values) > 0
    if not is_local and not len(tone.guide.values) and slope == 1:
        _look_up(tone.light, gain_stops, count, log_luminance, light)
        return
    guide, value = rows[_GUIDE], rows[_VALUE]
    if len(tone.guide.values):
        _look_up(tone.guide, gain_stops, count, log_luminance, guide)
    else:
        for i in range(count):
            guide[i] = log_luminance[i] + gain_stops
    for i in range(count):
        value[i] = slope * guide[i]
    if len(tone.gain.values):
        _add_field(tone.gain, y, x, count, slab, value, guide, True)
    if len(tone.offset.values):
        _add_field(tone.offset, y, x, count, slab, value, guide, False)
    if len(tone.grid.values):
        _add_grid(tone.grid, f32(tone.grid_first), f32(tone.grid_steps_per_unit), y, x, count, slab, value, guide)
    _look_up(tone.light, f32(0), count, value, light)
    if is_local:
        black = f32(tone.black_log_nits)
        for i in range(count):
            light[i] *= clamp(log_luminance[i] - black, f32(0), f32(1))


@subroutine
def _index(position: np.float32) -> np.int32:
    # The `max` lets LLVM drop numba's test for negative indices and gather with 32-bit ones.
    return np.int32(max(np.int32(position), np.int32(0)))


@span_loop
def _look_up(table: Lookup, shift: float, count: int, at: np.ndarray, out: np.ndarray) -> None:
    """The table's last value is there twice, so that interpolation needs no test."""
    wide_vectors_distinct_arrays()
    values, following = table.values, table.values[1:]
    scale, top = f32(table.steps_per_unit), f32(len(table.values) - 2)
    start = f32((shift - table.first) * table.steps_per_unit)
    for i in range(count):
        position = clamp(at[i] * scale + start, f32(0), top)
        index = _index(position)
        out[i] = values[index] + (position - f32(index)) * (following[index] - values[index])


@span_loop
def _blend_rows(nodes: Nodes, y: int, x: int, count: int, slab: np.ndarray) -> tuple[np.float32, np.float32]:
    """Interpolate the nodes that a span needs down to its row.

    Returns the span's first position and the greatest allowed, in nodes from the start of the slab.
    """
    wide_vectors_distinct_arrays()
    depth, last_column = nodes.values.shape[1] // nodes.columns, nodes.columns - 1
    position_y = clamp((y - nodes.origin_y_px) / nodes.step_y_px, 0.0, len(nodes.values) - 1.0)
    row, position_x = int(position_y), (x - nodes.origin_x_px) / nodes.step_x_px
    first = int(clamp(position_x, 0.0, float(last_column)))
    last = min(int(max(position_x + count / nodes.step_x_px, 0.0)) + 1, last_column)
    above = nodes.values[row, first * depth :]
    below = nodes.values[min(row + 1, len(nodes.values) - 1), first * depth :]
    share, size = f32(position_y - row), (last - first + 1) * depth
    for i in range(size):
        slab[i] = above[i] + share * (below[i] - above[i])
    slab[size : size + depth + 1] = 0  # Read with weight zero at the far edge; it only has to be finite.
    return f32(position_x - first), f32(last - first)


@span_loop
def _add_field(
    nodes: Nodes, y: int, x: int, count: int, slab: np.ndarray, value: np.ndarray, guide: np.ndarray, is_gain: bool
) -> None:
    wide_vectors_distinct_arrays()
    start, top = _blend_rows(nodes, y, x, count, slab)
    step, following = f32(1 / nodes.step_x_px), slab[1:]
    for i in range(count):
        position = clamp(start + f32(np.int32(i)) * step, f32(0), top)
        index = _index(position)
        local = slab[index] + (position - f32(index)) * (following[index] - slab[index])
        value[i] += local * (guide[i] if is_gain else f32(1))


@span_loop
def _add_grid(
    nodes: Nodes,
    first: float,
    steps_per_unit: float,
    y: int,
    x: int,
    count: int,
    slab: np.ndarray,
    value: np.ndarray,
    guide: np.ndarray,
) -> None:
    wide_vectors_distinct_arrays()
    start, top = _blend_rows(nodes, y, x, count, slab)
    levels = nodes.values.shape[1] // nodes.columns
    step, top_level = f32(1 / nodes.step_x_px), f32(levels - 1)
    left_up, right, right_up = slab[1:], slab[levels:], slab[levels + 1 :]
    for i in range(count):
        position = clamp(start + f32(np.int32(i)) * step, f32(0), top)
        level = clamp((guide[i] - first) * steps_per_unit, f32(0), top_level)
        column, whole_level = np.floor(position), np.floor(level)
        index, rise = _index(column * f32(levels) + whole_level), level - whole_level
        near = slab[index] + rise * (left_up[index] - slab[index])
        far = right[index] + rise * (right_up[index] - right[index])
        value[i] += near + (position - column) * (far - near)


@span_loop
def _scale_channels(
    count: int, light: np.ndarray, luminance: np.ndarray, red: np.ndarray, green: np.ndarray, blue: np.ndarray
) -> None:
    wide_vectors_distinct_arrays()
    for i in range(count):
        inverse = f32(1) / luminance[i]
        red[i] = min(red[i] * inverse, f32(1e3)) * light[i]
        green[i] = min(green[i] * inverse, f32(1e3)) * light[i]
        blue[i] = min(blue[i] * inverse, f32(1e3)) * light[i]


@span_loop
def _raise_ratio(power: float, count: int, light: np.ndarray, luminance: np.ndarray, channel: np.ndarray) -> None:
    wide_vectors_distinct_arrays()
    for i in range(count):
        ratio = min(channel[i] / luminance[i], f32(1e3))
        channel[i] = exp2(log2(ratio) * power) * light[i] if ratio > f32(1e-7) else f32(0)
