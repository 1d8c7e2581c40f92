"""Splits a picture into base and texture, and puts the two together for the display.

Luminance comes as uint16 levels, LEVELS_PER_STOP to a stop above LOG_MIN, which halves the memory traffic.
"""

import numpy as np

from ...mapping import LOG_MIN
from ..vector.jit import kernel, span_loop
from ..vector.simd import clamp, exp2, f32, wide_vectors, wide_vectors_distinct_arrays

LEVELS_PER_STOP = 1024
_STOPS_PER_LEVEL = f32(1 / LEVELS_PER_STOP)
FINE_EMPHASIS = 0.6  # How much more of the finest detail the texture holds than of the rest.
FAINT_LIMIT = 0.06  # The most signal that lifting faint detail may add.


@kernel
def quantised(log_nits: np.ndarray, low: float, high: float) -> np.ndarray:
    wide_vectors()
    out = np.empty(log_nits.shape, np.uint16)
    for y in range(len(out)):
        for x in range(log_nits.shape[1]):
            stops = clamp(log_nits[y, x], f32(low), f32(high)) - f32(LOG_MIN)
            out[y, x] = np.int32(stops * f32(LEVELS_PER_STOP) + f32(0.5))
    return out


@kernel
def box_within(levels: np.ndarray, floor: np.ndarray, ceiling: np.ndarray, radius: int) -> np.ndarray:
    """The mean over a square, with the edge repeated, held between the floor and the ceiling."""
    wide_vectors()
    height, width = levels.shape
    out, share = np.empty_like(levels), f32(1 / (2 * radius + 1) ** 2)
    padded, sums = np.zeros(width + 2 * radius, np.float32), np.empty(width, np.float32)
    columns = padded[radius:]  # Whole numbers below 2²⁴, so the running sums are exact.
    for y in range(-2 * radius, height):
        entering = levels[clamp(y + radius, 0, height - 1)]
        leaving, left_share = levels[max(y - radius - 1, 0)], f32(y > 0)
        for x in range(width):
            columns[x] += f32(entering[x]) - left_share * f32(leaving[x])
        if y >= 0:
            padded[:radius], columns[width:] = columns[0], columns[width - 1]
            sums[:] = 0
            for shift in range(2 * radius + 1):
                _add(padded[shift:], sums)
            for x in range(width):
                out[y, x] = clamp(np.uint16(np.int32(sums[x] * share + f32(0.5))), floor[y, x], ceiling[y, x])
    return out


@span_loop
def _add(values: np.ndarray, sums: np.ndarray) -> None:
    wide_vectors_distinct_arrays()
    for x in range(len(sums)):
        sums[x] += values[x]


