"""A job's work folder, beside its output: the lock, the record and the finished segments."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

from ....kernels.errors import OutputError
from ....kernels.version import LOOK_VERSION
from ...options import DECLARED
from ...output import OPEN_FILES_ARE_LOCKED, cannot_write, write_text
from ..locks import open_locked
from .identity import digest, value_digest
from .plan import Segment

RECORD_VERSION = 2  # Covers the segments' format too.
_RECORD, _LOCK = "job.json", "lock"


@dataclass
class Record:
    identity: dict[str, str]  # What the segments depend on, by a name that a message can use.
    segments: list[Segment]
    obstacle: str = ""  # Why the input can only be decoded from its beginning.
    look_version: int = LOOK_VERSION  # Of the finished segments.
    name: str = field(default_factory=lambda: secrets.token_hex(4))  # Part of every segment's file name.
    # The joined file's size and time, and the report: set just before that file becomes the output.
    joined: list[int] = field(default_factory=list)
    report: dict[str, Any] = field(default_factory=dict)


class UnreadableRecord(Exception):
    """Its text says why."""


class WorkFolder:
    def __init__(self, output: str) -> None:
        self.output = Path(os.path.realpath(output))
        name = self.output.name
        short = name if len(os.fsencode(name)) < 200 else f"{name[:40]}-{digest(name)}"
        self.path = self.output.with_name(f".{short}.segments")
        # Workers see this file while the run that sent them lasts.
        self.token = self.path / f"running-{secrets.token_hex(4)}"

    def segment_paths(self, record: Record) -> list[Path]:
        return [self.path / f"{record.name}-{index:05d}.segment" for index in range(len(record.segments))]

    def has_segments(self) -> bool:
        return any(self.path.glob("*.segment"))

    @contextmanager
    def claimed(self, shown_name: str) -> Iterator[None]:
        """For this run alone. The folder stays afterwards only if it holds finished segments."""
        try:
            with self._lock(shown_name):
                try:
                    self._remove("running-*", ".*.part", "joined")  # What a kill leaves.
                    self.token.touch()
                    yield
                finally:
                    self._remove("running-*")
                    if not self.has_segments():
                        self.clear()
                        shutil.rmtree(self.path, ignore_errors=True)
        except OSError as error:
            raise cannot_write(shown_name, error) from error
        finally:
            self._remove_if_unused()

    def _remove_if_unused(self) -> None:
        """On Windows and NFS, the folder cannot go until its lock file is closed."""
        with suppress(OSError):
            if OPEN_FILES_ARE_LOCKED and os.listdir(self.path) == [_LOCK]:
                (self.path / _LOCK).unlink()  # Fails if another run has opened it since.
            self.path.rmdir()

    def clear(self) -> None:
        """The record goes last, since it explains the rest."""
        self._remove("*.segment", ".*.part", _RECORD)

    def read_record(self) -> Record | None:
        try:
            fields = json.loads((self.path / _RECORD).read_bytes())
            version = fields.pop("version")
            if version == 1:
                _upgrade_version_1(fields)
            elif version != RECORD_VERSION:
                raise UnreadableRecord("a newer Tonestream wrote its record")
            fields["segments"] = [
                Segment(Fraction(start_s), None if seek_s is None else Fraction(seek_s), stands_alone)
                for start_s, seek_s, stands_alone in fields["segments"]
            ]
            record = Record(**fields)
            if not (record.segments and record.name.isalnum() and record.identity.keys()):
                raise ValueError
        except FileNotFoundError:
            return None
        except (ValueError, TypeError, KeyError, AttributeError, ArithmeticError, RecursionError):
            raise UnreadableRecord("its record is damaged") from None
        return record

    def write_record(self, record: Record) -> None:
        segments = [list(vars(segment).values()) for segment in record.segments]
        fields = {"version": RECORD_VERSION, **asdict(record), "segments": segments}
        write_text(self.path / _RECORD, json.dumps(fields, default=str) + "\n", overwrite=True)

    def _remove(self, *patterns: str) -> None:
        for pattern in patterns:
            for path in self.path.glob(pattern):
                with suppress(OSError):
                    path.unlink()

    def _lock(self, shown_name: str) -> BinaryIO:
        while True:
            self.path.mkdir(exist_ok=True)
            with suppress(FileNotFoundError):  # A run that was just ending took the folder with it.
                if file := open_locked(self.path / _LOCK):
                    return file
                raise OutputError(f"{shown_name}: another run is writing it. Wait for that, or stop it.")


def _upgrade_version_1(fields: dict[str, Any]) -> None:
    """It listed the product's version, and every option, chosen or not."""
    defaults = {each.flag: value_digest(each.default) for each in DECLARED.values()}
    del fields["identity"]["Tonestream's version"], fields["identity"]["--hdr-peak-nits"]
    fields["identity"] = {
        name: value for name, value in fields["identity"].items() if value != defaults.get(name)
    }
    fields["look_version"] = 1
