"""The table's cells. Each spans 16 × 8 × 8 ten-bit codes of Y'CbCr, and holds a linear formula for each output.

A pixel therefore costs one load, where interpolating between nodes would cost four. A cell is eight words:

    Y'₀   Cb₀   Cr₀   Y' by y, cb   Cb by y, cb   Cr by y, cb   Cb, Cr by cr   Y' by cr, mark

The first three are the results at the cell's lowest corner, and the bytes are their rises over one of its 32 steps.
Chroma cells are centred on grey and luma cells start at black, so that both come out exact.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from ..frame.decode import LOG_LUMINANCE
from ..vector.arithmetic import clamp, larger, smaller
from ..vector.traced import traced
from ..vector.values import BYTE, FLOAT, INT, WORD, Array, Value, where
from .words import (
    CELL_MARKS,
    GROUP,
    LUMA,
    MIDDLE_CODE,
    RESULT_BITS,
    STEPS_INTO,
    blended_chroma,
    group_at,
    word_at,
)

_STEPS = 32
_LUMA_CELLS, _CHROMA_CELLS = 68, 129  # 64 are used; a power of two would crowd a few sets of the cache.
CELL_BYTES = 16
TABLE_BYTES = _CHROMA_CELLS**2 * _LUMA_CELLS * CELL_BYTES
# A key is a cell's offset in units of 8 bytes, the largest that an x86 address can scale by.
KEY_BYTES, MARK_BYTE = 8, 15
_LUMA_KEYS = CELL_BYTES // KEY_BYTES
_CB_KEYS, _CR_KEYS = _LUMA_KEYS * _LUMA_CELLS, _LUMA_KEYS * _LUMA_CELLS * _CHROMA_CELLS
# Looks are numbered from 1. A mark holds the last that its cell is good for, so an older cell counts as empty.
EVERY_LOOK = 127
FITS = 128  # The rest of the mark. A cell without it is rough: no formula fits there.

# How far a formula may be from the exact result at any probe, in output codes of luma and chroma.
_TOLERANCES = (0.9, 1.3, 1.3)
# R'G'B' results take the places of Y'CbCr, and have no subsampling to even out their errors.
_RGB_TOLERANCE = 0.8
# Where a cell is probed, as shares of its sides: the ends of its three axes, twice more along luma, and the eight
# outermost ten-bit colours that it holds.
_PROBES = [
    *((0, 0.5, 0.5), (1, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 1, 0.5), (0.5, 0.5, 0), (0.5, 0.5, 1)),
    *((0.75, 0.5, 0.5), (0.25, 0.5, 0.5), *product((0, 15 / 16), (0, 7 / 8), (0, 7 / 8))),
]
PROBE_COUNT = len(_PROBES)
_ALONG = [[float(probe[axis]) for probe in _PROBES] for axis in range(3)]
# What each probe counts for in the rises along Cb and Cr, by least squares.
_CHROMA_WEIGHTS = np.linalg.pinv([[*probe, 1] for probe in _PROBES])[1:3].tolist()
_CELL_SIDES = (1024.0, 512.0, 512.0)  # In steps of 16 bits.
_GREY_KEY = _CHROMA_CELLS // 2 * (_CB_KEYS + _CR_KEYS)
_LAST_GREY_KEY = _GREY_KEY + _CB_KEYS - 1


def grey_mark_at(luma_share: float) -> int:
    """The offset of the mark of the grey cell that holds this share of the luma codes."""
    return (_GREY_KEY + int(luma_share * 2**16 / _CELL_SIDES[0]) * _LUMA_KEYS) * KEY_BYTES + MARK_BYTE


@traced
def find_keys(words: Array, x: Value, quarters_down: Value, keys: Array) -> None:
    luma = group_at(words, LUMA, x)
    blue, red = (blended_chroma(words, which, x, quarters_down) for which in range(2))
    steps = [luma >> 1, *(((chroma >> 3) + (_STEPS + 1)) >> 1 for chroma in (blue, red))]
    luma, blue, red = (step >> 5 for step in steps)
    keys.at(x).store((luma * _LUMA_KEYS + blue * _CB_KEYS).in_turn_with(red).paired_sums(_CR_KEYS))
    y, cb, cr = (step & (_STEPS - 1) for step in steps)
    word_at(words, STEPS_INTO, x).store(y | (cb << 8))
    word_at(words, STEPS_INTO + 1, x).store(cr)


def _transposed(cells: list[Value]) -> list[Value]:
    """A group's cells become a vector for each of their words. No shuffle leaves its 128 bits of a register."""
    rows = cells
    while len(rows) > 8:
        rows = [row.followed_by(rows[index + 8]) for index, row in enumerate(rows) if not index & 8]
    low = [part + lane + side for part in range(0, GROUP, 8) for lane in range(4) for side in (0, GROUP)]
    high = [lane + 4 for lane in low]
    for _ in range(3):
        rows = [rows[index].pick(order, rows[index + 4]) for index in range(4) for order in (low, high)]
    return rows


@traced
def look_up(words: Array, row: Value, x: Value, keys: Array, table: Array, look: Value, drop: Value) -> Value:
    """Fills three rows of results. An empty or rough cell voids a pixel's, and then this returns 1."""
    cells = [table.at(keys[x + lane] * KEY_BYTES).load(WORD, 8) for lane in range(GROUP)]
    luma, blue, red, luma_rises, blue_rises, red_rises, chroma_by_cr, last = _transposed(cells)
    y_and_cb, cr = (group_at(words, STEPS_INTO + index, x) for index in range(2))
    luma += y_and_cb.paired_products(luma_rises) + cr.paired_products(last)
    blue += y_and_cb.paired_products(blue_rises) + cr.paired_products(chroma_by_cr)
    red += y_and_cb.paired_products(red_rises) + (cr << 8).paired_products(chroma_by_cr)
    store_results(words, row, x, [luma, blue, red], drop)
    word_at(words, CELL_MARKS, x).store(last >> 8)
    return ((last >> 8) < look + FITS).bits() > 0


