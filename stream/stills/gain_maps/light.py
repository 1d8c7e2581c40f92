"""Linear light with SDR white at 1: a frame's own, and that which a gain map makes of its base."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...colour.description import BT709, REFERENCE_WHITE_NITS, Colour, Primaries
from ...frame import Frame
from ...mapper import linear_light
from ..planes import resize_plane
from .gains import GainMap

_BAND_PIXELS = 1 << 18
_MAX_NITS = 1e30  # Sums of it stay finite.


def row_bands(height: int, width: int) -> Iterator[slice]:
    step = max(_BAND_PIXELS // width, 1)
    return (slice(top, top + step) for top in range(0, height, step))


def light_bands(frame: Frame, primaries: Primaries = BT709) -> Iterator[tuple[slice, np.ndarray]]:
    """Some rows at a time, to bound memory, each lot as (channel, row, column)."""
    matrix = (BT709.to(primaries) / REFERENCE_WHITE_NITS).astype(np.float32)
    # Chroma that is subsampled down the picture is interpolated across the bands' edges.
    whole = linear_light(frame) if len(frame.planes[1]) < frame.height else None
    for rows in row_bands(frame.height, frame.width):
        first, second, third = (plane[rows] for plane in frame.planes)
        nits = linear_light(replace(frame, storage=(first, second, third))) if whole is None else whole[rows]
        nits = np.clip(np.nan_to_num(nits, copy=False), -_MAX_NITS, _MAX_NITS, out=nits)
        yield rows, (matrix @ nits.reshape(-1, 3).T).reshape(3, -1, frame.width)


def hdr_rendition(base: Frame, gain_map: GainMap, part: tuple[float, ...]) -> Frame:
    """With the whole gain. `part` is what `base` shows of the photo: left, top, right and bottom, as shares."""
    gains, (height, width) = gain_map.gains, gain_map.planes[0].shape
    box = (part[0] * width, part[1] * height, part[2] * width, part[3] * height)
    signal = np.linspace(0, 1, np.iinfo(gain_map.planes[0].dtype).max + 1)
    hdr = np.empty((3, base.height, base.width), np.float32)
    for channel, codes in enumerate(gain_map.planes * (3 // len(gain_map.planes))):
        stops = gains.stops(signal, channel).astype(np.float32)[codes]
        np.exp2(resize_plane(stops, base.width, base.height, box), out=hdr[channel])
    primaries = (None if gains.in_base_primaries else gain_map.hdr_primaries) or base.colour.primaries
    before, after = np.array([gains.base_offset, gains.hdr_offset], np.float32)[..., None, None]
    for rows, light in light_bands(base, primaries):
        hdr[:, rows] = np.maximum((light + before) * hdr[:, rows] - after, 0)
    return Frame((hdr[0], hdr[1], hdr[2]), Colour("linear", primaries, nits_per_unit=REFERENCE_WHITE_NITS))
