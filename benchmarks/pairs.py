"""The mean CIE 1976 ΔE from the SDR picture that each photograph's author made, over 39 photographs that were
rendered both as HDR and as SDR. Both sets of codes are read as sRGB. As stills, a PQ PNG becomes a PNG. As video,
each is one 384×256 frame of a lossless HDR10 clip, mapped alone, and the result goes to R'G'B' by its matrix. "SDR
inside HDR" puts each SDR picture into PQ with its white at 203 nits, and measures how far from itself it comes back.

Contrast is the mean size of L* blurred by 0.8 px less L* blurred by 3 px, over the same for the author's picture, as a
geometric mean. Midtones are where the author's blurred L* is 30 to 65, and highlights are above that.

One photographer made 17 of the pairs, so the rows "by author" weigh each of the 12 authors equally. Release 9f7643b
has a ΔE of 6.29 that way, and contrasts of 0.90 and 0.78. The rows "for an unseen author" fit the shoulder's softness
again without each author in turn, by the row's own weighing, and measure that author's pictures. A bright scene's
exposure is not fitted to the pairs, whose authors disagree about it: the phones' contrast asks for more, and a pan's
drift allows no more. The curve's form and its other numbers were chosen with all of the pairs in view.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import OpenImageIO as oiio
from PIL import Image

import tonestream
from tests.support.trials import pq_planes
from tonestream.kernels.signal import REFERENCE_WHITE_NITS, nits_to_pq, pq_to_nits
from tonestream.operators.methods import faithful
from tonestream.stream.colour.description import BT709, BT2020
from tonestream.stream.colour.matrices import TRANSFER_FUNCTIONS

from .contrast import contrast_ratios, lab, video_signals
from .harness import DATA, LIBPLACEBO, WORK, ZSCALE_CHAIN, Figure, ffmpeg, run, write_hdr10

_FRAME_SIZE = (384, 256)
_SOFTNESSES = (1.35, 1.53, 1.7)
_RELEASED_BY_AUTHOR = 6.29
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


def _with_each_softness(score: Callable[[], np.ndarray]) -> list[np.ndarray]:
    tried = []
    for softness in _SOFTNESSES:
        with patch.object(faithful, "_SOFTNESS", softness):
            tried.append(score())
    return tried


def _for_unseen_authors(
    tried: Sequence[np.ndarray], authors: np.ndarray, weighed_by: np.ndarray
) -> np.ndarray:
    """Each picture's scores, from the try that gives the other authors their least ΔE.

    Pictures with the same value in `weighed_by` share one vote.
    """
    unseen = np.empty_like(tried[0])
    for author in set(authors):
        is_own = authors == author
        distances = [_by_author(scores[~is_own], weighed_by[~is_own])[0] for scores in tried]
        unseen[is_own] = tried[int(np.argmin(distances))][is_own]
    return unseen


def _author_figures(name: str, scores: np.ndarray, authors: np.ndarray, has_targets: bool) -> list[Figure]:
    distance, midtones, highlights = _by_author(scores, authors)
    figures = [
        Figure(f"{name}, by author", distance, "ΔE", at_most=_RELEASED_BY_AUTHOR),
        Figure(f"{name}: contrast in midtones", np.exp(midtones), at_least=0.93, at_most=1.08),
        Figure(f"{name}: contrast in highlights", np.exp(highlights), at_least=0.9, at_most=1.08),
    ]
    return figures if has_targets else [replace(each, at_least=None, at_most=None) for each in figures]


def measure() -> list[Figure]:
    paths = sorted((DATA / "pairs").glob("*.hdr.png"))
    authors = np.array(["_".join(path.name.split(".")[0].split("_")[:2]) for path in paths])
    sdr = [_read(path.with_name(path.name.replace(".hdr", ".sdr"))) for path in paths]
    labs, small_labs = [lab(signal) for signal in sdr], [lab(_resized(signal)) for signal in sdr]
    clip = write_hdr10(WORK / "pairs.mkv", [pq_planes(pq_to_nits(_resized(_read(path)))) for path in paths])

    def stills() -> np.ndarray:
        return _scores(_ours_as_stills(paths), labs)

    def video() -> np.ndarray:
        return _scores(_ours_as_video(clip), small_labs)

    inside = [WORK / f"inside-{path.stem}.tif" for path in paths]
    for path, signal in zip(inside, sdr, strict=True):
        nits = REFERENCE_WHITE_NITS * _SRGB.to_light(signal) @ BT709.to(BT2020).T
        oiio.ImageBuf(np.rint(65535 * nits_to_pq(nits)).astype(np.uint16)).write(str(path))
    returned = _scores(_ours_as_stills(inside), labs)[:, 0]

    def unseen_distance(tried: Sequence[np.ndarray]) -> float:
        return float(_for_unseen_authors(tried, authors, np.arange(len(paths)))[:, 0].mean())

    ours, tried = stills(), _with_each_softness(stills)
    unseen = _for_unseen_authors(tried, authors, authors)
    peers = {peer: _scores(_peer_as_stills(paths, chain), labs) for peer, chain in _PEERS_FOR_STILLS.items()}
    return [
        Figure("Stills: `faithful`", ours[:, 0].mean(), "ΔE", at_most=4.9),
        *_author_figures("Stills: `faithful`", ours, authors, True),
        Figure("Stills: `faithful`, for an unseen author", unseen_distance(tried), "ΔE", at_most=4.9),
        *_author_figures("Stills: `faithful`, for an unseen author", unseen, authors, True),
        *(Figure(f"Stills: {peer}", scores[:, 0].mean(), "ΔE") for peer, scores in peers.items()),
        *_author_figures("Stills: libplacebo", peers["libplacebo"], authors, False),
        Figure("Video: `faithful`", video()[:, 0].mean(), "ΔE", at_most=5.6),
        Figure(
            "Video: `faithful`, for an unseen author",
            unseen_distance(_with_each_softness(video)),
            "ΔE",
            at_most=5.6,
        ),
        *(
            Figure(f"Video: {peer}", _scores(_peer_as_video(clip, chain), small_labs)[:, 0].mean(), "ΔE")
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
