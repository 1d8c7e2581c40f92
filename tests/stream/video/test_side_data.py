from itertools import islice

import pytest

from tests.support import fuzz_video


@pytest.mark.parametrize("target", fuzz_video.TARGETS)
def test_damaged_side_data_is_survived(target):
    assert set(islice(fuzz_video.cases(target), 1000)) == {True, False}
