"""What becomes of each stream beside the picture: copied, re-encoded, or dropped with a reason."""

import io
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal

import av
from av.stream import Stream

from ....kernels.errors import InputError, UsageError
from ....kernels.notices import Kind, Notice, Warn
from ...source import SideStreams
from ..containers import traits_of
from ..demux.opening import is_cover_art
from ..demux.packets import other_programmes
from ..pyav import trial_header
from ..target import Target, takes_encoder
from .audio_format import LAYOUTS, AudioFormat, audio_format
from .audio_survey import AudioSurvey, is_undecodable, survey_audio
from .selection import codec_name, describe, is_audio_chosen, is_forced, select_audio, select_subtitles
from .stripping import is_font

_MAX_CHANNELS = 8
_NO_AUDIO = "no audio was found in it"
_REFUSAL = "{format} cannot hold it"
_TIMING_HANDLERS = ("Core Media Metadata", "Core Media Data Handler", "Core Media Time Code", "GoPro SOS")
_DISC_CODECS = ("hdmv_pgs_subtitle", "dvd_subtitle")
_Surveys = Callable[[], dict[int, AudioSurvey]]
COVER_TYPES = {"mjpeg": ("jpg", "image/jpeg"), "png": ("png", "image/png")}


@dataclass(frozen=True)
class TrackPlan:
    stream: Stream
    action: Literal["copy", "encode", "drop"]
    encoder: str = ""
    reason: str = ""  # Part of a warning's template. Empty if the user asked for this, or it needs no word.
    is_routine: bool = False  # Its reason is no cause for a warning.
    summary: str = ""  # For a batch, if healthy files give its warning too.
    audio: AudioFormat | None = None  # What audio is encoded as.
    source_channels: int = 0  # For its reason, like the output's format.
    format: str = ""


def track_warnings(plans: Iterable[TrackPlan], routine: bool = False) -> list[Notice]:
    """Streams that fare alike share one: a phone's clip can have six data tracks."""
    groups: dict[tuple[object, ...], list[TrackPlan]] = defaultdict(list)
    for plan in plans:
        if plan.reason and plan.is_routine == routine:
            groups[describe(plan.stream), plan.encoder, plan.reason, plan.summary].append(plan)
    return list(map(_message, groups.values()))


def _message(plans: list[TrackPlan]) -> Notice:
    plan, indices = plans[0], ", ".join(str(each.stream.index) for each in plans)
    subject = "Stream {indices} ({what}) is " if len(plans) == 1 else "Streams {indices} ({what}) are "
    kind, fate = (Kind.CHANGED, "re-encoded as {encoder}: ") if plan.encoder else (Kind.DROPPED, "dropped: ")
    facts: dict[str, object] = {"indices": indices, "what": describe(plan.stream), "encoder": plan.encoder}
    facts |= {"format": plan.format, "channels": plan.source_channels}
    return Notice(kind, subject + fate + plan.reason + ".", facts, plan.summary)


def plan_tracks(
    source: SideStreams, target: Target, warn: Warn, *, reads_through: bool = True, is_piped: bool = False
) -> list[TrackPlan]:
    """In the output's order. Without `reads_through`, audio is taken to go on as its header says."""
    container, options = source.container, target.options
    foreign = other_programmes(container, source.video)
    audio, subtitles = select_audio(source, options.audio), select_subtitles(source, options.subtitles)
    for warning in audio.warnings + subtitles.warnings:
        warn(warning)
    wanted = {stream.index for stream in audio.streams + subtitles.streams}
    surveys = cache(partial(survey_audio, source)) if reads_through and source.path else None

    def plan(stream: Any) -> TrackPlan:
        is_selectable = stream.type in ("audio", "subtitle")
        if stream.index == source.burnt_in or (is_selectable and stream.index not in wanted):
            return TrackPlan(stream, "drop")
        if stream.index in foreign and stream.type != "video":
            return TrackPlan(stream, "drop", reason="it is another programme's; see --video-track")
        if not is_selectable:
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

    # The chosen tracks of each kind change places among themselves, and all else stays where it is.
    in_order = {"audio": iter(audio.streams), "subtitle": iter(subtitles.streams)}
    others = (
        next(in_order[stream.type]) if stream.index in wanted else stream
        for stream in container.streams
        if stream.index != source.video.index
    )
    plans = [replace(plan(stream), format=target.format) for stream in others]
    plans = _without_lost_audio(plans, source, options.audio) if surveys else plans
    if options.audio_bitrate:
        _warn_of_other_bitrates(plans, options.audio_bitrate, warn)
    return plans


