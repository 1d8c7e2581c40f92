"""What every operator promises on any input."""

import pickle
import weakref
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import tonestream
from tests.kernels.test_frame import SOURCES, random_planes
from tests.support.data import SAMPLES
from tests.support.trials import photograph, pq_planes
from tonestream.kernels.cpu import workers
from tonestream.operators.parameters import declared_parameters
from tonestream.operators.registry import OPERATORS, operator_class
from tonestream.stream.colour.description import DISPLAY_LIGHT, HDR10, SDR_VIDEO
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running

pytestmark = pytest.mark.filterwarnings("error:.*encountered in:RuntimeWarning")
seeded = settings(
    max_examples=20, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
sizes = st.tuples(st.integers(1, 70), st.integers(1, 90))
awkward_floats = st.sampled_from([0, 1, -1, 1e-38, 1e-12, 1e12, 3e38, np.inf, -np.inf, np.nan]) | st.floats(
    width=32
)


@pytest.fixture(scope="module")
def room():
    return photograph(SAMPLES / "room.exr", 96, 54)


@pytest.mark.parametrize("operator", [*OPERATORS, "none"])
@seeded
@given(
    st.lists(
        st.tuples(sizes, st.sampled_from(list(SOURCES)), st.floats(-5, 1e6), st.booleans()),
        min_size=1,
        max_size=3,
    )
)
def test_any_stream_of_codes_gives_legal_video(operator, frames):
    with FrameMapper(Look(operator)) as mapper:
        for size, source, time_s, is_black in frames:
            colour, bit_depth, divisors = SOURCES[source]
            for seed in range(2):
                planes = random_planes(size, bit_depth, divisors, seed)
                planes = (planes[0] * (not is_black or seed == 0), *planes[1:])
                frame = Frame(planes, colour, bit_depth, time_s + seed * time_s % 1)
                mapped = mapper(frame, SDR_VIDEO)
                luma, blue, red = mapped.frame.planes
                assert 16 <= luma.min() <= luma.max() <= 235
                assert 16 <= min(blue.min(), red.min()) <= max(blue.max(), red.max()) <= 240
                assert np.isfinite(mapped.rendering.light.values).all()


@pytest.mark.parametrize("operator", OPERATORS)
@seeded
@given(sizes, st.lists(awkward_floats, min_size=1, max_size=6))
def test_any_floats_give_a_finite_picture(operator, size, values):
    picture = np.random.default_rng(0).choice(np.array(values, np.float32), (*size, 3))
    result = tonestream.tonemap(picture, operator, bit_depth=32)
    assert result.shape == picture.shape
    assert -1e-4 <= result.min() <= result.max() <= 1.0001


@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize("size", [(1, 1), (40, 60)])
def test_black_stays_black_and_a_flat_picture_is_flat_grey(operator, size):
    assert not tonestream.tonemap(np.zeros((*size, 3)), operator).any()
    flat = tonestream.tonemap(np.full((*size, 3), 0.18), operator)
    assert 30 < flat.min() <= flat.max() < 245
    assert np.ptp(flat) <= 1


@pytest.mark.parametrize("operator", OPERATORS)
def test_neither_scale_nor_a_hot_pixel_changes_the_picture(operator):
    room = photograph(SAMPLES / "room.exr", 160, 90)
    plain = tonestream.tonemap(room, operator).astype(int)
    assert np.abs(tonestream.tonemap(room * 1e-5, operator) - plain).mean() < 0.2
    room[3, 3] = 1e12
    assert np.abs(tonestream.tonemap(room, operator) - plain)[:, 80:].mean() < 1


@pytest.mark.parametrize("operator", OPERATORS)
def test_exposure_and_saturation_mean_the_same(operator, room):
    def light(**options):
        frame = Frame.from_rgb(room, replace(SOURCES["float"][0], nits_per_unit=1.0))
        return FrameMapper(Look(operator, **options))(frame, DISPLAY_LIGHT, 32).frame.to_rgb()

    assert np.median(light(exposure=-1) / np.maximum(light(), 1e-9)) == pytest.approx(0.5, abs=0.02)
    assert np.ptp(light(saturation=0), axis=2).max() < 1e-3


@pytest.mark.parametrize("operator", OPERATORS)
def test_every_parameter_works_at_both_ends(operator, room):
    for name, declared in declared_parameters(operator_class(operator)).items():
        ends = (
            (True, False)
            if isinstance(declared.default, bool)
            else declared.choices or (declared.low, declared.high)
        )
        for value in ends:
            assert np.isfinite(tonestream.tonemap(room, operator, settings={name: value}, bit_depth=32)).all()
        with pytest.raises(tonestream.UsageError, match=name):
            tonestream.tonemap(room, operator, settings={name: "nan"})


def letterboxed_pan():
    nits = photograph(SAMPLES / "room.exr", 340, 130)
    for number in range(5):
        planes = pq_planes(np.pad(nits[:, 4 * number :][:, :310], ((22, 22), (0, 0), (0, 0))))
        yield Frame(planes, HDR10, 10, number / 24)


@pytest.mark.parametrize("operator", ["alha", "bilateral", "levelset", "vivid"])
def test_a_plan_is_the_same_to_the_bit_on_any_number_of_threads(monkeypatch, operator):
    monkeypatch.setattr(workers, "MIN_BAND_PIXELS", 1)
    clip, plans = list(letterboxed_pan()), set()
    for threads in (1, 2, 7, 16):
        with FrameMapper(Look(operator), Running("cpu", threads=threads)) as mapper:
            plans.add(tuple(pickle.dumps(mapper(each).rendering) for each in clip))
    assert len(plans) == 1


@pytest.mark.parametrize("operator", OPERATORS)
def test_a_plan_outlasts_later_frames_and_keeps_none_alive(operator):
    with FrameMapper(Look(operator), Running("cpu")) as mapper:
        plans, copies, lumas = [], [], []
        for frame in letterboxed_pan():
            plans.append(mapper(frame).rendering)
            copies.append(pickle.dumps(plans[-1]))
            lumas.append(weakref.ref(frame.planes[0]))
        del frame
        assert [each() is None for each in lumas] == [True] * 5
    assert [pickle.dumps(each) for each in plans] == copies
