"""A mapping applied to one span of a row: linear RGB in, display light out."""

from typing import NamedTuple

import numpy as np

from ...mapping import LOG_MIN
from ..vector.arithmetic import clamp, exp2, larger, log2, smaller, truncate, unfused
from ..vector.hints import f32, wide_vectors, wide_vectors_distinct_arrays
from ..vector.jit import inlined, stage
from ..vector.lanes import load, pixel_numbers, store
from ..vector.lookups import neighbours, store_indices
from ..vector.processor import LANES
from ..vector.traced import Lanes
from .decode import LOG_LUMINANCE, LUMINANCE, SPARE, STAGING, TONING

# After toning, a pixel's display light is its RGB rows times this one.
GAIN = SPARE
_GUIDE, _CHANNEL_LOG = SPARE + 1, SPARE + 2
# Where each pixel lies in a table: the entry below it, and how far it is toward the next in each direction.
_INDICES, _RISE, _ACROSS = STAGING, TONING, TONING + 1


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


@inlined
def is_local(tone: Tone) -> bool:
    return len(tone.offset.values) > 0 or len(tone.grid.values) > 0


@inlined
def _is_plain_gain(tone: Tone) -> bool:
    """The channels then stay as they are, and `_display_light` divides its result by the luminance."""
    return tone.chroma_power == 1 and not tone.per_channel


@stage
def tone_span(tone: Tone, y: int, x: int, count: int, rows: np.ndarray, slab: np.ndarray) -> None:
    """`slab` holds a row of the widest lattice and one more node."""
    wide_vectors_distinct_arrays()
    luminance, log_luminance, gain = rows[LUMINANCE], rows[LOG_LUMINANCE], rows[GAIN]
    if tone.per_channel:
        channel_log = rows[_CHANNEL_LOG]
        for index in range(3):
            for i in range(0, count, LANES):
                store(
                    channel_log, i, load(log_luminance, i) + log2(load(rows[index], i) / load(luminance, i))
                )
            _display_light(tone, y, x, count, channel_log, rows[index], rows, slab)
        gain[:] = 1
        return
    _display_light(tone, y, x, count, log_luminance, gain, rows, slab)
    if _is_plain_gain(tone):
        return
    for i in range(0, count, LANES):
        inverse = 1.0 / load(luminance, i)
        for index in range(3):
            store(rows[index], i, smaller(load(rows[index], i) * inverse, 1e3))
    for index in range(3):  # Short loops, whose turns overlap in the processor.
        for i in range(0, count, LANES):
            store(rows[index], i, larger(log2(load(rows[index], i)) * tone.chroma_power, -50.0))
        for i in range(0, count, LANES):
            store(rows[index], i, exp2(load(rows[index], i)))


@stage
def curve_span(light: Lookup, count: int, rows: np.ndarray) -> None:
    """`tone_span` for a mapping that is only a curve."""
    wide_vectors_distinct_arrays()
    _note_positions(light, 0.0, count, rows[LOG_LUMINANCE], rows)
    for i in range(0, count, LANES):
        store(rows[GAIN], i, _interpolated(light.values, rows, i) / load(rows[LUMINANCE], i))


@stage
def _display_light(
    tone: Tone,
    y: int,
    x: int,
    count: int,
    log_luminance: np.ndarray,
    out: np.ndarray,
    rows: np.ndarray,
    slab: np.ndarray,
) -> None:
    """Arithmetic shares the loops that wait for tables, where it is free."""
    wide_vectors()
    if is_local(tone) or len(tone.guide.values) or tone.slope != 1:
        _guide_and_grid(tone, y, x, count, log_luminance, out, rows, slab)
        first = 0 if len(tone.gain.values) else 1
        for part in range(first, 2 if len(tone.offset.values) else 0):
            nodes = tone.offset if part else tone.gain
            has_positions = part > first and nodes.columns == tone.gain.columns
            _add_field(nodes, y, x, count, slab, out, rows, part == 0, has_positions)
        _note_positions(tone.light, 0.0, count, out, rows)
    else:
        _note_positions(tone.light, tone.gain_stops, count, log_luminance, rows)
    for i in range(0, count, LANES):
        light = _interpolated(tone.light.values, rows, i)
        if is_local(tone):
            light = light * clamp(load(log_luminance, i) - tone.black_log_nits, 0.0, 1.0)
        store(out, i, light / load(rows[LUMINANCE], i) if _is_plain_gain(tone) else light)


