"""Subtitle tracks, copied or encoded again."""

import math
from collections import defaultdict
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from typing import Any

import av
from av import Packet
from av.stream import Disposition
from av.subtitles.subtitle import SubtitleSet

from ....kernels.notices import Kind
from ...metadata.location import states_location
from ...metadata.telemetry import is_telemetry_log, unstyled
from ..demux.opening import file_version
from ..demux.packets import reread
from ..pyav import packet_of
from ..syntax.styled_text import event_text, plain_text
from .copying import Route, Track
from .selection import codec_name
from .tracks import TrackPlan

_Span = tuple[Fraction, Fraction]

_MILLISECOND = Fraction(1, 1000)
_FONT_SHARE, _MAX_FONT_PX = 0.06, 255  # Of the picture's height; the format has one byte for it.
_ALL_FORCED = 0xC0  # In the first byte of MP4's display flags.
_MAX_HELD = 64
_PLAIN_HEADER = """[Script Info]
ScriptType: v4.00+

[V4+ Styles]
Format: Name, Fontname, Fontsize, PrimaryColour, BackColour, Bold, Italic, Underline, Alignment
Style: Default,Arial,{font_px},&Hffffff,&Hff000000,0,0,0,2

[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
"""


def _cue_text(packet: Any) -> bytes:
    """Without the fields and boxes that its format puts round it. One that does not decode is taken whole."""
    with suppress(av.FFmpegError):
        events = packet.stream.codec_context.decode2(packet_of(bytes(packet))) or ()
        return b"\n".join(event_text(event.ass) for event in events)
    return bytes(packet)


def _states_location(text: bytes) -> bool:
    return states_location(unstyled(text))


@lru_cache(maxsize=2)  # Each track asks.
def _telemetry(path: str, _version: object, video_index: int) -> dict[int, list[_Span]]:
    """When each log's cues state a location, by stream. A trial of a few seconds is judged as the whole will be."""
    tracks: dict[int, list[tuple[bytes, _Span]]] = defaultdict(list)
    with reread(path, video_index, None) as packets:
        for packet in packets:
            if packet.stream.type == "subtitle" and _is_text(packet.stream):
                start_s, length_s = (
                    (ticks or 0) * packet.time_base for ticks in (packet.pts, packet.duration)
                )
                tracks[packet.stream_index].append((_cue_text(packet), (start_s, start_s + length_s)))
    return {
        index: [span for text, span in cues if _states_location(text)]
        for index, cues in tracks.items()
        if is_telemetry_log(text for text, _ in cues)
    }


def _is_text(stream: Any) -> bool:
    return bool(stream.codec_context and stream.codec_context.codec.text_sub)


class CopiedCues(Track):
    """Under --strip a telemetry log loses the cues that state a location. On a pipe any track could be one."""

    def __init__(self, route: Route, plan: TrackPlan) -> None:
        super().__init__(route, plan)
        source, self._removed_cues = route.source, 0
        self._is_searched = bool(route.target.options.strip) and _is_text(plan.stream)
        if self._is_searched and source.path:
            logs = _telemetry(source.path, file_version(source.path), source.video.index)
            spans, from_s = logs.get(plan.stream.index, []), source.origin_s
            end_s = math.inf if source.end_s is None else from_s + source.end_s
            self._is_searched = bool(spans)
            self._warn_of_removed(
                sum(start < end_s and (start >= from_s or stop > from_s) for start, stop in spans)
            )

    def pass_through(self, packet: Packet | None) -> list[Packet]:
        if packet is None and not self._route.source.path:
            self._warn_of_removed(self._removed_cues)
        return super().pass_through(packet)

    def _warn_of_removed(self, cues: int) -> None:
        if cues:
            message = (
                "--strip removed {cues} cue(s) from stream {index} ({what}), since they state a location."
            )
            self._warn(Kind.DROPPED, message, cues=cues)

    def _fit(self, packet: Packet, start_ticks: int, end_ticks: int) -> bool:
        """A cue is shortened to fit."""
        if start_ticks < 0 and end_ticks <= 0:
            return False
        if self._is_searched and _states_location(_cue_text(packet)):
            self._removed_cues += 1
            return False
        if (end_s := self._route.source.end_s) is not None:
            end_ticks = min(end_ticks, round(end_s / self._tick_s))
        packet.pts = packet.dts = max(start_ticks, 0)
        packet.duration = end_ticks - packet.pts
        return True


