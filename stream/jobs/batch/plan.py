"""Giving every input an output name of its own, and telling which are finished."""

import hashlib
import itertools
import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

from ....kernels.errors import UsageError
from ....kernels.notices import Notice
from ...options import DECLARED, Options
from ...stills.catalogue import OUTPUT_FORMATS, output_bit_depth, still_format
from ...stills.route import writes_pictures
from ..ignored_options import ONE_PICTURE, VIDEO, ignored, output_traits, was_ignored
from .find import FoundFile
from .journal import Entry, Journal

VIDEO_FORMATS = ("mp4", "mkv", "mov", "webm", "ts")
_VIDEO_FORMAT_FOR_CODEC = {"prores": "mov", "ffv1": "mkv"}


@dataclass(frozen=True)
class FileTask:
    """One file's work. It pickles, so any executor can run it."""

    source: Path
    target: Path
    options: Options
    is_video: bool


@dataclass(frozen=True)
class Planned:
    job: FileTask
    entry: Entry
    is_finished: bool
    is_outdated: bool  # Finished, but from an older input or with other options.
    is_stale: bool  # Made again, since its source has changed.
    is_renamed: bool


@dataclass(frozen=True)
class _Recipe:
    suffix: str
    options: Options
    is_video: bool

    def ignored(self, options: Options) -> dict[str, Notice]:
        """Those of these options that do not act on this kind of file, by name."""
        name = f"output.{self.suffix}"
        as_picture = not self.is_video and (
            self.suffix == "null" or writes_pictures(name, self.options, True)
        )
        traits = output_traits(name, self.options, as_picture) | (VIDEO if self.is_video else ONE_PICTURE)
        return {str(notice.facts["option"]): notice for notice in ignored(options, traits)}

    @cached_property
    def job_options(self) -> Options:
        """Without those, so that no file warns of an option that is meant for the other kind."""
        return self.options.having(**{name: DECLARED[name].default for name in self.ignored(self.options)})

    @cached_property
    def digest(self) -> str:
        """Of the options that differ from their defaults, so that a new option changes no digest."""
        from ...colour.display import display_for  # It loads NumPy, which --help must not wait for.

        chosen = {name: value for name, _, value in self.options.affecting_result()}
        if (display := display_for(self.options.look)).is_hdr:
            chosen["hdr_peak_nits"] = display.peak_nits
        return hashlib.sha256(repr(sorted(chosen.items())).encode()).hexdigest()[:16]


def plan_jobs(
    sources: Sequence[FoundFile], out_dir: Path, options: Options, video_format: str | None, journal: Journal
) -> list[Planned]:
    """In the order of `sources`, less those that an earlier run wrote into a folder that is also an input."""
    recipes = _recipes(options, video_format, {source.is_video for source in sources})
    sources = [source for source in sources if journal.relative(source.path) not in journal.entries]
    suffixes = {source: recipes[source.is_video].suffix for source in sources}
    names = _choose_names(suffixes, out_dir, journal)
    plans = []
    for source in sources:
        name, recipe = names[source], recipes[source.is_video]
        entry, job_options = journal.describe(source.path, name, recipe.digest), recipe.job_options
        earlier = journal.entries.get(name)
        size = os.path.getsize(out_dir / name) if os.path.isfile(out_dir / name) else None
        is_stale = size is not None and journal.is_stale(entry)
        if size == 0 or is_stale:  # An empty file is nobody's finished picture.
            job_options = job_options.having(overwrite=True)
        plans.append(
            Planned(
                FileTask(source.path, out_dir / name, job_options, source.is_video),
                entry,
                is_finished=size is not None and not job_options.running.overwrite,
                is_outdated=earlier is not None
                and (earlier.source_stamp, earlier.recipe) != (entry.source_stamp, entry.recipe),
                is_stale=is_stale,
                is_renamed=name != next(_candidates(source, suffixes[source])),
            )
        )
    return plans


def ignored_by_all(options: Options, video_format: str | None, kinds: set[bool]) -> Iterator[Notice]:
    """A warning for each option that acts on no kind of file in the batch. True stands for videos."""
    recipes = _recipes(options, video_format, kinds)
    by_kind = [recipes[is_video].ignored(options.having(cluster=None)) for is_video in sorted(kinds)]
    if by_kind:
        yield from (notice for name, notice in by_kind[0].items() if name in by_kind[-1])
    named_format = (options.output.format or "").lower().lstrip(".")
    if kinds == {False} and (video_format or named_format in VIDEO_FORMATS):
        flag = "--video-format" if video_format else "--format"
        yield was_ignored(flag, "the batch has no video", "video_format" if video_format else "format")
    if kinds == {True} and named_format not in ("", "null", *VIDEO_FORMATS):
        yield was_ignored("--format", "the batch has no picture", "format")


