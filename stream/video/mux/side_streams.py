"""Passing audio, subtitles, attachments, chapters and tags through from a source to an output."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from av import Packet
from av.stream import Disposition

from ....kernels.notices import Kind, Warn
from ...source import SideStreams
from ..demux.opening import is_cover_art
from ..demux.packets import unlisted_pids
from ..demux.track_header import codec_delay_s
from ..pyav import exact, packet_of
from ..target import Target
from .audio import CopiedAudio, EncodedAudio
from .copying import Output, Route, Track
from .disc_subtitles import BluRayCues, DvdCues, PictureCues
from .labels import Labeller
from .selection import codec_name
from .stripping import bare_picture, stripped_tags
from .subtitles import CopiedCues, PlainText, StyledText
from .tracks import COVER_TYPES, TrackPlan, plan_tracks, track_warnings

_UNLISTED = "The track with PID {pid} is dropped: it appears only in the middle of the broadcast."
_MILLISECOND = Fraction(1, 1000)
_OPENING_S = 2  # Once the picture is this far, all that precedes the start has been read.


class SideStreamWriter:
    """Gives an output all that the source has beside its picture, and warns of what it cannot take."""

    def __init__(
        self, source: SideStreams, output: Output, video: Any, target: Target, warn: Warn, detail: Warn
    ) -> None:
        route = self._route = Route(source, *output, target, warn, {})
        self._video = video
        self._tracks: dict[int, Track] = {}
        self._covers: list[Packet] = []
        self._is_opening = True
        if target.traits.is_discarded:
            return
        plans = plan_tracks(source, target, warn, is_piped=output.amendment is None)
        for warning in track_warnings(plans):
            warn(warning)
        for pid in sorted(unlisted_pids(source.container, source.video)):
            warn(Kind.DROPPED(_UNLISTED, pid=pid))
        for message in track_warnings(plans, routine=True):
            detail(message)
        self._add_streams([plan for plan in plans if plan.action != "drop"])
        labeller = Labeller(route)
        labeller.add(source.video, video)
        for index, track in self._tracks.items():
            labeller.add(source.container.streams[index], track.stream)
        labeller.finish()
        if target.traits.holds_chapters:
            _copy_chapters(route)
        elif source.container.chapters():
            warn(Kind.DROPPED("The chapters are dropped: {format} cannot hold them.", format=target.format))

    def write(self, packets: Iterable[Packet]) -> None:
        passed = []
        for packet in packets:
            if track := self._tracks.get(packet.stream_index):
                passed += track.pass_through(packet)
        with self._route.source.turn:
            self._mux(passed)

    def start(self) -> None:
        """Writes the header."""
        output = self._route.output
        output.start_encoding()
        for stream in output.streams.audio if self._route.target.traits.is_matroska else ():
            ticks = math.floor(codec_delay_s(stream) / exact(stream.time_base) + Fraction(1, 2))
            self._route.block_delays_s[stream.index] = ticks * exact(stream.time_base)

    def write_video(self, packet: Packet) -> None:
        """Matroska adds a codec's delay only after FFmpeg has put packets in order, so the others go that much
        earlier. Chromium's Media Source refuses a block whose time is before the last one's.
        """
        self._reach((packet.pts or 0) * packet.time_base)
        if packet.dts is not None and self._route.block_delays_s:
            packet.dts -= math.ceil(max(self._route.block_delays_s.values()) / packet.time_base)
        packet.stream = self._video
        self._mux([packet])

    def finish(self) -> None:
        self._reach(Fraction(_OPENING_S))
        self._mux(packet for track in self._tracks.values() for packet in track.pass_through(None))

    def _reach(self, time_s: Fraction) -> None:
        """Writes what is due once the picture has come to this time."""
        covers, self._covers = self._covers, []
        self._mux(covers)
        if self._is_opening and time_s >= _OPENING_S:
            self._is_opening = False
            self._mux(packet for track in self._tracks.values() for packet in track.opening())

    def _mux(self, packets: Iterable[Packet]) -> None:
        self._route.output.mux(list(packets))

    def _add_streams(self, plans: list[TrackPlan]) -> None:
        for plan in plans:
            if plan.stream.type in ("audio", "subtitle"):
                self._tracks[plan.stream.index] = _track_kind(plan)(self._route, plan)
        stream: Any
        for stream in (plan.stream for plan in plans):  # After the tracks, whose numbers they would upset.
            if is_cover_art(stream):
                self._add_cover(stream)
            elif stream.type == "attachment":
                media_type = stream.mimetype or "application/octet-stream"
                self._route.output.add_attachment(stream.name, media_type, stream.data)

    def _add_cover(self, source: Any) -> None:
        route = self._route
        data: bytes | None = bytes(route.source.covers[source.index])
        if data and route.target.options.strip:
            data = bare_picture(data)
        if not data:
            message = "Stream {index} (cover art) is dropped: it cannot be read, and so not stripped."
            return route.warn(Kind.DROPPED(message, index=source.index))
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


def _copy_chapters(route: Route) -> None:
    source, strip = route.source, route.target.options.strip
    kept: list[Any] = []
    origin_s, end_s = source.origin_s, source.end_s
    for number, chapter in enumerate(source.container.chapters(), 1):
        unit = chapter["time_base"] or _MILLISECOND
        from_s, to_s = (edge * unit - origin_s for edge in (chapter["start"], chapter["end"]))
        if (to_s <= 0 and from_s < 0) or (end_s is not None and from_s >= end_s):
            continue
        start, end = max(round(from_s / unit), 0), round((to_s if end_s is None else min(to_s, end_s)) / unit)
        tags = {"title": f"Chapter {number}"} if strip else {}  # MP4 has no chapter without a title.
        tags |= stripped_tags(chapter["metadata"], strip)
        kept.append({**chapter, "start": start, "end": end, "time_base": unit, "metadata": tags})
    if kept and kept[0]["start"] and route.target.is_quicktime:
        # There the first chapter begins with the film, so one with no title takes the time before it.
        spare_id = min(set(range(len(kept) + 1)) - {chapter["id"] for chapter in kept})
        kept.insert(
            0, {**kept[0], "id": spare_id, "start": 0, "end": kept[0]["start"], "metadata": {"title": ""}}
        )
    route.output.set_chapters(kept)


def _track_kind(plan: TrackPlan) -> type[Track]:
    stream: Any = plan.stream
    if stream.type == "audio":
        return CopiedAudio if plan.action == "copy" else EncodedAudio
    if plan.action == "copy":
        if stream.codec_context.codec.text_sub:
            return CopiedCues
        return {"hdmv_pgs_subtitle": BluRayCues, "dvd_subtitle": DvdCues}.get(codec_name(stream), PictureCues)
    return StyledText if plan.encoder == "ass" else PlainText
