"""Numbered pictures, such as shot.%04d.exr, as a source and as a sink."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count
from pathlib import Path
from typing import Any, Self

from ...kernels.errors import InputError, OutputError, UsageError
from ..colour import DISPLAY_LIGHT, SRGB
from ..frame import Frame
from ..options import Options
from ..output import cannot_write, check_output
from ..pipeline import Picture
from ..report import Report
from ..video.shaping import Geometry
from ..video.source import DEFAULT_RATE, exact_seconds
from .catalogue import OUTPUT_FORMATS, check_holds_hdr, output_bit_depth, still_format
from .still import Still

_NUMBER = re.compile(r"%(0\d{1,2})?d")


@dataclass(frozen=True)
class Pattern:
    """A file name with a frame number in it; `digits` is None for a plain name, which stands for one frame."""

    folder: Path
    before: str
    digits: int | None = None
    after: str = ""

    @classmethod
    def parse(cls, path: str) -> Pattern:
        name = Path(path).name
        numbers = list(_NUMBER.finditer(name))
        if not numbers or os.path.exists(path):
            return cls(Path(path).parent, name)
        return cls(
            Path(path).parent,
            name[: numbers[-1].start()],
            int(numbers[-1][1] or 0),
            name[numbers[-1].end() :],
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


class SequenceSource:
    """A missing number holds the picture before it. A plain name is a sequence of one."""

    threads: frozenset[int] = frozenset()

    def __init__(self, path: str, options: Options, report: Report) -> None:
        self._options, self._report = options, report
        self.rate = options.fps or DEFAULT_RATE
        self.time_base = 1 / self.rate
        self.files = Pattern.parse(path).existing()
        if not self.files:
            raise InputError(
                f"{path}: no such file, and no numbered file matches. Check the name and its digits."
            )
        numbers = list(self.files)
        if missing := numbers[-1] - numbers[0] + 1 - len(numbers):
            report.warn(
                f"{missing} frame number(s) are missing from the sequence; a video holds the picture before each."
            )
        start_s, end_s = exact_seconds(options.start), exact_seconds(options.duration or 1e12)
        spans = zip(numbers, [*numbers[1:], numbers[-1] + 1], strict=True)
        timed = [
            (number, (number - numbers[0]) / self.rate - start_s, (after - number) / self.rate)
            for number, after in spans
        ]
        self._timed = [entry for entry in timed if 0 <= entry[1] < end_s]
        if not self._timed:
            raise UsageError(f"{path}: no frame lies in the time asked for; there are {len(numbers)}.")
        self.numbers, self.frame_estimate = [entry[0] for entry in self._timed], len(self._timed)
        self._stored_size, self._has_mixed_sizes = "", False
        first = self._load(self._timed[0][0], options)
        self._first: Frame | None = first.frame
        self.colour, self.colour_origins, self.format = first.frame.colour, first.origins, first.format
        self.geometry = Geometry(first.frame.width, first.frame.height)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        pass

    @property
    def times_s(self) -> list[Fraction]:
        return [time_s for _, time_s, _ in self._timed]

    def skip_to(self, from_s: Fraction) -> None:
        """Start at the picture that is showing then."""
        if (skipped := sum(time_s <= from_s for time_s in self.times_s) - 1) > 0:
            self._timed, self._first = self._timed[skipped:], None

    def items(self) -> Generator[Picture, None, None]:
        sized = replace(self._options, size=(self.geometry.width, self.geometry.height))
        for number, time_s, duration_s in self._timed:
            frame, self._first = self._first or self._load(number, sized).frame, None
            yield Picture.at(frame, time_s, duration_s)

    pictures = items

    def _load(self, number: int, options: Options) -> Still:
        from .convert import load_still, scale_still

        still = load_still(self.files[number], replace(options, size=None), self._report, flatten=True)
        size = f"{still.frame.width}×{still.frame.height}"
        self._stored_size = self._stored_size or size
        if size != self._stored_size and not self._has_mixed_sizes:
            self._has_mixed_sizes = True
            self._report.warn(
                f"{self.files[number]} is {size}, but the sequence began at {self._stored_size}. "
                "Pictures of another size are stretched to fit."
            )
        return scale_still(still, options)


class SequenceSink:
    def __init__(self, staging: Pattern, numbers: Iterable[int], format_name: str, options: Options) -> None:
        self._staging, self._format, self._options = staging, format_name, options
        self._numbers = iter(numbers)
        self._is_linear = OUTPUT_FORMATS[format_name].is_linear
        self._bit_depth = output_bit_depth(format_name, options.bit_depth)
        self.colour = DISPLAY_LIGHT if self._is_linear else SRGB

    def canvas(self, width: int, height: int) -> tuple[Frame, None]:
        return Frame.empty(width, height, self.colour, 32 if self._is_linear else self._bit_depth), None

    def write(self, picture: Picture) -> None:
        from .write import DEFAULT_QUALITY, write_still

        path, quality = self._staging.path(next(self._numbers)), self._options.quality or DEFAULT_QUALITY
        write_still(path, picture.frame, format=self._format, quality=quality, bit_depth=self._bit_depth)

    def write_packets(self, packets: list[Any]) -> None:
        pass


@contextmanager
def open_sequence(
    path: str, numbers: list[int] | None, options: Options, inputs: list[Path]
) -> Iterator[SequenceSink]:
    """The pictures gather in a hidden folder, and take their places only when all are written.

    Without `numbers` they count from 1.
    """
    pattern, format_name = Pattern.parse(path), still_format(path, options.format) or "png"
    check_holds_hdr(path, format_name, options.hdr_peak_nits)
    own = {os.path.realpath(each) for each in inputs}
    for present in (pattern.path(numbers[0] if numbers else 1), *pattern.existing().values()):
        check_output(present, options.overwrite, [present] if os.path.realpath(present) in own else [])
    try:
        with tempfile.TemporaryDirectory(".part", ".tonestream-", pattern.folder) as folder:
            staging = replace(pattern, folder=Path(folder))
            try:
                yield SequenceSink(staging, numbers or count(1), format_name, options)
            except OutputError as error:
                raise OutputError(str(error).replace(folder, str(pattern.folder))) from error
            for number, staged in staging.existing().items():
                staged.replace(pattern.path(number))
    except OSError as error:
        raise cannot_write(path, error) from error
