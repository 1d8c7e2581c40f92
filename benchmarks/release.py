"""The speed of `tonestream convert IN OUT.mp4`, with no other flags, as a multiple of release 0.1.0's. The inputs are
all the reference HDR clips that both can decode, just as they are, so start-up counts too.
Both have their kernels compiled beforehand, and they share the machine in slices of a tenth of a second. A figure is
the median of at least three turns, and of as many as fill 15 s. The times are that turn's.
"""

from __future__ import annotations

import statistics
from pathlib import Path

from .harness import (
    DATA,
    PROJECT,
    TONESTREAM,
    WORK,
    Figure,
    importing_from,
    in_slices,
    median_turn,
    released_tree,
    run,
)

_HDR_PREFIXES = ("dv", "hdr10", "hlg", "iphone", "pq")
_UNDECODABLE = "dv10_0_av1_2160p_no_decoder.mp4"
_SLICE_S, _LEAST_TURNS, _LEAST_TOTAL_S = 0.1, 3, 15


def _command(tree: Path, clip: str) -> list[object]:
    settings = (f"{name}={value}" for name, value in importing_from(tree).items())
    output = WORK / f"{tree.name}.mp4"
    return ["env", *settings, *TONESTREAM, "convert", DATA / "video" / clip, output, "--overwrite", "--quiet"]


def _figure(clip: str) -> Figure:
    commands = {"released": _command(released_tree(), clip), "ours": _command(PROJECT, clip)}
    for command in commands.values():
        run([*command, "--duration", 0.5])  # Compiles what this clip needs.
    released: list[float] = []
    ours: list[float] = []
    while len(ours) < _LEAST_TURNS or sum(released) < _LEAST_TOTAL_S:
        turn = in_slices(commands, _SLICE_S)
        released.append(turn["released"])
        ours.append(turn["ours"])
    released_s, ours_s = median_turn(released, ours)
    detail = f"{ours_s:.2f} s against {released_s:.2f} s; {len(ours)} turns"
    return Figure(f"`{clip}`", released_s / ours_s, "×", at_least=1, detail=detail)


def measure(*clips: str) -> list[Figure]:
    names = sorted(path.name for path in (DATA / "video").iterdir())
    every = [name for name in names if name.startswith(_HDR_PREFIXES) and name != _UNDECODABLE]
    figures = [_figure(clip) for clip in clips or every]
    return [
        Figure("Geometric mean", statistics.geometric_mean(each.value for each in figures), "×"),
        *figures,
    ]
