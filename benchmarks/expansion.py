"""Every photograph in the reference data, at most 640 px wide or tall, is compressed to 8-bit sRGB and expanded
again to a 1,000-nit peak. The error is the RMS difference from the original in log2 luminance, at the best
exposure, over the pixels that are not black; its mean over the photographs is shown. Linear scaling decodes the
sRGB picture to light and multiplies it, likewise by the best factor.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import numpy as np

from tests.support.solving import round_trip_errors_stops
from tonestream.stream.frame import Frame
from tonestream.stream.stills.read import read_still

from .harness import DATA, Figure


def _reduced(frame: Frame) -> Frame:
    step = -(-max(frame.width, frame.height) // 640)
    return Frame.from_rgb(frame.to_rgb()[::step, ::step], frame.colour)


def measure(*operators: str) -> list[Figure]:
    paths = sorted(path for path in (DATA / "stills").iterdir() if path.suffix != ".tsv")
    frames, figures = [_reduced(read_still(path, flatten=True).frame) for path in paths], []
    for name in operators or ("windowed", "att", "reinhard"):
        with ThreadPoolExecutor(2) as pool:
            ours, linear = np.transpose(list(pool.map(round_trip_errors_stops, frames, repeat(name))))
        detail = f"linear scaling {linear.mean():.2f}; better on {np.sum(ours < linear)} of {len(frames)}"
        figures.append(Figure(f"After `{name}`", ours.mean(), "stops", at_most=linear.mean(), detail=detail))
    return figures
