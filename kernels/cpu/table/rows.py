"""The kernel that maps a band of rows through the table, filling cells as pixels first need them."""

from typing import NamedTuple

import numpy as np

from ..frame.decode import Source, linearise_span, log_span, runs_ahead
from ..frame.detail import PlaneDetail
from ..frame.encode import Target, codes_span
from ..frame.gamut import display_span
from ..frame.planes import SPAN_PX, prefetch, run_ahead
from ..frame.tone import Lookup, curve_span
from ..vector.arithmetic import larger, smaller
from ..vector.hints import intp, wide_vectors
from ..vector.jit import bare_kernel, inlined, pasted, stage
from . import cells, picking, words
from .cells import FITS, KEY_BYTES, MARK_BYTE, PROBE_COUNT
from .detail import enlarge_row, spread_nodes
from .picking import ORDERS
from .words import AS_READ, CHROMA_DROP, GROUP, LUMA, RESULTS, WIDENED

# Rows of `lists`: each pixel's key; the groups that have voided pixels, and which those are; the keys of empty
# cells; and two for `display_span`.
_KEYS, _GROUPS, _LANES, _WANTED, _MARKS = range(5)
LIST_ROWS = _MARKS + 2


class Layout(NamedTuple):
    code_bits: int
    code_unit: float  # One step of 16 bits, in the source's codes.
    siting_halves_x: int
    siting_halves_y: int
    black_code: int
    white_code: int
    is_rgb: bool  # Of the output, which is otherwise 4:2:0.


