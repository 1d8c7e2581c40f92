"""PQ and HLG, in and out of the frame kernels, against colour-science."""

import warnings
from itertools import product

import numpy as np
import pytest

from tests.kernels.test_frame import applied
from tonestream.kernels.mapping import LOG_MAX, LOG_MIN, NITS, Mapping, Rendering, Table
from tonestream.stream.colour.description import HDR10, HLG
from tonestream.stream.colour.matrices import decoding_for, encoding_for

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import colour as science

# colour-science works out both halves of the OETF for every sample.
pytestmark = pytest.mark.filterwarnings("ignore:invalid value encountered in log")

WEIGHTS = science.WEIGHTS_YCBCR["ITU-R BT.2020"]


def codes_of(signal):
    return 1023 * science.RGB_to_YCbCr(signal, WEIGHTS, out_bits=10)


def signal_of(codes):
    return science.YCbCr_to_RGB(codes / 1023, WEIGHTS, in_bits=10)


def converted(codes, source, target, peak_nits, dtype=np.float32):
    """A row of ten-bit Y'CbCr, with its light kept up to the peak."""
    stops_to_peak = np.log2(peak_nits) - LOG_MAX
    light = Table(NITS / NITS[-1], LOG_MIN + stops_to_peak, LOG_MAX + stops_to_peak)
    planes = tuple(np.ascontiguousarray(codes.T[:, None], dtype))
    encoding = encoding_for(source.primaries, target, 10, 1.0, True, peak_nits)
    output = applied(
        planes, decoding_for(source, 10), Rendering(Mapping(light), light), encoding, dtype, (1, 1)
    )
    return np.concatenate(output).T.astype(float)


def patches(peak_nits):
    """Greys, primaries and mixtures of them, from black to the peak."""
    return peak_nits * np.array(list(product([0, 1e-4, 0.002, 0.03, 0.203, 0.5, 0.9, 0.99], repeat=3)))


@pytest.mark.parametrize("peak_nits", [1000.0, 10_000.0])
def test_pq_keeps_its_codes(peak_nits):
    greys = np.repeat(np.linspace(0, 0.99, 900)[:, None] ** 4 * peak_nits, 3, axis=1)
    codes = codes_of(
        science.models.eotf_inverse_ST2084(np.vstack((greys, patches(0.99 * peak_nits))))
    ).round()
    assert np.abs(converted(codes, HDR10, HDR10, peak_nits, np.uint16) - codes).max() <= 1


@pytest.mark.parametrize("peak_nits", [600.0, 1000.0, 2000.0])
def test_pq_becomes_hlg(peak_nits):
    nits = patches(peak_nits)[1:]
    found = converted(codes_of(science.models.eotf_inverse_ST2084(nits)), HDR10, HLG, peak_nits)
    expected = science.models.eotf_inverse_BT2100_HLG(nits, L_W=peak_nits)
    assert np.abs(signal_of(found) - expected).max() < 0.002


def test_hlg_has_reference_white_at_75_percent_and_bright_blue_above_100():
    nits = np.array([(203.0, 203, 203), (0, 0, 1000), (4000, 4000, 4000)])
    found = signal_of(converted(codes_of(science.models.eotf_inverse_ST2084(nits)), HDR10, HLG, 1000.0))
    assert found[:, 2] == pytest.approx([0.7499, 1.086, 1], abs=0.001)


def test_hlg_becomes_pq():
    nits = patches(1000.0)[1:]
    found = converted(codes_of(science.models.eotf_inverse_BT2100_HLG(nits)), HLG, HDR10, 1000.0)
    assert np.abs(signal_of(found) - science.models.eotf_inverse_ST2084(nits)).max() < 0.002


@pytest.mark.parametrize("chroma", [(512, 512), (490, 520)])
def test_hlg_above_100_percent_is_brighter_still(chroma):
    codes = np.array([(luma, *chroma) for luma in range(900, 1020)], float)
    expected = science.models.eotf_inverse_ST2084(science.models.eotf_BT2100_HLG(signal_of(codes)))
    assert np.abs(signal_of(converted(codes, HLG, HDR10, 4000.0)) - expected).max() < 0.0005