def _warn_of_other_bitrates(plans: list[TrackPlan], asked: int, warn: Warn) -> None:
    for plan in plans:
        facts = {"index": plan.stream.index, "what": describe(plan.stream)}
        if plan.audio and plan.audio.bitrate != asked:
            message = "Stream {index} ({what}) gets {kbits:g} kbit/s, since {encoder} cannot give it --audio-bitrate."
            warn(Kind.CHANGED(message, kbits=plan.audio.bitrate / 1000, encoder=plan.encoder, **facts))
        elif plan.stream.type == "audio" and plan.action == "copy":
            message = (
                "Stream {index} ({what}) is copied. For --audio-bitrate to apply, name an --audio-codec."
            )
            warn(Kind.IGNORED(message, **facts))


def _without_lost_audio(plans: list[TrackPlan], source: SideStreams, choice: str) -> list[TrackPlan]:
    """Only audio that must be decoded is tried. A copy loses nothing, and another decoder may read it."""
    audio = [plan for plan in plans if plan.stream.type == "audio"]
    tried = (plan for plan in audio if plan.action == "encode" or plan.reason == _NO_AUDIO)
    lost = [plan for plan in tried if is_undecodable(source, plan.stream.index)]
    if lost and (is_audio_chosen(choice) or all(plan in lost or plan.action == "drop" for plan in audio)):
        raise lost_audio(lost[0].stream)
    reason = "none of it can be decoded, so the track is lost"
    return [TrackPlan(plan.stream, "drop", reason=reason) if plan in lost else plan for plan in plans]


def lost_audio(stream: Stream) -> InputError:
    return InputError(
        f"Stream {stream.index} ({describe(stream)}) would be lost: none of it can be decoded. "
        "Choose other tracks with --audio, or pass --audio none for the picture alone."
    )


def _plan_other(stream: Any, source: SideStreams, target: Target, is_piped: bool) -> TrackPlan:
    if stream.type == "attachment":
        if target.options.strip and not is_font(stream.name or "", stream.mimetype or ""):
            return TrackPlan(stream, "drop", reason="--strip keeps no attachment but fonts")
        takes = target.traits.holds_attachments and stream.name
        return TrackPlan(stream, "copy") if takes else TrackPlan(stream, "drop", reason=_REFUSAL)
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
    reason = "it is routine timing data" if is_routine else "data tracks are not passed through"
    return TrackPlan(stream, "drop", reason=reason, is_routine=is_routine or target.options.strip == "all")


def _plan_audio(stream: Any, source: SideStreams, target: Target, surveys: _Surveys | None) -> TrackPlan:
    context, options, origin = stream.codec_context, target.options, traits_of(source.container.format.name)
    reason = _objection_from_header(stream, target)
    is_asked = bool(
        target.audio_encoder and (options.audio_bitrate or options.audio_codec != codec_name(stream))
    )
    # A broadcast's header tells only how it begins, and other containers state AAC's layout once for all.
    is_layout_fixed = codec_name(stream) == "aac" and not target.traits.is_transport_stream
    minds_changes = origin.is_transport_stream and (reason or is_asked or options.stereo or is_layout_fixed)
    # MP4 cannot state a gap, and so has none to pass on.
    minds_gaps = target.is_quicktime and not (reason or options.audio_codec == "copy" or origin.is_quicktime)
    survey = surveys()[stream.index] if surveys and (minds_changes or minds_gaps) else AudioSurvey()
    if not (_is_described(stream) or survey.channels) and (surveys or not origin.is_transport_stream):
        return TrackPlan(stream, "drop", reason=_NO_AUDIO)
    objections = {
        "its layout or rate changes midway": minds_changes and len(survey.setups) > 1,
        "an edit list splices it between packets": (
            stream.index in source.spliced and target.is_quicktime and options.audio_codec != "copy"
        ),
        "it has gaps, which players would close": minds_gaps and survey.has_gaps,
        "its layout may change, and a pipe cannot be read ahead; --audio-codec copy keeps it": (
            minds_changes and not source.path and options.audio_codec != "copy"
        ),
    }
    reason = reason or next((objection for objection, holds in objections.items() if holds), "")
    if options.stereo and max(context.channels, survey.channels) > 2:
        return _plan_encoding(stream, target, "", 2)
    if not (reason or is_asked):
        return TrackPlan(stream, "copy")
    # What was asked needs no word.
    return _plan_encoding(stream, target, "" if is_asked else reason, survey.channels or context.channels)


