"""Mutation fuzzing of the video side-data parsers. For a long run: python -m tests.support.fuzz_video TARGET SECONDS"""

import random
import struct
import sys
import time
from fractions import Fraction
from itertools import count
from types import SimpleNamespace

import av
import numpy as np

from tests.support.data import data_file
from tests.support.fuzz_stills import mutate
from tonestream.stream.options import InputOptions
from tonestream.stream.video.dolby import parse_reshaping
from tonestream.stream.video.shaping import plan_geometry
from tonestream.stream.video.track_header import parse_track_header, write_track_header


def dolby_seed():
    with av.open(str(data_file("video/dv5_sparks.mp4"))) as container:
        return bytes(next(container.decode(video=0)).side_data.get("DOVI_METADATA"))


def check_dolby(data):
    if found := parse_reshaping(data):
        assert all(np.isfinite(part).all() for part in (found.pieces, found.to_signal, found.lms_to_rgb))
        assert set(found.pieces[:, 0]) == {0, 1, 2}
    return found is not None


def header_seed():
    with av.open(str(data_file("video/dv5_sparks.mp4"))) as container:
        return write_track_header(container.streams.video[0])


def check_header(data):
    """The header, and a display matrix of any bytes, always give a picture of some size."""
    header, matrix = parse_track_header(data), struct.unpack("9i", data[-36:].ljust(36))
    first = SimpleNamespace(width=64, height=48)
    geometry = plan_geometry(
        first, InputOptions(), header.crop_px, Fraction(matrix[2], matrix[5] or 1), matrix
    )
    assert min(geometry.width, geometry.height) > 0
    return header.needs_dolby_reshaping


TARGETS = {"dolby": (dolby_seed, check_dolby), "header": (header_seed, check_header)}


def cases(target):
    """Check mutants without end, yielding whether each still parsed as the seed did."""
    make_seed, check = TARGETS[target]
    seed, generator = make_seed(), random.Random(0)
    assert check(seed)
    for _ in count():
        yield check(mutate(seed, generator))


if __name__ == "__main__":
    deadline = time.monotonic() + float(sys.argv[2])
    done = next(index for index, _ in enumerate(cases(sys.argv[1])) if time.monotonic() > deadline)
    print(f"{sys.argv[1]}: {done} cases, {time.process_time():.0f} s of CPU")
