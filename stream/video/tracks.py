"""What becomes of each stream beside the picture: copied, re-encoded, or dropped with a reason."""

import io
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import av
from av.stream import Stream

from ...kernels.errors import UsageError
from ..source import SideTracks
from .opening import is_cover_art
from .target import Target

_AUDIO_ENCODERS = {"webm": "libopus", "ogg": "libopus", "ogv": "libopus", "mxf": "pcm_s24le"}
_TEXT_ENCODERS = {"mp4": "mov_text", "mov": "mov_text", "matroska": "ass", "webm": "webvtt"}
_TRANSPORT_CODECS = ("aac", "aac_latm", "ac3", "eac3", "dts", "mp2", "mp3", "opus", "truehd", "dvb_subtitle")


@dataclass(frozen=True)
class TrackPlan:
    stream: Stream
    action: Literal["copy", "encode", "drop"]
    encoder: str = ""
    reason: str = ""  # Empty for a stream that the user left out, or that needs no word.


def track_warnings(plans: Iterable[TrackPlan]) -> list[str]:
    """Streams that fare alike share one: a phone's clip can have six data tracks."""
    groups: dict[tuple[str, str], list[str]] = {}
    for plan in plans:
        if plan.reason:
            outcome = "dropped" if plan.action == "drop" else f"re-encoded as {plan.encoder}"
            groups.setdefault((describe(plan.stream), f"{outcome}: {plan.reason}"), []).append(
                str(plan.stream.index)
            )
    return [
        f"Stream {numbers[0]} ({kind}) is {fate}."
        if len(numbers) == 1
        else f"Streams {', '.join(numbers)} ({kind}) are {fate}."
        for (kind, fate), numbers in groups.items()
    ]


def codec_name(stream: Stream) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else ""


def describe(stream: Stream) -> str:
    kind = "cover art" if is_cover_art(stream) else stream.type
    language = stream.language if stream.language != "und" else None
    return " ".join(filter(None, (language, codec_name(stream), kind, stream.metadata.get("filename"))))


def plan_tracks(source: SideTracks, target: Target) -> list[TrackPlan]:
    container, options = source.container, target.options
    wanted = {
        *_selected("audio", options.audio, container.streams.audio),
        *_selected("subtitles", options.subtitles, container.streams.subtitles),
    }
    return [
        TrackPlan(stream, "drop")
        if stream.type in ("audio", "subtitle") and stream.index not in wanted
        else _plan(stream, target, source.is_video_chosen)
        for stream in container.streams
        if stream.index != source.video.index
    ]


def _selected(flag: str, choice: str, streams: Iterable[Stream]) -> set[int]:
    names = {
        stream.index: {"all", str(stream.index), (stream.language or "und").lower()} for stream in streams
    }
    words = {word.strip().lower() for word in str(choice).split(",")} - {"none"}
    unknown = words.difference({"all"}, *names.values())
    if unknown:
        present = ", ".join(f"{stream.index} ({describe(stream)})" for stream in streams) or "none"
        raise UsageError(
            f"--{flag}: no stream matches {', '.join(sorted(unknown))!r}. The file has: {present}."
        )
    return {index for index, own in names.items() if own & words}


def _plan(stream: Any, target: Target, is_video_chosen: bool) -> TrackPlan:
    refusal = f"{target.format} cannot hold it"
    if stream.type == "attachment":
        takes = target.format == "matroska" and stream.name
        return TrackPlan(stream, "copy") if takes else TrackPlan(stream, "drop", reason=refusal)
    if stream.type == "video" and not is_cover_art(stream):
        return TrackPlan(stream, "drop", reason="" if is_video_chosen else "see --video-track")
    if stream.type not in ("audio", "subtitle"):
        return TrackPlan(stream, "drop", reason="only sound, subtitles and attachments are carried over")
    if stream.codec_context is None or (stream.type == "audio" and not stream.codec_context.sample_rate):
        return TrackPlan(stream, "drop", reason="there is no decoder for it")
    if _can_hold(target, stream):
        return TrackPlan(stream, "copy")
    if stream.type == "audio":
        encoder = _AUDIO_ENCODERS.get(target.format, "aac")
    else:
        encoder = _TEXT_ENCODERS.get(target.format, "") if stream.codec_context.codec.text_sub else ""
    if encoder and _can_hold(target, encoder):
        return TrackPlan(stream, "encode", encoder, refusal)
    return TrackPlan(stream, "drop", reason=f"{refusal}; .mkv can")


def _can_hold(target: Target, stream_or_encoder: Stream | str) -> bool:
    """Only writing a header tells: FFmpeg's own table says yes to more than its muxers take."""
    is_encoder = isinstance(stream_or_encoder, str)
    if target.format == "mpegts":
        return is_encoder or codec_name(stream_or_encoder) in _TRANSPORT_CODECS  # type: ignore[arg-type]
    container = av.open(io.BytesIO(), "w", format=target.format)
    try:
        if container.default_audio_codec == "none":
            return False
        if isinstance(stream_or_encoder, str):
            container.add_stream(stream_or_encoder)
        else:
            container.add_stream_from_template(stream_or_encoder)
            container.start_encoding()
        return True
    except (ValueError, av.FFmpegError):
        return False
    finally:
        with suppress(av.FFmpegError):
            container.close()
