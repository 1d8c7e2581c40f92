"""The mean CIE 1976 ΔE from the SDR picture that each photograph's author made, over 39 photographs that were
rendered both as HDR and as SDR. Both sets of codes are read as sRGB. As stills, a PQ PNG becomes a PNG. As video,
each is one 384×256 frame of a lossless HDR10 clip, mapped alone, and the result goes to R'G'B' by its matrix. "SDR
inside HDR" puts each SDR picture into PQ with its white at 203 nits, and measures how far from itself it comes back.

The shoulder's softness was fitted to these pairs. The rows "for an unseen author" fit it again without each author in
turn, and measure that author's pictures. The curve's form was chosen with all of the pairs in view.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from pathlib import Path
from unittest.mock import patch

import av
import numpy as np
import OpenImageIO as oiio
from PIL import Image

import tonestream
from tests.support.trials import pq_planes
from tonestream.kernels.signal import REFERENCE_WHITE_NITS, nits_to_pq, pq_to_nits
from tonestream.operators.methods import faithful
from tonestream.stream.colour.description import BT709, BT2020, SDR_VIDEO
from tonestream.stream.colour.matrices import TRANSFER_FUNCTIONS

from .harness import DATA, LIBPLACEBO, WORK, ZSCALE_CHAIN, Figure, ffmpeg, run, write_hdr10

_FRAME_SIZE = (384, 256)
_SOFTNESSES, _ADDED_SOFTNESSES = (1.15, 1.3, 1.45, 1.6, 1.75), (0.0, 0.15, 0.3)
_AS_PQ = "setparams=color_primaries=bt2020:color_trc=smpte2084"
_PEERS_FOR_STILLS = {
    "libplacebo": "libplacebo=colorspace=gbr:color_primaries=bt709:color_trc=iec61966-2-1:range=pc:format=gbrp",
    "zscale chain": "zscale=t=linear:npl=100,format=gbrpf32le,zscale=p=bt709,tonemap=hable:desat=0,"
    "zscale=t=iec61966-2-1,format=gbrp",
}
_PEERS_FOR_VIDEO = {"libplacebo": f"{LIBPLACEBO}:smoothing_period=0", "zscale chain": ZSCALE_CHAIN}
_SRGB = TRANSFER_FUNCTIONS["srgb"]


def _lab(signal: np.ndarray) -> np.ndarray:
    to_xyz = BT709.to_xyz()
    relative = _SRGB.to_light(np.clip(signal, 0, 1)) @ (to_xyz.T / to_xyz.sum(axis=1))
    x, y, z = np.where(relative > (6 / 29) ** 3, np.cbrt(relative), relative * 841 / 108 + 4 / 29).T
    return np.array([116 * y, 500 * (x - y), 200 * (y - z)], np.float32)


def _distances(results: Sequence[np.ndarray], wanted_labs: Sequence[np.ndarray]) -> np.ndarray:
    pairs = zip(results, wanted_labs, strict=True)
    return np.array([np.linalg.norm(_lab(result) - lab, axis=0).mean() for result, lab in pairs])


def _read(path: Path) -> np.ndarray:
    return np.asarray(oiio.ImageBuf(str(path)).get_pixels(oiio.FLOAT))[..., :3]


def _resized(signal: np.ndarray) -> np.ndarray:
    planes = (
        Image.fromarray(plane).resize(_FRAME_SIZE, Image.Resampling.BOX) for plane in signal.T.swapaxes(1, 2)
    )
    return np.dstack(list(planes))


def _video_signals(path: Path) -> list[np.ndarray]:
    to_rgb, signals = np.linalg.inv(SDR_VIDEO.rgb_to_components()), []
    with av.open(str(path)) as container:
        for frame in container.decode(video=0):
            codes = np.moveaxis(frame.to_ndarray(format="yuv444p"), 0, 2)
            signals.append((codes - (16.0, 128.0, 128.0)) / (219, 224, 224) @ to_rgb.T)
    return signals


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
    return _video_signals(WORK / "pairs-ours.mkv")


def _peer_as_video(clip: Path, chain: str) -> list[np.ndarray]:
    output = WORK / "pairs-peer.mkv"
    run(ffmpeg("-init_hw_device", "vulkan", "-i", clip, "-vf", chain, "-c:v", "ffv1", output))
    return _video_signals(output)


def _for_unseen_authors(distances: Callable[[], np.ndarray], authors: np.ndarray) -> float:
    tried = []
    for softness, added in product(_SOFTNESSES, _ADDED_SOFTNESSES):
        with patch.multiple(faithful, _SOFTNESS=softness, _MAX_ADDED_SOFTNESS=added):
            tried.append(distances())
    table = np.array(tried)
    best_without = cache(lambda author: table[:, authors != author].mean(axis=1).argmin())
    return float(np.mean([table[best_without(author), at] for at, author in enumerate(authors)]))


def measure() -> list[Figure]:
    paths = sorted((DATA / "pairs").glob("*.hdr.png"))
    authors = np.array(["_".join(path.name.split(".")[0].split("_")[:2]) for path in paths])
    sdr = [_read(path.with_name(path.name.replace(".hdr", ".sdr"))) for path in paths]
    labs, small_labs = [_lab(signal) for signal in sdr], [_lab(_resized(signal)) for signal in sdr]
    clip = write_hdr10(WORK / "pairs.mkv", [pq_planes(pq_to_nits(_resized(_read(path)))) for path in paths])

    def stills() -> np.ndarray:
        return _distances(_ours_as_stills(paths), labs)

    def video() -> np.ndarray:
        return _distances(_ours_as_video(clip), small_labs)

    inside = [WORK / f"inside-{path.stem}.tif" for path in paths]
    for path, signal in zip(inside, sdr, strict=True):
        nits = REFERENCE_WHITE_NITS * _SRGB.to_light(signal) @ BT709.to(BT2020).T
        oiio.ImageBuf(np.rint(65535 * nits_to_pq(nits)).astype(np.uint16)).write(str(path))
    returned = _distances(_ours_as_stills(inside), labs)
    return [
        Figure("Stills: `faithful`", stills().mean(), "ΔE", at_most=4.9),
        Figure(
            "Stills: `faithful`, for an unseen author",
            _for_unseen_authors(stills, authors),
            "ΔE",
            at_most=4.9,
        ),
        *(
            Figure(f"Stills: {peer}", _distances(_peer_as_stills(paths, chain), labs).mean(), "ΔE")
            for peer, chain in _PEERS_FOR_STILLS.items()
        ),
        Figure("Video: `faithful`", video().mean(), "ΔE", at_most=5.6),
        Figure(
            "Video: `faithful`, for an unseen author", _for_unseen_authors(video, authors), "ΔE", at_most=5.6
        ),
        *(
            Figure(f"Video: {peer}", _distances(_peer_as_video(clip, chain), small_labs).mean(), "ΔE")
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
