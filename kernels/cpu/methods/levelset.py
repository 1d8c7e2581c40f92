"""Level-set smoothing, dodging and burning, and detail-driven contrast (Tai et al., section 3).

Arrays are float32, and their edge pixels repeat outward.
"""

from functools import partial
from typing import Any, cast

import numba
import numpy as np

from ...mapping import LOG_MIN, STEPS_PER_STOP
from ..vector.arithmetic import bits_float, clamp, fine_exp2, fine_log2, float_bits, larger, truncate
from ..vector.hints import f32, wide_vectors_distinct_arrays
from ..vector.jit import inlined, kernel
from ..vector.lanes import load, store
from ..vector.lookups import neighbours, store_indices
from ..vector.processor import LANES
from ..workers import Workers

# With |F| ≤ 1 and a flux of at most twice the largest step, a pixel moves at most half way to a neighbour.
TIME_STEP = 0.25
# The height, in stops, that counts as much as a pixel's width in the surface's curvature.
HEIGHT_UNIT_STOPS = 0.05
# Dodging follows its surroundings no further than this factor, or lamps would have dark rims.
MAX_SURROUND_RATIO = 1.2
DODGE_REACH_PX = 2
# Beside an edge, refinement is scaled by the contrast that the curve has left, which is none from this light up.
# More would ring round a lamp. The least response near a pixel, over the greatest, tells texture from an edge.
FLAT_LIGHT, TEXTURE_RATIO, EDGE_RATIO = 0.7, 0.85, 0.65

# As `inlined`, but rounded in the order written. Otherwise the last bits would follow LLVM's arrangement.
_in_order = cast(Any, numba.njit)(fastmath={"contract"}, error_model="numpy", forceinline=True, _nrt=False)


def level_set_profile(workers: Workers, plane: np.ndarray, steps: int, edge_stops: float) -> np.ndarray:
    """Eq. 2, `steps` times, with F = −κ held to ±1 and slowed where the flux passes `edge_stops`."""
    profile = np.empty_like(plane)
    workers.in_bands(partial(_flow, plane, steps, edge_stops, profile), len(plane), plane.size * steps)
    return profile


@kernel
def _flow(
    plane: np.ndarray, steps: int, edge_stops: float, profile: np.ndarray, top: int, bottom: int
) -> None:
    """Each step keeps three rows and runs one row behind the step before, so the plane is read only once."""
    height, width = plane.shape
    rings = np.zeros((steps + 1, 3, width + 2), np.float32)
    tilts_down, tilts_right = np.zeros((steps, 2, width), np.float32), np.empty(width + 1, np.float32)
    for front in range(top - steps, bottom + steps):
        for step in range(steps + 1):
            y, margin = front - step, steps - step  # The steps to come reach that far beyond the band.
            if not max(top - margin - 1, 0) <= y < min(bottom + margin, height):
                continue
            row = rings[step, y % 3]
            if step:
                ring, up, down = rings[step - 1], tilts_down[step - 1, 1 - y % 2], tilts_down[step - 1, y % 2]
                above, here, below = ring[max(y - 1, 0) % 3], ring[y % 3], ring[min(y + 1, height - 1) % 3]
                _find_tilts(above, here, below, tilts_right, down)
                _advance(above, here, below, tilts_right, up, down, f32(edge_stops**-2), row[1:-1])
            else:
                _copy(plane[y], row[1:])
            row[0], row[-1] = row[1], row[-2]
            if step == steps and y >= top:
                _copy(row[1:-1], profile[y])


@inlined
def _copy(values: np.ndarray, out: np.ndarray) -> None:
    wide_vectors_distinct_arrays()
    for x in range(len(values)):
        out[x] = values[x]


@inlined
def _inverse_root(value: np.float32) -> np.float32:
    """Within 5e-6, for positive values. Two Newton steps from the bit pattern are faster than the divider."""
    guess = bits_float(np.int32(np.int32(0x5F375A86) - np.int32(float_bits(value) >> 1)))
    for _ in range(2):
        guess *= f32(1.5) - f32(0.5) * value * guess * guess
    return f32(guess)


@inlined
def _tilt(along: np.float32, across: np.float32) -> np.float32:
    return f32(along * _inverse_root(f32(HEIGHT_UNIT_STOPS**2) + along * along + across * across))


