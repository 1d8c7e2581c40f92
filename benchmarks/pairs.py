"""The mean CIE 1976 ΔE from the SDR picture that each photograph's author made, over 39 photographs that were
rendered both as HDR and as SDR. Both sets of codes are read as sRGB. As stills, a PQ PNG becomes a PNG. As video,
each is one 384×256 frame of a lossless HDR10 clip, mapped alone, and the result goes to R'G'B' by its matrix. "SDR
inside HDR" puts each SDR picture into PQ with its white at 203 nits, and measures how far from itself it comes back.

Contrast is the mean size of L* blurred by 0.8 px less L* blurred by 3 px, over the same for the author's picture, as a
geometric mean. Midtones are where the author's blurred L* is 30 to 65, and highlights are above that.

One photographer made 17 of the pairs, so the rows "by author" weigh each of the 12 authors equally.

Twelve numbers of the curve were fitted together, for the least ΔE that keeps these contrasts, the phones' contrast
and a pan's drift within their limits. The rows "all refitted" fit the twelve again without each author in turn, and
measure that author's pictures. Each number may move by 15% from ours, and only the other authors' contrasts hold it
back. The rows "for an unseen author" do the same for the two softnesses alone. The form of the curve, the test for
SDR inside HDR, the limits of detail and the way that colours pale were not fitted, but the pairs were in view.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import OpenImageIO as oiio
from PIL import Image
from scipy import optimize

import tonestream
from tests.support.trials import pq_planes
from tonestream.kernels.signal import REFERENCE_WHITE_NITS, nits_to_pq, pq_to_nits
from tonestream.operators.methods import faithful
from tonestream.stream.colour.description import BT709, BT2020
from tonestream.stream.colour.matrices import TRANSFER_FUNCTIONS

from .contrast import contrast_ratios, lab, video_signals
from .harness import DATA, LIBPLACEBO, WORK, ZSCALE_CHAIN, Figure, ffmpeg, run, write_hdr10

_FRAME_SIZE = (384, 256)
_SOFTNESSES = ("_DIM_SOFTNESS", "_BRIGHT_SOFTNESS")
_FITTED = (
    *_SOFTNESSES,
    *("_DIM_KEY", "_BRIGHT_KEY", "_BRIGHTEST_KEY", "_BRIGHTEST_STOPS", "_KNEE_LIGHT", "_SHOULDER_LIGHT"),
    *("_DIM_AIM", "_BRIGHT_AIM", "_AIM_PER_TOP", "_PEAK_PER_AIM"),
)
_REACH = 0.15
_LEAST_CONTRASTS = (0.93, 0.9)  # In midtones and in highlights.
_FITTING_MARGIN = 1.007  # A fit keeps this far above them, as ours did.
_MOST_BY_AUTHOR = 6.29  # The ΔE of release 9f7643b.
_AS_PQ = "setparams=color_primaries=bt2020:color_trc=smpte2084"
_PEERS_FOR_STILLS = {
    "libplacebo": "libplacebo=colorspace=gbr:color_primaries=bt709:color_trc=iec61966-2-1:range=pc:format=gbrp",
    "zscale chain": "zscale=t=linear:npl=100,format=gbrpf32le,zscale=p=bt709,tonemap=hable:desat=0,"
    "zscale=t=iec61966-2-1,format=gbrp",
}
_PEERS_FOR_VIDEO = {"libplacebo": f"{LIBPLACEBO}:smoothing_period=0", "zscale chain": ZSCALE_CHAIN}
_SRGB = TRANSFER_FUNCTIONS["srgb"]


def _scores(results: Sequence[np.ndarray], wanted_labs: Sequence[np.ndarray]) -> np.ndarray:
    """A row for each picture: its ΔE, and the logarithms of its two contrasts."""
    return np.array(
        [
            (np.linalg.norm(found - wanted, axis=0).mean(), *np.log(contrast_ratios(found[0], wanted[0])))
            for found, wanted in zip(map(lab, results), wanted_labs, strict=True)
        ]
    )


def _by_author(scores: np.ndarray, authors: np.ndarray) -> np.ndarray:
    """The mean of the authors' own means."""
    known = np.ma.masked_invalid(scores)
    return np.asarray(
        np.ma.stack([known[authors == each].mean(axis=0) for each in set(authors)]).mean(axis=0)
    )