class StyledText(CopiedCues):
    """As ASS, which holds all that any text format can."""

    def _add_stream(self, plan: TrackPlan) -> Any:
        decoder = self._source.codec_context
        decoder.open(strict=False)
        stream: Any = self._route.output.add_stream(plan.encoder, time_base=_MILLISECOND)
        stream.codec_context.subtitle_header = decoder.subtitle_header
        return stream

    def _convert(self, packet: Packet | None) -> list[Packet]:
        subtitle = packet and self._source.codec_context.decode2(packet)
        if not packet or not subtitle:
            return []
        encoded = self.stream.codec_context.encode_subtitle(subtitle)
        encoded.time_base, encoded.pts, encoded.duration = packet.time_base, packet.pts, packet.duration
        return [encoded] if encoded.size else []


class PlainText(CopiedCues):
    """For MP4 and WebM. MP4 shows one cue at a time, so cues that overlap share it, a line each."""

    def _add_stream(self, plan: TrackPlan) -> Any:
        picture: Any = self._route.output.streams.video[0].codec_context
        stream: Any = self._route.output.add_stream(plan.encoder, time_base=_MILLISECOND)
        context = stream.codec_context
        font_px = min(max(round(_FONT_SHARE * picture.height), 1), _MAX_FONT_PX)
        context.subtitle_header = _PLAIN_HEADER.format(font_px=font_px).encode()
        context.options = {"video_size": f"{picture.width}x{picture.height}"}
        context.open()
        if self._route.target.is_quicktime and self._source.disposition & Disposition.forced:
            context.extradata = bytes([_ALL_FORCED]) + context.extradata[1:]
        self._showing: list[tuple[int, bytes]] = []  # Each text with its end. Times are in milliseconds.
        self._written_ms = 0
        return stream

    def _convert(self, packet: Packet | None) -> list[Packet]:
        if packet is None:
            return self._until(max((end_ms for end_ms, _ in self._showing), default=0))
        has_comments = codec_name(self._source) in ("ass", "ssa")
        events = self._source.codec_context.decode2(packet) or ()
        text = rb"\N".join(filter(None, (plain_text(event.ass, has_comments) for event in events)))
        if not text:
            return []
        start_ms, length_ms = (
            round((t or 0) * packet.time_base * 1000) for t in (packet.pts, packet.duration)
        )
        if not self._route.target.is_quicktime:
            return [self._cue(text, start_ms, start_ms + length_ms)]
        finished = self._until(start_ms)
        self._showing = [*self._showing[-_MAX_HELD:], (start_ms + length_ms, text)]
        return finished

    def _until(self, time_ms: int) -> list[Packet]:
        cues = []
        while self._written_ms < time_ms:
            self._showing = [cue for cue in self._showing if cue[0] > self._written_ms]
            end_ms = min([time_ms, *(end_ms for end_ms, _ in self._showing)])
            if lines := dict.fromkeys(text for _, text in self._showing):  # Layers often repeat a line.
                cues.append(self._cue(rb"\N".join(lines), self._written_ms, end_ms))
            self._written_ms = end_ms
        return cues

    def _cue(self, text: bytes, start_ms: int, end_ms: int) -> Packet:
        event = SubtitleSet.create(b"0,0,Default,,0,0,0,," + text, 0, 0)
        packet: Packet = self.stream.codec_context.encode_subtitle(event)
        packet.time_base, packet.pts, packet.duration = _MILLISECOND, start_ms, end_ms - start_ms
        return packet
