"""Rows of 16-bit words: from a source's planes, and into 8-bit 4:2:0 planes. A group of them fills a register."""

from ..vector.lanes import LANES
from ..vector.traced import BYTE, INT, WORD, Rows, Value, traced

GROUP = LANES
# Samples are read as 12 bits. Interpolating chroma in quarters, across and then down, makes that 16.
LUMA_BITS, CHROMA_BITS = 12, 16
# A result counts 128ths of an output code from the middle code. Chroma drops three bits, so that eight can be added.
RESULT_BITS, MIDDLE_CODE, CHROMA_DROP = 7, 128, 3

# Rows of the scratch array: codes at every pixel; a row of chroma as it is read; Cb and Cr of two such rows, at
# the picture's width; the results of two picture rows; the pixels that are picked out to be mapped exactly;
# where each pixel lies in its cell; and that cell's mark.
LUMA, CB, CR, AS_READ, WIDENED, RESULTS, PICKED, STEPS_INTO, CELL_MARKS = 0, 1, 2, 3, 4, 8, 14, 17, 19
WORD_ROWS = CELL_MARKS + 1
MARGIN = GROUP  # Words ahead of a row's first pixel.
# A fixed length lets one register address every row. The odd part spreads the rows over the cache's sets.
MAX_WIDTH_PX = 16_384
ROW_WORDS = MAX_WIDTH_PX + 13 * 32


def word_at(words: Rows, row: Value | int, x: Value) -> Value:
    return words[x + MARGIN + row * ROW_WORDS]


def group_at(words: Rows, row: Value | int, x: Value, count: int = GROUP) -> Value:
    return word_at(words, row, x).load(WORD, count)


def _store_scaled(words: Rows, row: Value, x: Value, codes: Value, bits: Value) -> None:
    most = (bits * 0 + 1 << bits) - 1
    word_at(words, row, x).store(codes.at_most(most) << bits * -1 + 16 >> 16 - LUMA_BITS)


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


def _quarters_toward(own: Value, other: Value, quarters: Value) -> Value:
    return own * (quarters * -1 + 4) + other * quarters


@traced
def double_chroma(words: Rows, row: Value, x: Value, siting_halves: Value) -> None:
    """A group of samples becomes two of pixels."""
    left, own, right = (group_at(words, AS_READ, x + step) for step in (-1, 0, 1))
    even, odd = (
        _quarters_toward(own, left, siting_halves),
        _quarters_toward(own, right, siting_halves * -1 + 2),
    )
    word_at(words, row, x * 2).store(even.in_turn_with(odd))


@traced
def keep_chroma(words: Rows, row: Value, x: Value) -> None:
    word_at(words, row, x).store(group_at(words, AS_READ, x) << 2)


def blended_chroma(words: Rows, which: int, x: Value, quarters_down: Value) -> Value:
    """Cb or Cr at a group of pixels, this far down the plane. The even rows have one place, and the odd another."""
    above = quarters_down >> 2
    upper, lower = (group_at(words, (row & 1) * 2 + WIDENED + which, x) for row in (above, above + 1))
    codes = _quarters_toward(upper, lower, quarters_down & 3)
    word_at(words, CB + which, x).store(codes)
    return codes


def _dithered(results: Value, dither: Rows, y: Value, x: Value, count: int) -> Value:
    """Signed bytes, which count from the middle code."""
    thresholds = dither[y & 7, x & 7].load(WORD, count)
    return (results + thresholds).signed_shift(RESULT_BITS).within(-128, 127).to(BYTE)


@traced
def write_luma(
    words: Rows, row: Value, x: Value, address: Value, dither: Rows, y: Value, black: Value, white: Value
) -> None:
    """Two groups, whose bytes fill a register."""
    codes = _dithered(group_at(words, row, x, 2 * GROUP), dither, y, x, 2 * GROUP)
    (address + x).store(codes.within(black - MIDDLE_CODE, white - MIDDLE_CODE) + MIDDLE_CODE)


@traced
def write_chroma(
    words: Rows, upper: Value, lower: Value, x: Value, address: Value, dither: Rows, y: Value
) -> None:
    """Twice each even pixel and the odd ones on both sides of it, over two rows."""
    parts = [group_at(words, row, x * 2 + step, 2 * GROUP) for row in (upper, lower) for step in (-1, 0)]
    total = (parts[0] + parts[1] + parts[2] + parts[3]).paired_sums(1).to(WORD)
    (address + x).store(_dithered(total, dither, y, x, GROUP) + MIDDLE_CODE)
