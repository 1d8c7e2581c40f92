"""A CUDA back end to test: over the emulator, and on a GPU where there is one."""

import gc
import shutil
import sys
from contextlib import closing
from functools import cache

import pytest

from tests.kernels.cuda.emulation import emulator, stand_in
from tonestream.kernels import choice
from tonestream.kernels.cuda.backend import CudaBackend
from tonestream.kernels.cuda.device import import_cupy
from tonestream.kernels.errors import BackendError

_program = cache(emulator.Program)


@pytest.fixture(scope="session")
def build(tmp_path_factory, worker_id):
    """Compiles the text of a .cu file, once for all the workers."""
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("the CUDA emulator needs Linux and g++")
    own = tmp_path_factory.getbasetemp()
    folder = (own if worker_id == "master" else own.parent) / "cuda"
    folder.mkdir(exist_ok=True)
    return lambda source: _program(source, folder)


@pytest.fixture
def emulate(build, monkeypatch):
    """Puts the stand-in in CuPy's place for this test, and returns its state."""
    # `auto`'s verdict on the stand-in must not outlive the test.
    monkeypatch.setattr(choice, "_faults", {})
    return lambda order=emulator.FORWARD, program_for=build: stand_in.Gpu(program_for, order).install(
        monkeypatch
    )


def _provide(request):
    if request.param != "gpu":
        request.getfixturevalue("emulate")(getattr(emulator, request.param.upper()))
    elif reason := _why_no_gpu():
        pytest.skip(f"no GPU to test on: {reason}")


@cache
def _why_no_gpu():
    try:
        import_cupy()
    except BackendError as error:
        return str(error).partition(". ")[0]


@pytest.fixture(params=["forward", "backward", "shuffled", "gpu"])
def cuda(request):
    _provide(request)
    with closing(CudaBackend()) as opened:
        yield opened


@pytest.fixture(params=["shuffled", "gpu"])
def cupy_in_place(request):
    """For longer tests, which open their own back end."""
    _provide(request)


@pytest.fixture
def card_alone(cupy_in_place, request, worker_id):
    """For tests that read the card's free memory, which counts every process's and every earlier test's."""
    if request.node.callspec.params["cupy_in_place"] == "gpu" and worker_id != "master":
        pytest.skip("other workers share the card; run `python run.py test tests/kernels/cuda -k gpu`")
    gc.collect()
