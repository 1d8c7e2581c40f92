"""The CUDA files compile for real GPUs, and the stand-in for CuPy is true to CuPy."""

import inspect
import json
import re
from types import SimpleNamespace

import pytest

from tests.kernels.cuda.emulation import ask_cupy, nvrtc, stand_in
from tests.kernels.cuda.emulation.real_cupy import run_with_cupy
from tonestream.kernels import mapping, signal
from tonestream.kernels.cpu.methods import alha, levelset
from tonestream.kernels.cpu.solvers import cells
from tonestream.kernels.cuda.declarations import declarations, module_names, variant

_PARTS = [
    f"HAS_{part}"
    for part in ("RESHAPING", "LMS", "CONSTANT_LUMINANCE", "GUIDE", "GAIN", "OFFSET", "GRID", "CHROMA_POWER")
]
_SUBSAMPLED = [
    f"{side}_{name}" for side in ("SOURCE", "TARGET") for name in ("SHIFT_X", "SHIFT_Y", "IS_INTERLEAVED")
]
# P010 through a curve to NV12.
USUAL = {
    **dict.fromkeys(_SUBSAMPLED, 1),
    **dict.fromkeys([*_PARTS, "PER_CHANNEL"], 0),
    **{"SOURCE_BYTES": 2, "SOURCE_TRANSFER": signal.PQ, "SAMPLE_BYTES": 2},
    **{"TARGET_BYTES": 1, "TARGET_TRANSFER": signal.POWER},
}
_HDR_PLANES = {"TARGET_BYTES": 2, "TARGET_IS_INTERLEAVED": 0, "TARGET_TRANSFER": signal.PQ}
_FLOATS = {"SOURCE_BYTES": 4, "TARGET_BYTES": 4, "SAMPLE_BYTES": 1, "PER_CHANNEL": 1}
# The variants are shared among the architectures, since each takes seconds to compile.
VARIANTS = {
    "sm_75": USUAL,
    "sm_86": USUAL | dict.fromkeys(_PARTS, 1) | _HDR_PLANES,
    "sm_120": dict.fromkeys(USUAL, 0) | _FLOATS,
}


@pytest.mark.parametrize("architecture", VARIANTS)
@pytest.mark.parametrize("module", module_names())
def test_every_kernel_compiles_and_stays_in_registers(module, architecture):
    source = variant(**VARIANTS[architecture]) + declarations(module).source
    cubin, log = nvrtc.compile_to_cubin(source, architecture)
    assert cubin.startswith(b"\x7fELF"), log
    assert "warning" not in log
    account = (
        r"properties for (\w+)\D+(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads"
    )
    memory = {name: sizes for name, *sizes in re.findall(account, log)}
    assert set(memory) >= set(declarations(module).kernels)
    assert memory == {name: ["0", "0", "0"] for name in memory}


def test_constants_are_those_of_the_cpu_kernels():
    known = {
        **vars(mapping),
        **vars(signal),
        **vars(alha),
        **vars(levelset),
        **vars(cells),
        **dict(zip(["TINTED_WHITE_FROM", "TINTED_WHITE_TO"], signal.TINTED_WHITE, strict=True)),
        "WHITENING_ONSET": signal.WHITENING_ONSET,
        "LOG_BINS": len(mapping.LOG_NITS) - 1,
    }
    known |= {
        f"PQ_{name}": value
        for name, value in zip(["M1", "M2", "C1", "C2", "C3"], signal.PQ_CONSTANTS, strict=True)
    }
    found = [
        (name, float(number) / int(divisor or 1))
        for module in module_names()
        for line in re.findall(r"^constexpr .*", declarations(module).source, re.MULTILINE)
        for name, number, divisor in re.findall(r"(\w+) = (-?[\d.]+)f?(?: / (\d+))?", line)
        if not re.match("TILE_|MAX_|SUM_", name)
    ]
    assert len(found) > 30
    assert found == [(name, known[name]) for name, _ in found]


def test_structs_are_packed_as_the_compiler_lays_them_out(build):
    file = declarations("frame")
    claims = [f"sizeof({struct}) == {dtype.itemsize}" for struct, dtype in file.structs.items()]
    claims += [
        f"offsetof({struct}, {field}) == {offset} && sizeof({struct}::{field}) == {kind.itemsize}"
        for struct, dtype in file.structs.items()
        for field, (kind, offset) in dtype.fields.items()
    ]
    structs = "".join(re.findall(r"^struct .*?^};\n", file.source, re.MULTILINE | re.DOTALL))
    assert {"Source", "Tone", "Target"} <= set(file.structs)
    build(structs + "".join(f"static_assert({claim});\n" for claim in claims))
    with pytest.raises(RuntimeError, match="static assertion failed"):
        build(f"{structs} static_assert(sizeof(Tone) != {file.structs['Tone'].itemsize});")


def _public(holder, prefix=""):
    """Every name that the stand-in offers."""
    for name, member in vars(holder).items():
        if not name.startswith("_") or (name.endswith("__") and inspect.isfunction(member)):
            if not isinstance(member, SimpleNamespace):
                yield prefix + name, member
            if isinstance(member, SimpleNamespace | type):
                yield from _public(member, f"{prefix}{name}.")


OFFERED = dict(_public(stand_in.cupy))
_PYTHON_TYPES = {"MemoryPointer": inspect.Parameter.empty, "str": str, "tuple": tuple}
_PYTHON_TYPES |= dict.fromkeys(["int", "size_t", "intptr_t", "ptrdiff_t", "MemoryKind"], int)


@pytest.fixture(scope="module")
def real():
    done = run_with_cupy(ask_cupy.__file__, *OFFERED)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_kernels_are_compiled_with_cupys_flags(real):
    assert real["version"].startswith("14.")
    assert {flag for flag in real["flags"] if not flag.startswith("-I")} == {*nvrtc.CUPY_FLAGS, "-arch=sm_75"}


def _misfits(ours, theirs):
    """How a call that the stand-in takes could fail in CuPy."""
    own = {name: each for name, each in inspect.signature(ours).parameters.items() if name != "self"}
    real = {name: (kind, is_required) for name, kind, is_required, _ in theirs}
    positional = [name for name, each in own.items() if each.kind != each.KEYWORD_ONLY]
    if positional != [name for name, *_, is_positional in theirs if is_positional][: len(positional)]:
        yield "order"
    yield from (f"no {name}" for name in own if name not in real)
    for name, (kind, is_required) in real.items():
        if is_required and (name not in own or own[name].default is not inspect.Parameter.empty):
            yield f"needs {name}"
        if kind and name in own and own[name].annotation is not _PYTHON_TYPES[kind]:
            yield f"{name} is {kind}"


def test_every_call_that_the_stand_in_takes_fits_cupys_signature(real):
    # Operators need only exist, and only CuPy itself makes kernels, pointers and graphs.
    called = {
        name: member
        for name, member in OFFERED.items()
        if callable(member) and not re.search(r"__(?!call)\w+__", name)
    }
    del called["RawKernel"], called["cuda.MemoryPointer"], called["cuda.Graph"]
    misfits = {name: list(_misfits(member, real["members"][name])) for name, member in called.items()}
    assert len(called) > 20
    assert {name: found for name, found in misfits.items() if found} == {}

    def mistaken(source, size: float): ...

    found = set(_misfits(mistaken, real["members"]["cuda.MemoryPointer.copy_from_device_async"]))
    assert found == {"order", "no source", "needs src", "size is size_t"}
