"""Rows of 16-bit words: from a source's planes, and into 8-bit planes. A group of them fills a register."""

from ..frame.planes import INTEGERS
from ..vector.arithmetic import clamp, smaller
from ..vector.processor import LANES
from ..vector.traced import traced
from ..vector.values import BYTE, WORD, Array, Value, as_value

GROUP = LANES
# Samples are read as 12 bits. Interpolating chroma in quarters, across and then down, makes that 16.
LUMA_BITS, CHROMA_BITS = 12, 16
# A result counts 128ths of an output code from the middle code. Chroma drops three bits, so that eight can be added.
# R'G'B' drops none, or greys would be tinted.
RESULT_BITS, MIDDLE_CODE, CHROMA_DROP = 7, 128, 3

# Rows of the scratch array: codes at every pixel; a row of chroma as it is read; Cb and Cr of two such rows, at
# the picture's width; the results of two picture rows; the pixels that are picked out to be mapped exactly;
# where each pixel lies in its cell; that cell's mark; the two terms of detail along two rows of nodes; and what
# each of those rows counts for.
LUMA, CB, CR, AS_READ, WIDENED, RESULTS, PICKED, STEPS_INTO, CELL_MARKS = 0, 1, 2, 3, 4, 8, 14, 17, 19
NODE_TERMS, NODE_WEIGHTS = CELL_MARKS + 1, CELL_MARKS + 5
WORD_ROWS = NODE_WEIGHTS + 1
MARGIN = GROUP  # Words ahead of a row's first pixel.
# A fixed length lets one register address every row. The odd part spreads the rows over the cache's sets.
MAX_WIDTH_PX = 16_384
ROW_WORDS = MAX_WIDTH_PX + 13 * 32


def word_at(words: Array, row: Value | int, x: Value) -> Value:
    return words.at(x + MARGIN + row * ROW_WORDS)


def group_at(words: Array, row: Value | int, x: Value, count: int = GROUP) -> Value:
    return word_at(words, row, x).load(WORD, count)


@traced
def inside(x: Value, width: Value) -> Value:
    """A row's last group overlaps the one before, so that nothing outside the plane is touched."""
    return smaller(x, width - GROUP)


@traced
def repeat_edges(words: Array, row: Value, width: Value) -> None:
    for edge, step in ((as_value(0), -1), (width - 1, 1)):
        word_at(words, row, edge + step).store(word_at(words, row, edge).load(WORD))


@traced
def read_group(
    words: Array,
    row: Value,
    x: Value,
    address: Value,
    bits: Value,
    sample_bytes: int,
    step_bytes: int,
    which: Value,
) -> None:
    """Codes of this many bits. Where two planes are interleaved, `which` is 0 for the first and 1 for the second."""
    codes = (address + x * step_bytes).load(INTEGERS[step_bytes], GROUP)
    if step_bytes != sample_bytes:
        codes = (codes >> (8 * sample_bytes * which)) & (256**sample_bytes - 1)
    codes = codes.to(WORD).unsigned_at_most((1 << bits) - 1)
    word_at(words, row, x).store((codes << (16 - bits)) >> (16 - LUMA_BITS))


def _quarters_toward(own: Value, other: Value, quarters: Value) -> Value:
    return own * (4 - quarters) + other * quarters


@traced
def double_chroma(words: Array, row: Value, x: Value, siting_halves: Value) -> None:
    """A group of samples becomes two of pixels."""
    left, own, right = (group_at(words, AS_READ, x + step) for step in (-1, 0, 1))
    even, odd = _quarters_toward(own, left, siting_halves), _quarters_toward(own, right, 2 - siting_halves)
    word_at(words, row, x * 2).store(even.in_turn_with(odd))


@traced
def keep_chroma(words: Array, row: Value, x: Value) -> None:
    word_at(words, row, x).store(group_at(words, AS_READ, x) << 2)


def blended_chroma(words: Array, which: int, x: Value, quarters_down: Value) -> Value:
    """Cb or Cr at a group of pixels, this far down the plane. Even and odd rows are kept apart."""
    above = quarters_down >> 2
    upper, lower = (group_at(words, (row & 1) * 2 + WIDENED + which, x) for row in (above, above + 1))
    codes = _quarters_toward(upper, lower, quarters_down & 3)
    word_at(words, CB + which, x).store(codes)
    return codes


def _dithered(results: Value, dither: Array, y: Value, x: Value, count: int) -> Value:
    """Signed bytes, which count from the middle code."""
    thresholds = dither.at(y & 7, x & 7).load(WORD, count)
    return clamp((results + thresholds).signed_shift(RESULT_BITS), -128, 127).to(BYTE)


@traced
def write_every_pixel(
    words: Array, row: Value, x: Value, address: Value, dither: Array, y: Value, black: Value, white: Value
) -> None:
    """Two groups, whose bytes fill a register."""
    codes = _dithered(group_at(words, row, x, 2 * GROUP), dither, y, x, 2 * GROUP)
    (address + x).store(clamp(codes, black - MIDDLE_CODE, white - MIDDLE_CODE) + MIDDLE_CODE)


@traced
def write_chroma(
    words: Array, upper: Value, lower: Value, x: Value, address: Value, dither: Array, y: Value
) -> None:
    """Twice each even pixel and the odd ones on both sides of it, over two rows."""
    parts = [group_at(words, row, x * 2 + step, 2 * GROUP) for row in (upper, lower) for step in (-1, 0)]
    total = (parts[0] + parts[1] + parts[2] + parts[3]).paired_sums(1).to(WORD)
    (address + x).store(_dithered(total, dither, y, x, GROUP) + MIDDLE_CODE)
