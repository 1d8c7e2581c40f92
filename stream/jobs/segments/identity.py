"""Digests that tell whether segments belong together: of the input, the options and the encoder's setup."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ....kernels.errors import InputError
from ...options import Options
from ...stills.pattern import files_of

_SAMPLES, _SAMPLE_BYTES = 64, 1 << 16
# The unit type in a NAL header's first byte, and the types that are only remarks (SEI).
_REMARKS = {"h264": (0x1F, (6,)), "hevc": (0x7E, (39 << 1, 40 << 1))}


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def content_digest(path: str) -> str:
    """Of every file's size, and of samples spread through the first. The same on every machine."""
    with _reading(path) as files:
        sizes = [os.path.getsize(file) for file in files]
        samples = hashlib.sha256()
        with files[0].open("rb") as first:
            stride = max(sizes[0] // _SAMPLES, _SAMPLE_BYTES)
            for at in (*range(0, sizes[0], stride), max(sizes[0] - _SAMPLE_BYTES, 0)):
                first.seek(at)
                samples.update(first.read(_SAMPLE_BYTES))
    return digest((sizes, samples.hexdigest()))


def modification_digest(path: str) -> str:
    """Of when the files were written, and of a sequence's names, which time its frames."""
    with _reading(path) as files:
        return digest([(file.name * (len(files) > 1), file.stat().st_mtime_ns) for file in files])


@contextmanager
def _reading(path: str) -> Iterator[list[Path]]:
    try:
        yield files_of(path)
    except OSError as error:
        name = error.filename or path
        raise InputError(f"{name}: cannot read: {error.strerror}. Check that it is there.") from error


def option_digests(options: Options) -> dict[str, str]:
    """By flag, for those that shape the result and are not at their defaults."""
    return {declared.flag: value_digest(value) for _, declared, value in options.affecting_result()}


def value_digest(value: object) -> str:
    return digest(sorted(_as_text(value.items())) if isinstance(value, dict) else value)


def _as_text(pairs: Iterable[tuple[str, Any]]) -> list[tuple[str, str]]:
    """An array's text leaves most of it out."""
    return [
        (key, digest(value.tobytes()) if getattr(value, "ndim", 0) else str(value)) for key, value in pairs
    ]


def encoder_digest(context: Any) -> str:
    """Of what a container states once for all frames. x265's remark on its threads is no part of that."""
    header = bytes(context.extradata or b"")
    units = [header]
    if context.codec.canonical_name in _REMARKS and header.startswith(b"\0\0"):
        mask, remarks = _REMARKS[context.codec.canonical_name]
        units = [unit for unit in re.split(b"\0{2,}\1", header) if unit and unit[0] & mask not in remarks]
    return digest(
        (context.name, context.width, context.height, context.pix_fmt, str(context.time_base), units)
    )
