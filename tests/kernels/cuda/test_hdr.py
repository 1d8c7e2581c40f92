"""HDR outputs from the CUDA back end."""

import numpy as np
import pytest

from tests.stream.hdr.patches import HUES, greys, losslessly, patch_codes, stated, write_patches
from tests.support.clips import decode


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
