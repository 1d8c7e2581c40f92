"""Arrays and frames that are on the GPU are answered there."""

import sys
from types import ModuleType, SimpleNamespace

import av
import numpy as np
import pytest

import tonestream
from tests.kernels.cuda.emulation.nvdec import DeviceFrame, Nvdec
from tests.support.clips import make_clip
from tonestream.kernels.cuda.backend import CudaBackend
from tonestream.stream.video.device_frames import DeviceCanvases

LIGHT = np.random.default_rng(0).uniform(0, 1.5, (24, 40, 4)).astype(np.float32)


@pytest.fixture
def bus(cupy_in_place):
    """Sends arrays to the device, and fetches them."""
    device = CudaBackend().device

    def send(array):
        device.bus.send(array, result := device.empty(array.shape, array.dtype), device.compute)
        return result

    return SimpleNamespace(send=send, fetch=device.fetch)


@pytest.mark.parametrize(
    ("light", "options"),
    [
        (LIGHT[..., :3], {}),
        (LIGHT, {"operator": "alha"}),
        (LIGHT[..., 0].astype(np.float16), {"operator": "faithful"}),
        ((LIGHT.transpose(2, 0, 1) * 30_000).astype(np.uint16), {"layout": "chw", "transfer": "pq"}),
    ],
    ids=["rgb", "rgba", "grey", "codes with channels first"],
)
def test_an_array_on_the_gpu_gets_the_cpus_answer_there(bus, light, options):
    result, expected = tonestream.tonemap(bus.send(light), **options), tonestream.tonemap(light, **options)
    assert not isinstance(result, np.ndarray)
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    assert np.abs(bus.fetch(result).astype(int) - expected).max() <= 1


def test_another_librarys_array_comes_back_as_its_own_and_never_crosses_the_bus(emulate, monkeypatch):
    class Tensor:
        __module__ = "tensors.core"

        def __init__(self, array):
            self._exported, self.__dlpack_device__ = array, array.__dlpack_device__

    gpu, library = emulate(), ModuleType("tensors")
    library.from_dlpack = Tensor
    monkeypatch.setitem(sys.modules, "tensors", library)
    with tonestream.ToneMapper("faithful", transfer="pq") as mapper:
        result = mapper(Tensor(sys.modules["cupy"].zeros((360, 640, 3), np.uint16)))
        assert (type(result), mapper.report.backend) == (Tensor, "cuda")
    assert sum(size for _, size, *_ in gpu.copies) < 360 * 640


def test_the_cpu_back_end_is_not_swapped_for_an_array_on_the_gpu(bus):
    with pytest.raises(tonestream.UsageError, match="backend='cpu'"):
        tonestream.tonemap(bus.send(LIGHT), backend="cpu")


def test_frames_can_stay_on_the_gpu(bus, without_table, pq_clip):
    on_gpu, on_host = (
        list(tonestream.frames(pq_clip, device=each, duration=0.1)) for each in ("cuda", "cpu")
    )
    assert (
        np.abs(np.array([bus.fetch(rgb) for _, rgb in on_gpu], int) - [rgb for _, rgb in on_host]).max() <= 1
    )


def test_a_cuda_frame_gives_a_cuda_frame(cupy_in_place, request, without_table, monkeypatch, tmp_path):
    def wrapped(self, canvas):
        luma, blue, red = canvas.on_host(self._backend).planes
        return DeviceFrame(
            av.VideoFrame.from_ndarray(
                np.vstack((luma, np.dstack((blue, red)).reshape(len(blue), -1))), "nv12"
            ),
            nvdec,
        )

    clip = str(
        make_clip(
            tmp_path / "a.mp4",
            "-c:v",
            "libx265",
            "-x265-params",
            "log-level=none",
            size="192x160",
            seconds=0.04,
        )
    )
    context_of = lambda stream: stream.codec_context  # noqa: E731
    if request.node.callspec.params["cupy_in_place"] != "gpu":
        nvdec = Nvdec().install(monkeypatch)
        monkeypatch.setattr(DeviceCanvases, "wrapped", wrapped)
        context_of = sys.modules["tonestream.stream.video.decode.decoder"].context_of
    results = []
    for hwaccel in (av.codec.hwaccel.HWAccel("cuda", is_hw_owned=True), None):
        with av.open(clip, hwaccel=hwaccel) as source, tonestream.ToneMapper(crop="128:96") as mapper:
            stream = source.streams.video[0]
            (frame,) = (
                mapper(each) for packet in source.demux(stream) for each in context_of(stream).decode(packet)
            )
            assert frame.format.name == ("cuda" if hwaccel else "yuv420p")
            results.append(frame.reformat(format="yuv420p").to_ndarray().astype(int))
    assert np.abs(results[0] - results[1]).max() <= 1
