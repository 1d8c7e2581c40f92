"""The Python interface, and the threads behind it."""

import gc
import threading
from fractions import Fraction

import av
import numba
import numpy as np
import pytest

import tonestream
from tests.support.clips import decode, ffmpeg
from tests.support.data import SAMPLES
from tonestream.kernels.cpu.vector import jit
from tonestream.stream import pipeline
from tonestream.stream.jobs.convert import convert
from tonestream.stream.mapper import COMPILING, FrameMapper
from tonestream.stream.report import Observer

LIGHT = np.exp(np.random.default_rng(0).normal(0, 2, (12, 17, 3)))


def test_every_public_name_exists_and_errors_are_one_family():
    public = [getattr(tonestream, name) for name in tonestream.__all__]
    errors = [each for each in public if isinstance(each, type) and issubclass(each, Exception)]
    assert len(errors) > 1
    assert all(issubclass(error, tonestream.TonestreamError) for error in errors)


def test_tonemap_keeps_the_shape_and_leaves_its_input_alone():
    given = LIGHT.copy()
    given.flags.writeable = False
    plain = tonestream.tonemap(given, "att")
    assert (plain.shape, plain.dtype) == (LIGHT.shape, np.uint8)
    assert np.abs(tonestream.tonemap(given, "att", bit_depth=16) / 257 - plain).max() <= 1
    assert (
        np.abs(tonestream.tonemap(given[::-1, ::-1], "att", bit_depth=32)[::-1, ::-1] * 255 - plain).max()
        <= 1.01
    )
    assert tonestream.tonemap(given[..., 0], "att").shape == LIGHT.shape[:2]
    with_alpha = tonestream.tonemap(np.dstack([given, np.full(LIGHT.shape[:2], 0.2)]), "att")
    assert np.array_equal(with_alpha, np.dstack([plain, np.full(LIGHT.shape[:2], 51)]))


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (np.ones(5), {}),
        ([[1, 2], [3]], {}),
        (np.ones((0, 4, 3)), {}),
        (np.ones((2, 2, 2)), {}),
        (np.full((2, 2, 3), "a"), {}),
        (LIGHT, {"weight": 1}),
        (LIGHT, {"operator": "x"}),
        (LIGHT, {"bit_depth": 10}),
    ],
)
def test_tonemap_refuses_wrong_calls(array, options):
    with pytest.raises(tonestream.UsageError):
        tonestream.tonemap(array, **options)


def test_a_tone_mapper_in_a_pyav_loop_matches_convert(tmp_path, pq_clip):
    report = tonestream.convert(pq_clip, tmp_path / "a.mkv", operator="att", codec="ffv1")
    assert report.frames == report["frames"] == 12
    with tonestream.ToneMapper("att") as mapper, av.open(str(pq_clip)) as container:
        expected = decode(tmp_path / "a.mkv", keep_all=True).frames
        for frame, written in zip(container.decode(video=0), expected, strict=True):
            before = bytes(frame.planes[0])
            result = mapper(frame)
            assert (result.pts, result.time_base, result.color_trc) == (frame.pts, frame.time_base, 1)
            assert np.array_equal(result.to_ndarray(), written.to_ndarray())
            assert (bytes(frame.planes[0]), frame.color_trc) == (before, 16)


@pytest.mark.parametrize("pixel_format", ["rgb24", "nv12", "p010le", "yuyv422", "gray", "gbrpf32le"])
def test_a_tone_mapper_takes_any_pixel_format(pixel_format):
    frame = av.VideoFrame.from_ndarray(np.full((16, 16, 3), 128, np.uint8), "rgb24").reformat(
        format=pixel_format
    )
    frame.pts, frame.time_base = 3, Fraction(1, 30)
    result = tonestream.ToneMapper("none", transfer="bt709")(frame)
    assert result.to_ndarray()[:16] == pytest.approx(126, abs=1.5)


def test_a_tone_mapper_keeps_state_between_arrays():
    mapper = tonestream.ToneMapper("att")
    bright = np.kron(LIGHT, np.ones((4, 4, 1)))
    assert mapper(bright).mean() > mapper(bright / 4).mean() + 20
    assert mapper.report.frames == 2


def test_an_error_in_a_stage_reaches_the_caller_and_stops_the_rest(tmp_path, pq_clip, monkeypatch):
    def fail(*_arguments):
        raise ZeroDivisionError

    monkeypatch.setattr(FrameMapper, "plan", fail)
    with pytest.raises(ZeroDivisionError):
        tonestream.convert(pq_clip, tmp_path / "a.mp4")
    assert list(tmp_path.iterdir()) == []
    assert not {"tonestream-decode", "tonestream-map"} & {thread.name for thread in threading.enumerate()}