def _read(path: Path) -> np.ndarray:
    return np.asarray(oiio.ImageBuf(str(path)).get_pixels(oiio.FLOAT))[..., :3]


def _resized(signal: np.ndarray) -> np.ndarray:
    planes = (
        Image.fromarray(plane).resize(_FRAME_SIZE, Image.Resampling.BOX) for plane in signal.T.swapaxes(1, 2)
    )
    return np.dstack(list(planes))


def _ours_as_stills(paths: Sequence[Path]) -> list[np.ndarray]:
    output, results = WORK / "pair.tif", []
    for path in paths:
        tonestream.convert(path, output, transfer="pq", primaries="bt2020", bit_depth=8, overwrite=True)
        results.append(_read(output))
    return results


def _peer_as_stills(paths: Sequence[Path], chain: str) -> list[np.ndarray]:
    output, results = WORK / "pair.png", []
    for path in paths:
        run(ffmpeg("-init_hw_device", "vulkan", "-i", path, "-vf", f"{_AS_PQ},{chain}", output))
        results.append(_read(output))
    return results


def _ours_as_video(clip: Path) -> list[np.ndarray]:
    tonestream.convert(clip, WORK / "pairs-ours.mkv", codec="ffv1", temporal=False, overwrite=True)
    return video_signals(WORK / "pairs-ours.mkv")


def _peer_as_video(clip: Path, chain: str) -> list[np.ndarray]:
    output = WORK / "pairs-peer.mkv"
    run(ffmpeg("-init_hw_device", "vulkan", "-i", clip, "-vf", chain, "-c:v", "ffv1", output))
    return video_signals(output)


