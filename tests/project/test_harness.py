"""Contenders that are timed in slices never run at the same moment."""

import subprocess
import sys
from itertools import groupby

import pytest

from benchmarks.harness import in_slices
from tests.support.systems import needs_posix

pytestmark = needs_posix

_WRITER = """
import sys, time
with open(sys.argv[1], "ab", buffering=0) as log:
    for _ in range(100):
        log.write(sys.argv[2].encode())
        time.sleep(0.005)
"""


def test_each_runs_to_its_end_in_stretches_of_its_own(tmp_path):
    log = tmp_path / "log"
    wall_s = in_slices({name: [sys.executable, "-c", _WRITER, log, name] for name in "ab"}, slice_s=0.2)
    assert sorted(log.read_text()) == ["a"] * 100 + ["b"] * 100
    assert 2 < len(list(groupby(log.read_text()))) <= sum(wall_s.values()) / 0.2 + 2


def test_a_failure_is_raised():
    with pytest.raises(subprocess.CalledProcessError):
        in_slices({"fine": [sys.executable, "-c", ""], "failing": [sys.executable, "-c", "exit(3)"]})