@bare_kernel
def tabulated_rows(
    source: Source,
    target: Target,
    layout: Layout,
    look: int,
    lasting_log_nits: float,
    light: Lookup,
    detail: PlaneDetail,
    dither: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    lists: np.ndarray,
    floats: np.ndarray,
    top: int,
    bottom: int,
) -> int:
    """Returns how many cells it filled. `top` is even. `rows` and `lists` have rows of ROW_WORDS words and int32."""
    wide_vectors()
    # Fields are read ahead of the loops, or each store would make LLVM read them again.
    out, keys, black, white = target.planes[0], lists[_KEYS], layout.black_code, layout.white_code
    width, drop = out.width, 0 if layout.is_rgb else CHROMA_DROP
    read_until, filled = intp(-1), intp(0)
    detail_first = detail_stop = intp(0)
    for y in range(top, bottom):
        _read_row(source, intp(0), y, layout.code_bits, rows, intp(LUMA))
        if len(detail.nodes):
            if y == top or y % detail.side_px == 0:
                detail_first, detail_stop = spread_nodes(detail, layout.code_bits, y, rows)
            enlarge_row(detail, layout.code_bits, y, detail_first, smaller(detail_stop, width), rows)
        quarters_down = _chroma_quarters_down(source, layout, y)
        # Each row of chroma is read once.
        for row in range(larger(quarters_down >> 2, read_until + 1), (quarters_down + 7) >> 2):
            _read_chroma(source, layout, row, rows)
            read_until = row
        for x in range(0, width, GROUP):
            cells.find_keys(rows, x, quarters_down, keys)
        results, groups = RESULTS + 3 * (y & 1), intp(0)
        luma_ahead, chroma_ahead = runs_ahead(source, y + 2, intp(0))
        luma_out, chroma_out = run_ahead(out, y, 0), run_ahead(target.planes[1 + (y & 1)], y >> 1, 0)
        for x in range(0, width, GROUP):
            prefetch(luma_ahead, x)  # This loop is long enough to hide the wait for memory.
            prefetch(chroma_ahead, x)
            prefetch(luma_out, x)
            prefetch(chroma_out, x >> 1)
            lists[_GROUPS, groups] = x
            groups += cells.look_up(rows, results, x, keys, table, look, drop)

        empty_cells = _list_empty_cells(rows, lists, groups, table, look)
        filled += empty_cells
        for first in range(0, empty_cells, SPAN_PX // PROBE_COUNT):
            wanted = lists[_WANTED, first : smaller(first + SPAN_PX // PROBE_COUNT, empty_cells)]
            for i in range(len(wanted)):
                cells.place_probes(floats, i * PROBE_COUNT, wanted[i], layout.code_unit)
            _map_exactly(source, light, target, len(wanted) * PROBE_COUNT, floats, lists[_MARKS:])
            for i in range(len(wanted)):
                cells.fit_cell(floats, i * PROBE_COUNT, table, wanted[i], look, lasting_log_nits, drop)

        picked = _pick_rough_pixels(rows, results, lists, groups, table, look, drop)
        for first in range(0, picked, SPAN_PX):
            count = smaller(picked - first, SPAN_PX)
            for i in range(0, count, GROUP):
                picking.to_floats(floats, i, rows, first + i, layout.code_unit)
            _map_exactly(source, light, target, count, floats, lists[_MARKS:])
            for i in range(0, count, GROUP):
                picking.to_results(floats, i, rows, first + i, drop)
        picked = intp(0)
        for i in range(groups):
            picked = picking.put_back(rows, results, lists[_GROUPS, i], lists[_LANES, i], ORDERS, picked)

        for index in range(3 if layout.is_rgb else 1):
            address = target.planes[index].address + y * target.planes[index].row_bytes
            for x in range(0, width, 2 * GROUP):
                at = words.inside(x, width - GROUP)
                words.write_every_pixel(rows, results + index, at, address, dither, y, black, white)
        if not layout.is_rgb and (y & 1 or y + 1 == out.height):
            _write_chroma(target, y >> 1, results, dither, rows)
    return filled


@inlined
def _chroma_quarters_down(source: Source, layout: Layout, y: int) -> int:
    """Where a row of pixels lies among the rows of chroma, in quarters of those."""
    luma, chroma = source.planes[0], source.planes[1]
    quarters = 4 * y if chroma.height == luma.height else 2 * y - layout.siting_halves_y if y else 0
    return smaller(quarters, 4 * (chroma.height - 1))


@stage
def _read_chroma(source: Source, layout: Layout, y: int, rows: np.ndarray) -> None:
    """A row of Cb and one of Cr, each brought to the picture's width."""
    width, siting_halves = source.planes[1].width, layout.siting_halves_x
    is_subsampled = width != source.planes[0].width
    for which in range(2):
        _read_row(source, 1 + which, y, layout.code_bits, rows, intp(AS_READ))
        words.repeat_edges(rows, intp(AS_READ), width)
        widened = WIDENED + 2 * (y & 1) + which
        for x in range(0, width, GROUP):
            if is_subsampled:
                words.double_chroma(rows, widened, x, siting_halves)
            else:
                words.keep_chroma(rows, widened, x)


@stage
def _read_row(source: Source, index: int, y: int, bits: int, rows: np.ndarray, row: int) -> None:
    plane, which = source.planes[index], index - 1
    address, width, sample_bytes = plane.address + y * plane.row_bytes, plane.width, plane.sample_bytes
    is_interleaved = plane.step_bytes != sample_bytes
    for x in range(0, width, GROUP):
        at = words.inside(x, width)
        if is_interleaved and sample_bytes == 2:
            words.read_group(rows, row, at, address - 2 * which, bits, 2, 4, which)
        elif is_interleaved:
            words.read_group(rows, row, at, address - which, bits, 1, 2, which)
        elif sample_bytes == 2:
            words.read_group(rows, row, at, address, bits, 2, 2, 0)
        else:
            words.read_group(rows, row, at, address, bits, 1, 1, 0)


@stage
def _list_empty_cells(rows: np.ndarray, lists: np.ndarray, groups: int, table: np.ndarray, look: int) -> int:
    """Each is listed once, since it counts as rough until it is filled."""
    count = 0
    for index in range(groups):
        lanes = cells.lanes_without(rows, lists[_GROUPS, index], look, 0)
        while lanes:
            key = lists[_KEYS, lists[_GROUPS, index] + cells.lowest_bit(lanes)]
            if table[key * KEY_BYTES + MARK_BYTE] != look:
                table[key * KEY_BYTES + MARK_BYTE], lists[_WANTED, count] = look, key
                count += 1
            lanes &= lanes - 1
    return count


@stage
def _pick_rough_pixels(
    rows: np.ndarray, results: int, lists: np.ndarray, groups: int, table: np.ndarray, look: int, drop: int
) -> int:
    """Groups that met an empty cell are first looked up again."""
    count = intp(0)
    for index in range(groups):
        first = lists[_GROUPS, index]
        if cells.lanes_without(rows, first, look, 0):
            cells.look_up(rows, results, first, lists[_KEYS], table, look, drop)
        lanes = lists[_LANES, index] = cells.lanes_without(rows, first, look, FITS)
        count = picking.pick_out(rows, first, lanes, ORDERS, count)
    return count


@pasted
def _map_exactly(
    source: Source, light: Lookup, target: Target, count: int, floats: np.ndarray, marks: np.ndarray
) -> None:
    """The source's codes in the first three rows become the output's."""
    linearise_span(source, count, floats)
    log_span(source, count, floats)
    curve_span(light, count, floats)
    display_span(target, count, floats, marks)
    codes_span(target, count, floats)


@stage
def _write_chroma(target: Target, y: int, lower: int, dither: np.ndarray, rows: np.ndarray) -> None:
    for index in range(1, 3):
        plane = target.planes[index]
        address, width = plane.address + y * plane.row_bytes, plane.width
        for row in (RESULTS + index, lower + index):
            words.repeat_edges(rows, row, target.planes[0].width)
        for x in range(0, width, GROUP):
            words.write_chroma(
                rows, RESULTS + index, lower + index, words.inside(x, width), address, dither, y
            )
