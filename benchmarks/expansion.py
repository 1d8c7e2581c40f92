"""Every photograph in the reference data, at most 640 px wide or tall, is compressed to 8-bit sRGB and expanded
again to a 1,000-nit peak. The error is the RMS difference from the original in log2 luminance, at the best
exposure, over the pixels that are not black; its mean over the photographs is shown. Linear scaling decodes the
sRGB picture to light and multiplies it, likewise by the best factor. PSNR, which Shan et al. (2010) report, is of
luminance against the scene's greatest, also at the best factor. A scene with a small sun therefore has a high PSNR
whatever is done to it.
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import numpy as np

from tests.support.solving import error_stops, round_trip
from tonestream.stream.frame import Frame
from tonestream.stream.stills.catalogue import is_still
from tonestream.stream.stills.read import read_still

from .harness import DATA, Figure


def _reduced(frame: Frame) -> Frame:
    step = -(-max(frame.width, frame.height) // 640)
    return Frame.from_rgb(frame.to_rgb()[::step, ::step], frame.colour)


def _psnr_db(guess: np.ndarray, truth: np.ndarray) -> float:
    error = guess * (guess @ truth) / (guess @ guess) - truth
    return float(10 * np.log10(truth.max() ** 2 / np.mean(error**2)))


def _after(name: str, frames: list[Frame]) -> Iterator[Figure]:
    with ThreadPoolExecutor(2) as pool:
        trips = list(pool.map(round_trip, frames, repeat(name)))
    stops, decibels = (
        {way: np.array([score(guesses[way], truth) for truth, guesses in trips]) for way in trips[0][1]}
        for score in (error_stops, _psnr_db)
    )
    ours = stops.pop("expand")
    detail = "; ".join(
        f"{way} {each.mean():.2f}, which is worse on {np.sum(ours < each)} of {len(ours)}"
        for way, each in stops.items()
    )
    yield Figure(
        f"After `{name}`",
        ours.mean(),
        "stops",
        at_most=round(stops["linear scaling"].mean(), 2),
        detail=detail,
    )
    published = decibels.pop("as published")
    others = "; ".join(f"{way} {each.mean():.1f}" for way, each in decibels.items())
    yield Figure(
        f"After `{name}`: PSNR as published",
        published.mean(),
        "dB",
        detail=f"at best {published.max():.1f}; {others}",
    )


def measure(*operators: str) -> list[Figure]:
    paths = sorted(filter(is_still, (DATA / "stills").iterdir()))
    frames = [_reduced(read_still(path, flatten=True).frame) for path in paths]
    return [
        figure for name in operators or ("windowed", "att", "reinhard") for figure in _after(name, frames)
    ]
