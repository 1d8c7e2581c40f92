"""What passes from a source to a sink."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING

from .colour.hdr_metadata import DynamicMetadata
from .frame import Frame
from .report import FrameResult

if TYPE_CHECKING:
    import numpy as np
    from av import Packet

    from .stills.still import Hdr, Metadata


@dataclass(frozen=True)
class Picture:
    frame: Frame
    time_s: Fraction = Fraction(0)  # On the output's timeline.
    duration_s: Fraction = Fraction(0)
    is_lead: bool = False  # It only warms the temporal state, and reaches no sink.
    result: FrameResult | None = None  # What the mapper found, once it is mapped.
    # Straight. A video's is 16-bit codes; a picture file's keeps its own type, so that nothing is rounded.
    alpha: np.ndarray | None = None
    captions: bytes = b""  # A video's CEA-708 triplets.
    dynamic: DynamicMetadata = DynamicMetadata()  # noqa: RUF009 - a tuple. A video's HDR metadata.
    metadata: Metadata | None = None  # A picture file's.
    hdr: Hdr | None = None  # What a gain map is to restore.

    @property
    def is_equirectangular(self) -> bool:
        """Whether a still says that its left and right edges meet."""
        return bool(self.metadata and self.metadata.is_equirectangular)

    @classmethod
    def at(cls, frame: Frame, time_s: Fraction, duration_s: Fraction) -> Picture:
        return cls(replace(frame, time_s=float(time_s)), time_s, duration_s)


# Audio and subtitles travel in lists, so that many small packets do not crowd pictures out of a queue.
Item = Picture | list["Packet"]
