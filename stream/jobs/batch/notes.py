"""What a batch says of its files. A thousand alike must not bury the one that went wrong."""

import os
from collections import Counter
from contextlib import suppress
from pathlib import Path

from ...report import Observer, Report
from ...stills.catalogue import suffix_of

_COMPACT_PHOTOS = ("heic", "heif", "hif", "avif", "jpg", "jpeg", "jxl", "webp")
_MIN_GROWTH = 3


class Notes:
    """A warning is shown for its first file, and counted for the rest. What is routine is only counted."""

    def __init__(self, observer: Observer, listed: list[str], advises_jpeg: bool) -> None:
        """`listed` gets every warning. Scripts read it, so the routine ones stay."""
        self._observer, self._listed, self._advises_jpeg = observer, listed, advises_jpeg
        self._routine: Counter[str] = Counter()
        self._warnings: Counter[str] = Counter()

    def warn(self, message: str) -> None:
        self._listed.append(message)
        self._observer.warn(message)

    def hear(self, source: Path, report: Report) -> None:
        for message in report.warnings:
            if summary := getattr(message, "summary", ""):
                self._routine[summary] += 1
            else:
                self._warnings[message] += 1
            self._listed.append(f"{source}: {message}")
            (self._observer.warn if self._warnings[message] == 1 else self._observer.detail)(self._listed[-1])
        for message in report.details:
            self._observer.detail(f"{source}: {message}")
        if self._advises_jpeg and (growth := _growth(source, report.output)) >= _MIN_GROWTH:
            self._advises_jpeg = False
            self._observer.note(
                f"{report.output} is {growth:.0f} times the size of its source. --format jpg makes smaller copies."
            )

    def close(self) -> list[str]:
        """Tells how often warnings were repeated, and returns the summary's lines."""
        for message, count in self._warnings.items():
            if count > 1:
                self._observer.warn(f"{count} files in all, which --verbose names: {message}")
        return [f"{count} file{'s' * (count > 1)}: {text}" for text, count in sorted(self._routine.items())]


def _growth(source: Path, target: str) -> float:
    """How many times larger a compact photo has become as a PNG."""
    if suffix_of(source) in _COMPACT_PHOTOS and suffix_of(target) == "png":
        with suppress(OSError):
            return os.path.getsize(target) / os.path.getsize(source)
    return 0
