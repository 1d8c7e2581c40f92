"""Carrying sound, subtitles, attachments, chapters and tags from a source into an output."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import av
from av import Packet
from av.container import InputContainer, OutputContainer

from ..source import SideTracks
from .target import Target
from .tracks import TrackPlan, describe, plan_tracks, track_warnings

# These describe the old encoding.
_STALE_TAGS = re.compile(
    r"encoder|major_brand|minor_version|compatible_brands|vendor_id|(duration|bps|number_of_\w+|_statistics\w+)(-\w+)?",
    re.IGNORECASE,
)
_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}
_AAC_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_AUDIO_BITS_PER_CHANNEL = 80_000
# Sound from just before the start lets a decoder settle, where an edit list can hide it.
_PREROLL_S = Fraction(1, 5)
_MILLISECOND = Fraction(1, 1000)


def carry_over(
    source: SideTracks, output: OutputContainer, video: Any, target: Target, warn: Callable[[str], None]
) -> Carrier:
    """Give an output all that the source has beside its picture, and name what it cannot take."""
    plans = [] if target.format == "null" else plan_tracks(source, target)
    for warning in track_warnings(plans):
        warn(warning)
    copy_tags(source.container, output)
    copy_tags(source.video, video)
    video.disposition = source.video.disposition.value
    if target.is_quicktime or target.format in ("matroska", "webm", "nut"):
        copy_chapters(source.container, output, source.origin_s, source.end_s)
    elif source.container.chapters() and target.format != "null":
        warn(f"The chapters are dropped: {target.format} cannot hold them.")
    return Carrier(output, target, plans, source.end_s, warn)


def copy_tags(source: Any, target: Any) -> None:
    target.metadata.update(
        {key: value for key, value in source.metadata.items() if not _STALE_TAGS.fullmatch(key)}
    )


def copy_chapters(
    source: InputContainer, output: OutputContainer, origin_s: Fraction, end_s: Fraction | None
) -> None:
    kept = []
    for chapter in source.chapters():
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
                }
            )
    output.set_chapters(kept)  # type: ignore[arg-type]


class Carrier:
    """Adds the planned streams to an output, and then turns source packets into its packets."""

    def __init__(
        self,
        output: OutputContainer,
        target: Target,
        plans: list[TrackPlan],
        end_s: Fraction | None,
        warn: Callable[[str], None],
    ) -> None:
        self._tracks: dict[int, _Copy] = {}
        for plan in plans:
            stream: Any = plan.stream
            if plan.action == "drop" or stream.type == "attachment":
                continue
            kind = _Copy if plan.action == "copy" else _Sound if stream.type == "audio" else _Text
            track = self._tracks[stream.index] = kind(output, plan, warn)
            track.earliest_s, track.end_s = (-_PREROLL_S if target.is_quicktime else Fraction(0)), end_s
            copy_tags(stream, track.stream)
            track.stream.disposition = stream.disposition.value
        for stream in (
            plan.stream for plan in plans if plan.action == "copy" and plan.stream.type == "attachment"
        ):
            output.add_attachment(stream.name, stream.mimetype or "application/octet-stream", stream.data)

    def carry(self, packet: Packet) -> Iterator[Packet]:
        if track := self._tracks.get(packet.stream_index):
            yield from track.carry(packet)

    def flush(self) -> Iterator[Packet]:
        for track in self._tracks.values():
            yield from track.carry(None)


class _Copy:
    earliest_s = Fraction(0)
    end_s: Fraction | None = None

    def __init__(self, output: OutputContainer, plan: TrackPlan, warn: Callable[[str], None]) -> None:
        self._source: Any = plan.stream
        self._label, self._warn = f"stream {plan.stream.index} ({describe(plan.stream)})", warn
        self._is_sound = plan.stream.type == "audio"
        self._last_dts: int | None = None
        self._next_s = Fraction(0)
        self.stream: Any = self._add_stream(output, plan.encoder)

    def _add_stream(self, output: OutputContainer, _encoder: str) -> Any:
        return output.add_stream_from_template(self._source)

    def _convert(self, packet: Packet | None) -> list[Packet]:
        return [packet] if packet else []

    def carry(self, packet: Packet | None) -> Iterator[Packet]:
        if packet is not None and not self._fit(packet):
            return
        try:
            converted = self._convert(packet)
        except av.FFmpegError:
            self._warn(f"Part of {self._label} is damaged, and was left out.")
            return
        for result in converted:
            if result.pts is not None and result.pts * result.time_base >= self.earliest_s:
                yield self._in_order(result)

    def _fit(self, packet: Packet) -> bool:
        """Whether the packet is in the time converted. A subtitle is shortened to fit."""
        unit = packet.time_base
        if packet.pts is None:
            packet.pts = round(self._next_s / unit) if packet.dts is None else packet.dts
        start_s, end_s = packet.pts * unit, (packet.pts + (packet.duration or 0)) * unit
        self._next_s = end_s
        if self.end_s is not None and start_s >= self.end_s:
            return False
        if self._is_sound:
            return end_s > -1 and not packet.is_corrupt  # A second is enough for a decoder to settle.
        if start_s < 0 and end_s <= 0:
            return False
        packet.pts = packet.dts = max(packet.pts, 0)
        packet.duration = round((end_s if self.end_s is None else min(end_s, self.end_s)) / unit) - packet.pts
        return True

    def _in_order(self, packet: Packet) -> Packet:
        """Muxers refuse a time that does not rise, in their own units."""
        scale = packet.time_base / self.stream.time_base
        dts = round((packet.pts or 0) * scale)
        if self._last_dts is not None and dts <= self._last_dts:
            # TrueHD has more packets than Matroska has ticks, and there they may share one.
            dts = self._last_dts + (self.stream.container.format.name not in ("matroska", "webm"))
        packet.duration = round((packet.duration or 0) * scale)
        packet.time_base = self.stream.time_base
        packet.pts = packet.dts = self._last_dts = dts
        packet.stream = self.stream
        return packet


class _Sound(_Copy):
    def _add_stream(self, output: OutputContainer, encoder: str) -> Any:
        source = self._source.codec_context
        rate = source.sample_rate if encoder == "aac" and source.sample_rate in _AAC_RATES else 48_000
        stream: Any = output.add_stream(encoder, rate=rate, layout=_LAYOUTS.get(source.channels, "stereo"))
        self._encoder = stream.codec_context
        self._encoder.bit_rate = min(_AUDIO_BITS_PER_CHANNEL, 3 * rate) * self._encoder.channels
        self._resampler: tuple[object, av.AudioResampler] | None = None
        self._samples: int | None = None
        return stream

    def _convert(self, packet: Packet | None) -> list[Packet]:
        encoded = []
        for frame in self._source.codec_context.decode(packet):
            layout = (frame.format.name, frame.layout.name, frame.sample_rate)
            if self._resampler is None or self._resampler[0] != layout:  # Broadcasts change it midway.
                self._resampler = (
                    layout,
                    av.AudioResampler(self._encoder.format, self._encoder.layout, self._encoder.sample_rate),
                )
            for resampled in self._resampler[1].resample(frame):
                encoded += self._encode(resampled)
        return encoded if packet else encoded + self.stream.encode(None)

    def _encode(self, frame: av.AudioFrame) -> list[Packet]:
        """Samples are counted, since containers round their times; a real gap is filled with silence."""
        rate, encoded = self._encoder.sample_rate, []
        stamped = None if frame.time is None else round(frame.time * rate)
        if self._samples is None:
            self._samples = stamped or 0
        drift = 0 if stamped is None else stamped - self._samples
        if drift < -rate // 100 - frame.samples // 2:
            return []
        while rate // 100 < drift < 600 * rate:
            silence = av.AudioFrame(frame.format.name, frame.layout.name, min(drift, rate))
            silence.sample_rate, drift = rate, drift - silence.samples
            for plane in silence.planes:
                plane.update(bytes(plane.buffer_size))
            encoded += self._append(silence)
        return encoded + self._append(frame)

    def _append(self, frame: av.AudioFrame) -> list[Packet]:
        frame.pts, frame.time_base = self._samples, Fraction(1, self._encoder.sample_rate)
        self._samples = (self._samples or 0) + frame.samples
        return list(self.stream.encode(frame))


class _Text(_Copy):
    def _add_stream(self, output: OutputContainer, encoder: str) -> Any:
        decoder = self._source.codec_context
        decoder.open(strict=False)
        stream: Any = output.add_stream(encoder, time_base=_MILLISECOND)
        stream.codec_context.subtitle_header = decoder.subtitle_header
        return stream

    def _convert(self, packet: Packet | None) -> list[Packet]:
        subtitle = packet and self._source.codec_context.decode2(packet)
        if not packet or not subtitle:
            return []
        encoded = self.stream.codec_context.encode_subtitle(subtitle)
        encoded.time_base, encoded.pts, encoded.duration = packet.time_base, packet.pts, packet.duration
        return [encoded] if encoded.size else []
