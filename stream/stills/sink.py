"""The one writer of mapped pictures: to a file, a pipe or a numbered sequence."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from ...kernels.errors import OutputError, UsageError
from ...operators.display import Display
from ..colour.description import DISPLAY_LIGHT, SRGB
from ..frame import Frame
from ..options import OutputOptions
from ..output import PathLike, cannot_write, check_output, put_in_place
from ..picture import Picture
from ..sink import Sink
from ..source import Source
from .catalogue import OUTPUT_FORMATS, output_bit_depth, still_format
from .pattern import Pattern
from .write import DEFAULT_QUALITY, encode_still, write_still


class PictureTarget(NamedTuple):
    """What will be written, settled before the input is opened."""

    format: str
    bit_depth: int
    quality: int
    is_discarded: bool


def plan_pictures(path: str, options: OutputOptions, display: Display) -> PictureTarget:
    is_discarded = options.format == "null"
    name = "png" if is_discarded else still_format(path, options.format or ("png" if path == "-" else None))
    if name is None:
        raise UsageError(f"{path}: unknown picture format. Name a file of type {', '.join(OUTPUT_FORMATS)}.")
    if display.is_hdr and not (is_discarded or OUTPUT_FORMATS[name].is_linear):
        raise UsageError(f"{path}: {name.upper()} is written as sRGB. For HDR, write EXR or a video.")
    return PictureTarget(
        name, output_bit_depth(name, options.bit_depth), options.quality or DEFAULT_QUALITY, is_discarded
    )


class PictureSink(Sink):
    """Each picture takes the next of the paths; `-` is standard output."""

    def __init__(self, target: PictureTarget, paths: Iterable[PathLike], overwrite: bool = False) -> None:
        self._target, self._paths, self._overwrite = target, iter(paths), overwrite
        self.colour = DISPLAY_LIGHT if OUTPUT_FORMATS[target.format].is_linear else SRGB

    def canvas(self, width: int, height: int) -> Frame:
        return Frame.empty(width, height, self.colour, self._target.bit_depth if self.colour == SRGB else 32)

    def write(self, picture: Picture) -> None:
        (name, depth, quality, is_discarded), path = self._target, next(self._paths)
        frame = picture.frame
        if is_discarded:
            return
        if path != "-":
            return write_still(
                path, frame, picture, format=name, overwrite=self._overwrite, quality=quality, bit_depth=depth
            )
        try:
            sys.stdout.buffer.write(encode_still(frame, name, picture, quality=quality, bit_depth=depth))
            sys.stdout.buffer.flush()
        except OSError as error:
            raise cannot_write("standard output", error) from error


@contextmanager
def open_sequence(path: str, target: PictureTarget, source: Source, overwrite: bool) -> Iterator[PictureSink]:
    """The pictures gather in a hidden folder, and take their places only when all are written."""
    pattern, numbers = Pattern.parse(path), source.numbers
    own = {os.path.realpath(each) for each in source.files.values()}
    for present in (pattern.path(numbers[0] if numbers else 1), *pattern.existing().values()):
        check_output(present, overwrite, [present] if os.path.realpath(present) in own else [])
    # On Windows, pictures moved out of one of tempfile's folders would keep its owner-only permissions.
    folder = pattern.folder / f".tonestream-{secrets.token_hex(4)}.part"
    staging = replace(pattern, folder=folder)
    try:
        folder.mkdir()
        try:
            yield PictureSink(target, map(staging.path, numbers or count(1)))
            for number, staged in staging.existing().items():
                put_in_place(staged, pattern.path(number), overwrite)
        except OutputError as error:
            raise OutputError(str(error).replace(str(folder), str(pattern.folder))) from error
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise cannot_write(path, error) from error
