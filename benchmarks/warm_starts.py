"""Cycles with warm starts as a share of those with `warm_start=false`, after the first frame, and the 99.9th
percentile of the difference between the two pictures in the worst frame. The still shot (0.5% noise) and the pan
(8 px a frame) are 640×360 clips of 8 frames; each figure is the worst of three photographs. The real clips are
scaled to 960 px along their longer side, which leaves the grid as it is, and run for 30 frames.
"""

from __future__ import annotations

from itertools import islice

from tests.solving import noisy_clip, panning_clip, warm_against_cold
from tonestream.stream.convert import open_source
from tonestream.stream.options import Options
from tonestream.stream.report import Report

from .harness import DATA, Figure

_OPERATORS = ("windowed", "gradient")
_PHOTOGRAPHS = ("memorial.hdr", "groveD.hdr", "GoldenGate.exr")
_REAL_CLIPS = {"pq_cup.mp4": (960, 0), "pq_av1_portrait.mp4": (0, 960), "dv8_sparks.mp4": (960, 0)}


def measure(*photographs: str) -> list[Figure]:
    figures = []
    for shot, make, limit in (("still shot", noisy_clip, 0.4), ("pan", panning_clip, 0.8)):
        clips = [make(DATA / "stills" / name, 8) for name in photographs or _PHOTOGRAPHS]
        for name in _OPERATORS:
            shares, differences = zip(*(warm_against_cold(clip, name) for clip in clips), strict=True)
            detail = ", ".join(f"{share:.2f}" for share in shares)
            figures.append(Figure(f"`{name}`, {shot}: cycles", max(shares), at_most=limit, detail=detail))
            figures.append(Figure(f"`{name}`, {shot}: difference", max(differences), "codes", at_most=2))
    for file, size in _REAL_CLIPS.items():
        with open_source(str(DATA / "video" / file), Options(size=size), Report()) as source:
            clip = [
                [plane.copy() for plane in picture.frame.planes] for picture in islice(source.pictures(), 30)
            ]
        for name in _OPERATORS:
            share, difference = warm_against_cold([tuple(planes) for planes in clip], name)
            figures.append(Figure(f"`{name}`, `{file}`: cycles", share, detail=f"{difference:g} codes apart"))
    return figures
