"""Whole processes with x264 veryfast at CRF 23, in three turns. Each clip is looped until FFmpeg needs over 30 s for
it with no tone mapping. The machine's speed drifts by more than the contenders differ, so within a turn each has the
whole machine for half a second while the others are paused. Its time is the sum of its slices, from start to exit.

A figure is the median of the turns' ratios of speed, and the times are that turn's. The clips are `pq_cup.mp4`,
`iphone_dv84_spatial_audio.mov` and `pq_2160p_aac.mkv`. FFmpeg scales first, as we do. In the busy case, two programs
that never rest run beside each contender. The aim against no tone mapping is 0.93 (0.90 if busy).
"""

import math
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from .harness import (
    DATA,
    NO_TONE_MAPPING,
    PROJECT,
    TONESTREAM,
    WORK,
    ZSCALE_CHAIN,
    Figure,
    ffmpeg,
    in_slices,
    made_once,
    median_turn,
    run,
)

_LIMIT, _ZSCALE = "no tone mapping", "the zscale chain"
_CHAINS = {_LIMIT: NO_TONE_MAPPING, _ZSCALE: ZSCALE_CHAIN}
_LEAST_TURN_S, _PLANNED_TURN_S = 30, 34  # The margin is for a machine whose speed drifts.
_TURNS = 3


class Case(NamedTuple):
    clip: str
    targets: dict[str, float | None]  # The peers, and the least share of each one's speed.
    size: str | None = None
    busy_programs: int = 0


CASES = {
    "1080p PQ": Case("pq_cup.mp4", {_LIMIT: 0.85, _ZSCALE: None}),
    "1080p HLG": Case("iphone_dv84_spatial_audio.mov", {_LIMIT: 0.85}),
    "4K PQ": Case("pq_2160p_aac.mkv", {_LIMIT: 0.85}),
    "4K PQ to 1080p": Case("pq_2160p_aac.mkv", {_LIMIT: 0.85}, size="1920x1080"),
    "1080p PQ on a busy machine": Case("pq_cup.mp4", {_LIMIT: 0.80}, busy_programs=2),
}


def looped(name: str, times: int) -> Path:
    source = ("-stream_loop", times - 1, "-i", DATA / "video" / name, "-map", "0:v:0", "-c", "copy")
    return made_once(f"{times}x-{Path(name).stem}.mp4", lambda path: ffmpeg(*source, path))


def _our_command(case: Case, clip: Path) -> list[object]:
    flags = ("--preset", "veryfast", "--crf", 23, "--overwrite", "--quiet")
    size = ("--size", case.size) if case.size else ()
    return [*TONESTREAM, "convert", clip, WORK / "ours.mp4", *flags, *size]


def _peer_command(peer: str, case: Case, clip: Path) -> list[str]:
    filters = f"scale=s={case.size},{_CHAINS[peer]}" if case.size else _CHAINS[peer]
    encoder = ("-c:v", "libx264", "-preset", "veryfast", "-crf", 23, "-fps_mode", "passthrough")
    return ffmpeg("-noautorotate", "-i", clip, "-vf", filters, *encoder, WORK / f"{peer}.mp4")


@contextmanager
def _busy(programs: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(programs):
            stack.callback(
                stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"])).kill
            )
        yield


def _long_turns(case: Case) -> dict[str, list[float]]:
    times = 1
    while (trial_s := run(_peer_command(_LIMIT, case, looped(case.clip, times))).wall_s) < _LEAST_TURN_S / 5:
        times *= 3  # Until starting and ending count for little.
    turns: list[dict[str, float]] = []
    while len(turns) < _TURNS:
        times = math.ceil(times * _PLANNED_TURN_S / trial_s)
        clip = looped(case.clip, times)
        peers = {peer: _peer_command(peer, case, clip) for peer in case.targets}
        turn = in_slices({"ours": _our_command(case, clip), **peers})
        if (trial_s := min(turn.values())) >= _LEAST_TURN_S:
            turns.append(turn)
    return {name: [turn[name] for turn in turns] for name in turns[0]}


def _figures(name: str) -> Iterator[Figure]:
    case = CASES[name]
    with _busy(case.busy_programs):
        seconds = _long_turns(case)
    for peer, target in case.targets.items():
        peer_s, ours_s = median_turn(seconds[peer], seconds["ours"])
        turns = ", ".join(f"{a / b:.2f}" for a, b in zip(seconds[peer], seconds["ours"], strict=True))
        detail = f"{ours_s:.1f} s against {peer_s:.1f} s; turns: {turns}"
        yield Figure(f"{name}, against {peer}", peer_s / ours_s, "×", at_least=target, detail=detail)


def measure(*cases: str) -> list[Figure]:
    run([*TONESTREAM, "convert", PROJECT / "samples" / "room_hlg.mp4", "-", "--format", "null", "--quiet"])
    return [figure for name in cases or CASES for figure in _figures(name)]
