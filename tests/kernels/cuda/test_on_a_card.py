"""What would take hours under the emulator."""

from contextlib import closing

import numpy as np
import pytest

import tonestream
from tests.kernels.cuda.test_device_frames import ON_DEVICE, converted
from tests.support.clips import make_clip
from tests.support.data import DATA
from tonestream.kernels.cuda.backend import CudaBackend
from tonestream.stream.decoder_choice import SOFTWARE

pytestmark = pytest.mark.parametrize("cupy_in_place", ["gpu"], indirect=True)
HDR_CLIPS = sorted(
    path for kind in ("dv[578]", "hdr10", "hlg", "iphone", "pq") for path in DATA.glob(f"video/{kind}*")
)


@pytest.mark.parametrize("clip", HDR_CLIPS, ids=lambda path: path.name)
def test_a_real_clip_is_within_a_code_of_the_cpu_whichever_decoder_takes_it(
    cupy_in_place, without_table, clip
):
    (codes, _), (expected, _) = (
        converted(clip, *how, duration=0.25) for how in ((ON_DEVICE, "cuda"), (SOFTWARE, "cpu"))
    )
    assert np.abs(codes - expected).max() <= 1


@pytest.mark.parametrize("operator", ["faithful", "alha", "windowed"])
def test_the_cards_memory_is_level_over_ten_thousand_frames(card_alone, tmp_path, operator):
    fast = ("-c:v", "libx265", "-preset", "ultrafast", "-x265-params", "log-level=none")
    clip, free_bytes = make_clip(tmp_path / "a.mp4", *fast, size="320x180", seconds=100, rate=100), []

    class Watcher(tonestream.Observer):
        def advance(self, frames=1):
            free_bytes.append(card.free_memory_bytes())

    with closing(CudaBackend()) as card:
        tonestream.convert(
            clip, "-", operator, format="null", backend="cuda", decoder="cuda", observer=Watcher()
        )
    assert len(free_bytes) == 10_000
    assert min(free_bytes[1000:2000]) - min(free_bytes[-1000:]) < 32 << 20
