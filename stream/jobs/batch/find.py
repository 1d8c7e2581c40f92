"""The files that a batch's inputs stand for."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ...output import PathLike
from ...stills.catalogue import VIDEO_SUFFIXES, is_still, suffix_of
from .journal import identity
from .sidecars import find_sidecars

# Waste, snapshots and thumbnails of Synology, QNAP, NetApp, Windows, macOS, Linux, Lightroom and Jellyfin.
_SYSTEM_FOLDER = re.compile(
    r"@(eadir|tmp|sharebin|sharesnap|recycle|recently-snapshot|transcode|__thumb|syno\w+)|#(recycle|snapshot)|~snapshot"
    r"|\$recycle\.bin|recycler|system volume information|found\.\d{3}|__macosx|network trash folder|temporary items"
    r"|lost\+found|.*\.(lrdata|trickplay)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class FoundFile:
    path: Path
    subfolder: Path  # Below the folder that the user named; mirrored in the output.
    is_video: bool


@dataclass
class Found:
    sources: list[FoundFile] = field(default_factory=list)
    unreadable: dict[Path, str] = field(default_factory=dict)  # With the reason.
    others: set[str] = field(default_factory=set)  # Files in folders that are no picture, video or sidecar.
    sidecars: dict[Path, list[Path]] = field(default_factory=dict)  # Each video's subtitle files.
    system_folders: list[Path] = field(default_factory=list)  # That were left out.


def find_sources(inputs: Iterable[PathLike], out_dir: Path) -> Found:
    """Each file once. Folders are searched to any depth, except for hidden entries, system folders and `out_dir`."""
    found = Found()
    visited = {os.path.realpath(out_dir)}
    for path in map(Path, inputs):
        if os.path.isdir(path):
            _search(path, found, visited)
        elif os.path.isfile(path):
            found.sources.append(FoundFile(path, Path(), not is_still(path)))
        else:
            found.unreadable[path] = "there is no such file or folder. Check the name."
    unique: dict[str, FoundFile] = {}
    for source in found.sources:
        unique.setdefault(identity(source.path), source)
    found.sources = list(unique.values())
    found.sidecars = find_sidecars(source.path for source in found.sources if source.is_video)
    found.others -= {identity(path) for paths in found.sidecars.values() for path in paths}
    return found


def _search(root: Path, found: Found, visited: set[str]) -> None:
    def note_unreadable(error: OSError) -> None:
        found.unreadable[Path(error.filename)] = f"cannot read: {error.strerror}. Check its permissions."

    visited.add(os.path.realpath(root))
    for folder, subfolders, names in os.walk(root, onerror=note_unreadable, followlinks=True):
        # Real folders go first, so that a link to one of them does not take its place.
        candidates = sorted(Path(folder, name) for name in subfolders if not name.startswith("."))
        subfolders.clear()
        for candidate in sorted(candidates, key=os.path.islink):
            if _SYSTEM_FOLDER.fullmatch(candidate.name):
                found.system_folders.append(candidate)
            elif (real := os.path.realpath(candidate)) not in visited:
                visited.add(real)
                subfolders.append(candidate.name)
        for path in sorted(Path(folder, name) for name in names if not name.startswith(".")):
            is_video = suffix_of(path) in VIDEO_SUFFIXES
            if not (is_video or is_still(path)):
                found.others.add(identity(path))
            elif os.path.isfile(path):
                found.sources.append(FoundFile(path, path.parent.relative_to(root), is_video))
            else:
                found.unreadable[path] = "this is a broken link, or not an ordinary file."
