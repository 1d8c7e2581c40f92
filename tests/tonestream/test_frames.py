"""`tonestream.frames`, and mappers in other processes."""

import gc
import io
import multiprocessing
import pickle
import sys
import threading

import av
import numpy as np
import psutil
import pytest
from PIL import Image

import tonestream
from tests.support import still_files
from tests.support.clips import ffmpeg, make_clip
from tests.support.data import SAMPLES
from tonestream.operators.registry import OPERATORS

CLIP = SAMPLES / "room_hdr10.mp4"


def _sources(folder, pq_clip):
    ffmpeg("-display_rotation", 90, "-i", pq_clip, "-c", "copy", folder / "turned.mp4")
    for number in (1, 2, 3):
        still_files.save(folder / f"shot.{number:02}.exr", still_files.scene() * number)
    return {"video": pq_clip, "turned": folder / "turned.mp4", "sequence": folder / "shot.%02d.exr"}


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("video", {}),
        (
            "video",
            {
                "operator": "alha",
                "start": 0.1,
                "duration": 0.3,
                "max_fps": 12,
                "crop": "80:48",
                "size": "40x",
            },
        ),
        ("turned", {"fit": "48x48"}),
        ("sequence", {"fps": 10}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("error")
def test_frames_are_the_pictures_that_convert_writes(tmp_path, pq_clip, kind, options):
    source = _sources(tmp_path, pq_clip)[kind]
    tonestream.convert(source, tmp_path / "out.%03d.png", **options)
    written = [np.asarray(Image.open(path)) for path in sorted(tmp_path.glob("out.*.png"))]
    found = list(tonestream.frames(source, **options))
    assert len(written) > 2
    assert np.array_equal([frame.rgb for frame in found], written)
    assert all(frame.rgb.flags.c_contiguous for frame in found)
    rate = options.get("max_fps", options.get("fps", 24))
    assert found[0].time_s == 0
    assert found[-1].time_s - found[-2].time_s == pytest.approx(1 / rate)


def test_one_picture_is_mapped_as_a_still(tmp_path):
    source = still_files.save(tmp_path / "a.exr", still_files.scene(48, 64))
    tonestream.convert(source, tmp_path / "a.png")
    for given in (source, io.BytesIO(source.read_bytes())):
        ((time_s, rgb),) = tonestream.frames(given, layout="chw")
        assert time_s == 0
        assert np.array_equal(rgb.transpose(1, 2, 0), Image.open(tmp_path / "a.png"))


def test_alpha_is_laid_over_black_with_a_warning(tmp_path):
    clear = "format=yuva444p10le,geq=lum='lum(X,Y)':cb='cb(X,Y)':cr='cr(X,Y)':a='1023*gt(X,47)'"
    with pytest.warns(RuntimeWarning, match="alpha"):
        ((_, rgb),) = tonestream.frames(
            make_clip(tmp_path / "a.mkv", "-c:v", "ffv1", filters=clear, seconds=0.04)
        )
    assert (rgb.shape, rgb[:, :48].max(), rgb[:, 48:].max() > 100) == ((64, 96, 3), 0, True)


class _Unseekable:
    def __init__(self, data):
        self.read = io.BytesIO(data).read


def test_a_file_object_gives_what_its_file_does(tmp_path, pq_clip):
    ffmpeg("-i", pq_clip, "-c", "copy", tmp_path / "a.mkv")
    expected = [rgb for _, rgb in tonestream.frames(pq_clip, start=0.2)]
    with open(pq_clip, "rb") as file:
        for given in (file, io.BytesIO(pq_clip.read_bytes())):
            assert np.array_equal([rgb for _, rgb in tonestream.frames(given, start=0.2)], expected)
        assert not file.closed
    streamed = [rgb for _, rgb in tonestream.frames(_Unseekable((tmp_path / "a.mkv").read_bytes()))]
    assert np.array_equal(streamed, [rgb for _, rgb in tonestream.frames(tmp_path / "a.mkv")])


@pytest.mark.parametrize("threads", [1, 8])
@pytest.mark.parametrize("is_closed", [True, False], ids=["closed", "dropped"])
def test_stopping_early_frees_threads_and_files(threads, is_closed):
    before = set(threading.enumerate())
    frames = tonestream.frames(CLIP, threads=threads)
    next(frames)
    assert str(CLIP) in [file.path for file in psutil.Process().open_files()]
    if is_closed:
        frames.close()
    del frames
    assert set(threading.enumerate()) <= before
    assert str(CLIP) not in [file.path for file in psutil.Process().open_files()]


@pytest.mark.parametrize(
    "wrong",
    [
        {"codec": "h264"},
        {"resume": True},
        {"layout": "whc"},
        {"device": "gpu"},
        {"bit_depth": 10},
        {"operator": "expand"},
    ],
    ids=str,
)
def test_a_wrong_call_is_refused_before_the_first_frame(wrong):
    with pytest.raises(tonestream.UsageError):
        tonestream.frames(CLIP, **wrong)


def test_what_cannot_be_read_is_an_error_of_our_own():
    with pytest.raises(tonestream.InputError, match=r"^the file object"):
        next(tonestream.frames(io.BytesIO(b"not a video" * 100)))
    with pytest.raises(tonestream.UsageError, match="binary mode"):
        next(tonestream.frames(io.StringIO("text")))


@pytest.mark.parametrize("channels", [1, 3, 4])
def test_channels_may_come_first(channels):
    light = np.random.default_rng(0).random((20, 30, channels))
    assert np.array_equal(
        tonestream.tonemap(light.transpose(2, 0, 1), layout="chw").transpose(1, 2, 0),
        tonestream.tonemap(light),
    )


def _decoded(count):
    with av.open(str(CLIP)) as container:
        return [frame for frame, _ in zip(container.decode(video=0), range(count), strict=False)]


@pytest.mark.parametrize("operator", OPERATORS)
def test_a_pickled_mapper_goes_on_from_where_it_was(operator):
    *first, last = _decoded(3)
    with tonestream.ToneMapper(operator, size="96x54", bit_depth=10) as mapper:
        for frame in first:
            mapper(frame)
        with pickle.loads(pickle.dumps(mapper)) as copy:
            assert np.array_equal(copy(last).to_ndarray(), mapper(last).to_ndarray())
            assert copy.report.frames == 3


def _map_in_child(inherited, options, results):
    gc.collect()
    frame = _decoded(2)[1]
    with tonestream.ToneMapper(**options) as new, inherited:
        results.put([each(frame).to_ndarray() for each in (new, inherited)])
    results.put(next(tonestream.frames(CLIP, **options)).rgb.shape)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    "options", [{"size": "320x180"}, {"size": "320x180", "crop": "576:324", "operator": "windowed"}], ids=str
)
def test_mappers_work_in_a_child_whose_parent_has_scaled_a_frame(options):
    (first, second), context, options = (
        _decoded(2),
        multiprocessing.get_context("fork"),
        options | {"threads": 4},
    )
    first.reformat(100, 50)
    list(
        tonestream.frames(CLIP, duration=0.1, size="200x", threads=4)
    )  # It leaves a filter graph to be collected.
    with tonestream.ToneMapper(**options) as mapper, tonestream.ToneMapper(**options) as fresh:
        mapper(first)
        child = context.Process(
            target=_map_in_child, args=(mapper, options, results := context.Queue()), daemon=True
        )
        child.start()
        assert np.array_equal(
            results.get(timeout=120), [fresh(second).to_ndarray(), mapper(second).to_ndarray()]
        )
        assert results.get(timeout=120) == (180, 320, 3)
        child.join()
