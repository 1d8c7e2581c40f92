"""The ordinary sources, entered midway, with the times and geometry that they have in one pass."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

from ...options import Options
from ...report import Report
from ...stills.sequence import SequenceSource
from ...video.shaping import Geometry
from ...video.source import Entry, NothingAfterEntry, VideoSource

Source = VideoSource | SequenceSource


@dataclass(frozen=True)
class Opening:
    """What one pass over a video settles at its first frame."""

    origin_s: Fraction
    geometry: Geometry
    coded_size: tuple[int, int]

    @classmethod
    def of(cls, source: Source) -> Opening | None:
        if isinstance(source, SequenceSource):
            return None
        return cls(source.origin_s, source.geometry, source.coded_size)


def open_midway(
    path: str,
    options: Options,
    report: Report,
    opening: Opening | None,
    from_s: Fraction,
    key_s: Fraction | None,
) -> Source | None:
    """Pictures from the one showing at `from_s`, or None if none decodes. A sequence has no `opening`."""
    if opening is None:
        sequence = SequenceSource(path, options, report)
        sequence.skip_to(from_s)
        return sequence
    try:
        video = VideoSource(path, options, report, entry=Entry(opening.origin_s, from_s, key_s))
    except NothingAfterEntry:
        return None
    video.geometry = opening.geometry
    if video.coded_size != opening.coded_size:  # The container's crop is for the size it began with.
        video.geometry = replace(video.geometry, crop_px=(0, 0, 0, 0))
    return video


def take_damage(source: Source) -> tuple[int, bool]:
    return source.take_damage() if isinstance(source, VideoSource) else (0, False)
