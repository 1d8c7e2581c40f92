"""Outputs appear whole or not at all."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..kernels.errors import OutputError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work, an output that cannot be written or would harm a file."""
    target = Path(path)
    try:
        if target.exists():
            if any(Path(source).exists() and target.samefile(source) for source in inputs):
                raise OutputError(f"{path}: the output is also the input. Choose another name.")
            if not target.is_file():
                kind = "a folder" if target.is_dir() else "not an ordinary file"
                raise OutputError(f"{path}: this is {kind}. Give a file name, or - for a pipe.")
            if not overwrite:
                raise _exists(path)
        elif not target.parent.is_dir():
            raise OutputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
    except OSError as error:
        raise cannot_write(path, error) from error


def cannot_write(path: PathLike, error: OSError) -> OutputError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space, or write elsewhere." if full else "Choose another place or name."
    return OutputError(f"{path}: cannot write: {error.strerror or error}. {remedy}")


@contextmanager
def whole_file(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden file to write, which becomes `path` only if the block succeeds.

    Its name ends in `.part`, so that what a kill leaves behind never passes for a result.
    """
    check_output(path, overwrite)
    target = Path(os.path.realpath(path))  # Writes through a link instead of replacing it.
    partial = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        partial.touch(exist_ok=False)
    except OSError as error:
        raise cannot_write(path, error) from error
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if not overwrite and target.exists():
            raise _exists(path)
        partial.replace(target)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, overwrite: bool) -> None:
    with whole_file(path, overwrite) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")


def _exists(path: PathLike) -> OutputError:
    return OutputError(f"{path}: the file exists. Pass --overwrite to replace it, or choose another name.")
