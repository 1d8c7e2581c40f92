"""One exposure of a bracket, and how a bracket's files are found and read."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..kernels.errors import InputError, UsageError
from ..kernels.notices import Warn
from ..stream.colour.description import SRGB
from ..stream.frame import Frame
from ..stream.mapper import FrameMapper
from ..stream.options import Look
from ..stream.output import PathLike
from ..stream.stills.catalogue import input_format, is_still
from ..stream.stills.read import read_still
from ..stream.stills.still import Metadata

TOP_LEVEL = 255  # Codes of any depth are measured on the 8-bit scale, in "levels".


@dataclass(frozen=True)
class Shot:
    path: Path
    frame: Frame  # Integer RGB, with white at the top of its type.
    metadata: Metadata
    # Seconds × ISO / f-number², leaving out a factor that some shot of the bracket lacks.
    exposure: float = 1.0
    # After alignment, False where the shot did not reach and its edge is repeated.
    seen: np.ndarray | None = None

    @property
    def top_code(self) -> int:
        return int(np.iinfo(self.frame.planes[0].dtype).max)

    @property
    def is_linear(self) -> bool:
        return self.frame.colour.transfer == "linear"

    def levels(self, channel: int, where: Any = ...) -> np.ndarray:
        return np.asarray(self.frame.planes[channel][where] * np.float32(TOP_LEVEL / self.top_code))


def find_pictures(inputs: Sequence[PathLike]) -> list[Path]:
    """Files stay in the order given. A folder gives its photographs by name, with 2 ahead of 10."""
    paths: list[Path] = []
    for path in map(Path, inputs):
        if not os.path.isdir(path):
            paths.append(path)
            continue
        try:
            found = [file for file in path.iterdir() if _is_photograph(file)]
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror}. Check its permissions.") from error
        paths += sorted(
            found, key=lambda file: re.sub(r"\d+", lambda run: run[0].zfill(20), file.name.lower())
        )
    if len(paths) < 2:
        raise UsageError(
            f"{', '.join(map(str, inputs))}: found {len(paths)} picture{'s' * (not paths)}, "
            "and a bracket needs two or more. Name them, or their folder."
        )
    return paths


def _is_photograph(file: Path) -> bool:
    visible = file.is_file() and not file.name.startswith(".")
    return visible and is_still(file) and input_format(file) not in ("exr", "hdr", "pfm")


def read_shots(paths: Sequence[Path], warn: Warn) -> list[Shot]:
    shots: list[Shot] = []
    for path in paths:
        still = read_still(path, flatten=True)
        for note in still.notes:
            warn(note.kind("{path}: " + note.template, **note.facts, path=path))
        shots.append(Shot(path, _as_codes(path, still.frame), still.metadata))
        _check_alike(shots[0], shots[-1])
    return shots


def _as_codes(path: Path, frame: Frame) -> Frame:
    is_float = frame.planes[0].dtype.kind == "f"
    if not frame.colour.is_sdr and (is_float or frame.colour.transfer != "linear"):
        raise InputError(
            f"{path}: this picture is HDR already. Give the camera's own JPEG, TIFF or RAW files."
        )
    fills_its_type = frame.colour.full_range and frame.bit_depth == 8 * frame.planes[0].itemsize
    if is_float or frame.colour.matrix != "rgb" or not fills_its_type:
        with FrameMapper(Look("none"), still=True) as mapper:
            return mapper(frame, replace(SRGB, primaries=frame.colour.primaries), 16).frame
    return frame


def _check_alike(first: Shot, shot: Shot) -> None:
    size, first_size = (f"{each.frame.width}×{each.frame.height}" for each in (shot, first))
    if size != first_size:
        raise InputError(
            f"{shot.path} is {size}, but {first.path} is {first_size}. "
            "Merge pictures of one size and orientation."
        )
    if shot.is_linear != first.is_linear or shot.frame.colour.primaries != first.frame.colour.primaries:
        raise InputError(
            f"{shot.path} and {first.path} are in different colour spaces. "
            "Merge files of one kind, such as only the RAW files or only the JPEGs."
        )