def _for_unseen_authors(
    score: Callable[[np.ndarray], np.ndarray], authors: np.ndarray, names: Sequence[str]
) -> np.ndarray:
    """Each picture's scores, with these numbers of `faithful` fitted to the other authors' pictures.

    `score` takes the indices of pictures. The fit models each score as a parabola in each number, and the left-out
    pictures are then really converted.
    """

    def score_after(steps: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        numbers = {
            name: getattr(faithful, name) * (1 + _REACH * step)
            for name, step in zip(names, steps, strict=True)
        }
        with patch.multiple(faithful, **numbers):
            return score(np.flatnonzero(chosen))

    everyone = np.ones(len(authors), bool)
    middle = score_after(np.zeros(len(names)), everyone)
    above, below = (
        np.array([score_after(steps, everyone) for steps in sign * np.eye(len(names))]) for sign in (1, -1)
    )
    terms = np.array([middle, *(above - below) / 2, *(above + below) / 2 - middle])
    unseen = np.empty_like(middle)
    for author in set(authors):
        is_own = authors == author
        unseen[is_own] = score_after(_best_steps(terms[:, ~is_own], authors[~is_own]), is_own)
    return unseen


def _best_steps(terms: np.ndarray, authors: np.ndarray) -> np.ndarray:
    """From -1 to 1. The terms are each picture's scores, then their slopes in each step, and then their bends."""
    distance, count = terms[..., 0].mean(axis=1), len(terms) // 2
    contrasts = np.array([_by_author(each, authors)[1:] for each in terms])

    def powers(steps: np.ndarray) -> np.ndarray:
        return np.concatenate(([1], steps, steps**2))

    least = np.log(np.multiply(_LEAST_CONTRASTS, _FITTING_MARGIN))
    found = optimize.minimize(
        lambda steps: powers(steps) @ distance,
        np.zeros(count),
        bounds=[(-1, 1)] * count,
        constraints={"type": "ineq", "fun": lambda steps: powers(steps) @ contrasts - least},
    )
    return np.asarray(found.x)


def _author_figures(name: str, scores: np.ndarray, authors: np.ndarray, has_targets: bool) -> list[Figure]:
    distance, midtones, highlights = _by_author(scores, authors)
    figures = [
        Figure(f"{name}, by author", distance, "ΔE", at_most=_MOST_BY_AUTHOR),
        Figure(f"{name}: contrast in midtones", np.exp(midtones), at_least=_LEAST_CONTRASTS[0], at_most=1.08),
        Figure(
            f"{name}: contrast in highlights", np.exp(highlights), at_least=_LEAST_CONTRASTS[1], at_most=1.08
        ),
    ]
    return figures if has_targets else [replace(each, at_least=None, at_most=None) for each in figures]


def measure() -> list[Figure]:
    paths = sorted((DATA / "pairs").glob("*.hdr.png"))
    authors = np.array(["_".join(path.name.split(".")[0].split("_")[:2]) for path in paths])
    sdr = [_read(path.with_name(path.name.replace(".hdr", ".sdr"))) for path in paths]
    labs, small_labs = [lab(signal) for signal in sdr], [lab(_resized(signal)) for signal in sdr]
    frames = [pq_planes(pq_to_nits(_resized(_read(path)))) for path in paths]
    everyone = np.arange(len(paths))

    def clip(chosen: np.ndarray) -> Path:
        return write_hdr10(WORK / "pairs.mkv", [frames[index] for index in chosen])

    def stills(chosen: np.ndarray) -> np.ndarray:
        return _scores(_ours_as_stills([paths[index] for index in chosen]), [labs[index] for index in chosen])

    def video(chosen: np.ndarray) -> np.ndarray:
        return _scores(_ours_as_video(clip(chosen)), [small_labs[index] for index in chosen])

    inside = [WORK / f"inside-{path.stem}.tif" for path in paths]
    for path, signal in zip(inside, sdr, strict=True):
        nits = REFERENCE_WHITE_NITS * _SRGB.to_light(signal) @ BT709.to(BT2020).T
        oiio.ImageBuf(np.rint(65535 * nits_to_pq(nits)).astype(np.uint16)).write(str(path))
    returned = _scores(_ours_as_stills(inside), labs)[:, 0]

    def unseen_distance(score: Callable[[np.ndarray], np.ndarray]) -> float:
        return float(_for_unseen_authors(score, authors, _SOFTNESSES)[:, 0].mean())

    ours, refitted = stills(everyone), _for_unseen_authors(stills, authors, _FITTED)
    peers = {peer: _scores(_peer_as_stills(paths, chain), labs) for peer, chain in _PEERS_FOR_STILLS.items()}
    return [
        Figure("Stills: `faithful`", ours[:, 0].mean(), "ΔE", at_most=4.9),
        *_author_figures("Stills: `faithful`", ours, authors, True),
        Figure("Stills: `faithful`, for an unseen author", unseen_distance(stills), "ΔE", at_most=4.9),
        Figure("Stills: `faithful`, all refitted", refitted[:, 0].mean(), "ΔE"),
        *_author_figures("Stills: `faithful`, all refitted", refitted, authors, True),
        *(Figure(f"Stills: {peer}", scores[:, 0].mean(), "ΔE") for peer, scores in peers.items()),
        *_author_figures("Stills: libplacebo", peers["libplacebo"], authors, False),
        Figure("Video: `faithful`", video(everyone)[:, 0].mean(), "ΔE", at_most=5.6),
        Figure(
            "Video: `faithful`, for an unseen author",
            unseen_distance(video),
            "ΔE",
            at_most=5.6,
        ),
        *(
            Figure(
                f"Video: {peer}",
                _scores(_peer_as_video(clip(everyone), chain), small_labs)[:, 0].mean(),
                "ΔE",
            )
            for peer, chain in _PEERS_FOR_VIDEO.items()
        ),
        Figure(
            "SDR inside HDR: `faithful`",
            returned.mean(),
            "ΔE",
            at_most=2,
            detail=f"worst {returned.max():.2f}",
        ),
    ]
