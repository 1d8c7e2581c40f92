"""NVIDIA's run-time compiler from PyPI, which needs no driver."""

import ctypes
from functools import cache
from importlib import metadata

import pytest

# What RawModule passes besides the architecture and folders of headers, of which we include none.
CUPY_FLAGS = ("--std=c++17", "-ftz=true", "--device-as-default-execution-space")


@cache
def _library():
    for package in ("nvidia-cuda-nvrtc", "nvidia-cuda-nvrtc-cu12"):
        for distribution in metadata.distributions(name=package):
            files = sorted(file.locate() for file in distribution.files if ".alt." not in file.name)
            # Its helper library sorts first, and must be loaded first since it is not on the search path.
            loaded = [ctypes.CDLL(str(file)) for file in files if file.name.startswith("libnvrtc")]
            if loaded:
                return loaded[-1]
    pytest.skip("NVRTC for Linux is not installed")


def compile_to_cubin(source, architecture):
    """The binary, empty after an error, and the log with the assembler's account of each kernel."""
    nvrtc, program = _library(), ctypes.c_void_p()
    assert nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None) == 0
    flags = [flag.encode() for flag in (*CUPY_FLAGS, f"-arch={architecture}", "--ptxas-options=-v")]
    nvrtc.nvrtcCompileProgram(program, len(flags), (ctypes.c_char_p * len(flags))(*flags))

    def output(kind):
        size = ctypes.c_size_t()
        getattr(nvrtc, f"nvrtcGet{kind}Size")(program, ctypes.byref(size))
        content = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, f"nvrtcGet{kind}")(program, content)
        return content.raw

    cubin, log = output("CUBIN"), output("ProgramLog").decode()
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return cubin, log
