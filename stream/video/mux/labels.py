"""Tags, names, flags, languages, timecode and layout. What may not fit the output is dropped with a warning."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from av.stream import Disposition

from ....kernels.notices import Kind
from ..containers import traits_of
from ..pyav import exact, flag_bits
from ..syntax.boxes import BOXES_READ_AS_TAGS, text_value
from ..syntax.canon_notes import THUMBNAIL_BOX
from ..syntax.log_tags import without_log_tag
from ..syntax.timecode import advanced, at_rate
from .copying import Route
from .header import read_header
from .selection import is_default, played_audio
from .stripping import stripped_movie, stripped_tags, unsearchable

# These describe the old encoding, or are dealt with apart.
_STALE_TAGS = re.compile(
    r"encoder|major_brand|minor_version|compatible_brands|vendor_id|timecode|alpha_mode|stereo_mode"
    r"|(duration|bps|number_of_\w+|_statistics\w+)(-\w+)?",
    re.IGNORECASE,
)
_ROUTINE_TAGS = ("handler_name", "creation_time")  # On a track, they say nothing that the file does not.
_FLAG_WORDS = {"multilayer": "further layers, such as a second eye's view"}
_NAMED_PIPE = (
    "Any full language tags and camera boxes are dropped: they are not read from a named pipe. "
    "Give a file, or - for standard input."
)
_PLAIN_LANGUAGE = re.compile(r"[a-z]{3}")


class Labeller:
    """Give it each output stream, the video first, and then finish."""

    def __init__(self, route: Route) -> None:
        self._route, self._warn, self._header = route, route.warn, read_header(route.source)
        self._traits, self._source_traits = route.target.traits, traits_of(route.source.container.format.name)
        self._amendment, self._strip = route.amendment, route.target.options.strip
        if self._strip == "location" and (names := unsearchable(self._header.movie)):
            message = "--strip also drops what could hide a location: {names}."
            route.warn(Kind.DROPPED(message, names=", ".join(names)).routine())
        self._header.movie = stripped_movie(self._header.movie, self._strip)
        self._pairs: list[tuple[Any, Any]] = []
        self._lost: list[str] = []

    def add(self, source: Any, stream: Any) -> None:
        self._pairs.append((source, stream))
        tags, owner = self._kept(source.metadata), f"stream {source.index}'s"
        if self._source_traits.is_quicktime:
            name = tags.pop("name", "") or self._header.movie.names.get(source.id)
            tags |= {"title": name} if name else {}
        stream.metadata.update(tags)
        if not self._traits.holds_any_tag:
            held = (*self._traits.track_tags.split(), *_ROUTINE_TAGS)
            self._lost += [f"{owner} {key}" for key in tags if key.lower() not in held and tags[key] != "und"]
        self._add_language(source, stream)
        stream.disposition = source.disposition.value & ~Disposition.multilayer.value
        held = ("default", *self._traits.flags.split())
        self._lost += [
            f"{owner} {_FLAG_WORDS.get(name, f'{name} flag')}"
            for name, flag in Disposition.__members__.items()
            if source.disposition & flag and name not in held
        ]

    def finish(self) -> None:
        source, video = self._pairs[0]
        self._add_file_tags()
        self._add_timecode(video)
        self._add_layout()
        self._move_default_audio()
        if self._traits.is_quicktime:
            self._enable_tracks()
        if source.metadata.get("alpha_mode", source.metadata.get("ALPHA_MODE", "0")) != "0":
            message = "The alpha of a {codec} video is not read, and is dropped."
            self._warn(Kind.DROPPED(message, codec=source.codec_context.name))
        has_own_header = self._source_traits.is_quicktime or self._source_traits.is_matroska
        if has_own_header and not (self._route.source.path or self._route.source.piped_head):
            self._warn(Kind.DROPPED(_NAMED_PIPE))
        if self._amendment and not self._amendment.is_empty:
            keys = [key for key in video.metadata if key.lower() == "title"]
            self._amendment.title = "".join([video.metadata.pop(key) for key in keys][:1])
            video.metadata["title"] = self._amendment.padded_title()
        if self._lost:
            message = "Dropped, as this {format} output has no place for them: {lost}."
            self._warn(Kind.DROPPED(message, format=self._route.target.format, lost=", ".join(self._lost)))

    def _kept(self, tags: Mapping[str, str]) -> dict[str, str]:
        fresh = {key: value for key, value in tags.items() if value and not _STALE_TAGS.fullmatch(key)}
        return stripped_tags(fresh, self._strip)

    def _add_language(self, source: Any, stream: Any) -> None:
        full, short = self._header.languages.get(source.index, ""), source.language or "und"
        if not _PLAIN_LANGUAGE.fullmatch(short) and not self._traits.holds_any_tag:
            full = full or short
        elif "-" not in full and short != "und":
            return  # The three-letter code says as much.
        if full in ("", "und"):
            return
        if self._amendment and self._traits.holds_full_languages:
            self._amendment.languages[stream.index + 1] = full
        else:
            self._lost.append(f"stream {source.index}'s language {full}")

    def _add_file_tags(self) -> None:
        tags, movie = self._kept(self._route.source.container.metadata), self._header.movie
        if not self._route.source.colour.is_sdr:
            tags = self._without_log_tags(tags)
        self._route.output.metadata.update(tags)
        held = self._traits.file_tags.split()
        others = {
            key: value
            for key, value in tags.items()
            # FFmpeg repeats a tag under its language.
            if key.lower() not in held and tags.get(key.rpartition("-")[0]) != value
        }
        user_data = [box for box in movie.user_data if box[0] not in BOXES_READ_AS_TAGS]
        if self._traits.is_quicktime and (amendment := self._amendment):
            amendment.keys = {key.encode(): text_value(value) for key, value in others.items()}
            # The source's own, since FFmpeg makes text of numbers and passes over the rest.
            amendment.keys |= {
                name: value
                for name, value in movie.keys.items()
                if not _STALE_TAGS.fullmatch(name.decode("latin-1"))
            }
            amendment.user_data = user_data
        else:
            self._lost += [] if self._traits.holds_any_tag else [f"the tag {key}" for key in others]
            keys, read = (
                (name.decode(errors="replace") for name in movie.keys),
                self._route.source.container.metadata,
            )
            self._lost += [f"the tag {key}" for key in keys if key not in read]
            self._lost += [f"the {kind.decode('latin-1')} box" for kind, _ in user_data if kind[0] != 0xA9]
        self._lost += ["the XMP"] * movie.has_xmp

    def _without_log_tags(self, tags: dict[str, str]) -> dict[str, str]:
        """They would have the result read as log again."""
        movie, left = self._header.movie, {key: without_log_tag(key, value) for key, value in tags.items()}
        for key in (key for key in tags if left[key] != tags[key]):
            movie.keys.pop(key.encode(), None)
        if self._route.source.colour.is_log and THUMBNAIL_BOX in dict(movie.user_data):
            movie.user_data = [box for box in movie.user_data if box[0] != THUMBNAIL_BOX]
            message = (
                "Canon's thumbnail and its maker notes are dropped, since they describe the picture as log."
            )
            self._warn(Kind.DROPPED(message).routine())
        return {key: value for key, value in left.items() if value}

    def _add_timecode(self, video: Any) -> None:
        source = self._route.source
        holders: list[Any] = [source.video, source.container, *source.container.streams.data]
        stated = [
            value for each in holders for key, value in each.metadata.items() if key.lower() == "timecode"
        ]
        if not stated or self._strip == "all":
            return
        skipped_s = source.origin_s - (source.video.start_time or 0) * exact(source.video.time_base)
        frames = max(math.floor((skipped_s + Fraction(1, 2000)) * source.rate), 0)
        timecode = advanced(stated[0], frames, source.rate)
        timecode = timecode and at_rate(timecode, source.rate, source.kept_rate or source.rate)
        if timecode and self._traits.timecode == "file":
            self._route.output.metadata["timecode"] = timecode
        elif timecode and self._traits.timecode == "track":
            video.metadata["timecode"] = timecode
        else:
            self._lost.append(f"the timecode {stated[0]}")

    def _add_layout(self) -> None:
        header = self._header
        layout = header.layout_boxes if self._traits.is_quicktime else header.layout_elements
        if layout and any(self._route.source.margins):
            self._warn(
                Kind.DROPPED("The 360° or stereo layout is dropped: it does not fit the cropped picture.")
            )
        elif layout and self._amendment:
            self._amendment.layout = layout
        elif header.layout_boxes or header.layout_elements:
            self._lost.append("the 360° or stereo layout")

    def _move_default_audio(self) -> None:
        """Players go by the flag, so it would undo the order that was asked for."""
        played = played_audio(self._route.source, self._route.target.options.audio)
        audio = {source.index: stream for source, stream in self._pairs if source.type == "audio"}
        is_outranked = played and not is_default(played) and any(map(is_default, audio.values()))
        if played and played.index in audio and is_outranked:
            for index, stream in audio.items():
                _set_default(stream, index == played.index)

    def _enable_tracks(self) -> None:
        """Players mix all the audio that is enabled, and FFmpeg enables the first subtitles unasked."""
        for kind in ("audio", "subtitle"):
            pairs = [(source, stream) for source, stream in self._pairs if source.type == kind]
            defaults = [pair for pair in pairs if is_default(pair[1])]
            for _, stream in defaults[1:]:
                _set_default(stream, False)
            if len(defaults) > 1:
                message = "Several {type} streams are marked as default; only stream {index} is enabled."
                self._warn(Kind.CHANGED(message, type=kind, index=defaults[0][0].index))
            if kind == "subtitle" and pairs and not defaults and self._amendment:
                self._amendment.disabled.add(pairs[0][1].index + 1)


def _set_default(stream: Any, is_set: bool) -> None:
    flag = flag_bits(Disposition.default)
    stream.disposition = stream.disposition.value & ~flag | flag * is_set
