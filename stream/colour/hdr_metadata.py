"""What HDR states beside its colour tags: the mastering display, the light levels, and dynamic metadata."""

from __future__ import annotations

import struct
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...kernels.notices import Kind, Warn
from ...kernels.signal import pq_to_nits
from .description import SDR_VIDEO, Colour, Primaries

if TYPE_CHECKING:
    from ..frame import Frame

DOLBY_VISION = "Dolby Vision"
_SIGNAL_STEPS = 4 * 876  # Limited-range greys fall on steps.


class Mastering(NamedTuple):
    """The display that the picture was made for (SMPTE ST 2086)."""

    primaries: Primaries
    peak_nits: float
    black_nits: float

    def packed(self) -> bytes:
        """As HEVC, H.264 and MP4 hold it."""
        green, blue, red = self.primaries.green, self.primaries.blue, self.primaries.red
        coordinates = (round(value * 50_000) for value in (*green, *blue, *red, *self.primaries.white))
        return struct.pack(">8H2I", *coordinates, round(self.peak_nits * 1e4), round(self.black_nits * 1e4))


class LightLevels(NamedTuple):
    """In nits, of the brightest pixel and the brightest frame's average (CTA-861.3). 0 is unknown."""

    max_cll: int = 0
    max_fall: int = 0

    @classmethod
    def of(cls, frame: Frame, peak_nits: float) -> LightLevels:
        """Of PQ codes. Subsampled chroma overshoots at edges, where a display of this peak shows no more."""
        from ...kernels.cpu.light_levels import brightest_channels

        first, second, third = map(np.ascontiguousarray, frame.planes)
        highest, mean_nits = brightest_channels(
            first, second, third, frame.decoding.to_signal.astype(np.float32), _nits()
        )
        return cls(*(max(round(min(nits, peak_nits)), 1) for nits in (float(pq_to_nits(highest)), mean_nits)))

    @classmethod
    def highest(cls, several: Iterable[LightLevels]) -> LightLevels:
        return cls(*map(max, zip(*several, strict=True)))

    def packed(self) -> bytes:
        return struct.pack(">2H", *self)


@cache
def _nits() -> np.ndarray:
    return pq_to_nits(np.linspace(0, 1, _SIGNAL_STEPS + 1)).astype(np.float32)


class DynamicMetadata(NamedTuple):
    """One frame's."""

    formats: tuple[str, ...] = ()  # Their trade names.
    rpu: bytes = b""  # Dolby Vision's, as HEVC holds it after the unit's header.
    bars_px: tuple[int, ...] = ()  # What the RPU says lies left, right, above and below the picture.

    def warn_of_dropped(self, warn: Warn, dolby_reason: str | None) -> None:
        """Without a reason, Dolby Vision is kept."""
        for name in self.formats:
            if reason := dolby_reason if name == DOLBY_VISION else "it cannot be written":
                warn(
                    Kind.DROPPED("The {name} metadata is dropped, since {reason}.", name=name, reason=reason)
                )


class SourceHdr(NamedTuple):
    """What a video's header and first frame state."""

    colour: Colour = SDR_VIDEO
    coded_size: tuple[int, int] = (0, 0)
    mastering: Mastering | None = None
    ambient: bytes = b""  # The room that HLG was made for, as HEVC and MP4 hold it.
    dolby_profile: str = ""
    dynamic: DynamicMetadata = DynamicMetadata()
