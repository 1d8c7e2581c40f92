"""The table and the scratch rows that a thread borrows to map a band of a frame."""

import math
import mmap
from contextlib import suppress
from functools import lru_cache

import numpy as np

from ...mapping import Rendering
from ...planes import Planes
from ...signal import CAMERA_LOG, POWER, SRGB, Decoding, Encoding
from ..frame.decode import Source, scratch_rows
from ..frame.detail import PlaneDetail
from ..frame.encode import Target
from ..frame.tone import Lookup
from ..vector.records import as_record
from .cells import EVERY_LOOK, TABLE_BYTES, grey_mark_at
from .rows import LIST_ROWS, Layout, tabulated_rows
from .words import CHROMA_BITS, GROUP, MAX_WIDTH_PX, RESULT_BITS, ROW_WORDS, WORD_ROWS

MAX_BANDS = 8  # Each has a table of 18 MB to fill, and more would gain little.
_BELOW_ALL_LOG_NITS = -1e6  # Not infinite, since the kernels assume finite numbers.
_LASTING_STEP_STOPS = 0.25  # Lowering that limit empties the table, so it goes down in steps.
_LEAST_WIDTH_PX = 64  # A row of chroma then fills a group on every processor.


def can_tabulate(
    planes: Planes, decoding: Decoding, rendering: Rendering, encoding: Encoding, out: Planes
) -> bool:
    """Y'CbCr to 8-bit 4:2:0 or to a video's 8-bit R'G'B', by a look that depends only on a pixel's detailed codes."""
    mapping, (height, width), is_rgb = rendering.mapping, out[0].shape, _is_rgb(encoding)
    return (
        not (mapping.is_local or mapping.per_channel or mapping.chroma_power != 1)
        and not (is_rgb and rendering.is_still)
        and _suit_a_table(decoding, encoding)
        and planes[1].shape == planes[2].shape
        and all(plane.dtype.kind == "u" for plane in planes)
        and all(plane.dtype == np.uint8 for plane in out)
        and out[1].shape
        == out[2].shape
        == ((height, width) if is_rgb else ((height + 1) // 2, (width + 1) // 2))
        and height > 1
        and _LEAST_WIDTH_PX <= width <= MAX_WIDTH_PX
    )


@lru_cache(maxsize=16)
def _suit_a_table(decoding: Decoding, encoding: Encoding) -> bool:
    return bool(
        decoding.code_bits > 0
        and decoding.to_signal[:, 0].min() > 0
        and all(2 * siting in (0, 1, 2) for siting in decoding.chroma_siting)
        and encoding.max_code == 255
        and encoding.transfer.kind in (POWER, SRGB)
        and (encoding.to_codes[0, :3].min() > 0 or _is_rgb(encoding))
    )


@lru_cache(maxsize=16)
def _is_rgb(encoding: Encoding) -> bool:
    return bool(np.count_nonzero(encoding.to_codes[:, :3]) == 3)


class Band:
    """A cell lasts while its part of the curve stays exactly the same, so no result depends on what came before.

    The dark cells of a curve that only moves its top, as `faithful`'s does in a dim scene, are therefore filled once.
    """

    def __init__(self) -> None:
        self.cells_filled = 0
        self._table, self._floats = _empty_table(), scratch_rows()
        self._words = scratch_rows(WORD_ROWS, ROW_WORDS, np.uint16)
        self._lists = scratch_rows(LIST_ROWS, ROW_WORDS, np.int32)
        self._colours: tuple[Decoding, Encoding] | None = None
        self._light: Lookup | None = None
        self._look, self._has_changed = 0, False
        # From the first change on, no curve has differed below this.
        self._lasting_log_nits = _BELOW_ALL_LOG_NITS

    def map(
        self,
        source: Source,
        decoding: Decoding,
        light: Lookup,
        detail: PlaneDetail,
        target: Target,
        encoding: Encoding,
        top: int,
        bottom: int,
    ) -> None:
        is_comparable = self._colours == (decoding, encoding)
        same_below = _same_below(self._light, light) if is_comparable else _BELOW_ALL_LOG_NITS
        if same_below < math.inf:
            self._next_look(same_below)
            self._colours, self._light = (decoding, encoding), light
            # Camera log's black lies inside a cell, whose formula would lift it.
            if decoding.transfer.kind == CAMERA_LOG:
                self._table[grey_mark_at(_log_black_share(decoding))] = self._look
        layout, dither = _fixed_arguments(decoding, encoding)
        scratch = (self._table, self._words, self._lists, self._floats)
        self.cells_filled += tabulated_rows(
            source,
            target,
            layout,
            self._look,
            self._lasting_log_nits,
            light,
            detail,
            dither,
            *scratch,
            top,
            bottom,
        )

    def _next_look(self, same_below: float) -> None:
        if self._look and not self._has_changed:
            self._has_changed, self._lasting_log_nits = True, same_below
        if same_below < self._lasting_log_nits or self._look + 1 == EVERY_LOOK:
            self._table, self._look = _empty_table(), 0
        self._look, self._lasting_log_nits = self._look + 1, min(self._lasting_log_nits, same_below)


def _empty_table() -> np.ndarray:
    """Few of its pages are ever touched. `np.zeros` would wipe a freed table for reuse, and so take up all of them."""
    memory = mmap.mmap(-1, TABLE_BYTES, access=mmap.ACCESS_COPY)
    with suppress(AttributeError, OSError):  # Only Linux has large pages to give.
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, np.uint8)


def _same_below(old: Lookup | None, new: Lookup) -> float:
    """The log2 nits below which two curves give the same light; infinite if they do everywhere."""
    if old is None or old[1:] != new[1:] or len(old.values) != len(new.values):
        return _BELOW_ALL_LOG_NITS
    differs = old.values != new.values
    first = int(differs.argmax())
    if not differs[first]:
        return math.inf
    # A pixel also reads the point above it, and one more allows for rounding.
    limit = new.first + (first - 2) / new.steps_per_unit
    return limit // _LASTING_STEP_STOPS * _LASTING_STEP_STOPS if first > 2 else _BELOW_ALL_LOG_NITS


def _log_black_share(decoding: Decoding) -> float:
    """Of the luma codes."""
    codes = np.linalg.solve(
        decoding.to_signal[:, :3], decoding.transfer.log_curve.black - decoding.to_signal[:, 3]
    )
    return float(round(codes[0]) / 2**decoding.code_bits)


@lru_cache(maxsize=16)
def _fixed_arguments(decoding: Decoding, encoding: Encoding) -> tuple[Layout, np.ndarray]:
    across, down = (round(2 * siting) for siting in decoding.chroma_siting)
    black, white = round(encoding.to_codes[0, 3]), round(encoding.to_codes[0].sum())
    layout = Layout(
        decoding.code_bits,
        2.0 ** (decoding.code_bits - CHROMA_BITS),
        across,
        down,
        black,
        white,
        _is_rgb(encoding),
    )
    return as_record(layout), np.tile(encoding.dither * 2**RESULT_BITS, 2 * GROUP // 8 + 1).astype(np.uint16)
