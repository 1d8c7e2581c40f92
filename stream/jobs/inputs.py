"""Whatever stands for an input, as a name that readers can open, or as a pipe that they can stream."""

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

from ...kernels.errors import InputError, UsageError
from ..stills.catalogue import SNIFFED_BYTES, is_still, sniff
from ..stills.pattern import Pattern


@contextmanager
def path_or_pipe(source: str | BinaryIO) -> Iterator[tuple[str, BinaryIO | None]]:
    """`-` is standard input, where video is streamed. A picture goes to a file first, since its readers seek.

    So does a file object that can seek, whose video may have its index at the end. It is read from where it stands.
    """
    if isinstance(source, str) and source != "-":
        _refuse_folder(source)
        yield source, None
        return
    file = io.FileIO(sys.stdin.fileno(), closefd=False) if source == "-" else source
    name, stream = "standard input" if source == "-" else "the file object", _Rewound(file)
    can_seek = source != "-" and getattr(source, "seekable", bool)()
    picture_format = sniff(stream.head)
    if not (picture_format or can_seek):
        yield name, cast(BinaryIO, stream)
        return
    with tempfile.TemporaryDirectory() as folder:
        spooled = Path(folder, f"{name}.{picture_format}" if picture_format else name)
        with spooled.open("wb") as file:
            shutil.copyfileobj(stream, file)
        try:
            yield str(spooled), None
        except (InputError, UsageError) as error:
            raise type(error)(str(error).replace(str(spooled), name)) from error


def _refuse_folder(path: str) -> None:
    if not os.path.isdir(path):
        return
    remedy = f"`tonestream batch {path} --out-dir DIR` converts the files in it"
    with suppress(OSError):
        first = min((file for file in Path(path).glob("[!.]*[0-9]*") if is_still(file)), default=None)
        if first and (sequence := Pattern.around(first)):
            remedy += f"; for its numbered frames as one film, give {sequence}"
    raise InputError(f"{path}: this is a folder. {remedy}.")


class _Rewound:
    """A pipe whose first bytes have been looked at, and are still to be read."""

    def __init__(self, pipe: Any) -> None:
        self._pipe, self.head = pipe, b""
        while len(self.head) < SNIFFED_BYTES and (more := pipe.read(SNIFFED_BYTES)):
            if isinstance(more, str):
                raise UsageError("The file object gives text. Open it in binary mode.")
            self.head += more

    def read(self, size: int = -1) -> bytes:
        if not self.head:
            return bytes(self._pipe.read(size))
        taken = self.head if size < 0 else self.head[:size]
        self.head = self.head[len(taken) :]
        return taken
