"""The table and the scratch rows that one thread maps its band of a frame with."""

from functools import lru_cache

import numpy as np

from ...mapping import Rendering
from ...signal import CAMERA_LOG, POWER, SRGB, Decoding, Encoding, Planes
from ..frame.decode import Source, scratch_rows
from ..frame.encode import Target
from ..frame.tone import Lookup
from ..vector.records import as_record
from .cells import ROUGH, TABLE_BYTES, grey_mark_at
from .rows import LIST_ROWS, Layout, tabulated_rows
from .words import CHROMA_BITS, GROUP, MAX_WIDTH_PX, RESULT_BITS, ROW_WORDS, WORD_ROWS

MAX_BANDS = 8  # Each has a table of 18 MB to fill, and more would gain little.
_LAST_MARK = 254
_LEAST_WIDTH_PX = 64  # A row of chroma then fills a group on every processor.


def can_tabulate(
    planes: Planes, decoding: Decoding, rendering: Rendering, encoding: Encoding, out: Planes
) -> bool:
    """Y'CbCr codes to 8-bit 4:2:0, by a look that depends on nothing but a pixel's colour."""
    mapping, (height, width) = rendering.mapping, out[0].shape
    return (
        not (mapping.is_local or mapping.per_channel or mapping.chroma_power != 1)
        and _suit_a_table(decoding, encoding)
        and planes[1].shape == planes[2].shape
        and all(plane.dtype.kind == "u" for plane in planes)
        and all(plane.dtype == np.uint8 for plane in out)
        and out[1].shape == out[2].shape == ((height + 1) // 2, (width + 1) // 2)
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
        and encoding.to_codes[0, :3].min() > 0
    )


class Band:
    """Cells last for as long as the look stays exactly the same, so no result depends on what came before."""

    def __init__(self) -> None:
        self._table, self._floats = np.zeros(TABLE_BYTES, np.uint8), scratch_rows()
        self._words = scratch_rows(WORD_ROWS, ROW_WORDS, np.uint16)
        self._lists = scratch_rows(LIST_ROWS, ROW_WORDS, np.int32)
        self._look: object = None
        self._mark = 0

    def map(
        self,
        source: Source,
        decoding: Decoding,
        light: Lookup,
        target: Target,
        encoding: Encoding,
        top: int,
        bottom: int,
    ) -> None:
        if (look := (decoding, encoding, light.values.tobytes(), *light[1:])) != self._look:
            if self._mark == _LAST_MARK:
                self._table[:] = self._mark = 0
            self._look, self._mark = look, self._mark + 2 * ROUGH
            # Camera log's black lies inside a cell, whose formula would lift it.
            if decoding.transfer.kind == CAMERA_LOG:
                self._table[grey_mark_at(_log_black_share(decoding))] = self._mark + ROUGH
        layout, dither = _fixed_arguments(decoding, encoding)
        scratch = (self._table, self._words, self._lists, self._floats)
        tabulated_rows(source, target, layout, self._mark, light, dither, *scratch, top, bottom)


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
    layout = Layout(decoding.code_bits, 2.0 ** (decoding.code_bits - CHROMA_BITS), across, down, black, white)
    return as_record(layout), np.tile(encoding.dither * 2**RESULT_BITS, 2 * GROUP // 8 + 1).astype(np.uint16)
