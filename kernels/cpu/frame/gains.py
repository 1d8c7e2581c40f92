"""A global mapping as one table from luminance to gain, indexed by the luminance's bit pattern.

It spares each pixel a logarithm, an interpolation and a division. Entries lie at most 0.2% apart, so the
nearest one is within a fifth of an 8-bit code.
"""

from typing import NamedTuple

import numpy as np

from ...signal import LINEAR, POWER, PQ, SRGB
from ..vector.jit import formula, span_loop
from ..vector.lanes import LANES, from_pattern, lane_numbers, load, store
from ..vector.simd import bits_float, f32, float_bits, wide_vectors
from .decode import STEP_BITS, Source, log_span, store_light
from .encode import Target
from .planes import SPAN_PX
from .tone import GAIN, Tone, is_local, tone_span

_STOPS = 32
GAIN_COUNT = 2**STEP_BITS * _STOPS  # A whole number of spans.
_PATTERN_STEP = 2 ** (23 - STEP_BITS)


class Gains(NamedTuple):
    values: np.ndarray  # Empty where gains are worked out for each pixel.
    first_step: int
    # The luminance up to which the gain is constant, as it is below the knee of a graded picture.
    level_until: float


def stepped_range(transfer: int) -> tuple[float, float]:
    """The table ends three stops above the brightest luminance, for Dolby Vision's matrices."""
    top_stops = 17 if transfer == PQ else 3
    return 2.0 ** (top_stops - _STOPS), 2.0**top_stops * (1 - 2.0**-24)


@formula
def has_gain_table(source: Source, tone: Tone, target: Target) -> bool:
    """Linear input has no bounds for a table to span, and deeper output would show its steps.

    So would R'G'B', since whitening magnifies them in the weakest channel of a pure, bright colour.
    """
    is_one_gain = tone.chroma_power == 1 and not (is_local(tone) or tone.per_channel)
    is_coarse = target.max_code <= 255 and target.transfer in (POWER, SRGB)
    has_luma = target.to_codes[0, 0] > 0 and target.to_codes[0, 1] > 0
    return is_one_gain and is_coarse and has_luma and source.transfer != LINEAR


@span_loop
def fill_gains(source: Source, tone: Tone, rows: np.ndarray, slab: np.ndarray, values: np.ndarray) -> Gains:
    """Tone a grey ramp in the ordinary way."""
    wide_vectors()
    first_step = float_bits(f32(source.stepped_range[0])) // _PATTERN_STEP
    # As plain integers, since numba would compile the callees again for constants.
    count, origin = int(np.intp(SPAN_PX)), int(np.intp(0))
    for first in range(0, len(values), SPAN_PX):
        for i in range(0, count, LANES):
            grey = from_pattern((lane_numbers() + (first_step + first + i + 0.5)) * _PATTERN_STEP)
            store_light(source, rows, i, grey, grey, grey)
        log_span(source, count, rows)
        tone_span(tone, origin, origin, count, rows, slab)
        for i in range(0, count, LANES):
            store(values, first + i, load(rows[GAIN], i))
    step = 1
    while step < len(values) and abs(values[step] - values[0]) <= 0.001 * values[0]:
        values[step] = values[0]
        step += 1
    return Gains(values, first_step, bits_float(np.int32((first_step + step - 1) * _PATTERN_STEP)))
