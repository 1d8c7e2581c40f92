"""The names of numbered pictures, such as shot.%04d.exr or shot.####.exr."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path

from ...kernels.errors import InputError

_NUMBER = re.compile(r"%(0\d{1,2})?d")
_HASHES = re.compile(r"(#{2,}+|(?<=\.)#(?=\.))(?!\d)")  # Not the sign in a name like "take #2".
_LAST_DIGITS = re.compile(r"(.*?)([0-9]+)([^0-9]*\.\w+)")


@dataclass(frozen=True)
class Pattern:
    """A file name with a frame number in it; `digits` is None for a plain name, which stands for one frame."""

    folder: Path
    before: str
    digits: int | None = None
    after: str = ""

    @classmethod
    def parse(cls, path: str) -> Pattern:
        """The name of a file that exists is plain."""
        return cls(Path(path).parent, Path(path).name) if os.path.exists(path) else cls.in_name(path)

    @classmethod
    def in_name(cls, path: str) -> Pattern:
        name = Path(path).name
        numbers = list(_NUMBER.finditer(name)) or list(_HASHES.finditer(name))
        if not numbers:
            return cls(Path(path).parent, name)
        last = numbers[-1]
        digits = len(last[0]) if last.re is _HASHES else int(last[1] or 0)
        return cls(Path(path).parent, name[: last.start()], digits, name[last.end() :])

    @classmethod
    def around(cls, path: Path) -> Pattern | None:
        """The sequence that holds this file and a frame next to it, if there is one."""
        if not (parts := _LAST_DIGITS.fullmatch(path.name)):
            return None
        before, number, after = parts.groups()
        # With no zero in front it may still be padded, so the pattern that finds more frames is right.
        patterns = [cls(path.parent, before, digits, after) for digits in (len(number), 0)]
        found = {pattern: pattern.existing() for pattern in patterns if pattern.path(int(number)) == path}
        best = max(found, key=lambda pattern: len(found[pattern]))
        return best if found[best].keys() & {int(number) - 1, int(number) + 1} else None

    def __str__(self) -> str:
        number = "" if self.digits is None else f"%0{self.digits}d" if self.digits > 1 else "%d"
        return str(self.folder / f"{self.before}{number}{self.after}")

    @property
    def may_be_words(self) -> bool:
        """Whether its mark for the number also reads as text, as in 50%discount.png."""
        return self.digits is not None and (
            self.after[:1].isalnum() or (self.before[-1:].isdigit() and not self.digits)
        )

    def path(self, number: int) -> Path:
        return self.folder / (
            self.before if self.digits is None else f"{self.before}{number:0{self.digits}d}{self.after}"
        )

    def existing(self) -> dict[int, Path]:
        """By rising number."""
        if self.digits is None:
            return {1: self.path(1)} if os.path.exists(self.path(1)) else {}
        try:
            names = os.listdir(self.folder)
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot read: {error.strerror}. Check the name and permissions."
            ) from error
        numbers = sorted(number for number in map(self._number_in, names) if number is not None)
        return {number: self.path(number) for number in numbers}

    def could_name(self, path: str) -> bool:
        """Whether writing to that path could hit one of the frames, present or future."""
        return any(
            os.path.realpath(self.path(self._number_in(os.path.basename(name)) or 0))
            == os.path.realpath(path)
            for name in (path, os.path.realpath(path))
        )

    def _number_in(self, name: str) -> int | None:
        digits = name.removeprefix(self.before).removesuffix(self.after)
        return int(digits) if digits.isdecimal() and self.path(int(digits)).name == name else None


def files_of(path: str) -> list[Path]:
    """Those of a sequence, or the one file of any other input."""
    return list(Pattern.parse(path).existing().values()) or [Path(path)]
