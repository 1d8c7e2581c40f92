"""The one writer of mapped pictures: to a file, a pipe or a numbered sequence."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from ...kernels.errors import OutputError, UsageError
from ...operators.display import SDR, Display
from ..colour.description import BT2020, DISPLAY_LIGHT, SRGB, Colour
from ..colour.display import picture_colour
from ..frame import Frame
from ..options import OutputOptions
from ..output import PathLike, cannot_write, check_output, put_in_place, scratch_folder
from ..picture import Picture
from ..sink import Sink
from .catalogue import OUTPUT_FORMATS, output_bit_depth, still_format
from .pattern import Pattern
from .write import DEFAULT_QUALITY, encode_still, write_still


class PictureTarget(NamedTuple):
    """What will be written, settled before the input is opened."""

    format: str
    bit_depth: int
    quality: int
    is_discarded: bool
    colour: Colour = SRGB
    display: Display = SDR


def plan_pictures(path: str, options: OutputOptions, display: Display) -> PictureTarget:
    is_discarded = options.format == "null"
    name = "png" if is_discarded else still_format(path, options.format or ("png" if path == "-" else None))
    if name is None:
        raise UsageError(f"{path}: unknown picture format. Name a file of type {', '.join(OUTPUT_FORMATS)}.")
    is_asked, colour = options.to != "sdr", picture_colour(display)
    if OUTPUT_FORMATS[name].is_linear:
        colour = replace(DISPLAY_LIGHT, primaries=BT2020) if is_asked else DISPLAY_LIGHT
    elif display.is_hdr and not (is_asked or is_discarded):
        raise UsageError(
            f"{path}: {name.upper()} is written as sRGB. For HDR, write EXR or a video, or pass --to hdr10."
        )
    bit_depth = output_bit_depth(name, options.bit_depth, for_hdr=display.is_hdr)
    return PictureTarget(name, bit_depth, options.quality or DEFAULT_QUALITY, is_discarded, colour, display)


class PictureSink(Sink):
    """Each picture takes the next of the paths; `-` is standard output."""

    def __init__(self, target: PictureTarget, paths: Iterable[PathLike], overwrite: bool = False) -> None:
        self._target, self._paths, self._overwrite = target, iter(paths), overwrite
        self.colour = target.colour

    def canvas(self, width: int, height: int) -> Frame:
        return Frame.empty(
            width, height, self.colour, 32 if self.colour.transfer == "linear" else self._target.bit_depth
        )

    def write(self, picture: Picture) -> None:
        target, path, frame = self._target, next(self._paths), picture.frame
        if target.is_discarded:
            return
        how: dict[str, Any] = {"quality": target.quality, "bit_depth": target.bit_depth}
        how["peak_nits"] = target.display.peak_nits
        if path != "-":
            return write_still(path, frame, picture, format=target.format, overwrite=self._overwrite, **how)
        try:
            sys.stdout.buffer.write(encode_still(frame, target.format, picture, **how))
            sys.stdout.buffer.flush()
        except OSError as error:
            raise cannot_write("standard output", error) from error


@contextmanager
def open_sequence(
    path: str, target: PictureTarget, numbers: Sequence[int], inputs: Iterable[Path], overwrite: bool
) -> Iterator[PictureSink]:
    """The pictures gather in a hidden folder, and take their places only when all are written.

    They have these `numbers`, or else count from 1.
    """
    pattern, own = Pattern.parse(path), set(map(os.path.realpath, inputs))
    for present in (pattern.path(numbers[0] if numbers else 1), *pattern.existing().values()):
        check_output(present, overwrite, [present] if os.path.realpath(present) in own else [])
    # On Windows, pictures moved out of one of tempfile's folders would keep its owner-only permissions.
    with scratch_folder(path) as folder:
        staging = replace(pattern, folder=folder)
        try:
            yield PictureSink(target, map(staging.path, numbers or count(1)))
            for number, staged in staging.existing().items():
                put_in_place(staged, pattern.path(number), overwrite)
        except OutputError as error:
            raise OutputError(str(error).replace(str(folder), str(pattern.folder))) from error
