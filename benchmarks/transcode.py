"""Whole processes with x264 veryfast at CRF 23, taken in turns; each figure is the median ratio of frame rates.
The 1080p PQ clip is `pq_cup.mp4` looped five times; the HLG clip is `iphone_dv84_spatial_audio.mov` looped four
times; the 4K clip is `pq_2160p_aac.mkv`. FFmpeg scales before its chain, as we do. The aim against no tone mapping
is 0.92. On a shared machine one turn can be a tenth or more out, so the rows with one turn are rough.
"""

from __future__ import annotations

import statistics
from functools import partial
from pathlib import Path

from .harness import (
    DATA,
    NO_TONE_MAPPING,
    PROJECT,
    TONESTREAM,
    WORK,
    ZSCALE_CHAIN,
    Figure,
    ffmpeg,
    in_turns,
    made_once,
    median_ratio,
    run,
)

# Name: clip, times played, size to scale to, turns.
CASES = {
    "1080p PQ": ("pq_cup.mp4", 5, None, 3),
    "1080p HLG": ("iphone_dv84_spatial_audio.mov", 4, None, 1),
    "4K PQ": ("pq_2160p_aac.mkv", 1, None, 1),
    "4K PQ to 1080p": ("pq_2160p_aac.mkv", 1, "1920x1080", 1),
}
_WITH_TARGETS = "1080p PQ"


def looped(name: str, times: int) -> Path:
    source = ("-stream_loop", times - 1, "-i", DATA / "video" / name, "-map", "0:v:0", "-c", "copy")
    return made_once(f"{times}x-{Path(name).stem}.mp4", lambda path: ffmpeg(*source, path))


def _wall_s(command: list[object]) -> float:
    return run(command).wall_s


def _detail(ours_s: list[float], peer_s: list[float]) -> str:
    turns = ", ".join(f"{peer / ours:.2f}" for peer, ours in zip(peer_s, ours_s, strict=True))
    medians = f"{statistics.median(ours_s):.1f} s against {statistics.median(peer_s):.1f} s"
    return f"{medians}; turns: {turns}" if len(ours_s) > 1 else f"{medians}; one turn"


def _case(case: str) -> list[Figure]:
    name, times, size, turns = CASES[case]
    clip, output = looped(name, times), WORK / "transcode.mp4"
    flags = ("--preset", "veryfast", "--crf", 23, "--overwrite", "--quiet")
    ours = [*TONESTREAM, "convert", clip, output, *flags]
    commands = {"ours": ours + (["--size", size] if size else [])}
    for peer, chain in (("the zscale chain", ZSCALE_CHAIN), ("no tone mapping", NO_TONE_MAPPING)):
        filters = f"scale=s={size},{chain}" if size else chain
        encoder = ("-c:v", "libx264", "-preset", "veryfast", "-crf", 23, "-fps_mode", "passthrough")
        commands[peer] = ffmpeg("-noautorotate", "-i", clip, "-vf", filters, *encoder, output)
    seconds = in_turns({who: partial(_wall_s, command) for who, command in commands.items()}, turns)
    targets = {"the zscale chain": 1.4, "no tone mapping": 0.85}
    return [
        Figure(
            f"{case}, against {peer}",
            median_ratio(seconds[peer], seconds["ours"]),
            "×",
            at_least=target if case == _WITH_TARGETS else None,
            detail=_detail(seconds["ours"], seconds[peer]),
        )
        for peer, target in targets.items()
    ]


def measure(*cases: str) -> list[Figure]:
    run([*TONESTREAM, "convert", PROJECT / "samples" / "room_hlg.mp4", "-", "--format", "null", "--quiet"])
    return [figure for case in cases or CASES for figure in _case(case)]