@_in_order
def _squared_length(west: np.float32, east: np.float32, north: np.float32, south: np.float32) -> np.float32:
    return west * west + east * east + north * north + south * south


@_in_order
def _find_tilts(
    above: np.ndarray, here: np.ndarray, below: np.ndarray, right: np.ndarray, down: np.ndarray
) -> None:
    """The surface's unit normal between neighbours; its divergence is κ."""
    wide_vectors_distinct_arrays()
    for x in range(len(right)):
        across = below[x] + below[x + 1] - (above[x] + above[x + 1])
        right[x] = _tilt(here[x + 1] - here[x], f32(0.25) * across)
    for x in range(len(down)):
        across = here[x + 2] - (here[x] + below[x]) + below[x + 2]
        down[x] = _tilt(below[x + 1] - here[x + 1], f32(0.25) * across)


@inlined
def _advance(
    above: np.ndarray,
    here: np.ndarray,
    below: np.ndarray,
    right: np.ndarray,
    up: np.ndarray,
    down: np.ndarray,
    edge_weight: np.float32,
    out: np.ndarray,
) -> None:
    wide_vectors_distinct_arrays()
    for x in range(len(out)):
        curvature = clamp(right[x + 1] - right[x] + down[x] - up[x], f32(-1), f32(1))
        # A hollow fills from its higher neighbours (∇⁻), and a bump drains to its lower ones (∇⁺).
        sign, centre = f32(1) if curvature > f32(0) else f32(-1), here[x + 1]
        west, east = max(sign * (here[x] - centre), f32(0)), max(sign * (here[x + 2] - centre), f32(0))
        north = max(sign * (above[x + 1] - centre), f32(0))
        south = max(sign * (below[x + 1] - centre), f32(0))
        squared = _squared_length(west, east, north, south)
        flux = squared * _inverse_root(max(squared, f32(1e-20)))
        out[x] = centre + f32(TIME_STEP) * curvature * flux / (f32(1) + squared * edge_weight)


