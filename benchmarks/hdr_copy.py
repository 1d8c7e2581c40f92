"""Whole processes that make a 1080p HDR10 copy of `pq_2160p_aac.mkv` with x265 veryfast at CRF 22, timed in slices as
the transcodes are. FFmpeg only scales and encodes, while Tonestream also measures every frame's light.

The memory figure is the peak of the whole conversion, less that of FFmpeg encoding frames of the same size.
"""

import math

from .harness import TONESTREAM, WORK, Figure, ffmpeg, in_slices, median_turn, run
from .transcode import looped

_CLIP, _SIZE, _PRESET, _CRF = "pq_2160p_aac.mkv", "1920x1080", "veryfast", 22
_ENCODER = ("-c:v", "libx265", "-preset", _PRESET, "-crf", _CRF, "-x265-params", "log-level=none")
_CASES = {"Light kept": (), "With --peak 600": ("--peak", 600)}
_LEAST_SHARE, _MAX_GIGABYTES = 0.85, 1.5
_ENCODER_ALONE_FRAMES = 48  # Enough to fill its look-ahead.


def _ours(clip: object, *more: object) -> list[object]:
    flags = ("--to", "hdr10", "--size", _SIZE, "--preset", _PRESET, "--crf", _CRF, "--overwrite", "--quiet")
    return [*TONESTREAM, "convert", clip, WORK / f"hdr_copy{len(more)}.mp4", *flags, *more]


def _plain(clip: object) -> list[str]:
    return ffmpeg(
        "-i", clip, "-vf", f"scale=s={_SIZE}", *_ENCODER, "-fps_mode", "passthrough", WORK / "plain_copy.mp4"
    )


def _encoder_bytes() -> int:
    pattern = ("-f", "lavfi", "-i", f"testsrc2=s={_SIZE}", "-pix_fmt", "yuv420p10le")
    return run(ffmpeg(*pattern, "-frames:v", _ENCODER_ALONE_FRAMES, *_ENCODER, "-f", "null", "-")).peak_bytes


def measure(turn_s: str = "40", turns: str = "3") -> list[Figure]:
    """The clip is looped until FFmpeg needs about `turn_s` for it."""
    once = looped(_CLIP, 1)
    run(_ours(once, "--peak", 600, "--duration", 0.1))  # This compiles the kernels.
    clip = looped(_CLIP, math.ceil(float(turn_s) / run(_plain(once)).wall_s))
    commands = {"FFmpeg": _plain(clip), **{name: _ours(clip, *more) for name, more in _CASES.items()}}
    seconds = [in_slices(commands) for _ in range(int(turns))]
    figures = []
    for name in _CASES:
        plain_s, ours_s = median_turn(*([turn[each] for turn in seconds] for each in ("FFmpeg", name)))
        detail = f"{ours_s:.1f} s against {plain_s:.1f} s"
        figures.append(Figure(f"{name}, against FFmpeg", plain_s / ours_s, "×", _LEAST_SHARE, detail=detail))
    ours_gb, encoder_gb = run(_ours(clip, "--peak", 600)).peak_bytes / 1e9, _encoder_bytes() / 1e9
    detail = f"{ours_gb:.2f} GB in all; the encoder alone has {encoder_gb:.2f} GB"
    memory = Figure(
        "Memory beside the encoder's", ours_gb - encoder_gb, "GB", at_most=_MAX_GIGABYTES, detail=detail
    )
    return [*figures, memory]