@stage
def _guide_and_grid(
    tone: Tone,
    y: int,
    x: int,
    count: int,
    log_luminance: np.ndarray,
    out: np.ndarray,
    rows: np.ndarray,
    slab: np.ndarray,
) -> None:
    """slope·g + grid(x, y, g) goes to `out`, and g to its own row."""
    wide_vectors()
    grid, has_guide, has_grid = tone.grid, len(tone.guide.values) > 0, len(tone.grid.values) > 0
    if has_guide:
        _note_positions(tone.guide, tone.gain_stops, count, log_luminance, rows)
    start, top = _blend_rows(grid, y, x, count, slab) if has_grid else (0.0, 0.0)
    levels, step = grid.values.shape[1] // grid.columns, 1 / grid.step_x_px
    for i in range(0, count, LANES):
        if has_guide:
            guide = _interpolated(tone.guide.values, rows, i)
        else:
            guide = larger(load(log_luminance, i) + tone.gain_stops, LOG_MIN)
        store(rows[_GUIDE], i, guide)
        store(out, i, guide * tone.slope)
        if has_grid:
            position = clamp(pixel_numbers() * step + (start + i * step), 0.0, top)
            level = clamp((guide - tone.grid_first) * tone.grid_steps_per_unit, 0.0, levels - 1.0)
            column, whole_level = truncate(position), truncate(level)
            store_indices(rows[_INDICES], i, column * levels + whole_level)
            store(rows[_RISE], i, level - whole_level)
            store(rows[_ACROSS], i, position - column)
    next_column = slab[levels:]
    for i in range(0, count if has_grid else 0, LANES):
        near, far = _interpolated(slab, rows, i), _interpolated(next_column, rows, i)
        store(out, i, load(out, i) + near + load(rows[_ACROSS], i) * (far - near))


@stage
def _note_positions(table: Lookup, shift: float, count: int, at: np.ndarray, rows: np.ndarray) -> None:
    """The table's last value is there twice."""
    wide_vectors()
    start, top = (shift - table.first) * table.steps_per_unit, len(table.values) - 2.0
    for i in range(0, count, LANES):
        _note_position(rows, i, clamp(load(at, i) * table.steps_per_unit + start, 0.0, top))


@inlined
def _note_position(rows: np.ndarray, i: int, position: Lanes) -> None:
    store_indices(rows[_INDICES], i, position)
    store(rows[_RISE], i, position - truncate(position))


@inlined
def _interpolated(values: np.ndarray, rows: np.ndarray, i: int) -> Lanes:
    below, above = neighbours(values, rows[_INDICES], i)
    return below + load(rows[_RISE], i) * (above - below)


@inlined
def _blend_rows(nodes: Nodes, y: int, x: int, count: int, slab: np.ndarray) -> tuple[float, float]:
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
    return position_x - first, float(last - first)


@stage
def _add_field(
    nodes: Nodes,
    y: int,
    x: int,
    count: int,
    slab: np.ndarray,
    value: np.ndarray,
    rows: np.ndarray,
    is_gain: bool,
    has_positions: bool,
) -> None:
    """A field's gain and offset share a lattice, so the positions that were noted for one serve the other."""
    wide_vectors()
    start, top = _blend_rows(nodes, y, x, count, slab)
    step = 1 / nodes.step_x_px
    for i in range(0, 0 if has_positions else count, LANES):
        _note_position(rows, i, clamp(pixel_numbers() * step + (start + i * step), 0.0, top))
    for i in range(0, count, LANES):
        local = _interpolated(slab, rows, i)
        store(value, i, load(value, i) + (unfused(local * load(rows[_GUIDE], i)) if is_gain else local))
