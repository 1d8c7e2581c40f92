"""The mean absolute difference in 8-bit luma between `faithful` and libplacebo's defaults, over the first 60
frames of each real HDR clip, scaled to 480 pixels wide. libplacebo runs on Mesa's software Vulkan driver.

The last rows are the contrast of `faithful`'s highlights over libplacebo's, by the measure that the authors' pairs
use, on every tenth of those frames from the bright clips of phones. Each is a geometric mean.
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
    scale = ("-i", DATA / "video" / name, "-map", "0:v:0", "-frames:v", 60, "-vf", "scale=480:-2")
    small = made_once(f"small-{name}.mkv", lambda path: ffmpeg(*scale, *_LOSSLESS, path))
    vulkan = ("-init_hw_device", "vulkan", "-i", small, "-vf", LIBPLACEBO)
    theirs = _luma(made_once(f"libplacebo-{name}.mkv", lambda path: ffmpeg(*vulkan, *_LOSSLESS, path)))
    output = WORK / f"faithful-{name}.mkv"
    tonestream.convert(small, output, "faithful", codec="ffv1", overwrite=True)
    ours = _luma(output)
    detail = f"mean luma {ours.mean():.0f} against {theirs.mean():.0f}"
    return Figure(f"`{name}`", float(np.abs(ours - theirs).mean()), "codes", at_most=15, detail=detail)


def _highlights_contrast(name: str) -> Figure:
    """From the two results that `_beside_libplacebo` leaves."""
    ours, theirs = (video_signals(WORK / f"{whose}-{name}.mkv", 10) for whose in ("faithful", "libplacebo"))
    ratios = [contrast_ratios(lab(own)[0], lab(other)[0])[1] for own, other in zip(ours, theirs, strict=True)]
    mean, detail = (
        np.exp(np.nanmean(np.log(ratios))),
        f"frames from {np.nanmin(ratios):.2f} to {np.nanmax(ratios):.2f}",
    )
    return Figure(f"Contrast: `{name}`", float(mean), at_least=0.9, at_most=1.15, detail=detail)


def measure(*names: str) -> list[Figure]:
    figures = [_beside_libplacebo(name) for name in names or CLIPS]
    return figures + [_highlights_contrast(name) for name in names or CLIPS if name in _BRIGHT_PHONE_CLIPS]
