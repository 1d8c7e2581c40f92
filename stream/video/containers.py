"""What each container can hold, as FFmpeg reads and writes it. No other module tests a format's name."""

from dataclasses import dataclass, field, replace
from typing import Literal

Names = tuple[str, ...]


@dataclass(frozen=True)
class Traits:
    """The defaults describe a container of which nothing is known."""

    is_quicktime: bool = False  # It has a movie box, edit lists and a table of every sample's length.
    is_matroska: bool = False
    is_transport_stream: bool = False
    is_discarded: bool = False
    muxer_options: dict[str, str] = field(default_factory=dict)

    default_video: str = ""
    only_codecs: Names = ()  # Where the muxer would take anything, as data that nothing can play.
    playable_video: Names = ()  # Other codecs are worth encoding again.
    playable_audio: Names = ("",)  # How their names begin.
    audio_encoder: str = "aac"
    text_encoder: str = ""
    pcm_needs_layout: bool = False

    needs_constant_rate: bool = False
    states_colour: bool = False
    is_bare_stream: bool = False  # Players take all that they know of the picture from the codec.
    holds_dolby_vision: bool = False
    # When its pictures are shown: as it states, or in a decoder's order at the packets' "pts" or "dts".
    showing_times: Literal["stated", "pts", "dts", None] = None

    holds_any_tag: bool = False
    file_tags: str = ""  # Like the next two, words with spaces between.
    track_tags: str = ""
    flags: str = ""
    timecode: Literal["file", "track", None] = None
    cover: Literal["attachment", "track", None] = None
    holds_full_languages: bool = False  # BCP 47. Chromium's Media Source refuses a WebM file that has them.
    holds_chapters: bool = False
    holds_attachments: bool = False


_COMMON_TAGS = "title artist album date comment genre copyright"
_ROLES = "forced comment dub hearing_impaired visual_impaired"
_QUICKTIME = Traits(
    is_quicktime=True,
    muxer_options={"movflags": "faststart", "movie_timescale": "90000"},
    text_encoder="mov_text",
    states_colour=True,
    holds_dolby_vision=True,
    showing_times="stated",
    track_tags="language title",
    holds_full_languages=True,
    timecode="track",
    holds_chapters=True,
)
_TAGGED = Traits(holds_any_tag=True, timecode="track", holds_chapters=True)
_MATROSKA = replace(_TAGGED, is_matroska=True, states_colour=True, showing_times="stated")
_TRAITS = {
    "mp4": replace(
        _QUICKTIME,
        playable_video=("h264", "hevc", "av1", "vp9"),
        playable_audio=("aac",),  # Browsers, Apple's players and editors all decode it.
        pcm_needs_layout=True,
        file_tags=f"{_COMMON_TAGS} creation_time keywords album_artist composer grouping lyrics description "
        "synopsis show episode_id network",
        flags=f"{_ROLES} captions descriptions",
        cover="track",
    ),
    "mov": replace(
        _QUICKTIME,
        playable_video=("h264", "hevc", "prores"),
        playable_audio=("aac", "alac", "ac3", "eac3", "pcm_"),  # MOV is not for browsers.
        file_tags=f"{_COMMON_TAGS} creation_time make model",
    ),
    "matroska": replace(
        _MATROSKA,
        playable_video=("h264", "hevc", "av1", "vp9", "vp8", "mpeg2video", "mpeg4", "ffv1", "prores"),
        text_encoder="ass",
        holds_dolby_vision=True,
        flags=f"{_ROLES} original",
        holds_full_languages=True,
        cover="attachment",
        holds_attachments=True,
    ),
    "webm": replace(
        _MATROSKA,
        default_video="vp9",
        playable_video=("av1", "vp9", "vp8"),
        audio_encoder="libopus",
        text_encoder="webvtt",
        flags="forced captions descriptions metadata",
    ),
    "mpegts": Traits(
        is_transport_stream=True,
        is_bare_stream=True,
        only_codecs=(
            *("h264", "hevc", "mpeg2video", "mpeg4", "dvb_subtitle"),
            *("aac", "aac_latm", "ac3", "eac3", "dts", "mp2", "mp3", "opus", "truehd"),
        ),
        playable_video=("h264", "hevc", "mpeg2video"),
        showing_times="pts",
        file_tags="service_name service_provider",
        track_tags="language",
    ),
    "avi": Traits(needs_constant_rate=True, showing_times="dts", file_tags=_COMMON_TAGS, track_tags="title"),
    "mxf": Traits(audio_encoder="pcm_s24le", needs_constant_rate=True, states_colour=True, timecode="file"),
    "nut": replace(_TAGGED, flags="dub original comment lyrics karaoke"),
    "flv": Traits(showing_times="stated"),
    "yuv4mpegpipe": Traits(
        muxer_options={"strict": "unofficial"}, default_video="rawvideo", needs_constant_rate=True
    ),
    "rawvideo": Traits(default_video="rawvideo"),
    "hevc": Traits(default_video="hevc", is_bare_stream=True),
    "ivf": Traits(default_video="vp9", is_bare_stream=True),
    **dict.fromkeys(("h264", "obu"), Traits(is_bare_stream=True)),
    "avif": Traits(states_colour=True),
    **dict.fromkeys(("ogg", "ogv"), Traits(audio_encoder="libopus")),
    "null": Traits(is_discarded=True),
}


def traits_of(format_name: str) -> Traits:
    """By FFmpeg's name for a muxer or a demuxer. A demuxer lists all that it reads, as in "matroska,webm"."""
    return _TRAITS.get(format_name.partition(",")[0]) or Traits()
