"""Carrying audio, subtitles, attachments, chapters and tags from a source into an output."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

from av import Packet
from av.container import OutputContainer
from av.stream import Disposition

from ...source import SideStreams
from ..demux.opening import is_cover_art
from ..demux.packets import unlisted_pids
from ..pyav import packet_of
from ..target import Target
from .audio import CopiedAudio, EncodedAudio
from .copying import Route, Track
from .disc_subtitles import BluRayCues, DvdCues, PictureCues
from .header import amendment_of
from .labels import Labeller
from .stripping import bare_picture, stripped_tags
from .subtitles import CopiedCues, PlainText, StyledText
from .tracks import COVER_TYPES, TrackPlan, codec_name, plan_tracks, track_details, track_warnings

_MILLISECOND = Fraction(1, 1000)
_OPENING_S = 2  # Once the picture is this far, all that precedes the start has been read.


def carry_over(
    source: SideStreams,
    output: OutputContainer,
    video: Any,
    target: Target,
    warn: Callable[[str], None],
    detail: Callable[[str], None] | None = None,
) -> Carrier:
    """Give an output all that the source has beside its picture, and name what it cannot take."""
    route = Route(source, output, target, warn)
    if target.traits.is_discarded:
        return Carrier(route, [])
    plans = plan_tracks(source, target, is_piped=amendment_of(output) is None)
    for warning in track_warnings(plans):
        warn(warning)
    for pid in sorted(unlisted_pids(source.container, source.video)):
        warn(f"The track with PID {pid} is dropped: it appears only in the middle of the broadcast.")
    if detail:
        for message in track_details(plans):
            detail(message)
    carrier, labeller = Carrier(route, plans), Labeller(route)
    labeller.add(source.video, video)
    for index, track in carrier.tracks.items():
        labeller.add(source.container.streams[index], track.stream)
    labeller.finish()
    if target.traits.holds_chapters:
        _copy_chapters(route)
    elif source.container.chapters():
        warn(f"The chapters are dropped: {target.format} cannot hold them.")
    return carrier


def _copy_chapters(route: Route) -> None:
    source, strip = route.source, route.target.options.strip
    kept: list[Any] = []
    origin_s, end_s = source.origin_s, source.end_s
    for number, chapter in enumerate(source.container.chapters(), 1):
        unit = chapter["time_base"] or _MILLISECOND
        start, end = (edge * unit - origin_s for edge in (chapter["start"], chapter["end"]))
        is_inside = (end > 0 or start >= 0) and (end_s is None or start < end_s)
        if is_inside:
            end = end if end_s is None else min(end, end_s)
            kept.append(
                {
                    **chapter,
                    "start": round(max(start, Fraction(0)) / unit),
                    "end": round(end / unit),
                    "time_base": unit,
                    # MP4 has no chapter without a title.
                    "metadata": ({"title": f"Chapter {number}"} if strip else {})
                    | stripped_tags(chapter["metadata"], strip),
                }
            )
    if kept and kept[0]["start"] and route.target.is_quicktime:
        # There the first chapter begins with the film, so one with no title takes the time before it.
        spare_id = min(set(range(len(kept) + 1)) - {chapter["id"] for chapter in kept})
        kept.insert(
            0, {**kept[0], "id": spare_id, "start": 0, "end": kept[0]["start"], "metadata": {"title": ""}}
        )
    route.output.set_chapters(kept)


class Carrier:
    """Adds the planned streams to an output, and then turns source packets into its packets."""

    def __init__(self, route: Route, plans: list[TrackPlan]) -> None:
        kept = [plan for plan in plans if plan.action != "drop"]
        self.tracks = {
            plan.stream.index: _track_kind(plan)(route, plan)
            for plan in kept
            if plan.stream.type in ("audio", "subtitle")
        }
        self._covers: list[Packet] = []
        self._is_opening = True
        stream: Any
        for stream in (plan.stream for plan in kept):  # After the tracks, whose numbers they would upset.
            if is_cover_art(stream):
                self._add_cover(route, stream)
            elif stream.type == "attachment":
                route.output.add_attachment(
                    stream.name, stream.mimetype or "application/octet-stream", stream.data
                )

    def carry(self, packet: Packet) -> Iterator[Packet]:
        if track := self.tracks.get(packet.stream_index):
            yield from track.carry(packet)

    def reach(self, time_s: Fraction) -> Iterator[Packet]:
        """What is due once the picture has been written up to this time."""
        covers, self._covers = self._covers, []
        yield from covers
        if self._is_opening and time_s >= _OPENING_S:
            self._is_opening = False
            for track in self.tracks.values():
                yield from track.opening()

    def flush(self) -> Iterator[Packet]:
        yield from self.reach(Fraction(_OPENING_S))
        for track in self.tracks.values():
            yield from track.carry(None)

    def _add_cover(self, route: Route, source: Any) -> None:
        data: bytes | None = bytes(route.source.covers[source.index])
        if data and route.target.options.strip:
            data = bare_picture(data)
        if not data:
            return route.warn(
                f"Stream {source.index} (cover art) is dropped: it cannot be read, and so not stripped."
            )
        if route.target.traits.cover == "attachment":
            suffix, media_type = COVER_TYPES[codec_name(source)]
            route.output.add_attachment(
                source.metadata.get("filename") or f"cover.{suffix}", media_type, data
            )
            return
        stream: Any = route.output.add_stream_from_template(source, opaque=True)
        stream.disposition = Disposition.attached_pic.value
        packet = packet_of(data)
        packet.stream, packet.time_base, packet.pts, packet.dts = stream, _MILLISECOND, 0, 0
        self._covers.append(packet)


def _track_kind(plan: TrackPlan) -> type[Track]:
    stream: Any = plan.stream
    if stream.type == "audio":
        return CopiedAudio if plan.action == "copy" else EncodedAudio
    if plan.action == "copy":
        if stream.codec_context.codec.text_sub:
            return CopiedCues
        return {"hdmv_pgs_subtitle": BluRayCues, "dvd_subtitle": DvdCues}.get(codec_name(stream), PictureCues)
    return StyledText if plan.encoder == "ass" else PlainText
