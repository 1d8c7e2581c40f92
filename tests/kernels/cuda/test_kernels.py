"""Each CUDA kernel against the float64 references and its CPU twin."""

import numpy as np
import pytest

from tests.kernels import test_frame as frame_cases
from tests.kernels import test_hdr_signals as hdr_cases
from tonestream.backend_trial import panning_clip
from tonestream.kernels.cpu.backend import CpuBackend
from tonestream.kernels.cuda import bus, transfers
from tonestream.kernels.cuda.backend import CudaBackend
from tonestream.kernels.cuda.check import comparison as check
from tonestream.kernels.mapping import Mapping
from tonestream.stream.colour import matrices as coding
from tonestream.stream.colour.description import HDR10


@pytest.fixture
def cuda_for_cpu(cupy_in_place, monkeypatch):
    monkeypatch.setattr(frame_cases, "CpuBackend", lambda _threads: CudaBackend(3))


@pytest.mark.usefixtures("cuda_for_cpu")
class TestTheCpuFrameCases:
    """The very tests that the CPU's frame kernels pass."""

    test_sources = staticmethod(frame_cases.test_every_source_is_within_a_code)
    test_log_curves = staticmethod(frame_cases.test_log_luminance_is_colour_sciences)
    test_targets = staticmethod(frame_cases.test_every_target_is_within_a_code)
    test_mappings = staticmethod(frame_cases.test_every_kind_of_mapping_is_within_a_code)
    test_gamut = staticmethod(frame_cases.test_every_way_into_the_gamut_is_within_a_code)
    test_rounding = staticmethod(frame_cases.test_integer_output_is_the_float_output_rounded)
    test_dither = staticmethod(frame_cases.test_dither_keeps_the_mean_of_every_level_and_leaves_black_alone)
    test_cleaning = staticmethod(frame_cases.test_floats_that_are_not_light_are_cleaned)
    test_eight_bits = staticmethod(frame_cases.test_eight_bit_codes_are_the_reference_rounded)
    test_lattices = staticmethod(frame_cases.test_log_luminance_on_any_lattice)
    test_luminance = staticmethod(frame_cases.test_reduced_log_luminance)


@pytest.mark.usefixtures("cuda_for_cpu")
class TestTheCpuHdrCases:
    test_pq_to_pq = staticmethod(hdr_cases.test_pq_keeps_its_codes)
    test_pq_to_hlg = staticmethod(hdr_cases.test_pq_becomes_hlg)
    test_hlg_to_pq = staticmethod(hdr_cases.test_hlg_becomes_pq)
    test_super_whites = staticmethod(hdr_cases.test_hlg_above_100_percent_is_brighter_still)


def test_the_self_check_passes(cuda):
    assert [str(each) for each in check.compare_with_cpu(cuda) if not each.is_small] == []


@pytest.mark.parametrize("divisors", [(2, 2), (1, 2), (1, 1)])
def test_bands_and_small_staging_buffers_leave_no_seam(cuda_for_cpu, monkeypatch, divisors):
    monkeypatch.setattr(transfers, "STAGING_EASE", 0.001)
    monkeypatch.setattr(bus, "SLOT_BYTES", 400)  # Less than a row of floats, and the ring goes round often.
    assert frame_cases.worst_error("pq", (35, 125), Mapping(frame_cases.CURVE), divisors=divisors) < 1


def test_luminance_is_near_enough_to_the_cpus_to_fall_in_the_same_bins(cuda):
    """Fails if decode.cuh's fits to PQ and log2 are no longer those of kernels/cpu/vector/formulas.py."""
    arguments = (panning_clip(64, 48)[0].planes, coding.decoding_for(HDR10, 10))
    ours, theirs = (each.load(*arguments).log_luminance(1, False, -10.0) for each in (cuda, CpuBackend(1)))
    assert np.abs(ours - theirs).mean() < 3e-6


def test_strided_arrays_cross_the_bus_both_ways(cuda):
    values = np.random.default_rng(0).random((3, 50, 60))[::-1, ::3, 5:]
    resident = cuda.kernels.multigrid.upload(values)
    assert np.array_equal(
        cuda.kernels.multigrid.download(resident[1:, ::2, 7]), values[1:, ::2, 7].astype(np.float32)
    )
