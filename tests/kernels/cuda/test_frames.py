"""Frames that come from, and go to, the device's and pinned memory; several at once; and what memory they take."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.kernels.cuda.resident import FILLER, LAYOUTS, bit_depth_of, layout_named, noise, put
from tests.kernels.test_frame import CURVE
from tonestream.kernels.backend import DeviceBackend
from tonestream.kernels.cpu.backend import CpuBackend
from tonestream.kernels.cuda import context
from tonestream.kernels.cuda.backend import CudaBackend
from tonestream.kernels.cuda.check.comparison import find_fault
from tonestream.kernels.errors import BackendError
from tonestream.kernels.mapping import Field, Lattice, Mapping, Rendering, Table
from tonestream.kernels.signal import BT1886
from tonestream.stream.colour.description import BT2020, HDR10, SDR_VIDEO
from tonestream.stream.colour.matrices import decoding_for, encoding_for, for_padded_codes
from tonestream.stream.pool import FramePool

RENDERING = Rendering(Mapping(CURVE), Table(BT1886.to_light(CURVE.values)))
P010, NV12 = layout_named("p010", 132, 10), layout_named("nv12", 132, 10)


def decoding_of(layout):
    return for_padded_codes(decoding_for(HDR10, bit_depth_of(layout)), layout.padding_bits)


def encoding_of(layout):
    return encoding_for(BT2020, SDR_VIDEO, bit_depth_of(layout), 1.0, True, 203.0)


def rendered(backend, codes, source=P010, target=NV12, rendering=RENDERING):
    """From planar codes on the host to the same, which is the way that the CPU's cases test."""
    output = noise(target)
    frame = backend.load(codes, decoding_for(HDR10, bit_depth_of(source)))
    frame.apply(rendering, encoding_of(target), output)
    return output


def are_equal(found, expected, padding_bits=0):
    return all(
        np.array_equal(ours, theirs << padding_bits) for ours, theirs in zip(found, expected, strict=True)
    )


@pytest.mark.parametrize(("width", "height", "margin"), [(132, 10, 4), (131, 9, 1), (128, 2, 3), (3, 3, 0)])
@pytest.mark.parametrize(
    ("source", "target"), list(zip(LAYOUTS, ["p010", "nv12", "444", "p210", "420"], strict=True))
)
def test_device_planes_give_what_host_planes_give(cuda, source, target, width, height, margin):
    source, target = layout_named(source, width, height), layout_named(target, width, height)
    codes, output = noise(source), put(cuda, noise(target), target, margin)
    cuda.device.compute.synchronize()
    frame = cuda.load(put(cuda, codes, source, margin), decoding_of(source))
    frame.apply(RENDERING, encoding_of(target), output)
    assert are_equal(cuda.download(output), rendered(cuda, codes, source, target), target.padding_bits)
    for array in output.owner:
        assert (cuda.device.fetch(array)[:, :margin].copy().view(np.uint8) == FILLER).all()


