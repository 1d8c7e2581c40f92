"""Finds what a source's levels mean for kernels/detail.py, by decoding a ramp of greys. Both back ends use it."""

import math
from functools import lru_cache

import numpy as np

from ...detail import Levels
from ...mapping import LOG_MAX, LOG_MIN, Table
from ...signal import LINEAR, REFERENCE_WHITE_NITS, Decoding
from .decode import scratch_rows
from .packing import pack_sources
from .samples import lattice_taps, sample_rows

_RAMP_POINTS = 257
_LEAST_BITS = 9
_MAX_FLOAT_SIGNAL = 2.0


@lru_cache(maxsize=16)
def detail_levels(decoding: Decoding, is_subsampled: bool) -> Levels | None:
    """None for eight bits, whose finest detail is their own steps, and for kinds of planes that no picture has."""
    bits, is_linear = decoding.code_bits, decoding.transfer.kind == LINEAR
    has_luma = decoding.to_signal[:, 0].min() > 0
    if 0 < bits < _LEAST_BITS or (is_linear and (bits or has_luma)) or (is_subsampled and not has_luma):
        return None
    first, last = (LOG_MIN, LOG_MAX) if is_linear else (0.0, 2.0**bits)
    levels = np.linspace(first, last, _RAMP_POINTS)
    log_nits = _log_nits_of_greys(np.exp2(levels) if is_linear else levels, has_luma, decoding)
    white = math.log2(REFERENCE_WHITE_NITS)
    below, above = np.interp((white - 0.5, white + 0.5), np.maximum.accumulate(log_nits), levels)
    if above <= below:
        return None
    highest = last if bits or is_linear else _MAX_FLOAT_SIGNAL
    return Levels(
        1 if has_luma else 3, is_linear, Table(log_nits, first, last), float(above - below), highest
    )


def _log_nits_of_greys(codes: np.ndarray, has_luma: bool, decoding: Decoding) -> np.ndarray:
    ramp = np.tile(codes.astype(np.float32), (3, 1, 1))
    if has_luma:
        grey = np.linalg.lstsq(decoding.to_signal[:, :3], 0.5 - decoding.to_signal[:, 3])[0]
        is_reshaped = decoding.reshaping is not None and len(decoding.reshaping)
        ramp[1:] = grey[1:, None, None] / (decoding.reshaping_scale if is_reshaped else 1)
    out = np.empty_like(ramp[0])
    taps = lattice_taps((out.shape,) * 3, (0.0, 0.0), out.shape, 1, (0, 0))
    source = pack_sources((ramp[0], ramp[1], ramp[2]), decoding)[0]
    sample_rows(source, *taps, LOG_MIN, out, scratch_rows(), 0, 1)
    return out[0].astype(float)
