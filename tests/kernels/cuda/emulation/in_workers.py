"""The stand-ins for CuPy and NVDEC, in the processes that a job starts."""

import os
from functools import partial
from pathlib import Path

import pytest

from tests.support.data import PROJECT


def provide(monkeypatch, folder):
    """Python imports a module `sitecustomize` at each start. Returns a file that gets each such process's number."""
    started = folder / "started"
    started.touch()
    installing = f"from {__name__} import install; install({str(folder)!r})"
    (folder / "sitecustomize.py").write_text(
        f"import sys\nif '--multiprocessing-fork' in sys.argv: {installing}"
    )
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, (folder, PROJECT))))
    return started


def install(folder):
    from tests.kernels.cuda.emulation import emulator, stand_in
    from tests.kernels.cuda.emulation.nvdec import Nvdec

    monkeypatch = pytest.MonkeyPatch()
    builds = Path(folder, "builds").resolve()
    stand_in.Gpu(partial(emulator.Program, folder=builds), emulator.FORWARD).install(monkeypatch)
    Nvdec().install(monkeypatch)
    with Path(folder, "started").open("a") as started:
        print(os.getpid(), file=started)
