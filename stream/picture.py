"""What passes from a source to a sink."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from .frame import Frame
from .report import FrameResult

if TYPE_CHECKING:
    import numpy as np
    from av import Packet


@dataclass(frozen=True)
class Picture:
    frame: Frame
    time_s: Fraction = Fraction(0)  # On the output's timeline.
    duration_s: Fraction = Fraction(0)
    extras: Any = None  # A still's alpha and metadata, which ride along to a sink that can keep them.
    is_lead: bool = False  # It only warms the temporal state, and reaches no sink.
    result: FrameResult | None = None  # What the mapper found, once it is mapped.
    # What a video's frame has beside its colours.
    alpha: np.ndarray | None = None  # Straight, as 16-bit codes.
    captions: bytes = b""  # CEA-708 triplets.

    @property
    def is_equirectangular(self) -> bool:
        """Whether a still says that its left and right edges meet."""
        return bool(self.extras and self.extras.metadata.is_equirectangular)

    @classmethod
    def at(cls, frame: Frame, time_s: Fraction, duration_s: Fraction, extras: Any = None) -> Picture:
        return cls(replace(frame, time_s=float(time_s)), time_s, duration_s, extras)


# Audio and subtitles travel in lists, so that many small packets do not crowd pictures out of a queue.
Item = Picture | list["Packet"]
