"""Outputs appear whole or not at all."""

import errno
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from ..kernels.errors import OutputError

PathLike = str | os.PathLike[str]

OPEN_FILES_ARE_LOCKED = sys.platform == "win32"
_LOCK_PATIENCE_S, _LOCK_RETRY_S = 1.0, 0.05  # Virus scanners and indexers hold a file for a moment.
_AT_FDCWD, _RENAME_NOREPLACE = -100, 1  # Linux's.
_RENAME_EXCL = 4  # macOS's.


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
            if OPEN_FILES_ARE_LOCKED:
                _check_unlocked(path)
        elif not target.parent.is_dir():
            raise OutputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
    except OSError as error:
        raise cannot_write(path, error) from error


def _check_unlocked(path: PathLike) -> None:
    target = Path(os.path.realpath(path))
    try:
        _patiently(os.replace, target, target)  # Changes nothing, but needs the same access as replacing it.
    except PermissionError as error:
        raise OutputError(
            f"{path}: another program has the file open, or it is protected. Close it, or choose another name."
        ) from error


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
    partial = _partial_name(target)
    try:
        partial.touch(exist_ok=False)
    except OSError as error:
        raise cannot_write(path, error) from error
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        put_in_place(partial, target, overwrite)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):  # Failing to tidy up must not hide why we stopped.
            partial.unlink()


@contextmanager
def scratch_folder(path: PathLike) -> Iterator[Path]:
    """A hidden one beside this output, which lasts as long as the block."""
    folder = _partial_name(Path(os.path.realpath(path)))
    try:
        folder.mkdir()
        yield folder
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def trial_file(folder: Path) -> Path:
    """A new, hidden one. Not tempfile's, which on Windows tries name after name where writing is denied."""
    (trial := _partial_name(folder / "tonestream")).touch(exist_ok=False)
    return trial


def _partial_name(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{os.getpid()}-{secrets.token_hex(4)}.part")


def put_in_place(finished: Path, target: Path, overwrite: bool) -> None:
    """If the old file will not make way, the new one is kept beside it, and the error says where."""
    try:
        _patiently(os.replace if overwrite else _rename_if_free, finished, target)
    except FileExistsError:
        raise _exists(target) from None
    except PermissionError as error:
        if not target.exists():
            raise
        names = (target.with_stem(f"{target.stem[:200]} ({number})") for number in count(2))
        spare = next(name for name in names if not os.path.lexists(name))
        _rename_if_free(finished, spare)
        raise OutputError(
            f"{target}: another program has the file open, or it is protected. The result is in {spare}."
        ) from error


def _patiently(rename: Callable[[Path, Path], None], source: Path, target: Path) -> None:
    deadline = time.monotonic() + _LOCK_PATIENCE_S
    while OPEN_FILES_ARE_LOCKED and time.monotonic() < deadline:
        with suppress(PermissionError):
            return rename(source, target)
        time.sleep(_LOCK_RETRY_S)
    rename(source, target)


def _rename_if_free(source: Path, target: Path) -> None:
    """Or FileExistsError. Looking first would not do, since another run could take the name just afterwards."""
    if sys.platform == "win32":
        return os.rename(source, target)  # It never replaces there.
    if _rename_exclusively(source, target):
        return
    try:
        os.link(source, target)  # NFS has this, and not the former.
    except FileExistsError:
        raise
    except OSError:  # With no hard links either, an empty file holds the name for a moment.
        target.touch(exist_ok=False)
        try:
            os.replace(source, target)
        except OSError:
            target.unlink()
            raise
    else:
        source.unlink()


def _rename_exclusively(source: Path, target: Path) -> bool:
    """By the system's own call for it, which Python lacks. False if it fails, for whatever reason."""
    import ctypes

    library, old, new = ctypes.CDLL(None), os.fsencode(source), os.fsencode(target)
    if hasattr(library, "renameat2"):
        return not library.renameat2(_AT_FDCWD, old, _AT_FDCWD, new, _RENAME_NOREPLACE)
    return hasattr(library, "renamex_np") and not library.renamex_np(old, new, _RENAME_EXCL)


def remove_partial_files(target: PathLike, process_id: int) -> None:
    """Those that a process which is now dead left in the folder of `target`."""
    for partial in Path(os.path.realpath(target)).parent.glob(f".*.{process_id}-????????.part"):
        with suppress(OSError):
            shutil.rmtree(partial) if partial.is_dir() else partial.unlink()


def write_text(path: PathLike, text: str, overwrite: bool) -> None:
    with whole_file(path, overwrite) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")


def copy_whole(source: PathLike, path: PathLike, overwrite: bool) -> None:
    with whole_file(path, overwrite) as partial:
        shutil.copyfile(source, partial)


def _exists(path: PathLike) -> OutputError:
    return OutputError(f"{path}: the file exists. Pass --overwrite to replace it, or choose another name.")
