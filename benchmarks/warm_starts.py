"""Cycles with warm starts as a share of those with `warm_start=false`, after the first frame, and the 99.9th
percentile of the difference between the two pictures in the worst frame. The still shot (0.5% noise) and the pan
(8 px a frame) are 640×360 clips of 8 frames; each figure is the worst of three photographs. The real clips are
scaled to 960 px along their longer side, which leaves the grid as it is, and run for 30 frames.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from itertools import islice, repeat

from tests.support.solving import noisy_clip, panning_clip, warm_against_cold
from tonestream.stream.jobs.opening import open_source
from tonestream.stream.options import InputOptions

from .harness import DATA, Figure

_OPERATORS = ("windowed", "gradient")
_PHOTOGRAPHS = ("memorial.hdr", "groveD.hdr", "GoldenGate.exr")
_REAL_CLIPS = {"pq_cup.mp4": (960, 0), "pq_av1_portrait.mp4": (0, 960), "dv8_sparks.mp4": (960, 0)}


def measure(*photographs: str) -> list[Figure]:
    with ThreadPoolExecutor(2) as pool:  # Nothing here is timed.
        return _figures(pool, photographs or _PHOTOGRAPHS)


def _figures(pool: ThreadPoolExecutor, photographs: tuple[str, ...]) -> list[Figure]:
    figures = []
    for shot, make, limit in (("still shot", noisy_clip, 0.4), ("pan", panning_clip, 0.8)):
        clips = list(pool.map(make, (DATA / "stills" / name for name in photographs), repeat(8)))
        for name in _OPERATORS:
            shares, differences = zip(*pool.map(warm_against_cold, clips, repeat(name)), strict=True)
            detail = ", ".join(f"{share:.2f}" for share in shares)
            figures.append(Figure(f"`{name}`, {shot}: cycles", max(shares), at_most=limit, detail=detail))
            figures.append(Figure(f"`{name}`, {shot}: difference", max(differences), "codes", at_most=2))
    for file, size in _REAL_CLIPS.items():
        with open_source(str(DATA / "video" / file), InputOptions(size=size), print) as source:
            clip = [
                tuple(plane.copy() for plane in picture.frame.planes)
                for picture in islice(source.pictures(), 30)
            ]
        results = pool.map(warm_against_cold, repeat(clip), _OPERATORS)
        for name, (share, difference) in zip(_OPERATORS, results, strict=True):
            figures.append(Figure(f"`{name}`, `{file}`: cycles", share, detail=f"{difference:g} codes apart"))
    return figures
