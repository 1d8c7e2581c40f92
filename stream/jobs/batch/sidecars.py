"""Subtitle files that lie beside a video, and that players find by its name."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ....kernels.errors import OutputError
from ....kernels.notices import Kind, Warn
from ...location import states_location
from ...options import Options
from ...output import copy_whole
from ...stills.catalogue import VIDEO_SUFFIXES, suffix_of
from .journal import Journal

SUBTITLE_SUFFIXES = frozenset(
    ("ass", "dfxp", "idx", "sami", "sbv", "scc", "smi", "srt", "ssa", "sub", "sup", "ttml", "vtt")
)


def find_sidecars(videos: Iterable[Path]) -> dict[Path, list[Path]]:
    """Film.en.srt belongs to Film.mkv, but Film.2.en.srt to Film.2.mkv if there is one."""
    by_folder: dict[Path, dict[str, list[Path]]] = {}
    sidecars = {}
    for video in videos:
        if video.parent not in by_folder:
            by_folder[video.parent] = _subtitles_by_stem(video.parent)
        sidecars[video] = by_folder[video.parent].get(video.stem.lower(), [])
    return sidecars


def _subtitles_by_stem(folder: Path) -> dict[str, list[Path]]:
    try:
        paths = sorted(folder.iterdir())
    except OSError:  # A named file can be read in a folder that cannot be listed.
        return {}
    found: dict[str, list[Path]] = {
        path.stem.lower(): [] for path in paths if suffix_of(path) in VIDEO_SUFFIXES
    }
    for path in paths:
        if suffix_of(path) in SUBTITLE_SUFFIXES and os.path.isfile(path):
            stem = path.stem.lower()
            while stem and stem not in found:
                stem = stem.rpartition(".")[0]
            found.get(stem, []).append(path)
    return found


def copy_sidecars(
    sidecars: Sequence[Path], video: Path, output: Path, options: Options, journal: Journal, warn: Warn
) -> None:
    """Under the output's stem. One that is there already stays, unless it is a stale copy or --overwrite is given."""
    for sidecar in sidecars if options.output.subtitles != "none" else ():
        target = output.with_name(output.stem + sidecar.name[len(video.stem) :])
        entry = journal.describe(sidecar, journal.relative(target), "")
        overwrite = options.running.overwrite or journal.is_stale(entry)
        if os.path.exists(target) and (not overwrite or any(map(target.samefile, sidecars))):
            continue
        if options.input.start:
            warn(
                Kind.DROPPED(
                    "{file}: it is not copied, since its times do not fit a video cut by --start.",
                    file=sidecar,
                )
            )
        elif options.output.strip and _states_location(sidecar):
            warn(Kind.DROPPED("{file}: it is not copied, since it records locations.", file=sidecar))
        else:
            try:
                copy_whole(sidecar, target, overwrite)
                keep_date(sidecar, target, warn)
                journal.record(entry, warn)
            except OutputError as error:
                warn(Kind.DROPPED("{file}: it is not copied. {error}", file=sidecar, error=str(error)))


def _states_location(sidecar: Path) -> bool:
    """A drone writes its flight as subtitles."""
    try:
        with sidecar.open("rb") as file:
            is_text = suffix_of(sidecar) not in ("sub", "sup")
            return is_text and any(states_location(line.replace(b"\0", b"")) for line in file)  # Or UTF-16.
    except OSError:
        return False  # Copying will say what is wrong.


def keep_date(source: Path, target: Path, warn: Warn) -> None:
    """Libraries sort by it."""
    try:
        status = source.stat()
        os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))
    except OSError as error:
        words = "{file} could not be given its source's date: {cause}."
        warn(Kind.DROPPED(words, file=target, cause=error.strerror))