def _is_described(audio: Any) -> bool:
    return bool(audio.codec_context.sample_rate and audio.codec_context.channels)


def _objection_from_header(audio: Any, target: Target) -> str:
    """Why it should not be copied, if it should not."""
    codec, asked = codec_name(audio), target.options.audio_codec
    if not _is_described(audio):
        return "it starts too late for its format to be known"
    is_wide_pcm = codec.startswith("pcm_") and audio.codec_context.channels > _MAX_CHANNELS
    if not _can_hold(target, audio) or (is_wide_pcm and target.traits.pcm_needs_layout):
        if asked == "copy":
            raise UsageError(
                f"--audio-codec copy: {target.format} cannot hold stream {audio.index} ({describe(audio)}). "
                "Write .mkv, or leave out --audio-codec."
            )
        return _REFUSAL
    is_playable = codec.startswith(target.traits.playable_audio) and not (
        codec == "aac_latm" and target.is_quicktime
    )
    if is_playable or asked in ("copy", codec):
        return ""
    return "many players lack it in {format}; --audio-codec copy keeps it"


def _plan_encoding(audio: Any, target: Target, reason: str, channels: int) -> TrackPlan:
    encoder = target.audio_encoder or target.traits.audio_encoder
    if not _can_hold(target, encoder):
        return TrackPlan(audio, "drop", reason=_REFUSAL + "; .mkv can")
    written = audio_format(encoder, audio.codec_context.sample_rate, channels, target.options.audio_bitrate)
    if written.channels < channels:
        mix = "its {channels} channels are mixed to " + LAYOUTS[written.channels]
        reason = "; ".join(filter(None, (reason, mix)))
    return TrackPlan(audio, "encode", encoder, reason, audio=written, source_channels=channels)


def _plan_subtitles(stream: Any, target: Target) -> TrackPlan:
    if _can_hold(target, stream):
        return TrackPlan(stream, "copy")
    encoder = target.traits.text_encoder if stream.codec_context.codec.text_sub else ""
    if not encoder or not _can_hold(target, encoder):
        return TrackPlan(stream, "drop", reason=_REFUSAL + "; .mkv can" + _burning_advice(stream, target))
    is_styled = codec_name(stream) in ("ass", "ssa")
    return TrackPlan(stream, "encode", encoder, _REFUSAL + ", so its styles and drawings go" * is_styled)


def _burning_advice(stream: Any, target: Target) -> str:
    """Where no track is marked as forced, a disc's may have forced cues among its others."""
    if target.options.burn_subtitles:
        return ""
    if is_forced(stream):
        return ", and --burn-subtitles forced draws it into the picture"
    may_have_forced = codec_name(stream) in _DISC_CODECS and not any(map(is_forced, stream.container.streams))
    return ", and --burn-subtitles forced draws any forced cues that it has" * may_have_forced


def _can_hold(target: Target, stream_or_encoder: Stream | str) -> bool:
    if av.open(io.BytesIO(), "w", target.format).default_audio_codec == "none":
        return False
    if isinstance(stream_or_encoder, str):
        return takes_encoder(target.format, stream_or_encoder)
    if target.traits.only_codecs:
        return codec_name(stream_or_encoder) in target.traits.only_codecs
    return trial_header(target.format, stream_or_encoder) is not None