def _recipes(options: Options, video_format: str | None, kinds: set[bool]) -> dict[bool, _Recipe]:
    """For pictures (False) and videos (True). --format and --bit-depth go to the kind that can take them."""
    usual = "jpg" if options.output.gain_map else "png"
    suffix = (options.output.format or usual).lower().lstrip(".")
    if suffix in VIDEO_FORMATS:
        suffix, video_format = usual, video_format or suffix
    picture_format = still_format("", usual if suffix == "null" else suffix)
    if picture_format is None:
        choices = ", ".join((*OUTPUT_FORMATS, *VIDEO_FORMATS))
        raise UsageError(f"Unknown --format {options.output.format!r}. Choose from {choices}.")
    usual_video = _VIDEO_FORMAT_FOR_CODEC.get(options.output.codec or "", "mp4")
    video_suffix = (video_format or usual_video).lower().lstrip(".")
    if video_suffix not in VIDEO_FORMATS:
        raise UsageError(f"Unknown --video-format {video_format!r}. Choose from {', '.join(VIDEO_FORMATS)}.")
    for_hdr = options.output.to != "sdr"
    picture_depth = video_depth = options.output.bit_depth
    if kinds == {False, True} and options.output.bit_depth not in (None, 8):
        if picture_depth in OUTPUT_FORMATS[picture_format].depths(for_hdr):
            video_depth = None
        else:
            picture_depth = None
    if False in kinds:
        output_bit_depth(picture_format, picture_depth, for_hdr=for_hdr)
        if options.output.gain_map and picture_format != "jpeg":
            raise UsageError(f"--gain-map writes only JPEG. Leave out --format {suffix}.")
    format = "null" if suffix == "null" else None
    for_pictures = options.having(
        max_fps=None, bitrate=None, target_size=None, audio_codec="auto", audio_bitrate=None, stereo=False
    )
    for_videos = options.having(quality=None, gain_map=False, from_gain_map=False)
    return {
        False: _Recipe(suffix, for_pictures.having(format=format, bit_depth=picture_depth), False),
        True: _Recipe(format or video_suffix, for_videos.having(format=format, bit_depth=video_depth), True),
    }


def _choose_names(suffixes: dict[FoundFile, str], out_dir: Path, journal: Journal) -> dict[FoundFile, str]:
    """An input keeps the name that it had. Newcomers that share a stem all add their own suffix to it."""
    relative = {source: journal.relative(source.path) for source in suffixes}
    written = [entry for entry in journal.entries.values() if os.path.lexists(out_dir / entry.output)]
    by_source, orphans = defaultdict(set), defaultdict(set)
    for entry in journal.entries.values():
        by_source[entry.source].add(entry.output)
    for entry in written:
        if not journal.source_exists(entry):
            orphans[PurePosixPath(entry.source).name].add(entry)

    inputs = {_folded(name) for name in relative.values()}
    names: dict[FoundFile, str] = {}
    used: set[str] = set()
    for source, suffix in suffixes.items():
        own = by_source[relative[source]] or _moved_here(source, orphans[source.path.name], journal)
        for name in sorted(name for name in own if _is_candidate(name, source, suffix)):
            if source not in names and _folded(name) not in inputs and _folded(name) not in used:
                names[source] = name
                used.add(_folded(name))

    used |= inputs | {_folded(entry.output) for entry in written}
    newcomers = sorted((source for source in suffixes if source not in names), key=relative.__getitem__)
    wanted = Counter(_folded(next(_candidates(source, suffixes[source]))) for source in newcomers)
    for source in newcomers:
        for index, name in enumerate(_candidates(source, suffixes[source])):
            if _folded(name) not in used and wanted[_folded(name)] <= (index == 0):
                names[source] = name
                used.add(_folded(name))
                break
    return names


def _moved_here(source: FoundFile, orphans: set[Entry], journal: Journal) -> set[str]:
    """The outputs of a file that has gone, if this one has its name, size and time."""
    now = journal.describe(source.path, "", "") if orphans else None
    return {entry.output for entry in orphans if now and entry.source_stamp == now.source_stamp}


def _candidates(source: FoundFile, suffix: str) -> Iterator[str]:
    """room.png, room.exr.png, room.exr-2.png and so on, relative to the output folder."""
    base = (source.subfolder / source.path.name).as_posix()
    yield f"{base.removesuffix(source.path.suffix)}.{suffix}"
    yield f"{base}.{suffix}"
    for number in itertools.count(2):
        yield f"{base}-{number}.{suffix}"


def _is_candidate(name: str, source: FoundFile, suffix: str) -> bool:
    """A journal can be edited, so it may choose among an input's possible names but never invent one."""
    plain, full = itertools.islice(_candidates(source, suffix), 2)
    base, _, number = name.removesuffix(f".{suffix}").rpartition("-")
    return name in (plain, full) or (
        name.endswith(f".{suffix}") and number.isdecimal() and f"{base}.{suffix}" == full
    )


def _folded(name: str) -> str:
    """Names that some file system takes for one."""
    return unicodedata.normalize("NFD", name).casefold()
