"""HDR outputs from the CUDA back end."""

from dataclasses import replace

import numpy as np
import pytest

from tests.kernels.cuda.resident import layout_named, put
from tests.stream.hdr.patches import HUES, greys, losslessly, patch_codes, stated, write_patches
from tests.support.clips import decode
from tests.support.restoring import fitted, speckled
from tonestream.stream.colour.display import display_for
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, OutputOptions, Running


@pytest.mark.parametrize("options", [{"to": "hdr10"}, {"to": "hdr10", "peak": 600}, {"to": "hlg"}])
def test_it_agrees_with_the_cpu(cupy_in_place, tmp_path, options):
    source = write_patches(tmp_path / "in.mkv", np.vstack([greys(0, 1, 203, 4000), HUES * 2000]), frames=2)
    cpu, cuda = (
        losslessly(source, tmp_path / f"{name}.mkv", backend=name, **options) for name in ("cpu", "cuda")
    )
    assert np.abs(patch_codes(cuda) - patch_codes(cpu)).max() <= 1
    assert np.ptp(patch_codes(cuda)[..., 0]) > 500
    if options["to"] == "hdr10":
        assert stated(decode(cuda).frames[0]) == pytest.approx(stated(decode(cpu).frames[0]), rel=0.01)


@pytest.mark.parametrize("chroma_rows", [1, 2])
def test_it_restores_chroma_as_the_cpu_does(cupy_in_place, chroma_rows):
    frame = speckled(37, 23, (500, 700), chroma_rows)
    for cuda, cpu in zip(fitted(frame, "cuda"), fitted(frame), strict=True):
        assert np.abs(cuda - cpu).max() <= 1


def test_it_restores_chroma_between_a_decoder_and_an_encoder(cupy_in_place):
    frame, layout, look = speckled(38, 22), layout_named("p010", 38, 22), Look()
    display = display_for(look, OutputOptions(to="hdr10", peak=600))
    with FrameMapper(look, Running("cuda"), display=display) as mapper:
        source = replace(frame, storage=put(mapper.backend, frame.planes, layout), padding_bits=6)
        mapper.backend.device.compute.synchronize()
        output = mapper.map(source, replace(source, storage=mapper.backend.device_planes(layout))).frame
        for before, after in zip(frame.planes, output.on_host(mapper.backend).planes, strict=True):
            assert np.abs((after >> 6) - before.astype(int)).max() <= 1
