"""The ordinary sources, entered midway, with the times and geometry that they have in one pass."""

from dataclasses import replace

from ....kernels.notices import Warn
from ...decoder_choice import SOFTWARE, DecoderChoice
from ...options import Options
from ...source import Source
from ...stills.source import PictureSource
from ...video.source import EntryPoint, NothingAfterEntry, Opening, VideoSource
from ...video.target import Target
from ..opening import destination_for
from .plan import LEAD_S, Segment


def open_midway(
    path: str,
    options: Options,
    target: Target,
    opening: Opening | None,
    segment: Segment,
    warn: Warn,
    decoder: DecoderChoice = SOFTWARE,
) -> Source | None:
    """Pictures from the segment's lead on, or None if none decodes. A sequence has no `opening`."""
    from_s, key_s = segment.start_s - LEAD_S, segment.seek_s
    if opening is None:
        sequence = PictureSource(path, options.input, warn, options.output, destination_for(target))
        sequence.skip_to(from_s)
        return sequence
    if opening.decimation and key_s is not None:
        opening = opening._replace(decimation=replace(opening.decimation, anchor_s=segment.start_s))
    entry = EntryPoint(opening, from_s, key_s)
    try:
        return VideoSource(path, options.input, warn, options.running.threads, entry=entry, decoder=decoder)
    except NothingAfterEntry:
        return None
