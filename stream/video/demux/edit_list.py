"""A QuickTime track that is spliced together from several parts of its media.

FFmpeg picks each part's packets, but can put them out by as much as frames are reordered, or by an audio packet.
It fills a pause between parts with the beginning of the media.
"""

from bisect import bisect_right
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import av
from av import Packet

from ..pyav import LENIENT_TAGS, exact
from ..syntax.boxes import read_edits
from .timeline import shift_packet

_NEAR_PARTS = 32  # Frames are reordered by fewer, and a part has at least one.


class _Part(NamedTuple):
    """In the track's ticks."""

    shown_from: int
    media_from: int
    length: int


class SplicedTrack(NamedTuple):
    parts: list[_Part]
    media_dts: dict[int, int]  # Of each packet, by its offset in the file.

    def retime(self, packet: Packet) -> bool:
        """A packet that is shown gets the time that the edit list gives it. False if that is in a pause."""
        pts, dts, media_dts = packet.pts, packet.dts, self.media_dts.get(packet.pos or 0)
        if packet.is_discard or pts is None or dts is None or media_dts is None:
            return True
        media_pts, length = media_dts + pts - dts, packet.duration or 1
        near = bisect_right(self.parts, pts, key=lambda part: part.shown_from)
        shifts = [
            (part.shown_from + media_pts - part.media_from - pts, part.media_from >= 0)
            for part in self.parts[max(near - _NEAR_PARTS, 0) : near + _NEAR_PARTS]
            if -length < media_pts - part.media_from < part.length
        ]
        # Several parts may show the same media.
        shift, is_shown = min(shifts, key=lambda each: abs(each[0]), default=(0, True))
        shift_packet(packet, shift)
        return is_shown


@lru_cache(maxsize=2)  # A job reads its source several times.
def spliced_tracks(path: str, _version: object) -> dict[int, SplicedTrack]:
    """By stream."""
    with open(path, "rb") as file:
        edits = {number: each for number, each in read_edits(file).items() if len(each) > 1}
    if not edits:
        return {}

    def parts(track: int, tick_s: Fraction) -> list[_Part]:
        return [
            _Part(round(edit.shown_from_s / tick_s), edit.media_ticks, round(edit.length_s / tick_s))
            for edit in edits[track]
        ]

    options = {"protocol_whitelist": "file", "ignore_editlist": "1", "probesize": "32"}
    with av.open(f"file:{path}", "r", "mov", options=options, **LENIENT_TAGS) as unedited:
        return {
            stream.index: SplicedTrack(
                parts(stream.id, exact(stream.time_base)),
                {entry.pos: entry.timestamp for entry in stream.index_entries},
            )
            for stream in unedited.streams
            if stream.id in edits and stream.type in ("video", "audio", "subtitle")
        }
