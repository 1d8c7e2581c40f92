"""The mean absolute difference in 8-bit luma between `faithful` and libplacebo's defaults, over the first 60
frames of each real HDR clip, scaled to 480 pixels wide. libplacebo runs on Mesa's software Vulkan driver.

The bright clips of phones are taken whole. The last rows are the contrast of `faithful`'s highlights over
libplacebo's, by the measure that the authors' pairs use, for the lowest and the highest of every fifth frame.
"""

from __future__ import annotations

from pathlib import Path

import av
import numpy as np

import tonestream

from .contrast import contrast_ratios, lab, video_signals
from .harness import DATA, LIBPLACEBO, WORK, Figure, ffmpeg, made_once

CLIPS = (
    "dv8_sparks.mp4",
    "hdr10plus_bike.mp4",
    "hdr10plus_tos_s01.h265",
    "hlg_360p.mov",
    "hlg_android_colortest.mp4",
    "iphone_dv84_4frames.mov",
    "iphone_dv84_editlist.mp4",
    "iphone_dv84_spatial_audio.mov",
    "pq_2160p_aac.mkv",
    "pq_av1_portrait.mp4",
    "pq_cup.mp4",
    "pq_frames_bt709_stream.mp4",
    "pq_prores_meridian.mxf",
    "pq_rotated_chapters_attachment.mkv",
)
_BRIGHT_PHONE_CLIPS = (
    "hlg_android_colortest.mp4",
    "iphone_dv84_4frames.mov",
    "iphone_dv84_editlist.mp4",
    "iphone_dv84_spatial_audio.mov",
    "pq_av1_portrait.mp4",
)
_LOSSLESS = ("-an", "-fps_mode", "passthrough", "-c:v", "ffv1")


def _luma(path: Path) -> np.ndarray:
    with av.open(str(path)) as container:
        return np.array([frame.to_ndarray()[: frame.height] for frame in container.decode(video=0)], np.int16)


def _beside_libplacebo(name: str) -> Figure:
    length = () if name in _BRIGHT_PHONE_CLIPS else ("-frames:v", 60)
    scale = ("-i", DATA / "video" / name, "-map", "0:v:0", *length, "-vf", "scale=480:-2")
    small = made_once(f"look-small-{name}.mkv", lambda path: ffmpeg(*scale, *_LOSSLESS, path))
    vulkan = ("-init_hw_device", "vulkan", "-i", small, "-vf", LIBPLACEBO)
    theirs = _luma(made_once(f"look-libplacebo-{name}.mkv", lambda path: ffmpeg(*vulkan, *_LOSSLESS, path)))
    output = WORK / f"look-faithful-{name}.mkv"
    tonestream.convert(small, output, "faithful", codec="ffv1", overwrite=True)
    ours = _luma(output)
    detail = f"mean luma {ours.mean():.0f} against {theirs.mean():.0f}"
    return Figure(f"`{name}`", float(np.abs(ours - theirs).mean()), "codes", at_most=15, detail=detail)


def _highlights_contrast(name: str) -> list[Figure]:
    """From the two results that `_beside_libplacebo` leaves."""
    ours, theirs = (
        video_signals(WORK / f"look-{whose}-{name}.mkv", 5) for whose in ("faithful", "libplacebo")
    )
    ratios = [contrast_ratios(lab(own)[0], lab(other)[0])[1] for own, other in zip(ours, theirs, strict=True)]
    return [
        Figure(f"Lowest contrast: `{name}`", float(np.nanmin(ratios)), at_least=0.9),
        Figure(f"Highest contrast: `{name}`", float(np.nanmax(ratios)), at_most=1.15),
    ]


def measure(*names: str) -> list[Figure]:
    chosen = names or CLIPS
    figures = [_beside_libplacebo(name) for name in chosen]
    return figures + [
        each for name in chosen if name in _BRIGHT_PHONE_CLIPS for each in _highlights_contrast(name)
    ]
