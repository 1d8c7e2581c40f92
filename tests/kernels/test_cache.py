"""The cache of compiled kernels mends itself, notices edits, and keeps unlike processors apart."""

import os
import subprocess
import sys

import pytest

_SCRIPT = """
from tonestream.kernels.cpu.vector.jit import kernel, on_compile

@kernel
def triple(x):
    return 3 * x

with on_compile(lambda: print("compiled", end=" ")):
    print(triple(5))
"""


@pytest.fixture
def run(tmp_path):
    (script := tmp_path / "script.py").write_text(_SCRIPT)

    def run(**variables):
        environment = {**os.environ, "TONESTREAM_CACHE_DIR": str(tmp_path / "cache"), **variables}
        return subprocess.check_output([sys.executable, script], env=environment, text=True).strip()

    return run


def _stored(folder):
    return [path for path in (folder / "cache").rglob("*") if path.is_file()]


def _flip_a_bit(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


def test_an_empty_or_damaged_file_is_compiled_again_once(run, tmp_path):
    assert run() == "compiled 15"
    for damage in (lambda _: b"", lambda data: data[:100], _flip_a_bit):
        [path] = _stored(tmp_path)
        path.write_bytes(damage(path.read_bytes()))
        assert run() == "compiled 15"
    assert run() == "15"


def test_a_kernel_that_allocates_can_be_the_first_to_be_loaded(run, tmp_path):
    (tmp_path / "script.py").write_text("import numpy" + _SCRIPT.replace("3 * x", "numpy.full(3, x).sum()"))
    assert (run(), run()) == ("compiled 15", "15")


def test_unlike_processors_share_no_file_and_never_load_each_other_s_code(run, tmp_path):
    run()
    [own] = _stored(tmp_path)
    before = own.read_bytes()
    assert run(NUMBA_CPU_NAME="generic") == "compiled 15"
    [other] = set(_stored(tmp_path)) - {own}
    assert own.read_bytes() == before
    own.write_bytes(other.read_bytes())
    assert run() == "compiled 15"


def test_an_edit_to_a_callee_s_file_is_noticed(run, tmp_path):
    (package := tmp_path / "package").mkdir()
    (package / "caller.py").write_text("from . import callee" + _SCRIPT.replace("3 * x", "callee.times(x)"))
    (tmp_path / "script.py").write_text("import package.caller")
    for factor in (3, 40):
        (package / "callee.py").write_text(
            f"from tonestream.kernels.cpu.vector.jit import inlined\ntimes = inlined(lambda x: {factor} * x)"
        )
        assert run() == f"compiled {5 * factor}"


def test_a_full_disk_costs_only_the_time_to_compile(run, tmp_path):
    pytest.importorskip("resource")
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    (tmp_path / "script.py").write_text(no_room + _SCRIPT)
    assert run(PYTHONDONTWRITEBYTECODE="1") == "compiled 15"
    assert _stored(tmp_path) == []


@pytest.mark.parametrize(
    ("change", "compilations"),
    [("cache.numba = SimpleNamespace(__version__='99')", 1), ("del cache.pickle", 2)],
    ids=["saving", "loading"],
)
def test_numba_s_own_cache_takes_over_when_ours_stops_working(run, tmp_path, change, compilations):
    imports = "from types import SimpleNamespace\nfrom tonestream.kernels.cpu.vector import cache\n"
    (tmp_path / "script.py").write_text(imports + change + _SCRIPT)
    assert [run() for _ in range(compilations + 1)] == ["compiled 15"] * compilations + ["15"]


@pytest.mark.slow
@pytest.mark.parametrize("operator", ["faithful", "att", "alha", "gradient", "windowed"])
def test_loading_kernels_does_not_import_linear_algebra(operator):
    """That would add a sixth of a second to every start. Only the second run is sure to compile nothing."""
    script = (
        "import sys, numpy, tonestream\n"
        "tonestream.tonemap(numpy.random.default_rng(0).random((64, 96, 3)), sys.argv[1], backend='cpu')\n"
        "print('scipy.linalg' in sys.modules)"
    )
    answers = [subprocess.check_output([sys.executable, "-c", script, operator], text=True) for _ in range(2)]
    assert answers[1].strip() == "False"
