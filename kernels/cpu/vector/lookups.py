"""Looking up a table for every lane: from memory, or with AVX-512 from registers. No bounds are checked."""

from .lanes import load
from .processor import LANES
from .traced import Lanes, traced
from .values import FLOAT, INT, LONG, Array, Value, instruction, side_by_side


@traced
def store_indices(indices: Array, i: Value, position: Lanes) -> None:
    """Notes ⌊position⌋ for `neighbours`, which belongs in a loop of its own: in one, its loads would wait for these."""
    indices.at(i).store(position.to(INT))


@traced
def neighbours(table: Array, indices: Array, i: Value) -> tuple[Lanes, Lanes]:
    """The entry at each index, and the one after it. A plain load for each lane is twice as fast as a gather."""
    pairs = [table.at(indices.at(i + lane).load(INT)).load(LONG) for lane in range(LANES)]
    entries = side_by_side(pairs).view(FLOAT)
    return entries.pick(range(0, 2 * LANES, 2)), entries.pick(range(1, 2 * LANES, 2))


def picked(table: Array, x: Lanes, dropped_bits: int) -> Lanes:
    """Only where CAN_PICK: the entry that x's leading bits number, modulo PIECES."""
    low, high = load(table, 0).halves()
    first, second = (
        instruction("x86.avx512.vpermi2var.ps.512", low.ir.type, low, indices, high)
        for indices in (x.view(INT) >> dropped_bits).halves()
    )
    return first.followed_by(second)
