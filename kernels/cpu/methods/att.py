"""ATT's histogram, refinement and table (Khan et al. 2018, section II)."""

import numpy as np

from ...mapping import LOG_MIN, LOG_NITS, STEPS_PER_STOP
from ..vector.arithmetic import clamp
from ..vector.hints import f32
from ..vector.jit import inlined, kernel

_LAST_POINT = len(LOG_NITS) - 1


@inlined
def _jnd_count(log_nits: np.float32, scale: np.ndarray) -> np.float32:
    position = clamp((log_nits - f32(LOG_MIN)) * f32(STEPS_PER_STOP), f32(0), f32(_LAST_POINT))
    index = min(np.uint32(position), np.uint32(_LAST_POINT - 1))  # Unsigned, so no check for wrapping.
    return f32(scale[index] + (position - f32(index)) * (scale[index + np.uint32(1)] - scale[index]))


@kernel
def att_curve(
    samples: np.ndarray, black: float, scale: np.ndarray, low: float, high: float, bins: int, weight: float
) -> np.ndarray:
    """The display signal at each point of LOG_NITS, from log2 luminance samples above black.

    `scale` is JND_COUNT_32; `low` and `high` are the range on that scale, and samples outside it are left out.
    """
    cells = int(high - low) + 1
    occupied, counts = np.zeros(cells, np.uint8), np.zeros(bins)
    bins_per_jnd = bins / (high - low)
    for value in samples.ravel():
        above_low = _jnd_count(value, scale) - np.float32(low)
        if value > black and 0 <= above_low <= high - low:
            counts[np.uint32(min(int(above_low * bins_per_jnd), bins - 1))] += 1
            occupied[np.uint32(above_low)] = 1

    # Refinement: all the pixels of a one-threshold cell count as one, in the bin of the cell's middle.
    refined = np.zeros(bins)
    for cell in range(cells):
        refined[min(int((cell + 0.5) * bins_per_jnd), bins - 1)] += occupied[cell]

    pixel_share, cell_share = weight / max(sum(counts), 1), (1 - weight) / max(sum(refined), 1)
    levels = np.zeros(bins + 1)  # Eq. 6 and 7
    for index in range(bins):
        levels[index + 1] = levels[index] + pixel_share * counts[index] + cell_share * refined[index]

    curve = np.empty(len(scale))
    for point in range(len(scale)):
        position = min(max((scale[point] - low) * bins_per_jnd, 0), bins)
        index = min(int(position), bins - 1)
        curve[point] = levels[index] + (position - index) * (levels[index + 1] - levels[index])
    return curve
