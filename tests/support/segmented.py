"""Comparing a segmented conversion with one pass."""

import logging

import av
import numpy as np
import pytest

import tonestream
from tests.support.clips import make_clip
from tonestream.stream.report import Observer
from tonestream.stream.video.pyav import LENIENT_TAGS

# The light keeps changing, so that a segment that started cold would show.
BREATHING = "geq=lum='lum(X,Y)*(0.75+0.2*sin(T*2))':cb='cb(X,Y)':cr='cr(X,Y)'"
TINY = {"size": "32x24", "rate": 2}


def long_clip(path, *arguments, seconds=12, filters=BREATHING, gop=2, **options):
    """Longer than a lead, so that later segments seek."""
    arguments += ("-ar", 16_000)  # Quick to encode.
    return make_clip(path, "-g", gop, *arguments, seconds=seconds, filters=filters, **TINY | options)


@pytest.fixture(scope="module")
def threads_cluster():
    """The address of a cluster inside this process, on which every segment is converted apart."""
    import dask
    from distributed import LocalCluster

    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address


class Listener(Observer):
    def __init__(self):
        self.totals, self.frames, self.notes = [], 0, []

    def begin(self, total_frames):
        self.totals.append(total_frames)

    def advance(self, frames=1):
        self.frames += frames

    def note(self, message):
        self.notes.append(message)


def contents(path):
    """Each frame's mean luma, and everything else that two conversions must share exactly."""
    with av.open(str(path), **LENIENT_TAGS) as container:
        video, lumas = container.streams.video[0], []
        facts = {
            "duration": container.duration,
            "tags": dict(container.metadata),
            "chapters": container.chapters(),
            "streams": [(s.type, dict(s.metadata), s.disposition, s.time_base) for s in container.streams],
            "attachments": [stream.data for stream in container.streams.attachments],
            "pixel aspect": video.sample_aspect_ratio,
            "frames": [],
            "others": [],
        }
        decoding_times = []
        for packet in container.demux():
            if packet.stream is not video:
                facts["others"] += [(packet.stream_index, packet.pts, bytes(packet))] * bool(packet.size)
                continue
            decoding_times += [] if packet.dts is None else [packet.dts]
            for frame in packet.decode():
                assert not frame.is_corrupt
                tags = (frame.color_trc, frame.color_primaries, frame.colorspace, frame.color_range)
                shape = (frame.width, frame.height, frame.format.name, frame.rotation)
                facts["frames"].append((frame.pts, shape, tags))
                plane, bits = frame.planes[0], frame.format.components[0].bits
                luma = np.frombuffer(plane, "u1" if bits == 8 else "u2").reshape(frame.height, -1)
                lumas.append(luma[:, : frame.width].mean() / 2 ** (bits - 8))
        assert decoding_times == sorted(set(decoding_times))
        facts["others"].sort(key=lambda packet: packet[0])
        return np.array(lumas), facts


def assert_same(segmented, one_pass, tolerance=0.5):
    (lumas, facts), (expected_lumas, expected_facts) = contents(segmented), contents(one_pass)
    for name, expected in expected_facts.items():
        assert facts[name] == expected, name
    assert np.abs(lumas - expected_lumas).max() <= tolerance


def convert_both_ways(source, folder, suffix="mkv", *, cluster=None, segment=5, tolerance=0.5, **options):
    """Returns the listener of the segmented one, which has been held to one pass."""
    one_pass, segmented, listener = folder / f"one.{suffix}", folder / f"segmented.{suffix}", Listener()
    options.setdefault("operator", "att")
    expected = tonestream.convert(source, one_pass, **options)
    report = tonestream.convert(
        source, segmented, segment=segment, cluster=cluster, observer=listener, **options
    )
    assert_same(segmented, one_pass, tolerance)
    for key in ("frames", "width", "height", "operator", "backend", "cuts"):
        assert report[key] == expected[key], key
    assert len(report.solver_cycles) == len(expected.solver_cycles)
    listener.report, listener.extra_warnings = report, set(report.warnings) - set(expected.warnings)
    assert set(expected.warnings) <= set(report.warnings)
    assert not list(folder.glob(".*"))
    return listener
