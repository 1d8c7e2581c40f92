"""The device enlarges detail as the CPU does."""

import pytest

from tests.kernels.test_detail import KINDS, assert_follows_the_formula
from tonestream.kernels.cuda.backend import CudaBackend


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_source_follows_the_formula(cupy_in_place, kind):
    assert_follows_the_formula(CudaBackend(1), kind, (37, 93))


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (27, 1301), (9, 3210)])
def test_so_does_every_size(cupy_in_place, shape):
    assert_follows_the_formula(CudaBackend(1), "pq", shape)