@kernel
def cell_moments(levels: np.ndarray, smooth: np.ndarray, step: int) -> np.ndarray:
    """For each block, partial ones included, in stops: the means of the level, its square and |level − smooth|."""
    wide_vectors()
    height, width = levels.shape
    out = np.zeros((3, -(-height // step), -(-width // step)))
    sums = np.empty((3, width), np.float32)
    for row in range(out.shape[1]):
        top, bottom = row * step, min(row * step + step, height)
        sums[:] = 0
        for y in range(top, bottom):
            for x in range(width):
                stops = f32(levels[y, x]) * _STOPS_PER_LEVEL
                sums[0, x] += stops
                sums[1, x] += stops * stops
                sums[2, x] += abs(stops - f32(smooth[y, x]) * _STOPS_PER_LEVEL)
        for part in range(3):
            for column in range(out.shape[2]):
                left, right, total = column * step, min(column * step + step, width), 0.0
                for x in range(left, right):
                    total += sums[part, np.uint64(x)]
                out[part, row, column] = total / ((bottom - top) * (right - left))
    return out


@kernel
def layers(
    planes: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    cells: np.ndarray,
    step: int,
    curve: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The base as a display signal, and the texture as a relative change of light, scaled to stops when small.

    `planes` are the levels, their floor and ceiling, and their `box_within`. `cells` holds, for blocks of
    step × step, the slope and offset of the local line that gives the base, the share of the detail that is
    texture, and the signal that a stop of the other detail adds. `curve` has a signal for each level.
    """
    wide_vectors()
    levels, floor, ceiling, smooth = planes
    height, width = levels.shape
    base, texture = np.empty((height, width), np.float32), np.empty((height, width), np.float32)
    last_row = cells.shape[1] - 1
    above, below = np.empty((4, width), np.float32), np.empty((4, width), np.float32)
    _widen(cells, 0, step, below)
    row = -1
    for y in range(height):
        position = clamp((y + 0.5) / step - 0.5, 0.0, float(last_row))
        if int(position) > row:
            row, above, below = row + 1, below, above
            _widen(cells, min(row + 1, last_row), step, below)
        rise = f32(position - row)
        _split_row(levels[y], floor[y], ceiling[y], smooth[y], above, below, rise, curve, base[y], texture[y])
    return base, texture


@span_loop
def _widen(cells: np.ndarray, row: int, step: int, out: np.ndarray) -> None:
    last = cells.shape[2] - 1
    for x in range(out.shape[1]):
        position = clamp((f32(x) + f32(0.5)) * f32(1 / step) - f32(0.5), f32(0), f32(last))
        left = np.uint32(position)
        right, share = np.uint32(min(left + 1, last)), position - f32(left)
        for part in range(4):
            out[part, x] = cells[part, row, left] + share * (cells[part, row, right] - cells[part, row, left])


@span_loop
def _split_row(
    levels: np.ndarray,
    floor: np.ndarray,
    ceiling: np.ndarray,
    smooth: np.ndarray,
    above: np.ndarray,
    below: np.ndarray,
    rise: np.float32,
    curve: np.ndarray,
    base: np.ndarray,
    texture: np.ndarray,
) -> None:
    wide_vectors_distinct_arrays()
    for x in range(len(levels)):
        slope = above[0, x] + rise * (below[0, x] - above[0, x])
        offset = above[1, x] + rise * (below[1, x] - above[1, x])
        share = above[2, x] + rise * (below[2, x] - above[2, x])
        level = f32(levels[x])
        line = slope * level + offset * f32(LEVELS_PER_STOP)
        detail = (level - clamp(line, f32(floor[x]), f32(ceiling[x]))) * _STOPS_PER_LEVEL
        fine = (level - f32(smooth[x])) * _STOPS_PER_LEVEL
        kept = np.int32(level - share * detail * f32(LEVELS_PER_STOP) + f32(0.5))
        signal = curve[np.int32(max(kept, np.int32(0)))]
        faint = detail * (above[3, x] + rise * (below[3, x] - above[3, x]))
        base[x] = _added(signal, faint / (f32(1) + abs(faint) * f32(1 / FAINT_LIMIT)))
        texture[x] = (exp2(share * (detail + f32(FINE_EMPHASIS) * fine)) - f32(1)) * f32(1 / np.log(2))


@span_loop
def _added(signal: np.float32, change: np.float32) -> np.float32:
    """A change eases off as it uses up the room to black or white."""
    room = f32(1) - signal if change > 0 else signal
    return np.float32(signal + change * room / np.sqrt(room * room + change * change + f32(1e-12)))


@kernel
def mean_contrast(base: np.ndarray, texture: np.ndarray, gain: float) -> float:
    """The mean gradient of the result. The three rows hold some pixels, and a neighbour across and down."""
    wide_vectors()
    total = f32(0)
    for i in range(base.shape[1]):
        own = _added(base[0, i], f32(gain) * texture[0, i])
        across = _added(base[1, i], f32(gain) * texture[1, i]) - own
        down = _added(base[2, i], f32(gain) * texture[2, i]) - own
        total += np.sqrt(across * across + down * down)
    return total / base.shape[1]


@kernel
def add_texture(base: np.ndarray, texture: np.ndarray, gain: float) -> None:
    wide_vectors()
    signals, changes = base.ravel(), texture.ravel()
    for i in range(len(signals)):
        signals[i] = _added(signals[i], f32(gain) * changes[i])


@kernel
def subtract_curve(signals: np.ndarray, levels: np.ndarray, curve: np.ndarray) -> None:
    for y in range(len(signals)):
        for x in range(signals.shape[1]):
            signals[y, x] -= curve[levels[y, x]]
