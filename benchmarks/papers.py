"""Each operator [as published](../methods/papers.md) beside its default, over the reference stills, as 8-bit sRGB at
full size.

Haze is the luma below which 1% of a picture lies, in codes; a hazy picture has no blacks. Khan's baselines run with
their published constants, and `reinhard` with its authors' key of 0.18. Times are one thread's CPU time to measure,
plan and render one picture in memory, at the size that the paper timed.
"""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

import numpy as np

from tonestream.operators.registry import OPERATORS, PUBLISHED
from tonestream.scores.fsitm import combined, fsitm
from tonestream.scores.tmqi import Tmqi, tmqi
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper, linear_light
from tonestream.stream.options import Look, Running
from tonestream.stream.stills.catalogue import is_still
from tonestream.stream.stills.read import read_still

from .harness import DATA, Figure

KHAN_SETTINGS: dict[str, dict[str, object]] = {
    "att": {},
    "reinhard": {"key": 0.18},
    "kimkautz": {},
    "ward": {},
}
# An operator, and the one that its paper sets it against.
RIVALS = (("alha", "haleq"), ("alha", "bilateral"), ("levelset", "barladian"))
_DUAN_SIZE = (1024, 768)
_TIMED_SIZES = {
    "att": [(512, 768), (2048, 1536)],
    "windowed": [(512, 768)],
    "gradient": [(640, 480), _DUAN_SIZE],
}
_LUMA = np.array([0.2126, 0.7152, 0.0722])


class Result(NamedTuple):
    tmqi: Tmqi
    haze: float


Scores = dict[str, list[Result]]  # For each operator, scene by scene.


def _shown(frame: Frame, look: Look) -> np.ndarray:
    with FrameMapper(look, Running("cpu", threads=1), still=True) as mapper:
        return mapper(frame).frame.to_rgb()


def measure(*names: str) -> list[Figure]:
    """Names restrict it to those operators."""
    chosen = [name for name in OPERATORS if name in PUBLISHED and name in (names or OPERATORS)]
    published: Scores = defaultdict(list)
    defaults: Scores = defaultdict(list)
    khan: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    distances: dict[str, list[float]] = defaultdict(list)
    for path in sorted(filter(is_still, (DATA / "stills").iterdir())):
        frame = read_still(path, flatten=True).frame
        light = linear_light(frame)
        for form, scores in (("published", published), ("default", defaults)):
            pictures = {name: _shown(frame, Look(name, as_published=scores is published)) for name in chosen}
            for name, codes in pictures.items():
                scores[name].append(Result(tmqi(light, codes), float(np.percentile(codes @ _LUMA, 1))))
            if {"levelset", "barladian"} <= pictures.keys():
                distances[form].append(
                    np.abs(pictures["levelset"] - pictures["barladian"].astype(int)).mean()
                )
        for name, settings in KHAN_SETTINGS.items() if "att" in chosen else ():
            codes = _shown(frame, Look(name, settings, as_published=True))
            score = tmqi(light, codes)
            khan[name].append((*score, combined(score.quality, fsitm(light, codes)[1])))
    return [
        *(figure for name in chosen for figure in _forms(name, published[name], defaults[name])),
        *_khan(khan),
        *_rivals(published),
        *(
            Figure(
                f"levelset's distance from barladian, {form}",
                fmean(each),
                "codes",
                detail=f"at most {max(each):.1f}",
            )
            for form, each in distances.items()
        ),
        *(_timed(name, size) for name in chosen for size in _TIMED_SIZES.get(name, [_DUAN_SIZE])),
    ]


def _means(results: list[Result]) -> Tmqi:
    return Tmqi(*np.mean([result.tmqi for result in results], axis=0))


def _forms(name: str, published: list[Result], default: list[Result]) -> Iterator[Figure]:
    theirs, ours = _means(published), _means(default)
    detail = f"S {theirs.structure:.3f}; the default has Q {ours.quality:.3f} and S {ours.structure:.3f}"
    yield Figure(f"{name} as published: mean Q", theirs.quality, detail=detail)
    hazes = [fmean(result.haze for result in results) for results in (published, default)]
    yield Figure(
        f"{name} as published: mean haze", hazes[0], "codes", detail=f"the default has {hazes[1]:.1f}"
    )


def _khan(scores: dict[str, list[tuple[float, ...]]]) -> Iterator[Figure]:
    scenes = list(zip(*scores.values(), strict=True))
    wins = Counter(list(scores)[scene.index(max(scene))] for scene in scenes)
    for name, rows in scores.items():
        quality, structure, naturalness, both = np.mean(rows, axis=0)
        detail = f"S {structure:.3f}, N {naturalness:.3f}, TMQI-FSITM {both:.3f}; best on {wins[name]} of {len(rows)}"
        yield Figure(f"Khan's comparison, {name}: mean Q", quality, detail=detail)


def _rivals(published: Scores) -> Iterator[Figure]:
    for name, rival in RIVALS:
        if name in published and rival in published:
            leads = np.array(
                [np.subtract(a.tmqi, b.tmqi) for a, b in zip(published[name], published[rival], strict=True)]
            )
            ahead = (leads > 0).sum(axis=0)
            detail = f"{leads[:, 1].mean():.3f} in S; ahead in Q on {ahead[0]} and in S on {ahead[1]} of {len(leads)}"
            yield Figure(
                f"{name}'s lead over {rival} in mean Q, as published", leads[:, 0].mean(), detail=detail
            )


def _timed(name: str, size: tuple[int, int]) -> Figure:
    """On one photograph, mirrored outward or cut to the size."""
    frame, (width, height) = read_still(DATA / "stills" / "belgium.hdr").frame, size
    rgb = np.pad(frame.to_rgb(), ((0, height), (0, width), (0, 0)), "symmetric")[:height, :width]
    frame, milliseconds = Frame.from_rgb(rgb, frame.colour), []
    for as_published in (True, False):
        started = time.process_time()
        _shown(frame, Look(name, as_published=as_published))
        milliseconds.append(1000 * (time.process_time() - started))
    detail = f"the default takes {milliseconds[1]:.0f} ms"
    return Figure(f"{name} as published: time at {width}×{height}", milliseconds[0], "ms", detail=detail)
