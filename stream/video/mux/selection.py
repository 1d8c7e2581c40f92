"""Which tracks `--audio` and `--subtitles` ask for, and in what order."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from av.stream import Disposition, Stream

from ....kernels.errors import UsageError
from ....kernels.notices import Kind, Notice
from ...source import SideStreams
from ..demux.opening import is_cover_art
from ..demux.packets import other_programmes

_LANGUAGE = re.compile(r"[a-z]{2,3}(-[a-z0-9]+)*")
_FORCED_TITLE = re.compile(r"(?<!non)(?<!non[- ])(?<!not )(?<!no )(?<!incl\. )\bforced\b", re.IGNORECASE)
# ISO 639-2 gives these languages two codes. Matroska has the first, and MP4 the second.
_TWO_CODES = (
    "alb=sqi arm=hye baq=eus bur=mya chi=zho cze=ces dut=nld fre=fra geo=kat ger=deu "
    "gre=ell ice=isl mac=mkd mao=mri may=msa per=fas rum=ron slo=slk tib=bod wel=cym"
)
_SECOND_CODES = {pair[:3]: pair[4:] for pair in _TWO_CODES.split()}


class Selection(NamedTuple):
    groups: list[list[Stream]]  # What each word of the choice matches, where it matches anything.
    warnings: list[Notice]

    @property
    def streams(self) -> list[Stream]:
        return list({stream.index: stream for group in self.groups for stream in group}.values())


def codec_name(stream: Stream) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else ""


def describe(stream: Stream) -> str:
    kind = "cover art" if is_cover_art(stream) else stream.type
    language = stream.language if stream.language != "und" else None
    return " ".join(filter(None, (language, codec_name(stream), kind, stream.metadata.get("filename"))))


def listed(streams: Sequence[Stream]) -> str:
    return ", ".join(f"{stream.index} ({describe(stream)})" for stream in streams) or "none"


def language_code(language: str | None) -> str:
    """The same for either of a language's codes, such as `ger` and `deu`."""
    code = (language or "und").lower()
    return _SECOND_CODES.get(code, code)


def is_forced(stream: Stream) -> bool:
    """Many rips say so only in the track's title."""
    is_titled_so = _FORCED_TITLE.search(stream.metadata.get("title", ""))
    return stream.type == "subtitle" and bool(stream.disposition & Disposition.forced or is_titled_so)


def is_default(stream: Stream) -> bool:
    return bool(stream.disposition & Disposition.default)


def is_audio_chosen(choice: str) -> bool:
    return "all" not in _words(choice)


def select_audio(source: SideStreams, choice: str) -> Selection:
    """One command must suit a whole library, so a file that has none of the languages keeps its default audio."""
    selection = _select("--audio", choice, source.container.streams.audio)
    is_unmatched = selection.warnings and not _usable(source, selection.streams)
    if is_unmatched and (default := _default(_usable(source, source.container.streams.audio))):
        message = "No audio that was asked for is there, so stream {index} ({what}), the default, is kept."
        notice = Kind.FALLBACK(message, index=default.index, what=describe(default))
        return Selection([[default], *selection.groups], [*selection.warnings, notice])
    return selection


def select_subtitles(source: SideStreams, choice: str) -> Selection:
    return _select("--subtitles", choice, source.container.streams.subtitles)


def played_audio(source: SideStreams, choice: str) -> Stream | None:
    """The source's stream that players should choose: the default among those asked for first, or their first."""
    groups = (_usable(source, group) for group in select_audio(source, choice).groups)
    return next(filter(None, map(_default, groups)), None)


def _default(streams: Sequence[Stream]) -> Stream | None:
    return max(streams, key=is_default, default=None)


def _usable(source: SideStreams, streams: Sequence[Stream]) -> list[Stream]:
    foreign = other_programmes(source.container, source.video)
    return [stream for stream in streams if stream.codec_context and stream.index not in foreign]


def _words(choice: str) -> list[str]:
    return list(dict.fromkeys(word.strip().lower() for word in str(choice).split(",")))


def _matches(word: str, stream: Stream) -> bool:
    if word == "forced":
        return is_forced(stream)
    return word in ("all", str(stream.index)) or language_code(word) == language_code(stream.language)


def _select(flag: str, choice: str, streams: Sequence[Stream]) -> Selection:
    found = {
        word: [stream for stream in streams if word and _matches(word, stream)] for word in _words(choice)
    }
    absent = [word for word, group in found.items() if not group and word not in ("all", "none")]
    present = listed(streams)
    for word in absent:
        if not (_LANGUAGE.fullmatch(word) or (word, flag) == ("forced", "--subtitles")):
            raise UsageError(f"{flag}: no stream matches {word!r}. The file has: {present}.")
    message = flag + ": no stream matches {absent}, which is passed over. The file has: {present}."
    warnings = [Kind.IGNORED(message, absent=" or ".join(absent), present=present)] if absent else []
    return Selection(list(filter(None, found.values())), warnings)
