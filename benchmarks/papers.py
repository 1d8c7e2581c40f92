"""These are means over the reference photographs, as 8-bit sRGB at full size. Q, S and N are the quality,
structure and naturalness of [TMQI](../methods/scores.md). `enhance` is given the picture that `reinhard` makes one
stop darker than usual.

Three figures in 8-bit codes tell of haze. *Black* is the luma below which 1% of a picture lies. *Contrast* is the
mean distance of luma from its mean over 15×15 pixels, and *chroma* is the highest channel less the lowest. These two
are taken in the brightest fifth of the scene. A hazy picture has a high black, and low contrast and chroma.

Times are one thread's CPU time for one picture in memory. The papers' machines are much older than ours, so compare
only orders of magnitude.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tonestream.operators.registry import EXPANDING, PUBLISHED
from tonestream.scores.fsitm import combined, fsitm
from tonestream.scores.tmqi import LUMINANCE_WEIGHTS, tmqi
from tonestream.stream.colour.description import SRGB
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper, linear_light
from tonestream.stream.options import Look, Running
from tonestream.stream.stills.catalogue import is_still
from tonestream.stream.stills.read import read_still

from .harness import DATA, Figure

_RELEASED_QUALITY = {  # At commit 9f7643b.
    "att": 0.908,
    "haleq": 0.889,
    "alha": 0.902,
    "bilateral": 0.892,
    "barladian": 0.887,
    "levelset": 0.891,
    "reinhard": 0.880,
    "ward": 0.868,
    "kimkautz": 0.863,
    "windowed": 0.897,
    "gradient": 0.906,
    "visibility": 0.862,
}
_MAX_LOSS = 0.005
# Khan's mean Q, S, N and TMQI-FSITM.
_KHAN_SCORES = {
    "att": (0.924, 0.901, 0.674, 0.908),
    "reinhard": (0.855, 0.866, 0.336, 0.882),
    "kimkautz": (0.842, 0.886, 0.260, 0.879),
    "ward": (0.810, 0.850, 0.143, 0.845),
}
# An operator, and the one that its paper sets it against.
_RIVALS = (
    ("alha", "haleq"),
    ("alha", "bilateral"),
    ("levelset", "barladian"),
    ("windowed", "gradient"),
    ("visibility", "reinhard"),
)
# An operator, a size, and what its paper says of the time.
_TIMED = (
    ("att", (512, 768), "0.257 s"),
    ("att", (2048, 1536), "11.44 s"),
    ("haleq", (1024, 768), "0.1 s"),
    ("alha", (1024, 768), "0.4 s"),
    ("bilateral", (1024, 768), ""),
    ("barladian", (1024, 768), ""),
    ("levelset", (1024, 768), ""),
    ("windowed", (512, 768), "under 2 s"),
    ("gradient", (640, 480), "about 8 s"),
    ("visibility", (320, 240), "no result"),
)


class Result(NamedTuple):
    quality: float
    structure: float
    naturalness: float
    black: float
    contrast: float
    chroma: float


Figures = dict[tuple[str, str], np.ndarray]  # By operator and kind; the photographs lie along the last axis.


def measure(*names: str) -> list[Figure]:
    """Names restrict it to those operators."""
    chosen = [name for name in names or PUBLISHED if name != EXPANDING]
    with ProcessPoolExecutor() as pool:
        scenes = list(pool.map(_of_photograph, filter(is_still, (DATA / "stills").iterdir()), repeat(chosen)))
    found = {key: np.transpose([scene[key] for scene in scenes]) for key in scenes[0]}
    return [
        *(figure for name in chosen for figure in _forms(name, found)),
        *(_khan(found) if "att" in chosen else ()),
        *(_lead(name, rival, found) for name, rival in _RIVALS if name in chosen and rival in chosen),
        *(_timed(*row) for row in _TIMED if row[0] in chosen),
    ]


def _shown(frame: Frame, look: Look) -> Frame:
    with FrameMapper(look, Running("cpu", threads=1), still=True) as mapper:
        return mapper(frame).frame


def _of_photograph(path: Path, chosen: Sequence[str]) -> Figures:
    frame = read_still(path, flatten=True).frame
    light, found = linear_light(frame), {}
    luminance = light @ LUMINANCE_WEIGHTS
    is_bright = luminance >= np.percentile(luminance, 80)
    ordinary = Frame.from_rgb(_shown(frame, Look("reinhard", {"key": 0.09})).to_rgb(), SRGB)
    for form in ("default", "published"):
        pictures = {}
        for name in chosen:
            look = Look(name, as_published=form == "published")
            pictures[name] = codes = _shown(ordinary if name == "enhance" else frame, look).to_rgb()
            scores = tmqi(light, codes) if name in _RELEASED_QUALITY else (np.nan,) * 3
            found[name, form] = np.array([*scores, *_haze(codes, is_bright)])
        for name, rival in _RIVALS:
            if name in chosen and rival in chosen:
                found[name, f"{form} from {rival}"] = np.abs(
                    pictures[name].astype(np.int16) - pictures[rival]
                ).mean()
    for name in _KHAN_SCORES if "att" in chosen else ():
        settings = (
            {"key": 0.18} if name == "reinhard" else {}
        )  # Its authors' key, where Liang has twice that.
        codes = _shown(frame, Look(name, settings, as_published=True)).to_rgb()
        scores = tmqi(light, codes)
        found[name, "Khan"] = np.array([*scores, combined(scores.quality, fsitm(light, codes)[1])])
    return found


def _haze(codes: np.ndarray, is_bright: np.ndarray) -> tuple[float, float, float]:
    luma = codes @ LUMINANCE_WEIGHTS.astype(np.float32)
    contrast = np.abs(luma - ndimage.uniform_filter(luma, 15))
    return np.percentile(luma, 1), contrast[is_bright].mean(), np.ptp(codes[is_bright], axis=1).mean()


def _forms(name: str, found: Figures) -> Iterator[Figure]:
    ours, theirs = (Result(*found[name, form].mean(axis=1)) for form in ("default", "published"))
    if name in _RELEASED_QUALITY:
        yield Figure(
            f"`{name}`: Q of the default",
            ours.quality,
            at_least=round(_RELEASED_QUALITY[name] - _MAX_LOSS, 3),
            detail=f"S {ours.structure:.3f}. As published, Q {theirs.quality:.3f} and S {theirs.structure:.3f}",
        )
    yield Figure(
        f"`{name}`: black of the default",
        ours.black,
        "codes",
        detail=f"Contrast {ours.contrast:.1f}, chroma {ours.chroma:.0f}. "
        f"As published, black {theirs.black:.1f}, contrast {theirs.contrast:.1f} and chroma {theirs.chroma:.0f}",
    )


def _khan(found: Figures) -> Iterator[Figure]:
    qualities = np.array([found[name, "Khan"][0] for name in _KHAN_SCORES])
    wins = Counter(qualities.argmax(axis=0))
    for index, (name, paper) in enumerate(_KHAN_SCORES.items()):
        quality, *others = found[name, "Khan"].mean(axis=1)
        rest = "S {:.3f}, N {:.3f} and TMQI-FSITM {:.3f}"
        detail = (
            f"{rest.format(*others)}; the best Q on {wins[index]} of {qualities.shape[1]}. "
            f"The paper has Q {paper[0]:.3f}, {rest.format(*paper[1:])}"
        )
        yield Figure(f"Khan's comparison: Q of `{name}`", quality, detail=detail)


def _lead(name: str, rival: str, found: Figures) -> Figure:
    quality, structure, *_ = found[name, "published"] - found[rival, "published"]
    apart = [found[name, f"{form} from {rival}"].mean() for form in ("published", "default")]
    detail = (
        f"{structure.mean():.3f} in S; ahead in Q on {np.sum(quality > 0)} and in S on "
        f"{np.sum(structure > 0)} of {len(quality)}. "
        f"They are {apart[0]:.1f} codes apart, and their defaults {apart[1]:.1f}"
    )
    return Figure(f"Lead in Q of `{name}` over `{rival}`, as published", quality.mean(), detail=detail)


def _timed(name: str, size: tuple[int, int], claim: str) -> Figure:
    """On one photograph, mirrored outward or cut to the size. The first of two runs loads the kernels."""
    frame, (width, height) = read_still(DATA / "stills" / "belgium.hdr").frame, size
    rgb = np.pad(frame.to_rgb(), ((0, height), (0, width), (0, 0)), "symmetric")[:height, :width]
    frame = Frame.from_rgb(rgb, frame.colour)

    def seconds(as_published: bool) -> float:
        started = time.process_time()
        _shown(frame, Look(name, as_published=as_published))
        return time.process_time() - started

    published_s, default_s = (min(seconds(form), seconds(form)) for form in (True, False))
    detail = f"The default takes {default_s:.3f} s" + (f". The paper has {claim}" if claim else "")
    return Figure(f"Time of `{name}` as published, at {width}×{height}", published_s, "s", detail=detail)
