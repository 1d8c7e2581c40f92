"""The ordinary sources, entered midway, with the times and geometry that they have in one pass."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

from ....kernels.notices import Warn
from ...decimation import Decimation
from ...decoder_choice import SOFTWARE, DecoderChoice
from ...options import InputOptions, OutputOptions
from ...source import Geometry, Source
from ...stills.source import PictureSource
from ...video.source import EntryPoint, NothingAfterEntry, VideoSource
from .plan import LEAD_S, Segment


@dataclass(frozen=True)
class Opening:
    """What one pass over a video settles at its first frame."""

    origin_s: Fraction
    geometry: Geometry
    coded_size: tuple[int, int]
    decimation: Decimation | None

    @classmethod
    def of(cls, source: Source) -> Opening | None:
        return (
            cls(source.origin_s, source.geometry, source.coded_size, source.decimation)
            if isinstance(source, VideoSource)
            else None
        )


def open_midway(
    path: str,
    options: InputOptions,
    warn: Warn,
    threads: int | None,
    opening: Opening | None,
    segment: Segment,
    decoder: DecoderChoice = SOFTWARE,
    keeps_alpha: bool = False,
    output: OutputOptions | None = None,
) -> Source | None:
    """Pictures from the segment's lead on, or None if none decodes. A sequence has no `opening`."""
    from_s, key_s = segment.start_s - LEAD_S, segment.seek_s
    if opening is None:
        sequence = PictureSource(path, options, warn, keeps_alpha, output)
        sequence.skip_to(from_s)
        return sequence
    decimation = opening.decimation and replace(
        opening.decimation, anchor_s=None if key_s is None else segment.start_s
    )
    entry = EntryPoint(opening.origin_s, from_s, key_s, decimation)
    unframed = replace(options, crop=None, size=None, fit=None)  # The opening's geometry has all that.
    try:
        video = VideoSource(path, unframed, warn, threads, entry=entry, decoder=decoder)
    except NothingAfterEntry:
        return None
    video.geometry = opening.geometry
    if video.coded_size != opening.coded_size:  # The container's crop is for the size it began with.
        video.geometry = replace(video.geometry, crop_px=(0, 0, 0, 0))
    return video
