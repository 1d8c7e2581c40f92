"""NVDEC's frames go through the kernels where they are, and on to NVENC. Without a card, stand-ins play both."""

from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest

from tests.kernels.cuda.emulation import stand_in
from tests.kernels.cuda.emulation.nvdec import Nvdec
from tests.support.clips import ffmpeg, make_clip
from tests.support.data import data_file
from tonestream.kernels.errors import UsageError
from tonestream.stream.colour.description import SDR_VIDEO
from tonestream.stream.decoder_choice import SOFTWARE, DecoderChoice
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import InputOptions, Look, OutputOptions, Running
from tonestream.stream.pipeline import run_pipeline
from tonestream.stream.pool import FramePool
from tonestream.stream.report import Report
from tonestream.stream.sink import Sink
from tonestream.stream.video.encode import nvenc
from tonestream.stream.video.encode.encoder import VideoEncoder
from tonestream.stream.video.pixels import layout_of
from tonestream.stream.video.source import VideoSource
from tonestream.stream.video.target import plan_target

ON_DEVICE = DecoderChoice("cuda", keeps_on_device=True, may_fall_back=True)
SIZE = "192x160"  # Above NVDEC's least.
HEVC = ("-c:v", "libx265", "-preset", "ultrafast", "-x265-params", "log-level=none")
SMOOTH = "gblur=sigma=2"  # FFmpeg's scaler works in fewer bits than ours, which shows at hard edges.


@pytest.fixture
def nvdec(cupy_in_place, request, monkeypatch):
    """None on a real card."""
    return None if request.node.callspec.params["cupy_in_place"] == "gpu" else Nvdec().install(monkeypatch)


class _Kept(Sink):
    colour = SDR_VIDEO

    def __init__(self, source, backend):
        self._pool = FramePool(
            layout_of("yuv420p", source.geometry.width, source.geometry.height), backend.host_memory
        )
        self.codes = []

    def canvas(self, width, height):
        return Frame(self._pool.take(), self.colour, 8)

    def write(self, picture):
        self.codes.append(np.concatenate(picture.frame.planes, axis=None).astype(int))


def converted(path, decoder, backend, operator="auto", equirectangular=False, **options):
    """The codes, and whether each frame was on the device."""
    report, where = Report(), []
    with (
        VideoSource(str(path), InputOptions(**options), report.warn, decoder=decoder) as source,
        FrameMapper(Look(operator), Running(backend), report, equirectangular=equirectangular) as mapper,
    ):
        sink = _Kept(source, mapper.backend)
        run_pipeline(
            (where.append(each.frame.is_on_device) or each for each in source.pictures()),
            mapper,
            sink,
            report,
        )
    return np.array(sink.codes), where


def _agreed(path, **how):
    (codes, where), (expected, _) = (
        converted(path, ON_DEVICE, "cuda", **how),
        converted(path, SOFTWARE, "cpu", **how),
    )
    assert expected.std() > 5
    assert np.abs(codes - expected).max() <= 1
    return where


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make_clip(
        tmp_path_factory.mktemp("nvdec") / "a.mp4", *HEVC, size=SIZE, seconds=0.125, filters=SMOOTH
    )


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"operator": "alha"},
        {"crop": "100:60:6:10"},
        {"size": "96x80"},
        {"crop": "150:120:2:0", "size": "70x56"},
    ],
    ids=str,
)
def test_frames_stay_on_the_device_and_agree_with_the_cpu(nvdec, without_table, clip, how):
    assert _agreed(clip, **how) == [True] * 3
    assert not nvdec or nvdec.downloads == 0


@pytest.mark.parametrize(
    "turn", [("-display_rotation", 90), ("-display_rotation", 180), ("-display_hflip",)], ids=str
)
def test_frames_are_turned_on_the_device(nvdec, without_table, clip, tmp_path, turn):
    ffmpeg(*turn, "-i", clip, "-c", "copy", tmp_path / "turned.mp4")
    assert _agreed(tmp_path / "turned.mp4") == [True] * 3


def test_sdr_and_a_panorama_come_down_for_the_steps_that_need_the_host(nvdec, without_table, clip, tmp_path):
    assert all(_agreed(make_clip(tmp_path / "sdr.mp4", size=SIZE, seconds=0.1, hdr=False)))
    assert all(_agreed(clip, operator="bilateral", equirectangular=True))


def test_interlaced_frames_are_downloaded_to_be_deinterlaced(nvdec, without_table, tmp_path):
    fields = ("-c:v", "libx264", "-flags", "+ildct+ilme")
    clip = make_clip(tmp_path / "a.mp4", *fields, size=SIZE, seconds=0.125, hdr=False, filters="setfield=tff")
    assert _agreed(clip) == [False] * 3


@pytest.mark.parametrize(("second_size", "stays"), [("256x160", True), ("96x80", False)])
def test_a_change_of_size_is_fitted_whichever_decoder_takes_it(
    nvdec, without_table, tmp_path, second_size, stays
):
    parts = [
        make_clip(tmp_path / f"{size}.hevc", *HEVC, size=size, seconds=0.08, filters=SMOOTH)
        for size in (SIZE, second_size)
    ]
    (tmp_path / "both.hevc").write_bytes(b"".join(part.read_bytes() for part in parts))
    if nvdec:
        nvdec.least_width = 144
    assert _agreed(tmp_path / "both.hevc") == [True, True, stays, stays]