@traced
def lanes_without(words: Array, x: Value, look: Value, needed: Value) -> Value:
    """A bit for each pixel of the group whose cell was empty, or lacked what is `needed`: FITS, or 0."""
    return ((group_at(words, CELL_MARKS, x) & (needed + EVERY_LOOK)) < look + needed).bits()


def store_results(words: Array, row: Value | int, x: Value, results: list[Value], drop: Value) -> None:
    """The second and third lose this many bits."""
    for index, result in enumerate(results):
        word_at(words, row + index, x).store(result.signed_shift(drop) if index else result)


@traced
def place_probes(floats: Array, at: Value, key: Value, code_unit: Value) -> None:
    """The source's codes at the probes of a cell. `code_unit` is a 16-bit step in those."""
    for axis, cell in enumerate((key % _CB_KEYS // _LUMA_KEYS, key % _CR_KEYS // _CB_KEYS, key // _CR_KEYS)):
        sides = cell.to(FLOAT).spread(PROBE_COUNT) + [share - (0.5 if axis else 0) for share in _ALONG[axis]]
        floats.at(axis, at).store(sides * _CELL_SIDES[axis] * code_unit)


def rounded_int(value: Value) -> Value:
    return (value + 32768.5).to(INT) - 32768


def exact_results(floats: Array, at: Value, count: int, drop: Value) -> list[Value]:
    """Chroma has half of what it will drop added, so that it is rounded."""
    half_step = ((1 << drop) >> 1).to(FLOAT)
    return [
        floats.at(index, at).load(FLOAT, count) * 2.0**RESULT_BITS + (half - MIDDLE_CODE * 2.0**RESULT_BITS)
        for index, half in enumerate((half_step * 0, half_step, half_step))
    ]


def _by_output(combine: Callable[[Value, Value], Value], outputs: list[Value]) -> Value:
    """The probes of Y', Cb and Cr, each combined into one of four lanes. All together take far fewer steps."""
    luma, blue, red = outputs
    lanes, half = luma.followed_by(blue).followed_by(red.followed_by(red)), PROBE_COUNT
    while half := half // 2:
        firsts = [start + lane for start in range(0, 8 * half, 2 * half) for lane in range(half)]
        lanes = combine(lanes.pick(firsts), lanes.pick([lane + half for lane in firsts]))
    return lanes


def _at_probe(probe: int, outputs: list[Value]) -> Value:
    luma, blue, red = outputs
    return luma.pick([probe, PROBE_COUNT + probe], blue).followed_by(red.pick([probe, probe]))


@traced
def fit_cell(
    floats: Array, at: Value, table: Array, key: Value, look: Value, lasting_log_nits: Value, drop: Value
) -> None:
    """From the output codes at its probes. Grey cells start exactly, and others share out their error.

    It is good for every look if all of its probes are darker than `lasting_log_nits`.
    """
    exact, has_colour = (
        exact_results(floats, at, PROBE_COUNT, drop),
        (key < _GREY_KEY) | (key > _LAST_GREY_KEY),
    )
    # Along luma it runs from end to end, so that a formula meets the next.
    over_cell = [_at_probe(1, exact) - _at_probe(0, exact)]
    over_cell += [
        _by_output(Value.__add__, [each * weights for each in exact]) for weights in _CHROMA_WEIGHTS
    ]
    rises = [rounded_int(clamp(rise * (1 / _STEPS), -127.0, 127.0)) for rise in over_cell]

    corners = exact  # What each probe asks the lowest corner to be.
    for rise, shares in zip(rises, _ALONG, strict=True):
        steps, slopes = [share * _STEPS for share in shares], rise.to(FLOAT)
        corners = [each - slopes.pick([index] * PROBE_COUNT) * steps for index, each in enumerate(corners)]
    low, high = _by_output(smaller, corners), _by_output(larger, corners)
    corner = where(has_colour, (low + high) * 0.5, _at_probe(0, corners))
    limits = [codes * 2**RESULT_BITS for codes in (*_TOLERANCES, _TOLERANCES[-1])]
    error = larger(high - corner, corner - low)
    is_rough = where(drop > 0, (error > limits).bits(), (error > _RGB_TOLERANCE * 2**RESULT_BITS).bits()) > 0
    is_bright = (floats.at(LOG_LUMINANCE, at).load(FLOAT, PROBE_COUNT) > lasting_log_nits).bits() > 0
    last_look = where(is_bright, look, EVERY_LOOK)

    cell, (by_y, by_cb, by_cr) = key * KEY_BYTES, (rise.to(BYTE) for rise in rises)
    table.at(cell).store(rounded_int(corner).to(WORD))
    table.at(cell + 6).store(by_y.in_turn_with(by_cb))
    table.at(cell + 12).store(by_cr.pick([1, 2, 0, 0]))  # Each store covers what the last one had to spare.
    table.at(cell + MARK_BYTE).store(where(is_rough, last_look, last_look + FITS).to(BYTE))


@traced
def lowest_bit(bits: Value) -> Value:
    return bits.lowest_bit()
