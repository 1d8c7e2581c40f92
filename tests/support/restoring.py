"""HDR10 frames with sharp chroma, and their copies for a 600-nit display."""

from dataclasses import replace

import numpy as np

from tonestream.stream.colour.description import HDR10
from tonestream.stream.colour.display import display_for
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, OutputOptions, Running


def speckled(width, height, luma=(300, 450), chroma_rows=2):
    """Every colour is inside the gamut, and by default under 300 nits in each channel."""
    rng, chroma_shape = np.random.default_rng(0), (-(-height // chroma_rows), -(-width // 2))
    blue, red = rng.integers(472, 552, (2, *chroma_shape), np.uint16)
    return Frame((rng.integers(*luma, (height, width), np.uint16), blue, red), HDR10, 10)


def fitted(frame, backend="cpu", threads=1, bit_depth=10, **look):
    """The planes of the copy, as plain integers."""
    look = Look(settings={"peak_nits": 4000}, **look)
    display = display_for(look, OutputOptions(to="hdr10", peak=600))
    output = replace(frame.empty_on_host(), colour=HDR10, bit_depth=bit_depth)
    with FrameMapper(look, Running(backend, threads=threads), display=display) as mapper:
        return [plane.astype(int) for plane in mapper.map(frame, output).frame.planes]
