"""What becomes of each stream beside the picture: copied, re-encoded, or dropped with a reason."""

import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

import av
from av.stream import Stream

from ....kernels.errors import UsageError
from ...report import Routine
from ...source import SideStreams
from ..containers import traits_of
from ..demux.opening import is_cover_art
from ..demux.packets import other_programmes
from ..pyav import trial_header
from ..target import Target, takes_encoder
from .audio_survey import AudioSurvey, survey_audio
from .stripping import is_font

_MAX_CHANNELS = 8
_TIMING_HANDLERS = ("Core Media Metadata", "Core Media Data Handler", "Core Media Time Code", "GoPro SOS")
COVER_TYPES = {"mjpeg": ("jpg", "image/jpeg"), "png": ("png", "image/png")}


@dataclass(frozen=True)
class TrackPlan:
    stream: Stream
    action: Literal["copy", "encode", "drop"]
    encoder: str = ""
    reason: str = ""  # Empty for a stream that the user left out, or that needs no word.
    is_routine: bool = False  # Its reason is no cause for a warning.
    summary: str = ""  # For a batch, if healthy files give its warning too.
    channels: int = 0  # To encode, where that is not what the header tells.


def track_warnings(plans: Iterable[TrackPlan]) -> list[str]:
    return _messages(plan for plan in plans if not plan.is_routine)


def track_details(plans: Iterable[TrackPlan]) -> list[str]:
    return _messages(plan for plan in plans if plan.is_routine)


def _messages(plans: Iterable[TrackPlan]) -> list[str]:
    """Streams that fare alike share one: a phone's clip can have six data tracks."""
    groups: dict[tuple[str, str, str], list[str]] = {}
    for plan in plans:
        if plan.reason:
            outcome = "dropped" if plan.action == "drop" else f"re-encoded as {plan.encoder}"
            key = (describe(plan.stream), f"{outcome}: {plan.reason}", plan.summary)
            groups.setdefault(key, []).append(str(plan.stream.index))
    messages = []
    for (kind, fate, summary), numbers in groups.items():
        noun, verb = ("Stream", "is") if len(numbers) == 1 else ("Streams", "are")
        message = f"{noun} {', '.join(numbers)} ({kind}) {verb} {fate}."
        messages.append(Routine(message, summary) if summary else message)
    return messages


def codec_name(stream: Stream) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else ""


def describe(stream: Stream) -> str:
    kind = "cover art" if is_cover_art(stream) else stream.type
    language = stream.language if stream.language != "und" else None
    return " ".join(filter(None, (language, codec_name(stream), kind, stream.metadata.get("filename"))))


def plan_tracks(
    source: SideStreams, target: Target, *, reads_through: bool = True, is_piped: bool = False
) -> list[TrackPlan]:
    """Without `reads_through`, audio is taken to go on as its header says."""
    container, options = source.container, target.options
    foreign = other_programmes(container, source.video)
    wanted = {
        *_selected("audio", _words(options.audio), container.streams.audio),
        *_selected("subtitles", _words(options.subtitles), container.streams.subtitles),
    }
    surveys = cache(partial(survey_audio, source)) if reads_through and source.path else None

    def plan(stream: Any) -> TrackPlan:
        if stream.type in ("audio", "subtitle") and stream.index not in wanted:
            return TrackPlan(stream, "drop")
        if stream.index in foreign and stream.type != "video":
            return TrackPlan(stream, "drop", reason="it is another programme's; see --video-track")
        if stream.type not in ("audio", "subtitle"):
            return _plan_other(stream, source, target, is_piped)
        if stream.codec_context is None:
            is_spare = stream.type == "audio" and any(
                other.codec_context and other.index in wanted for other in container.streams.audio
            )
            reason = "there is no decoder for it" + ", but other audio is kept" * is_spare
            summary = "an audio track with no decoder is dropped." * is_spare
            return TrackPlan(stream, "drop", reason=reason, summary=summary)
        if stream.type == "audio":
            return _plan_audio(stream, source, target, surveys)
        return _plan_subtitles(stream, target)

    return [plan(stream) for stream in container.streams if stream.index != source.video.index]


def _words(choice: str) -> set[str]:
    return {word.strip().lower() for word in str(choice).split(",")}


def _selected(flag: str, words: set[str], streams: Iterable[Stream]) -> set[int]:
    names = {
        stream.index: {"all", str(stream.index), (stream.language or "und").lower()} for stream in streams
    }
    unknown = words.difference({"all", "none"}, *names.values())
    if unknown:
        present = ", ".join(f"{stream.index} ({describe(stream)})" for stream in streams) or "none"
        raise UsageError(
            f"--{flag}: no stream matches {', '.join(sorted(unknown))!r}. The file has: {present}."
        )
    return {index for index, own in names.items() if own & words}


