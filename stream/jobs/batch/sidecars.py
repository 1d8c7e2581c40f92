"""Subtitle files that lie beside a video, and that players find by its name."""

import codecs
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ....kernels.errors import OutputError
from ....kernels.notices import Kind, Warn
from ...metadata.telemetry import is_telemetry_log
from ...options import Options
from ...output import copy_whole
from ...stills.catalogue import VIDEO_SUFFIXES, suffix_of
from .journal import Journal

SUBTITLE_SUFFIXES = frozenset(
    ("ass", "dfxp", "idx", "sami", "sbv", "scc", "smi", "srt", "ssa", "sub", "sup", "ttml", "vtt")
)
_MAX_TEXT_BYTES = 64 << 20
_PICTURE_SUBTITLES = (b"PG", b"\0\0\1\xba")  # Blu-ray's and DVD's.
_CUE_START = re.compile(
    rb"^(?:\d{1,9} {0,9}\n)?[\d:.,]{1,16} ?-->.*$"  # SubRip and WebVTT
    rb"|^Dialogue:(?:[^,\n]{0,200},){9}"  # SubStation Alpha
    rb"|^[\d:.]{1,16},[\d:.]{1,16}$|^\{\d{1,9}\}\{\d{0,9}\}"  # SubViewer and MicroDVD
    rb"|<(?:p|sync)\b[^<>]{0,500}>",  # TTML and SAMI
    re.MULTILINE | re.IGNORECASE,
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
        elif options.output.strip and _is_telemetry(sidecar):
            warn(Kind.DROPPED("{file}: it is not copied, since it records locations.", file=sidecar))
        else:
            try:
                copy_whole(sidecar, target, overwrite)
                keep_date(sidecar, target, warn)
                journal.record(entry, warn)
            except OutputError as error:
                warn(Kind.DROPPED("{file}: it is not copied. {error}", file=sidecar, error=str(error)))


def _is_telemetry(sidecar: Path) -> bool:
    """A drone writes its flight as subtitles."""
    try:
        with sidecar.open("rb") as file:
            data = file.read(_MAX_TEXT_BYTES)
    except OSError:
        return False  # Copying will say what is wrong.
    if data.startswith(_PICTURE_SUBTITLES):
        return False
    if b"\0" in data:
        is_big_endian = data.startswith((b"\xfe\xff", b"\0"))
        data = data.decode("utf-16-be" if is_big_endian else "utf-16-le", "replace").encode()
    text = b"\n".join(data.removeprefix(codecs.BOM_UTF8).splitlines())
    return is_telemetry_log(_CUE_START.split(text))


def keep_date(source: Path, target: Path, warn: Warn) -> None:
    """Libraries sort by it."""
    try:
        status = source.stat()
        os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))
    except OSError as error:
        words = "{file} could not be given its source's date: {cause}."
        warn(Kind.DROPPED(words, file=target, cause=error.strerror))