def test_dolby_vision_keeps_its_metadata(nvdec, without_table):
    assert all(_agreed(data_file("video/dv5_sparks.mp4"), start=1, duration=0.03, crop="192:108"))


def test_no_source_frame_goes_up_and_each_result_comes_down_once(emulate, monkeypatch, tmp_path):
    gpu, clip = emulate(), make_clip(tmp_path / "a.mp4", *HEVC, size="640x360", seconds=0.125)
    Nvdec().install(monkeypatch)
    codes, _ = converted(clip, ON_DEVICE, "cuda")
    up, down = (sum(size for way, size, *_ in gpu.copies if way == wanted) for wanted in ("up", "down"))
    assert up < codes.size / 10
    assert codes.size <= down < 1.5 * codes.size


@pytest.mark.parametrize("operator", ["att", "alha"])
def test_planning_a_video_never_waits_for_the_device(emulate, monkeypatch, clip, operator):
    gpu = emulate()
    Nvdec().install(monkeypatch)
    with (
        VideoSource(str(clip), InputOptions(), pytest.fail, decoder=ON_DEVICE) as source,
        FrameMapper(Look(operator), Running("cuda")) as mapper,
    ):
        frames = [mapper.measure(picture.frame) for picture in source.pictures()]
        gpu.copies, gpu.launches, gpu.host_waits = [], [], 0
        assert len([mapper.plan(each, SDR_VIDEO) for each in frames]) == 3
        assert ("blend_curves" in gpu.launches) == (operator == "alha")
        assert all(way == "up" for way, *_ in gpu.copies)
        assert gpu.host_waits == 0
        assert operator == "alha" or not gpu.copies + gpu.launches


def test_a_frame_on_another_gpu_is_refused(emulate, monkeypatch, clip):
    emulate()
    Nvdec().install(monkeypatch)
    monkeypatch.setattr(stand_in.Device, "id", 1)
    with pytest.raises(UsageError, match="on GPU 0, but GPU 1"):
        converted(clip, ON_DEVICE, "cuda")


@pytest.fixture
def x264_for_nvenc(emulate, monkeypatch):
    """It reads each canvas as NVENC does: from the first plane's address, with the second right after it."""
    emulate()
    nvenc_is = SimpleNamespace(pitch_error=0, frames=0)

    def wrapped(self, canvas):
        planes = canvas.storage
        (rows, width), pitch = planes.layout.stored_shapes[0], planes.pitches_bytes[0] - nvenc_is.pitch_error
        self._backend.download(planes)  # The emulator runs work only when it is waited for.
        memory = np.ctypeslib.as_array(
            (np.ctypeslib.ctypes.c_uint8 * (pitch * rows * 3 // 2)).from_address(planes.addresses[0])
        )
        nvenc_is.frames += 1
        return av.VideoFrame.from_ndarray(
            np.resize(memory.reshape(-1, pitch)[:, :width], (rows * 3 // 2, width)), "nv12"
        )

    monkeypatch.setattr(nvenc, "encoder_family", lambda _: "nvenc")
    monkeypatch.setattr(nvenc, "HWAccel", lambda *_, **__: None)
    monkeypatch.setattr(nvenc, "_TRIAL_SIZE", (96, 64))
    monkeypatch.setattr(nvenc.DeviceCanvases, "wrapped", wrapped)
    return nvenc_is


@pytest.mark.parametrize(("pitch_error", "is_direct"), [(0, True), (8, False)])
def test_nvenc_gets_device_frames_only_if_a_trial_comes_back_right(
    x264_for_nvenc, clip, without_table, pitch_error, is_direct
):
    x264_for_nvenc.pitch_error, report, decoded = pitch_error, Report(), []
    decoder = av.CodecContext.create("h264", "r")
    with (
        VideoSource(str(clip), InputOptions(), report.warn) as source,
        FrameMapper(Look(), Running("cuda")) as mapper,
    ):
        encoder = VideoEncoder(
            plan_target("a.ts", OutputOptions(crf=0)), source, 1, report.warn, mapper.backend
        )
        encoder.open()
        for picture in source.pictures():
            canvas = mapper.map(picture.frame, encoder.canvas(192, 160)).frame
            assert canvas.is_on_device == is_direct
            packets = encoder.encode(picture.at(canvas, picture.time_s, Fraction(1, 24)))
            decoded += [frame for packet in packets for frame in decoder.decode(packet)]
        decoded += [frame for packet in (*encoder.encode(None), None) for frame in decoder.decode(packet)]
    codes = np.array([frame.to_ndarray().ravel() for frame in decoded], int)
    assert np.abs(codes - converted(clip, SOFTWARE, "cpu")[0]).max() <= 1


def test_the_trial_can_decode_av1(x264_for_nvenc):
    with FrameMapper(Look(), Running("cuda")) as mapper:
        canvases = nvenc.DeviceCanvases((96, 64), SDR_VIDEO, 8, mapper.backend)
        canvases.pixel_format = "yuv420p"  # Unlike NVENC, this encoder takes no NV12.
        assert nvenc._frames_survive("libsvtav1", nvenc.DirectRoute(canvases, None), mapper.backend)