@pytest.mark.parametrize("step", [3, 8, 255, 510, 512, 700])
def test_block_means_of_any_size_match_the_cpus(cupy_in_place, step):
    codes = noise(layout_named("420", 1501, 7))
    ours, theirs = (
        backend.load(codes, decoding_for(HDR10, 10)).log_luminance(step, True, -20.0)
        for backend in (CudaBackend(1), CpuBackend(1))
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_planes_for_an_encoder_follow_each_other_with_one_pitch(cuda):
    assert isinstance(cuda, DeviceBackend)
    assert not isinstance(CpuBackend(1), DeviceBackend)
    planes, codes = cuda.device_planes(NV12), noise(P010)
    (luma, chroma), (pitch, chroma_pitch) = planes.owner, planes.pitches_bytes
    assert (chroma.data.ptr - luma.data.ptr, chroma_pitch) == (pitch * NV12.height, pitch)
    frame = cuda.load(codes, decoding_for(HDR10, 10))
    assert frame.kernel_time_ms(RENDERING, encoding_of(NV12), planes, 2) > 0
    assert are_equal(
        NV12.planes_of([cuda.device.fetch(each) for each in planes.owner]), rendered(cuda, codes)
    )


@pytest.mark.parametrize("target", ["nv12", "p010", "420"])
def test_pinned_planes_are_not_staged(cuda, monkeypatch, target):
    source, target = layout_named("420", 131, 9), layout_named(target, 131, 9)._replace(padding_bits=0)
    codes = noise(source)
    expected = rendered(cuda, codes, source, target)
    planes, output = (FramePool(layout, cuda.host_memory).take() for layout in (source, target))
    for plane, values in zip(planes, codes, strict=True):
        plane[...] = values
    monkeypatch.setattr("tonestream.kernels.cuda.bus.Bus._stages", pytest.fail)
    cuda.load(planes, decoding_of(source)).apply(RENDERING, encoding_of(target), output)
    assert are_equal(output, expected)


def test_memory_that_cannot_be_pinned_still_serves(emulate):
    gpu, backend, codes = emulate(), CudaBackend(1), noise(P010)
    expected, gpu.pinnable_bytes = rendered(backend, codes), 0
    output = FramePool(NV12, backend.host_memory).take()
    backend.load(codes, decoding_for(HDR10, 10)).apply(RENDERING, encoding_of(NV12), output)
    assert are_equal(output, expected)


def test_a_mapping_may_hold_arrays_that_planning_has_yet_to_fill(cuda):
    offset, codes = np.random.default_rng(1).normal(0, 1, (2, 9)), noise(P010)
    on_device = cuda.device.empty(offset.shape)
    cuda.device.bus.send(offset, on_device, cuda.device.compute)
    found, expected = (
        rendered(
            cuda,
            codes,
            rendering=replace(RENDERING, mapping=Mapping(CURVE, field=Field(Lattice.of_blocks(16), each))),
        )
        for each in (on_device, offset)
    )
    assert are_equal(found, expected)


def test_a_frame_outlasts_the_planning_kernels_that_read_it(cuda):
    first, second = (noise(P010, seed) for seed in range(2))
    decoding = decoding_for(HDR10, 10)
    samples = cuda.load(first, decoding).point_samples(1, -10.0, 0.0, (0, P010.height, 0, P010.width))
    cuda.load(second, decoding)
    assert np.array_equal(
        cuda.device.fetch(samples), cuda.load(first, decoding).log_luminance(1, False, -10.0)
    )


def test_a_table_that_one_lane_is_sending_is_waited_for_by_another(cuda):
    codes, rendering = noise(P010), replace(RENDERING, light=replace(RENDERING.light))
    with cuda.device.lane() as busy:
        cuda._shared.packer.tone(busy, rendering)
        found = rendered(cuda, codes, rendering=rendering)
    assert are_equal(found, rendered(cuda, codes))


def test_several_frames_at_once_give_what_each_gives_alone(cuda):
    clip = [noise(P010, seed) for seed in range(12)]
    renderings = [replace(RENDERING, gain_stops=stops) for stops in (0, 1, 2) for _ in range(4)]

    def measure(codes):
        frame = cuda.load(codes, decoding_for(HDR10, 10))
        return frame, frame.log_luminance(4, True, -10.0)

    def render(measured, rendering):
        measured[0].apply(rendering, encoding_of(NV12), output := noise(NV12))
        return measured[1], *output

    with ThreadPoolExecutor(4) as measuring, ThreadPoolExecutor(4) as rendering:
        together = list(rendering.map(render, measuring.map(measure, clip), renderings))
    alone = map(render, map(measure, clip), renderings)
    assert all(all(map(np.array_equal, *pair)) for pair in zip(together, alone, strict=True))


def test_a_steady_curve_is_sent_once(cuda):
    codes, sent = noise(P010), []
    for _ in range(2):
        cuda.device.bus.bytes_sent = 0
        rendered(cuda, codes)
        sent.append(cuda.device.bus.bytes_sent - sum(plane.nbytes for plane in codes))
    assert sent[0] > CURVE.values.size * 4
    assert sent[1] == 0


def test_memory_stays_level_as_threads_and_curves_come_and_go_and_is_given_back(card_alone):
    source, target = layout_named("420", 1024, 4), layout_named("nv12", 1024, 4)
    codes, free = noise(source), []
    with closing(CudaBackend(1)) as first:
        rendered(first, codes, source, target)  # A real driver keeps the compiled kernel.
    at_start = first.free_memory_bytes()
    with closing(CudaBackend(1)) as backend:
        for _ in range(30):
            rendering = replace(RENDERING, light=replace(RENDERING.light))
            with ThreadPoolExecutor(1) as thread:
                thread.submit(rendered, backend, codes, source, target, rendering).result()
            backend.device_planes(layout_named("nv12", 2048, 2048))  # A driver counts in megabytes.
            free.append(backend.free_memory_bytes())
    assert set(free[3:]) == {free[3]}
    assert backend.free_memory_bytes() >= at_start > free[3]


def test_a_picture_larger_than_the_card_is_a_clear_error_that_leaves_it_usable(cuda):
    with pytest.raises(BackendError, match=r"^The GPU is out of memory\. [^\n]*$"):
        cuda.device_planes(layout_named("444", 1 << 20, 1 << 20))
    with pytest.raises(BackendError, match="out of memory"):
        cuda.kernels.multigrid.allocate((1 << 20, 1 << 20))
    with pytest.raises(BackendError, match="out of memory"), cuda.in_use():
        cuda.device.empty((1 << 20, 1)) * cuda.device.empty((1, 1 << 20))
    assert find_fault(cuda, ["frame"]) is None


@pytest.mark.parametrize(
    ("limit", "amounts"), [("free_bytes", range(0, 30_000, 1500)), ("pinnable_bytes", [0])]
)
def test_running_out_of_memory_at_any_step_is_a_clear_error(emulate, limit, amounts):
    codes = noise(P010)
    for amount in amounts:
        setattr(emulate(), limit, amount)
        with closing(CudaBackend(1)) as backend, pytest.raises(BackendError, match="out of memory"):
            rendered(backend, codes, rendering=replace(RENDERING, mapping=Mapping(CURVE, guide=CURVE)))


def test_only_the_kernels_that_run_are_compiled(emulate, build):
    compiled = []
    emulate(program_for=lambda text: compiled.append(text) or build(text))
    backend = CudaBackend(1)
    assert len(compiled) == 1
    for seed in range(2):
        rendered(backend, noise(P010, seed))
    assert len(compiled) == 2


def test_idle_contexts_get_the_flags_that_ffmpeg_needs_and_a_hosts_is_left_alone(monkeypatch):
    flags, held = {}, []

    def answering(value_of):
        return lambda *arguments: setattr(value_of(*arguments)[0]._obj, "value", value_of(*arguments)[1]) or 0

    driver = SimpleNamespace(
        cuInit=lambda _flags: 0,
        cuDeviceGetCount=answering(lambda count: (count, 3)),
        cuDeviceGet=answering(lambda device, ordinal: (device, 10 + ordinal)),
        cuDevicePrimaryCtxGetState=answering(
            lambda device, _flags, is_active: (is_active, device.value == 11)
        ),
        cuDevicePrimaryCtxSetFlags_v2=lambda device, value: flags.update({device.value: value}),
        cuDevicePrimaryCtxRetain=lambda _context, device: held.append((device.value, flags[device.value])),
    )
    monkeypatch.setattr(context.ctypes, "CDLL", lambda _name: driver)
    context.prepare_primary_contexts(holds_first=False)
    assert (flags, held) == ({10: 4, 12: 4}, [])
    flags.clear()
    context.prepare_primary_contexts(holds_first=True)
    assert held == [(10, 4)]


def test_a_thread_without_a_context_is_given_one_that_ffmpeg_can_share(monkeypatch):
    current = []
    driver = SimpleNamespace(
        cuCtxGetDevice=lambda _device: 0 if current else 201,
        cuDeviceGet=lambda _device, _ordinal: 0,
        cuDevicePrimaryCtxRetain=lambda primary, _device: setattr(primary._obj, "value", 77),
        cuCtxSetCurrent=lambda primary: current.append(primary.value),
    )
    context.start_context().join()
    monkeypatch.setattr(context.ctypes, "CDLL", lambda _name: driver)
    assert (context.enter_context(), context.enter_context(), current) == (0, 0, [77])
