"""A global mapping as one table from luminance to gain, indexed by the luminance's bit pattern.

It spares each pixel a logarithm, an interpolation and a division. Entries lie at most 0.2% apart, so the
nearest one is within a fifth of an 8-bit code.
"""

from __future__ import annotations

import numpy as np

from ..signal import LINEAR, POWER, PQ, SRGB
from .decode import LOG_LUMINANCE, LUMINANCE, Source, log_span, luminance_at
from .encode import Target
from .formulas import bounded
from .jit import formula, span_loop
from .lanes import LANES, any_greater, entries, from_pattern, lane_numbers, load, shifted_pattern, store
from .planes import SPAN_PX
from .simd import bits_float, wide_vectors, wide_vectors_distinct_arrays
from .tone import GAIN, Tone, tone_span

_STEP_BITS, _STOPS = 9, 32
_STEPS_PER_STOP = 2**_STEP_BITS
_step_of = shifted_pattern(23 - _STEP_BITS)
GAIN_COUNT = _STEPS_PER_STOP * _STOPS  # A whole number of spans.
_PATTERN_STEP = 2.0**23 / _STEPS_PER_STOP


@formula
def has_gain_table(source: Source, tone: Tone, target: Target) -> bool:
    """Linear input has no bounds for a table to span, and deeper output would show its steps."""
    is_local = len(tone.offset.values) > 0 or len(tone.grid.values) > 0
    is_one_gain = tone.chroma_power == 1 and not (is_local or tone.per_channel)
    is_coarse = target.max_code <= 255 and target.transfer in (POWER, SRGB)
    return is_one_gain and is_coarse and source.transfer != LINEAR


@formula
def _first_step(source: Source) -> float:
    """The table ends three stops above the brightest luminance, for Dolby Vision's matrices."""
    top_stops = 17 if source.transfer == PQ else 3
    return (127.0 + top_stops - _STOPS) * _STEPS_PER_STOP


@span_loop
def fill_gains(source: Source, tone: Tone, rows: np.ndarray, slab: np.ndarray, gains: np.ndarray) -> None:
    """Tone a grey ramp in the ordinary way."""
    wide_vectors()
    # As plain integers, since numba would compile the callees again for constants.
    count, origin = int(np.intp(SPAN_PX)), int(np.intp(0))
    for first in range(0, GAIN_COUNT, SPAN_PX):
        for i in range(0, count, LANES):
            steps = lane_numbers() + (_first_step(source) + first + i + 0.5)
            for channel in range(3):
                store(rows[channel], i, from_pattern(steps * _PATTERN_STEP))
        log_span(source, count, rows)
        tone_span(tone, origin, origin, count, rows, slab)
        for i in range(0, count, LANES):
            store(gains, first + i, load(rows[GAIN], i))


@span_loop
def level_until(source: Source, gains: np.ndarray) -> float:
    """The luminance up to which the gain is constant, as it is below the knee of a graded picture."""
    step = 1
    while step < GAIN_COUNT and abs(gains[step] - gains[0]) <= 0.001 * gains[0]:
        step += 1
    return bits_float(np.int32((_first_step(source) + step - 1) * _PATTERN_STEP))


@span_loop
def gain_span(source: Source, gains: np.ndarray, level_below: float, count: int, rows: np.ndarray) -> None:
    """In place of `log_span` and `tone_span`. Two short loops overlap better than one long one."""
    wide_vectors_distinct_arrays()
    luminance, indices, gain, first = rows[LUMINANCE], rows[LOG_LUMINANCE], rows[GAIN], _first_step(source)
    least = bits_float(np.int32(first * _PATTERN_STEP))
    most = bits_float(np.int32((first + GAIN_COUNT - 1) * _PATTERN_STEP))
    for i in range(0, count, LANES):
        held = bounded(luminance_at(source, rows, i), least, most)
        store(luminance, i, held)
        store(indices, i, _step_of(held))
    level = lane_numbers() * 0.0 + gains[0]
    for i in range(0, count, LANES):
        is_level = not any_greater(load(luminance, i), level_below)
        store(gain, i, level if is_level else entries(gains, int(first), indices, i))