def _plan_other(stream: Any, source: SideStreams, target: Target, is_piped: bool) -> TrackPlan:
    refusal = f"{target.format} cannot hold it"
    if stream.type == "attachment":
        if target.options.strip and not is_font(stream.name or "", stream.mimetype or ""):
            return TrackPlan(stream, "drop", reason="--strip keeps no attachment but fonts")
        takes = target.traits.holds_attachments and stream.name
        return TrackPlan(stream, "copy") if takes else TrackPlan(stream, "drop", reason=refusal)
    if is_cover_art(stream):
        if target.options.strip == "all":
            return TrackPlan(stream, "drop")
        is_usable = (
            stream.index in source.covers and codec_name(stream) in COVER_TYPES and stream.codec_context.width
        )
        takes = target.traits.cover == "attachment" or (target.traits.cover == "track" and not is_piped)
        if is_usable and takes:
            return TrackPlan(stream, "copy")
        return TrackPlan(stream, "drop", reason="only a JPEG or PNG cover is kept, in a .mkv or .mp4 file")
    if stream.type == "video":
        is_one_picture = stream.frames == 1
        reason = "it is one still picture; " * is_one_picture + "see --video-track"
        summary = "the still picture beside the video is dropped." * is_one_picture
        return TrackPlan(stream, "drop", reason="" if source.is_video_chosen else reason, summary=summary)
    handler = stream.metadata.get("handler_name", "").strip()
    is_chapter_list = handler == "SubtitleHandler" and bool(source.container.chapters())
    is_routine = "timecode" in stream.metadata or handler in _TIMING_HANDLERS or is_chapter_list
    reason = "it is routine timing data" if is_routine else "data tracks are not carried over"
    return TrackPlan(stream, "drop", reason=reason, is_routine=is_routine or target.options.strip == "all")


def _plan_audio(
    stream: Any,
    source: SideStreams,
    target: Target,
    surveys: Callable[[], dict[int, AudioSurvey]] | None,
) -> TrackPlan:
    codec, is_stated = (
        codec_name(stream),
        bool(stream.codec_context.sample_rate and stream.codec_context.channels),
    )
    is_broadcast = traits_of(source.container.format.name).is_transport_stream
    asked, is_wide = target.options.audio_codec, stream.codec_context.channels > _MAX_CHANNELS
    prefers_copy = asked == "copy"
    is_other_codec = asked not in ("auto", "copy", codec)
    is_playable = asked == codec or (
        codec.startswith(target.traits.playable_audio) and (codec != "aac_latm" or not target.is_quicktime)
    )
    if not is_stated:
        reason = "it starts too late for its format to be known"
    elif not _can_hold(target, stream) or (
        target.traits.pcm_needs_layout and is_wide and codec.startswith("pcm_")
    ):
        reason = f"{target.format} cannot hold it"
        if prefers_copy:
            raise UsageError(
                f"--audio-codec copy: {target.format} cannot hold stream {stream.index} ({describe(stream)}). "
                "Write .mkv, or leave out --audio-codec."
            )
    elif not is_playable and not prefers_copy:
        reason = f"many players lack it in {target.format}; --audio-codec copy keeps it"
    else:
        reason = ""
    # A broadcast's header tells only how it begins. MP4 cannot state a gap, and so has none to pass on.
    may_change = is_broadcast and (
        bool(reason)
        or is_other_codec
        or target.options.stereo
        or (codec == "aac" and not target.traits.is_transport_stream)
    )
    minds_gaps = target.is_quicktime and not (
        reason or prefers_copy or traits_of(source.container.format.name).is_quicktime
    )
    survey = surveys()[stream.index] if surveys and (may_change or minds_gaps) else AudioSurvey()
    if not is_stated and not survey.channels and (surveys or not is_broadcast):
        return TrackPlan(stream, "drop", reason="no audio was found in it")
    if not reason and may_change and len(survey.setups) > 1:
        reason = "its layout or rate changes midway"
    elif not reason and minds_gaps and survey.has_gaps:
        reason = "it has gaps, which players would close"
    elif not reason and may_change and not source.path and not prefers_copy:
        reason = "its layout may change, and a pipe cannot be read ahead; --audio-codec copy keeps it"
    is_mixed = target.options.stereo and max(stream.codec_context.channels, survey.channels) > 2
    if not (reason or is_other_codec or is_mixed):
        return TrackPlan(stream, "copy")
    encoder = target.audio_encoder or target.traits.audio_encoder
    if not _can_hold(target, encoder):
        return TrackPlan(stream, "drop", reason=f"{target.format} cannot hold it; .mkv can")
    if is_mixed or (is_other_codec and not is_wide):  # What was asked for needs no word.
        reason = ""
    elif is_wide:
        reason = "; ".join(
            filter(None, (reason, f"its {stream.codec_context.channels} channels are mixed to stereo"))
        )
    return TrackPlan(stream, "encode", encoder, reason, channels=2 if is_mixed else survey.channels)


def _plan_subtitles(stream: Any, target: Target) -> TrackPlan:
    if _can_hold(target, stream):
        return TrackPlan(stream, "copy")
    refusal = f"{target.format} cannot hold it"
    encoder = target.traits.text_encoder if stream.codec_context.codec.text_sub else ""
    if not encoder or not _can_hold(target, encoder):
        return TrackPlan(stream, "drop", reason=f"{refusal}; .mkv can")
    is_styled = codec_name(stream) in ("ass", "ssa")
    return TrackPlan(stream, "encode", encoder, refusal + ", so its styles and drawings go" * is_styled)


def _can_hold(target: Target, stream_or_encoder: Stream | str) -> bool:
    if av.open(io.BytesIO(), "w", target.format).default_audio_codec == "none":
        return False
    if isinstance(stream_or_encoder, str):
        return takes_encoder(target.format, stream_or_encoder)
    if target.traits.only_codecs:
        return codec_name(stream_or_encoder) in target.traits.only_codecs
    return trial_header(target.format, stream_or_encoder) is not None
