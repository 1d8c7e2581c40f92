"""The same for the [long trials](../methods/temporal.md#the-long-trials), beside the peers. Drift is measured for the
graded default and the peers alone. libplacebo smooths over a count of frames, so the peers get every clip at 24 fps.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from tests.support.trials import FPS, LINEAR, LONG, Trials
from tonestream.operators.registry import GRADED_DEFAULT, OPERATORS

from .harness import LIBPLACEBO, WORK, ZSCALE_CHAIN, Figure, ffmpeg, run, write_hdr10
from .steadiness import worst_figures

_PEERS = {"libplacebo": LIBPLACEBO, "zscale chain": ZSCALE_CHAIN}


def _through_ffmpeg(chain: str, clip: Sequence[Sequence[np.ndarray]], fps: int = FPS) -> np.ndarray:
    """The luma of the last of each frame's repeats."""
    source, output, repeats = write_hdr10(WORK / "trial.mkv", clip, fps), WORK / "trial.yuv", FPS // fps
    last_of_each = f"select=eq(mod(n\\,{repeats})\\,{repeats - 1})"
    filters = f"fps={FPS},{chain},{last_of_each},extractplanes=y"
    run(ffmpeg("-init_hw_device", "vulkan", "-i", source, "-vf", filters, "-fps_mode", "passthrough", output))
    return np.fromfile(output, np.uint8).reshape(-1, *clip[0][0].shape)


def _trial(name: str, trials: Trials) -> dict[str, float]:
    if name in _PEERS:
        return trials.run_with(partial(_through_ffmpeg, _PEERS[name]), (*LONG, "drift"))
    return trials.run(name, (*LONG, *LINEAR, *["drift"] * (name == GRADED_DEFAULT)))


def measure(*arguments: str) -> list[Figure]:
    return worst_figures({name: partial(_trial, name) for name in (*OPERATORS, *_PEERS)}, arguments)
