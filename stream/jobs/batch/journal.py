"""Which input each output in a folder was made from, so that names hold from one run to the next."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from ....kernels.errors import OutputError
from ...output import cannot_write
from .find import identity

JOURNAL_NAME = ".tonestream-batch"
JOURNAL_VERSION = 1


@dataclass(frozen=True)
class Entry:
    """Both paths are relative to the output folder, so that a project can move as a whole."""

    output: str
    source: str
    source_bytes: int
    source_modified_ns: int
    recipe: str  # A digest of the options.


class Journal:
    """One JSON object a line, only ever appended to. The last line for an output counts."""

    def __init__(self, out_dir: Path) -> None:
        self._path = out_dir / JOURNAL_NAME
        self._folder = os.path.realpath(out_dir)
        try:
            lines = self._path.read_bytes().splitlines()
        except (FileNotFoundError, NotADirectoryError):
            lines = []
        except OSError as error:
            raise OutputError(
                f"{self._path}: cannot read: {error.strerror}. Check its permissions."
            ) from error
        self.entries = {entry.output: entry for line in lines if (entry := self._parse(line))}

    def relative(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(identity(path), self._folder)).as_posix()
        except ValueError:  # On another drive.
            return identity(path)

    def describe(self, source: Path, output: str, recipe: str) -> Entry:
        try:
            status = source.stat()
        except OSError:  # Converting it will give the reason.
            return Entry(output, self.relative(source), 0, 0, recipe)
        return Entry(output, self.relative(source), status.st_size, status.st_mtime_ns, recipe)

    def source_exists(self, entry: Entry) -> bool:
        return os.path.exists(os.path.join(self._folder, entry.source))

    def record(self, entry: Entry) -> None:
        try:
            with self._path.open("a", encoding="ascii") as file:
                # The newline comes first, to close a line that a kill or a full disk cut short.
                file.write("\n" + json.dumps({"version": JOURNAL_VERSION, **asdict(entry)}))
        except OSError as error:
            raise cannot_write(self._path, error) from error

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
