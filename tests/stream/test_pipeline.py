"""Frames that are measured and rendered side by side come out as they would one at a time."""

import gc
import threading
import weakref
from fractions import Fraction

import numpy as np
import pytest

import tonestream
from tests.support.clips import decode, make_clip
from tests.support.data import SAMPLES
from tonestream.backend_trial import panning_clip
from tonestream.kernels.planes import Layout
from tonestream.operators.registry import OPERATORS, SPECIAL_OPERATORS
from tonestream.stream.ahead import ahead
from tonestream.stream.colour.description import SDR_VIDEO
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import InputOptions, Look, Running
from tonestream.stream.picture import Picture
from tonestream.stream.pipeline import run_pipeline
from tonestream.stream.pool import FramePool
from tonestream.stream.report import Report
from tonestream.stream.sink import Sink
from tonestream.stream.video.source import VideoSource


class _Kept(Sink):
    colour = SDR_VIDEO

    def __init__(self):
        self.frames = []

    def canvas(self, width, height):
        return Frame.empty(width, height, self.colour, 10)

    def write(self, picture):
        self.frames.append(picture.frame.planes)


def _pictures(count=6):
    frames = panning_clip(96, 64)
    return [Picture.at(frames[n % len(frames)], Fraction(n, 24), Fraction(1, 24)) for n in range(count)]


@pytest.mark.parametrize("operator", [*OPERATORS, *SPECIAL_OPERATORS])
def test_a_plan_outlasts_later_plans(operator):
    frames = [picture.frame for picture in _pictures(4)]
    with FrameMapper(Look(operator), Running("cpu")) as mapper:
        expected = [mapper(frame, SDR_VIDEO, 10).frame.planes for frame in frames]
    with FrameMapper(Look(operator), Running("cpu")) as mapper:
        measured = [mapper.measure(frame) for frame in frames[::-1]][::-1]
        steps = [(each, mapper.plan(each, SDR_VIDEO)) for each in measured]
        found = [mapper.render(*step, Frame.empty(96, 64, SDR_VIDEO, 10))[0].planes for step in steps[::-1]]
    assert np.array_equal(found[::-1], expected)


@pytest.mark.parametrize("operator", ["faithful", "alha", "vivid", "windowed"])
def test_neither_a_plan_nor_the_mapper_keeps_a_frame_alive(operator):
    frame = _pictures(1)[0].frame
    frame = Frame(tuple(plane.copy() for plane in frame.planes), frame.colour, frame.bit_depth)
    luma = weakref.ref(frame.planes[0])
    with FrameMapper(Look(operator), Running("cpu")) as mapper:
        plan = mapper.plan(mapper.measure(frame), SDR_VIDEO)
        del frame
        gc.collect()
        assert (luma(), plan.operator.name) == (None, operator)


@pytest.mark.parametrize("operator", ["faithful", "alha", "gradient"])
def test_any_number_of_threads_gives_the_same_video(tmp_path, operator):
    results = []
    for threads in (1, 2, 7, 16):
        output, how = (
            tmp_path / f"{threads}.mkv",
            {"start": 0.8, "duration": 0.5, "size": "256x144", "codec": "ffv1"},
        )
        tonestream.convert(
            SAMPLES / "room_hdr10.mp4", output, operator, threads=threads, backend="cpu", **how
        )
        results.append([frame.to_ndarray() for frame in decode(output, keep_all=True).frames])
    assert len(results[0]) > 10
    assert all(np.array_equal(results[0], other) for other in results[1:])


@pytest.mark.parametrize("step", ["measure", "render"])
def test_several_frames_are_worked_on_at_once(monkeypatch, step):
    meeting, work, sink = threading.Barrier(3, timeout=60), getattr(FrameMapper, step), _Kept()
    monkeypatch.setattr(FrameMapper, step, lambda *arguments: (meeting.wait(), work(*arguments))[1])
    with FrameMapper(Look(), Running("cpu", threads=6)) as mapper:
        run_pipeline(_pictures(6), mapper, sink, Report())
    assert len(sink.frames) == 6


@pytest.mark.parametrize("step", ["measure", "plan", "render"])
def test_an_error_in_any_step_reaches_the_caller_and_stops_the_threads(monkeypatch, step):
    monkeypatch.setattr(FrameMapper, step, lambda *_: 1 / 0)
    with FrameMapper(Look(), Running("cpu", threads=8)) as mapper, pytest.raises(ZeroDivisionError):
        run_pipeline(_pictures(100), mapper, _Kept(), Report())
    stages = tuple(f"tonestream-{name}" for name in ("decode", "measure", "map", "render"))
    assert not [thread.name for thread in threading.enumerate() if thread.name.startswith(stages)]


@pytest.mark.parametrize("room", [0, 32])
def test_a_stage_runs_only_a_little_ahead(room):
    made = []

    def produce():
        for number in range(1000):
            made.append(number)
            yield number

    values = ahead(produce, "test", 3, lambda _: room)
    next(values)
    threading.Event().wait(0.2)
    values.close()
    assert len(made) <= max(room, 3) + 2
    assert list(ahead(produce, "test", 3, lambda _: room)) == list(range(1000))


def test_a_small_crop_does_not_hold_its_whole_source(tmp_path):
    clip = make_clip(tmp_path / "a.mp4", size="1280x720", seconds=0.05)
    with VideoSource(str(clip), InputOptions(crop="160:90"), print) as source:
        assert next(source.pictures()).frame.planes[0].strides[0] < 1280


def test_the_pool_lends_memory_again_only_when_no_view_of_it_is_left():
    pool = FramePool(Layout(70, 10, 2, (1, 1)))
    part = pool.take()[2][1:, 3:]
    first = part.ctypes.data
    other = pool.take()
    assert not np.shares_memory(other[2], part)
    del part
    assert pool.take()[2][1:, 3:].ctypes.data == first
