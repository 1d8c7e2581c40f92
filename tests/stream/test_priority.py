"""Which threads give way to the encoder, and when."""

import os
import sys
import threading
import time

import pytest

import tonestream
from tests.support.clips import make_clip
from tonestream.stream import priority
from tonestream.stream.pipeline import ahead


@pytest.mark.parametrize(
    ("producing_s", "consuming_s", "expected"), [(0, 0.02, ["tonestream-test"]), (0.02, 0, [])]
)
def test_only_a_stage_that_is_held_up_is_told_so(producing_s, consuming_s, expected):
    told = []

    def produce():
        for number in range(30):
            time.sleep(producing_s)
            yield number

    for _ in ahead(produce, "test", lambda: told.append(threading.current_thread().name)):
        time.sleep(consuming_s)
    assert told == expected


def _niceness(thread):
    return os.getpriority(os.PRIO_PROCESS, thread)


@pytest.mark.skipif(
    sys.platform != "linux" or _niceness(0) == 19, reason="threads cannot lower their priority"
)
def test_the_decoder_gives_way_to_a_slow_sink_and_the_caller_does_not(tmp_path):
    clip, earlier, usual = (
        make_clip(tmp_path / "clip.mkv", seconds=3, rate=24),
        priority.thread_ids(),
        _niceness(0),
    )
    decoders = []

    class Slow(tonestream.Observer):
        def advance(self, frames=1):
            time.sleep(0.05 * all(value == usual for value in decoders))
            decoders[:] = map(_niceness, priority.decoders_among(priority.thread_ids() - earlier))

    tonestream.convert(clip, tmp_path / "out.y4m", threads=2, observer=Slow())
    assert min(decoders) > usual
    assert _niceness(0) == usual
