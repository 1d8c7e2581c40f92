"""The CPU time that copying two minutes of 5.1 TrueHD adds to a conversion to Matroska, over what it adds to FFmpeg's
copy of the same film. TrueHD has 1,200 packets a second, and the picture is tiny. It is the median of three turns.
"""

from __future__ import annotations

import statistics
from functools import partial
from pathlib import Path

from tests.support.clips import make_clip

from .harness import TONESTREAM, WORK, Figure, ffmpeg, in_turns, median_ratio, run

_SECONDS, _LOOP_S, _LIMIT = 120, 5, 3


def _films() -> tuple[Path, Path]:
    """With the track, and without."""
    silent = make_clip(WORK / "silent.mkv", seconds=_SECONDS, rate=1)
    track, film = WORK / "truehd.mka", WORK / "truehd.mkv"
    tone = ("-f", "lavfi", "-i", f"sine=r=48000:d={_LOOP_S}")
    run(ffmpeg(*tone, "-ac", 6, "-c:a", "truehd", "-strict", "experimental", track))
    run(ffmpeg("-i", silent, "-stream_loop", _SECONDS // _LOOP_S - 1, "-i", track, "-c", "copy", film))
    return film, silent


def measure() -> list[Figure]:
    (film, silent), output = _films(), WORK / "copied.mkv"

    def command(program: str, source: Path) -> list[str]:
        if program == "FFmpeg":
            return ffmpeg("-i", source, "-c", "copy", output)
        return [*TONESTREAM, "convert", str(source), str(output), "--overwrite", "--quiet"]

    def added_s(program: str) -> float:
        return run(command(program, film)).cpu_s - run(command(program, silent)).cpu_s

    run(command("Tonestream", silent))  # Compiles the kernels.
    ours, theirs = in_turns({name: partial(added_s, name) for name in ("Tonestream", "FFmpeg")}).values()
    detail = f"{statistics.median(ours):.1f} s against {statistics.median(theirs):.1f} s"
    return [Figure("Over FFmpeg's CPU time", median_ratio(ours, theirs), "×", at_most=_LIMIT, detail=detail)]
