"""The mean absolute difference in 8-bit luma between `faithful` and libplacebo's defaults, over the first 60
frames of each real HDR clip, scaled to 480 pixels wide. libplacebo runs on Mesa's software Vulkan driver.
"""

from __future__ import annotations

from pathlib import Path

import av
import numpy as np

import tonestream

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


def measure(*names: str) -> list[Figure]:
    return [_beside_libplacebo(name) for name in names or CLIPS]