@inlined
def _look_up(table: np.ndarray, log_nits: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """`places` and `out` have room for a whole number of lanes."""
    wide_vectors_distinct_arrays()
    for x in range(len(log_nits)):
        out[x] = (log_nits[x] - f32(LOG_MIN)) * f32(STEPS_PER_STOP)
    for x in range(0, len(log_nits), LANES):
        position = clamp(load(out, x), 0.0, len(table) - 1.001)
        store_indices(places, x, position)
        store(out, x, position - truncate(position))
    for x in range(0, len(log_nits), LANES):
        below, above = neighbours(table, places, x)
        store(out, x, below + load(out, x) * (above - below))


def recompose(
    workers: Workers,
    plane: np.ndarray,
    profile: np.ndarray,
    tables: np.ndarray,
    spread: np.ndarray,
    strength: float,
) -> None:
    """Replace `plane` by log2 display light: eq. 17–23, times the detail to the `strength`.

    `tables` holds L_d and eq. 10's L_df on LOG_NITS, and `spread` detail_min, mean⁻, mean⁺ and detail_max.
    """
    workers.in_bands(partial(_recompose, plane, profile, tables, spread, strength), len(plane), plane.size)


@kernel
def _recompose(
    plane: np.ndarray,
    profile: np.ndarray,
    tables: np.ndarray,
    spread: np.ndarray,
    strength: float,
    top: int,
    bottom: int,
) -> None:
    """Rows are dodged and burnt against a 5×5 mean, and one row later given their detail against a 3×3 mean."""
    (height, width), side = plane.shape, 2 * DODGE_REACH_PX + 1
    responses, shown = np.zeros((side, width + LANES), np.float32), np.empty((3, width), np.float32)
    shares, ends = np.empty((2, width), np.float32), np.empty((2, width + side - 1), np.float32)
    plain, places = np.zeros(width + LANES, np.float32), np.zeros(width + LANES, np.float32)
    sums = np.empty(width + side - 1, np.float32)
    for y in range(top - side, bottom + 1):
        _look_up(tables[0], profile[min(max(y + DODGE_REACH_PX, 0), height - 1)], places, responses[y % side])
        if max(top - 1, 0) <= y < height:
            _look_up(tables[1], profile[y], places, plain)
            _refinement_shares(responses, plain, ends[0], ends[1], shares[y % 2])
            _dodge_row(
                responses, responses[(y - DODGE_REACH_PX) % side], plain, shares[y % 2], sums, shown[y % 3]
            )
        if y > top:
            above, here, below = shown[max(y - 2, 0) % 3], shown[(y - 1) % 3], shown[min(y, height - 1) % 3]
            _recompose_row(
                above,
                here,
                below,
                profile[y - 1],
                shares[(y - 1) % 2],
                spread,
                f32(strength),
                sums,
                plane[y - 1],
            )


@inlined
def _refinement_shares(
    responses: np.ndarray, plain: np.ndarray, lows: np.ndarray, highs: np.ndarray, shares: np.ndarray
) -> None:
    wide_vectors_distinct_arrays()
    width = len(shares)
    for x in range(width):
        column = responses[0, x], responses[1, x], responses[2, x], responses[3, x], responses[4, x]
        lows[x + 2], highs[x + 2] = min(column), max(column)
    for ends in (lows, highs):
        ends[0] = ends[1] = ends[2]
        ends[width + 3] = ends[width + 2] = ends[width + 1]
    for x in range(width):
        least = min(lows[x], lows[x + 1], lows[x + 2], lows[x + 3], lows[x + 4])
        most = max(highs[x], highs[x + 1], highs[x + 2], highs[x + 3], highs[x + 4])
        edge = clamp(
            (f32(TEXTURE_RATIO) - least / most) * f32(1 / (TEXTURE_RATIO - EDGE_RATIO)), f32(0), f32(1)
        )
        shares[x] = f32(1) - edge * min(plain[x] * f32(1 / FLAT_LIGHT), f32(1))


@inlined
def _dodge_row(
    responses: np.ndarray,
    own: np.ndarray,
    plain: np.ndarray,
    shares: np.ndarray,
    sums: np.ndarray,
    shown: np.ndarray,
) -> None:
    wide_vectors_distinct_arrays()
    width = len(shown)
    for x in range(width):
        sums[x + 2] = responses[0, x] + responses[1, x] + responses[2, x] + responses[3, x] + responses[4, x]
    sums[0] = sums[1] = sums[2]
    sums[width + 3] = sums[width + 2] = sums[width + 1]
    for x in range(width):
        mean = (sums[x] + sums[x + 1] + sums[x + 2] + sums[x + 3] + sums[x + 4]) * f32(1 / 25)
        surround = clamp(mean, own[x] * f32(1 / MAX_SURROUND_RATIO), own[x] * f32(MAX_SURROUND_RATIO))
        shown[x] = (
            plain[x] * (f32(1) + own[x]) / (f32(1) + own[x] + f32(0.5) * shares[x] * (surround - own[x]))
        )


@_in_order
def _falling_gain(detail: np.float32, spread: np.ndarray) -> np.float32:
    """Two lines, which are zero at the least and the most detail, and cross at the means."""
    least, mean_below, mean_above, most = spread[0], spread[1], spread[2], spread[3]
    rising = (detail - least) * (f32(2) - mean_below) * (f32(1) / larger(mean_below - least, f32(1e-4)))
    falling = (most - detail) * (mean_above * (f32(1) / larger(most - mean_above, f32(1e-4))))
    return f32(falling if detail >= f32(1) else rising)


@inlined
def _recompose_row(
    above: np.ndarray,
    here: np.ndarray,
    below: np.ndarray,
    profile: np.ndarray,
    shares: np.ndarray,
    spread: np.ndarray,
    strength: np.float32,
    sums: np.ndarray,
    row: np.ndarray,
) -> None:
    wide_vectors_distinct_arrays()
    width = len(row)
    for x in range(width):
        sums[x + 1] = above[x] + here[x] + below[x]
    sums[0], sums[width + 1] = sums[1], sums[width]
    for x in range(width):
        log_detail = row[x] - profile[x]
        detail = fine_exp2(log_detail)
        gain = clamp(_falling_gain(detail, spread), f32(0), f32(1) + abs(detail - f32(1)))
        gain = f32(1) + shares[x] * (gain - f32(1))
        mean = (sums[x] + sums[x + 1] + sums[x + 2]) * f32(1 / 9)
        # A gain above 1 beside a bright area could otherwise dig a black line.
        enhanced = max(mean + gain * (here[x] - mean), f32(0.5) * min(here[x], mean))
        row[x] = fine_log2(enhanced) + strength * shares[x] * log_detail
