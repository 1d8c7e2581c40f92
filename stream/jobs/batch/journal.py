"""Which input each output in a folder was made from, so that names hold from one run to the next."""

import errno
import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import BinaryIO

from ....kernels.errors import OutputError
from ....kernels.notices import Kind, Warn
from ...output import OPEN_FILES_ARE_LOCKED, PathLike, cannot_write
from ..locks import open_locked

JOURNAL_NAME = ".tonestream-batch"
JOURNAL_VERSION = 2
_LOCK_RETRY_S = 0.2


@dataclass(frozen=True)
class Entry:
    """Both paths are relative to the output folder, so that a project can move as a whole."""

    output: str
    source: str
    source_bytes: int
    source_modified_ns: int
    recipe: str  # A digest of the options.
    output_bytes: int | None = None  # As the batch left it. Version 1 has neither.
    output_modified_ns: int | None = None

    @property
    def source_stamp(self) -> tuple[int, int]:
        return self.source_bytes, self.source_modified_ns


class Journal:
    """One JSON object a line, only ever appended to. The last line for an output counts."""

    def __init__(self, out_dir: Path) -> None:
        self._path = out_dir / JOURNAL_NAME
        self._folder = os.path.realpath(out_dir)
        self._file: BinaryIO | None = None
        self.entries: dict[str, Entry] = {}

    @contextmanager
    def held(self, note: Callable[[str], None]) -> Iterator[None]:
        """Reads it, and keeps other batches out of the folder meanwhile, since they would choose the same names."""
        try:
            try:
                self._file = self._wait_for_lock(note)
                self._file.seek(0)
                self.entries = {
                    each.output: each for each in map(self._parse, self._file.read().splitlines()) if each
                }
            except (FileNotFoundError, NotADirectoryError):
                pass  # The folder is missing or read-only, so nothing will be written there.
            except OSError as error:
                raise OutputError(
                    f"{self._path}: cannot read: {error.strerror}. Check its permissions."
                ) from error
            yield
        finally:
            self._release()

    def _wait_for_lock(self, note: Callable[[str], None]) -> BinaryIO:
        is_announced = False
        while True:
            try:
                file = open_locked(self._path)
            except OSError:
                file = open_locked(self._path, "rb")
            if file:
                return file
            if not is_announced:
                is_announced = True
                note(f"Waiting for another batch to finish with {self._path.parent}.")
            time.sleep(_LOCK_RETRY_S)

    def _release(self) -> None:
        if self._file:
            with self._file as file, suppress(OSError):
                if not os.fstat(file.fileno()).st_size:
                    if OPEN_FILES_ARE_LOCKED:
                        file.close()  # If another batch opens it now, it cannot be deleted.
                    self._path.unlink()
            self._file = None

    def relative(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(identity(path), self._folder)).as_posix()
        except ValueError:  # On another drive.
            return identity(path)

    def describe(self, source: Path, output: str, recipe: str) -> Entry:
        return Entry(output, self.relative(source), *_stamp(source), recipe)

    def source_exists(self, entry: Entry) -> bool:
        return os.path.exists(os.path.join(self._folder, entry.source))

    def is_stale(self, now: Entry) -> bool:
        """Whether the source has changed since a batch made this output, which nobody has touched since."""
        earlier = self.entries.get(now.output)
        if not earlier or earlier.source != now.source or now.source_stamp in (earlier.source_stamp, (0, 0)):
            return False
        size, modified_ns = _stamp(os.path.join(self._folder, now.output))
        if earlier.output_bytes is None:  # Version 1, whose outputs got their source's date.
            return modified_ns == earlier.source_modified_ns
        return (size, modified_ns) == (earlier.output_bytes, earlier.output_modified_ns)

    def record(self, entry: Entry, warn: Warn) -> None:
        """Once its output is written."""
        size, modified_ns = _stamp(os.path.join(self._folder, entry.output))
        entry = replace(entry, output_bytes=size, output_modified_ns=modified_ns)
        # The newline comes first, to close a line that a kill or a full disk cut short.
        line = "\n" + json.dumps({"version": JOURNAL_VERSION, **asdict(entry)})
        try:
            if not (self._file and self._file.writable()):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            self._file.write(line.encode())
        except OSError as error:
            warn(Kind.DROPPED("{error}", error=str(cannot_write(self._path, error))))

    def _parse(self, line: bytes) -> Entry | None:
        try:
            fields = json.loads(line)
            if fields.pop("version") > JOURNAL_VERSION:
                raise OutputError(
                    f"{self._path}: a newer Tonestream wrote this. Upgrade, or use another --out-dir."
                )
            entry = Entry(**fields)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            return None
        return entry if isinstance(entry.output, str) and isinstance(entry.source, str) else None


def identity(path: Path) -> str:
    """One spelling for each folder entry. A link to a file counts as a file of its own."""
    return os.path.join(os.path.realpath(path.parent), path.name)


def _stamp(path: PathLike) -> tuple[int, int]:
    """Size and date; zeros for a file that cannot be read, whose conversion will give the reason."""
    try:
        status = os.stat(path)
    except OSError:
        return 0, 0
    return status.st_size, status.st_mtime_ns
