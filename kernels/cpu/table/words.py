"""Rows of 16-bit words: from a source's planes, and into 8-bit 4:2:0 planes. A group of them fills a register."""

from ..vector.lanes import LANES
from ..vector.traced import BYTE, INT, WORD, Rows, Value, traced

GROUP = LANES
# Samples are read as 12 bits. Interpolating chroma in quarters, down and then across, makes that 16.
LUMA_BITS, CHROMA_BITS = 12, 16
# A result counts 128ths of an output code from the middle code. Chroma drops three bits, so that eight can be added.
RESULT_BITS, MIDDLE_CODE, CHROMA_DROP = 7, 128, 3

# Rows of the scratch array: codes at every pixel, chroma on its way there, the results of two picture rows,
# the pixels that are picked out to be mapped exactly, where each pixel lies in its cell, and that cell's mark.
LUMA, CB, CR, BLENDED, STORED, RESULTS, PICKED, STEPS_INTO, CELL_MARKS = 0, 1, 2, 3, 5, 9, 15, 18, 20
WORD_ROWS = CELL_MARKS + 1
MARGIN = GROUP  # Words ahead of a row's first pixel.


def _store_scaled(words: Rows, row: Value, x: Value, codes: Value, bits: Value) -> None:
    most = (bits * 0 + 1 << bits) - 1
    words[row, x + MARGIN].store(codes.at_most(most) << bits * -1 + 16 >> 16 - LUMA_BITS)


@traced
def read_bytes(words: Rows, row: Value, x: Value, address: Value, bits: Value) -> None:
    _store_scaled(words, row, x, (address + x).load(BYTE, GROUP).to(WORD), bits)


@traced
def read_words(words: Rows, row: Value, x: Value, address: Value, bits: Value) -> None:
    _store_scaled(words, row, x, (address + x * 2).load(WORD, GROUP), bits)


@traced
def read_byte_pairs(words: Rows, row: Value, x: Value, address: Value, bits: Value, which: Value) -> None:
    _store_scaled(words, row, x, (address + x * 2).load(WORD, GROUP) >> which * 8 & 255, bits)


@traced
def read_word_pairs(words: Rows, row: Value, x: Value, address: Value, bits: Value, which: Value) -> None:
    _store_scaled(words, row, x, ((address + x * 4).load(INT, GROUP) >> which * 16).to(WORD), bits)


def _group(words: Rows, row: Value | int, x: Value, count: int = GROUP) -> Value:
    return words[row, x + MARGIN].load(WORD, count)


def _quarters_toward(own: Value, other: Value, quarters: Value) -> Value:
    return (own << 2) + (other - own) * quarters


@traced
def blend_rows(words: Rows, row: Value, x: Value, above: Value, below: Value, quarters: Value) -> None:
    blended = _quarters_toward(_group(words, above, x), _group(words, below, x), quarters)
    words[row, x + MARGIN].store(blended)


@traced
def double_chroma(words: Rows, which: Value, x: Value, siting_halves: Value) -> None:
    """A group of samples becomes two of pixels."""
    left, own, right = (_group(words, which + BLENDED, x + step) for step in (-1, 0, 1))
    even, odd = (
        _quarters_toward(own, left, siting_halves),
        _quarters_toward(own, right, siting_halves * -1 + 2),
    )
    in_turn = [lane + side for lane in range(GROUP) for side in (0, GROUP)]
    words[which + CB, x * 2 + MARGIN].store(even.pick(in_turn, odd))


@traced
def keep_chroma(words: Rows, which: Value, x: Value) -> None:
    words[which + CB, x + MARGIN].store(_group(words, which + BLENDED, x) << 2)


def _dithered(results: Value, dither: Rows, y: Value, x: Value) -> Value:
    return (results + dither[y & 7, x & 7].load(WORD, GROUP)).signed_shift(RESULT_BITS) + MIDDLE_CODE


@traced
def write_luma(
    words: Rows, row: Value, x: Value, address: Value, dither: Rows, y: Value, black: Value, white: Value
) -> None:
    (address + x).store(_dithered(_group(words, row, x), dither, y, x).within(black, white).to(BYTE))


@traced
def write_chroma(
    words: Rows, upper: Value, lower: Value, x: Value, address: Value, dither: Rows, y: Value
) -> None:
    """Twice each even pixel and the odd ones on both sides of it, over two rows."""
    parts = [_group(words, row, x * 2 + step, 2 * GROUP) for row in (upper, lower) for step in (-1, 0)]
    pairs = (parts[0] + parts[1] + parts[2] + parts[3]).view(INT)
    total = (pairs + (pairs << 16)).signed_shift(16).to(WORD)
    (address + x).store(_dithered(total, dither, y, x).within(0, 255).to(BYTE))