def test_frames_that_wait_for_a_slow_encoder_are_not_drawn_over(tmp_path):
    class Slow(Observer):
        def advance(self, frames=1):
            threading.Event().wait(0.01)

    def frames(name, **how):
        tonestream.convert(SAMPLES / "room_hdr10.mp4", tmp_path / name, size="160x90", codec="ffv1", **how)
        with av.open(str(tmp_path / name)) as container:
            return [frame.to_ndarray().tobytes() for frame in container.decode(video=0)]

    slow = frames("slow.mkv", observer=Slow())
    assert len(set(slow)) == len(slow) > 40
    assert slow == frames("quick.mkv")


def test_frames_are_freed_without_the_cycle_collector(tmp_path, pq_clip, monkeypatch):
    monkeypatch.setattr(pipeline, "_MAX_QUEUE_LENGTH", 3)  # Or the whole clip fits in the queues.

    def alive():
        return sum(isinstance(each, av.VideoFrame) for each in gc.get_objects())

    class Counter(tonestream.Observer):
        most = 0

        def advance(self, frames=1):
            self.most = max(self.most, alive())

    ffmpeg("-stream_loop", 5, "-i", pq_clip, "-c", "copy", tmp_path / "long.mp4")
    gc.collect()
    gc.disable()
    try:
        before, counter = alive(), Counter()
        tonestream.convert(tmp_path / "long.mp4", tmp_path / "a.mp4", observer=counter)
    finally:
        gc.enable()
    assert 0 < counter.most - before < 30


def test_compiling_is_announced_once():
    said = []
    with jit.on_compile(lambda: said.append(True)):
        numba.njit(lambda: 1)()
        numba.njit(lambda: 2)()
    assert said == [True]


def test_a_sink_that_compiles_is_announced_too(tmp_path):
    said, observer = [], Observer()
    observer.note = said.append
    tonestream.convert(SAMPLES / "room.exr", tmp_path / "warm.jpg")
    observer.advance = lambda _frames: numba.njit(lambda: 1)()
    convert(SAMPLES / "room.exr", tmp_path / "out.jpg", observer=observer)
    assert said == [COMPILING]


@pytest.mark.parametrize("time_s", [float("nan"), float("inf"), "soon"])
def test_a_time_that_is_no_number_is_refused_and_harms_nothing(time_s):
    mapper = tonestream.ToneMapper("att")
    first = mapper(LIGHT, 0)
    with pytest.raises(tonestream.UsageError, match="time_s"):
        mapper(LIGHT, time_s)
    assert np.array_equal(mapper(LIGHT, 1), first)


@pytest.mark.parametrize("options", [{"codec": "hevc"}, {"start": 4}, {"operator": "expand"}])
def test_what_only_a_file_can_have_is_refused_not_ignored(options):
    with pytest.raises(tonestream.UsageError, match="convert"):
        tonestream.tonemap(LIGHT, **options)
    with pytest.raises(tonestream.UsageError, match="convert"):
        tonestream.ToneMapper(**options)


def test_an_array_is_not_scaled():
    with pytest.raises(tonestream.UsageError, match="size"):
        tonestream.tonemap(LIGHT, size="8x")


def test_codes_may_have_either_byte_order():
    codes = np.arange(0, 65536, 64, dtype=np.uint16).reshape(16, 16, 4)
    native, swapped = (
        tonestream.tonemap(each, "none", transfer="srgb")
        for each in (codes, codes.astype(codes.dtype.newbyteorder()))
    )
    assert np.array_equal(native, swapped)


def test_none_leaves_an_option_at_its_default():
    given = tonestream.tonemap(LIGHT, "att", exposure=None, saturation=None, backend=None)
    assert np.array_equal(given, tonestream.tonemap(LIGHT, "att"))


@pytest.mark.parametrize(
    "options",
    [
        {"settings": "headroom=1"}, {"encoder_options": ["a=b"]}, {"operator": ["att"]}, {"codec": 264},
        {"temporal": "sometimes"}, {"video_track": "first"}, {"observer": print}, {"hdr_peak_nits": 1000},
        {"source": None}, {"target": b"a.mp4"}, {"target": "a\0.mp4"},
    ],
    ids=str,
)  # fmt: skip
def test_convert_refuses_wrong_calls(tmp_path, pq_clip, options, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(tonestream.UsageError):
        tonestream.convert(**{"source": pq_clip, "target": "a.mp4", **options})
    assert list(tmp_path.iterdir()) == []


def test_options_given_as_text_mean_what_they_say(tmp_path, pq_clip):
    (tmp_path / "old.mp4").write_text("precious")
    with pytest.raises(tonestream.OutputError):
        tonestream.convert(pq_clip, tmp_path / "old.mp4", overwrite="no")
    assert (tmp_path / "old.mp4").read_text() == "precious"
    assert tonestream.convert(pq_clip, tmp_path / "a.mp4", video_track="0").frames == 12
