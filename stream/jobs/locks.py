"""The system's own file locks, which go with the process however that ends."""

import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO, cast

_LOCKED_BYTE = 2**31 - 2  # Windows forbids reading what is locked, so it lies far past the end.


def open_locked(path: Path, mode: str = "a+b") -> BinaryIO | None:
    """None while another holds it. Its holder may delete it."""
    while True:
        with ExitStack() as stack:
            file = cast(BinaryIO, stack.enter_context(path.open(mode, buffering=0)))
            if not _try_lock(file):
                return None
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), os.stat(path)):
                    stack.pop_all()
                    return file


def _try_lock(file: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # Storage without locks. Two runs may then repeat each other's work, but files appear whole.
    return True
