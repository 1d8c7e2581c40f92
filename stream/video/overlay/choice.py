"""The subtitles that `--burn-subtitles` asks for, read and checked before the work starts."""

import hashlib
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from av.stream import Disposition

from ....kernels.errors import InputError, UsageError
from ....kernels.notices import Kind, Warn
from ...options import Options
from ...source import Source, exact_seconds
from ..demux.packets import other_programmes
from ..mux.selection import describe, is_default, is_forced, language_code, listed, played_audio
from ..mux.stripping import is_font
from .bitmaps import READERS, BitmapCues, decode_bitmaps
from .burner import Burner
from .cues import Cues, Track
from .reading import film_start_s, open_file, read_file, read_streams

_FLAG = "--burn-subtitles"
_LANGUAGE = re.compile("[a-z]{2,3}")
_DISC_CODECS = ("pgssub", "dvdsub")
_CAPTION_CODECS = ("cc_dec",)  # Their times lie inside their packets.
_SPECIAL = Disposition.comment | Disposition.hearing_impaired | Disposition.visual_impaired
_NONE_FORCED = "No forced subtitles were found in {language} for what is converted, so none are burnt in."
_NONE_SHOWN = "No cue of {name} falls in what is converted, so none is burnt in."
_DAMAGED = "The subtitles in {name} are damaged, so some cues may be missing or wrong."
_ONE_OF_SEVERAL = "{name} holds {count} subtitle tracks, of which number {index} ({what}) is burnt in."


class Subtitles(NamedTuple):
    cues: Cues
    stream_index: int | None  # Of a track of the video's that is burnt in whole, and so is not copied.
    digest: str  # Of a file's contents, since a job can be resumed only with the same.

    def burner(self, source: Source) -> Burner:
        return Burner(self.cues, source.geometry)

    def leave_out_of(self, source: Source) -> None:
        """Takes the track from those that pass through."""
        if source.side_streams:
            source.side_streams = source.side_streams._replace(burnt_in=self.stream_index)


def choose_subtitles(source: Source, options: Options, warn: Warn) -> Subtitles | None:
    """None if there are no forced ones, since one command must suit a whole library."""
    choice = str(options.output.burn_subtitles)
    if options.output.gain_map:
        raise UsageError(f"{_FLAG} cannot draw on the HDR picture that --gain-map keeps. Leave one out.")
    chooser, word = _Chooser(source, options, warn), choice.strip().lower()
    if word == "forced":
        return chooser.forced()
    if word.isdecimal() or _LANGUAGE.fullmatch(word):
        return chooser.from_stream(word)
    return chooser.from_file(Path(choice))


