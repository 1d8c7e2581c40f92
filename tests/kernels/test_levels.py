"""The frame kernels' tests again, with fewer vector instructions than the rest of the suite runs with."""

import os
import subprocess
import sys

import pytest

from benchmarks.harness import AVX2_ALONE
from tests.support.data import PROJECT
from tonestream.kernels.cpu.vector.processor import FEATURES

# numba's settings for each level, and a feature that only the levels above it have.
_LEVELS = {
    "baseline": ({"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}, "+"),
    "avx2": (AVX2_ALONE, "+avx512f"),
}
_TESTS = [f"tests/kernels/test_{name}.py" for name in ("frame", "table", "thumbnails")]
_TESTS += [f"tests/stream/video/test_{name}.py" for name in ("halving", "turning")]
# These run the same instructions as the others, on more pixels or through the operators.
_LEFT_OUT = "not (real_frames or concurrent or before_it or earlier_curves or flicker)"


@pytest.mark.slow
@pytest.mark.parametrize("level", _LEVELS)
def test_a_lower_level_of_vector_instructions(level):
    """In a process of its own, since numba chooses its target once."""
    settings, higher_feature = _LEVELS[level]
    if higher_feature not in FEATURES:
        pytest.skip(f"this processor has nothing above {level}")
    command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", "-k", _LEFT_OUT, *_TESTS]
    done = subprocess.run(command, cwd=PROJECT, env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
