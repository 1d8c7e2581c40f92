"""The emulator and the stand-in notice the mistakes that they are there to notice."""

import numpy as np
import pytest

from tests.kernels.cuda.emulation import emulator, stand_in
from tonestream.kernels.cuda import bus
from tonestream.kernels.cuda.backend import CudaBackend
from tonestream.kernels.cuda.check import comparison as check
from tonestream.kernels.cuda.declarations import declarations, module_names
from tonestream.kernels.cuda.device import Device

JOB_OF_FILE = {
    "frame": "frame",
    "luminance": "frame",
    "resample": "geometry",
    "levelset": "levelset",
    "multigrid": "solver",
    "fields": "solver",
}


def self_check_fails(emulate, job, **changes):
    """In any of the orders."""
    for order in emulator.ORDERS:
        emulate(order, **changes)
        try:
            with np.errstate(all="ignore"):
                if not all(each.is_small for each in check.compare_with_cpu(CudaBackend(), [job])):
                    return True
        except RuntimeError:
            return True
    return False


@pytest.mark.parametrize("module", module_names())
def test_removing_any_barrier_or_bounds_check_is_noticed(emulate, build, module):
    source = declarations(module).source
    lines = emulator.safeguards(source)
    assert len(lines) == source.count("__syncthreads") + source.count(" return;") > 0

    def is_noticed(line):
        def program_for(text):
            if not text.endswith(source):
                return build(text)
            weak = build(emulator.weakened(text))
            weak.drop_line(line)
            return weak

        return self_check_fails(emulate, JOB_OF_FILE.get(module, "histograms"), program_for=program_for)

    assert not is_noticed(0)
    assert [f"{line}: {source.splitlines()[line - 1]}" for line in lines if not is_noticed(line)] == []


def test_using_a_pinned_buffer_before_its_copy_has_ended_is_noticed(emulate, monkeypatch):
    cupy, values = stand_in.cupy, np.ones(9, np.float32)
    emulate()
    pinned, resident = bus.pinned_memory(cupy, 36).view(np.float32), cupy.zeros((9,), np.float32)
    stand_in.memcpy2DAsync(pinned.ctypes.data, 36, resident.data.ptr, 36, 36, 1, 2, stand_in.Stream.null.ptr)
    assert np.isnan(pinned).all()

    emulate()
    monkeypatch.setattr(bus, "SLOTS", 1)
    device = Device()
    with monkeypatch.context() as patch:
        patch.setattr(stand_in.Event, "synchronize", lambda _event: None)
        first, _ = device.resident("first", values), device.resident("second", 2 * values)
    with pytest.raises(RuntimeError, match="before its stream was synchronised"):
        device.fetch(first)


SMALL_KERNELS = """
extern "C" __global__ void store(float* out, int index, float value) { out[index] = value; }
extern "C" __global__ void overrun(int index) { __shared__ volatile int few[4]; few[index] = few[0]; }
extern "C" __global__ void diverge(int threads) { if (int(threadIdx.x) < threads) __syncthreads(); }
extern "C" __global__ void __launch_bounds__(4) add_up(float* __restrict__ out, int threads) {
    float value = threadIdx.x + 1;
    for (int bit = 1; int(threadIdx.x) < threads && bit < 4; bit *= 2) value += __shfl_xor_sync(~0u, value, bit);
    atomicAdd(out, value);
}
"""


@pytest.fixture
def launch(emulate):
    emulate()

    def run(name, *arguments):
        stand_in.RawModule(SMALL_KERNELS).get_function(name)((1,), (4,), arguments)
        done = stand_in.Event()
        done.record()
        done.synchronize()

    return run


def test_a_graph_runs_at_each_launch_and_not_while_it_is_captured(launch):
    total, copy = stand_in.zeros((1,), np.float32), stand_in.zeros((1,), np.float32)
    with stand_in.Stream(non_blocking=True) as stream:
        stream.begin_capture()
        stand_in.RawModule(SMALL_KERNELS).get_function("add_up")((1,), (4,), (total, np.int32(4)))
        copy.data.copy_from_device_async(total.data, 4)
        with pytest.raises(RuntimeError, match="being captured"):
            stream.synchronize()
        graph = stream.end_capture()
    graph.launch()
    graph.launch()
    stand_in.get_current_stream().synchronize()
    assert copy._values == 2 * 4 * (1 + 2 + 3 + 4)
    with pytest.raises(emulator.KernelFault, match="different barriers"):
        launch("add_up", total, np.int32(3))


def test_the_stand_in_rejects_wrong_arguments(launch):
    out, index, value = stand_in.zeros((4,), np.float32), np.int32(3), np.float32(1)
    launch("store", out, index, value)
    for wrong in [
        (np.zeros(4, np.float32), index, value),
        (stand_in.zeros((4,)), index, value),
        (out[::2], index, value),
        (out, 3, value),
        (out, index, 1.0),
        (out, value, index),
    ]:
        with pytest.raises(TypeError, match="store wants"):
            launch("store", *wrong)
    with pytest.raises(ValueError, match="number of arguments"):
        launch("store", out, index)


def test_the_stand_in_rejects_implicit_copies_and_pageable_memory(launch):
    out, host = stand_in.zeros((4,), np.float32), np.zeros(4, np.float32)
    for mistake in (np.asarray, np.exp, host.__iadd__, lambda a: a + host, lambda a: a.__setitem__(0, host)):
        with pytest.raises(TypeError):
            mistake(out)
    with pytest.raises(ValueError, match="pinned"):
        stand_in.memcpy2DAsync(out.data.ptr, 16, host.ctypes.data, 16, 16, 1, 1, stand_in.Stream.null.ptr)


def test_stray_accesses_and_divergent_barriers_are_errors(launch, emulate):
    launch("overrun", np.int32(3))
    launch("diverge", np.int32(4))
    with pytest.raises(emulator.KernelFault, match="different barriers"):
        launch("diverge", np.int32(3))
    with pytest.raises(emulator.KernelFault, match="outside"):
        launch("overrun", np.int32(4))
    for order, index in ((emulator.FORWARD, 4), (emulator.BACKWARD, -1)):
        emulate(order)
        with pytest.raises(emulator.KernelFault, match="outside"):
            launch("store", stand_in.zeros((4,), np.float32), np.int32(index), np.float32(1))