class _Chooser:
    def __init__(self, source: Source, options: Options, warn: Warn) -> None:
        self._source, self._options, self._warn = source, options, warn
        duration = options.input.duration
        self._end_s = math.inf if duration is None else duration
        self._is_trimmed = bool(options.input.start or duration)

    def forced(self) -> Subtitles | None:
        side, language = self._source.side_streams, "und"
        if side and (audio := played_audio(side, self._options.output.audio) or played_audio(side, "all")):
            language = language_code(audio.language)
        usable = [
            stream
            for stream in self._streams()
            if _can_draw(stream)
            and ("und" in (own := language_code(stream.language), language) or own == language)
        ]
        usable.sort(key=lambda stream: (language_code(stream.language) != language, *_rank(stream)))
        if stream := next(filter(is_forced, usable), None):
            return self._whole(stream)
        discs = [stream.index for stream in usable if stream.codec_context.name in _DISC_CODECS]
        for index, track in self._read(discs).items() if discs else ():
            cues = self._bitmaps(track)
            self._warn_of_damage(track)
            if (forced := cues.forced()).displays:
                # Only a whole film shows that a track has nothing else.
                is_whole = forced == cues and not self._is_trimmed
                return Subtitles(forced, index if is_whole else None, "")
        notice = Kind.IGNORED(_NONE_FORCED, language="any language" if language == "und" else language)
        self._warn(notice.routine("there are no forced subtitles to burn in."))
        return None

    def from_stream(self, word: str) -> Subtitles:
        streams = self._streams()
        found = [
            each for each in streams if language_code(word) in (str(each.index), language_code(each.language))
        ]
        if not found:
            raise UsageError(
                f"{_FLAG}: no subtitle stream matches {word!r}. The file has: {listed(streams)}."
            )
        stream = min(found, key=_rank)
        if not _can_draw(stream):
            raise UsageError(
                f"{_FLAG}: stream {stream.index} ({describe(stream)}) is of a kind that cannot be drawn."
            )
        return self._whole(stream)

    def from_file(self, path: Path) -> Subtitles:
        if not path.is_file():
            raise InputError(
                f"{path}: no such file. {_FLAG} takes forced, a stream's number, a language or a file."
            )
        side = self._source.side_streams
        origin_s = side.origin_s - film_start_s(side) if side else exact_seconds(self._options.input.start)
        container, is_damaged = open_file(path, side.rate if side else self._source.rate, self._warn)
        with container:
            if not (streams := list(filter(_can_draw, container.streams.subtitles))):
                raise InputError(f"{path}: it holds no subtitles that can be drawn. Check the name.")
            stream = min(streams, key=_rank)
            if len(streams) > 1:
                facts = {"count": len(streams), "index": stream.index, "what": describe(stream)}
                self._warn(Kind.ASSUMED(_ONE_OF_SEVERAL, name=str(path), **facts))
            track, fonts = read_file(stream, str(path), origin_s), _attached_fonts(container)
        if not track.samples:
            raise InputError(
                f"{path}: no cue could be read from it. Check that a player shows its subtitles."
            )
        track.is_damaged |= is_damaged
        digest = hashlib.sha256(track.header)
        for sample in track.samples:
            digest.update(repr(sample[:2]).encode() + sample.data)
        return Subtitles(self._decoded(track, fonts), None, digest.hexdigest()[:16])

    def _streams(self) -> list[Any]:
        if not (side := self._source.side_streams):
            return []
        foreign = other_programmes(side.container, side.video)
        return [stream for stream in side.container.streams.subtitles if stream.index not in foreign]

    def _read(self, indices: list[int]) -> dict[int, Track]:
        side = self._source.side_streams
        if not (side and side.path):
            raise UsageError(
                f"{_FLAG} reads a track before the work starts, and a pipe cannot be read twice. "
                "Save the video to a file first, or give a subtitle file."
            )
        return read_streams(side, indices, self._end_s)

    def _whole(self, stream: Any) -> Subtitles:
        return Subtitles(self._decoded(self._read([stream.index])[stream.index], []), stream.index, "")

    def _decoded(self, track: Track, fonts: list[bytes]) -> Cues:
        cues: Cues
        if track.codec in READERS:
            cues = self._bitmaps(track)
        else:
            from .text import decode_text  # Fonts take a while to import.

            side = self._source.side_streams
            cues = decode_text(
                track, fonts + (_attached_fonts(side.container) if side else []), self._end_s, self._warn
            )
        if track.is_damaged and not cues.spans_s and not self._is_trimmed:
            raise InputError(
                f"The subtitles in {track.name} are damaged, and no cue can be read. Choose others."
            )
        self._warn_of_damage(track)
        length_s = self._source.duration_s or math.inf
        if not any(start_s < length_s for start_s, _ in cues.spans_s):
            self._warn(Kind.ADVICE(_NONE_SHOWN, name=track.name))
        return cues

    def _warn_of_damage(self, track: Track) -> None:
        if track.is_damaged:
            self._warn(Kind.DAMAGED(_DAMAGED, name=track.name))

    def _bitmaps(self, track: Track) -> BitmapCues:
        side, geometry = self._source.side_streams, self._source.geometry
        video = side.video.codec_context if side else geometry
        is_pq = self._source.colour.transfer == "pq"
        return decode_bitmaps(track, (video.width, video.height), is_pq, self._end_s, self._warn)


def _can_draw(stream: Any) -> bool:
    if not (context := stream.codec_context):
        return False
    return context.name in READERS or (context.codec.text_sub and context.name not in _CAPTION_CODECS)


def _rank(stream: Any) -> tuple[bool, ...]:
    """The least is the full dialogue, with no commentary and no description of sounds."""
    is_special = bool(stream.disposition & _SPECIAL)
    return not _can_draw(stream), is_forced(stream), is_special, not is_default(stream)


def _attached_fonts(container: Any) -> list[bytes]:
    attachments = (stream for stream in container.streams if stream.type == "attachment")
    return [stream.data for stream in attachments if is_font(stream.name or "", stream.mimetype or "")]
