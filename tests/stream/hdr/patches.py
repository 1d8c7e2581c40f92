"""Flat patches of known light in a row, as HDR10, and reading them back from what they became."""

import struct

import numpy as np

import tonestream
from benchmarks.harness import write_hdr10
from tests.support.clips import decode
from tests.support.trials import pq_planes
from tonestream.stream.colour.description import HDR10
from tonestream.stream.video.pixels import frame_of

SIDE = 16
HUES = np.array(
    [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (0, 1, 1), (1, 0, 1), (1, 0.5, 0.3), (0.2, 0.4, 1)]
)


def greys(*nits):
    return np.outer(nits, (1, 1, 1))


def patch_planes(nits):
    return pq_planes(np.asarray(nits)[None].repeat(4 * SIDE, 0).repeat(SIDE, 1))


def write_patches(path, nits, frames=1):
    return write_hdr10(path, [patch_planes(nits)] * frames)


def losslessly(source, target, **options):
    tonestream.convert(source, target, codec="ffv1", overwrite=True, **options)
    return target


def patch_codes(path):
    """Y'CbCr in the middle of each patch of the first frame, as (patch, pixel, component)."""
    luma, *chroma = frame_of(decode(path).frames[0], HDR10).planes
    planes = np.dstack([luma, *(plane.repeat(2, 0).repeat(2, 1) for plane in chroma)]).astype(int)
    return np.array([planes[:8, x + 4 : x + 12].reshape(-1, 3) for x in range(0, luma.shape[1], SIDE)])


def patch_signals(path):
    """The mean R'G'B' of each, by BT.2100's tables 6 and 9."""
    y, cb, cr = ((patch_codes(path).mean(axis=1) - (64, 512, 512)) / (876, 896, 896)).T
    red, blue = y + 1.4746 * cr, y + 1.8814 * cb
    return np.column_stack((red, (y - 0.2627 * red - 0.0593 * blue) / 0.678, blue))


def stated(frame):
    """A decoded frame's mastering peak, MaxCLL and MaxFALL."""
    mastering = struct.unpack("22i", bytes(frame.side_data["MASTERING_DISPLAY_METADATA"]))
    return mastering[18] / mastering[19], *struct.unpack("2I", bytes(frame.side_data["CONTENT_LIGHT_LEVEL"]))
