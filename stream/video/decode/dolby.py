"""Dolby Vision's per-frame metadata, from the AVDOVIMetadata structure that FFmpeg's decoders attach."""

import struct
from contextlib import suppress

import numpy as np

from ....kernels.signal import PIECE_COEFFICIENTS, PIECE_COLUMNS
from ...colour.description import ICTCP_RGB_TO_LMS, DolbyReshaping

_OFFSETS = struct.Struct("3N")  # Of the header, the mapping and the colour matrices.
_HEADER = struct.Struct("4x B 3x B 2x B")  # RPU profile, log2 of the coefficients' denominator, bit depth.
_CURVE = np.dtype(
    [
        ("pivot_count", "u1"),
        ("pivots", "u2", 9),
        ("is_mmr", "i4", 8),
        ("polynomial_order", "u1", 8),
        ("polynomial", "i8", (8, 3)),
        ("mmr_order", "u1", 8),
        ("mmr_constant", "i8", 8),
        ("mmr", "i8", (8, 3, 7)),
    ],
    align=True,
)
_CURVES_OFFSET = 8
# The metadata's LMS is ICtCp's before its 4% crosstalk.
_LMS_TO_BT2020 = np.linalg.solve(ICTCP_RGB_TO_LMS, 0.88 * np.eye(3) + 0.04)
_MAX_COEFFICIENT = 1e4
_EXTENSIONS = struct.Struct("5Ni")  # It ends with the extension blocks' offset, size and count.
_BLOCK, _BARS_LEVEL, _MAX_BLOCKS = struct.Struct("B3x4H"), 5, 32


def parse_reshaping(data: bytes) -> DolbyReshaping | None:
    """None where the base layer stands on its own, or the metadata makes no sense."""
    try:
        header_at, mapping_at, colour_at = _OFFSETS.unpack_from(data)
        rpu_profile, log2_denominator, bit_depth = _HEADER.unpack_from(data, header_at)
        curves = np.frombuffer(data, _CURVE, 3, mapping_at + _CURVES_OFFSET)
        numerators, denominators = np.frombuffer(data, "i4", 42, colour_at + 4).reshape(21, 2).T
    except (struct.error, ValueError, OverflowError):
        return None
    has_pivots = all(2 <= count <= 9 for count in curves["pivot_count"])
    if rpu_profile != 0 or not 8 <= bit_depth <= 16 or not has_pivots or not denominators.all():
        return None
    pieces = np.array(
        [
            _piece(component, curve, index, 2.0**bit_depth - 1, 2.0**-log2_denominator)
            for component, curve in enumerate(curves)
            for index in range(curve["pivot_count"] - 1)
        ]
    )
    numbers = numerators / denominators
    if max(np.abs(pieces).max(), np.abs(numbers).max()) > _MAX_COEFFICIENT:
        return None
    to_signal, neutral, to_lms = numbers[:9].reshape(3, 3), numbers[9:12], numbers[12:].reshape(3, 3)
    # The neutral point is given in 2^depth-ths, and the reshaped signal runs to 2^depth - 1.
    offset = -to_signal @ neutral * 2**bit_depth / (2**bit_depth - 1)
    return DolbyReshaping(pieces, np.c_[to_signal, offset], _LMS_TO_BT2020 @ to_lms)


def parse_bars(data: bytes) -> tuple[int, ...]:
    """The widths in pixels of the bars left, right, above and below the picture. Empty if they are not stated."""
    with suppress(struct.error, OverflowError):
        *_, first_at, size, count = _EXTENSIONS.unpack_from(data)
        for index in range(min(count, _MAX_BLOCKS)):
            level, *bars_px = _BLOCK.unpack_from(data, first_at + index * size)
            if level == _BARS_LEVEL:
                return tuple(bars_px)
    return ()


def _piece(component: int, curve: np.void, index: int, max_code: float, unit: float) -> np.ndarray:
    is_mmr = bool(curve["is_mmr"][index])
    if is_mmr:
        weights = np.append(curve["mmr_constant"][index], curve["mmr"][index, : curve["mmr_order"][index]])
    else:
        weights = curve["polynomial"][index, : int(curve["polynomial_order"][index]) + 1]
    piece = np.zeros(PIECE_COLUMNS)
    # Half a code early, since the kernel takes the values above a piece's start.
    piece[:PIECE_COEFFICIENTS] = component, (curve["pivots"][index] - 0.5) / max_code if index else -1, is_mmr
    piece[PIECE_COEFFICIENTS : PIECE_COEFFICIENTS + len(weights)] = weights * unit
    return piece
