"""What `--burn-subtitles` adds to a whole transcode of `pq_cup.mp4`, looped to a minute of 1080p, with x264 veryfast.
Two long lines are on show for two seconds in every three, which is more than a talkative film has. The processes
have the machine in turn, half a second each. A figure is the median of three turns, and includes reading the track.
"""

from __future__ import annotations

import math
import statistics
from pathlib import Path

import av
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from tests.support.subtitles.files import BLACK, WHITE, with_tracks, write_srt, write_sup

from .harness import DATA, TONESTREAM, WORK, Figure, in_slices, run
from .transcode import looped

_CLIP, _TURNS, _LIMIT_PERCENT = "pq_cup.mp4", 3, 5
_WORDS = "This is line {} of the film's dialogue,\nand it is about as long as they come."


def _write_disc(path: Path, canvas: tuple[int, int], starts_s: range) -> Path:
    (width, height), cues = canvas, []
    font = ImageFont.load_default(width / 32)
    for start_s in starts_s:
        image = Image.new("P", (width * 5 // 8, height // 6))
        ImageDraw.Draw(image).text(
            (8, 4), _WORDS.format(start_s), WHITE, font, stroke_width=2, stroke_fill=BLACK
        )
        cues.append((start_s + 0.5, start_s + 2.5, [(np.asarray(image), width // 5, height * 4 // 5, False)]))
    return write_sup(path, canvas, cues)


def _films(seconds: float) -> dict[str, Path]:
    with av.open(str(DATA / "video" / _CLIP)) as container:
        clip = looped(_CLIP, math.ceil(seconds * av.time_base / container.duration))
    starts_s = range(0, int(seconds), 3)
    blu_ray = _write_disc(WORK / "hd.sup", (1920, 1080), starts_s)
    standard = _write_disc(WORK / "sd.sup", (720, 576), starts_s)
    text = write_srt(WORK / "cues.srt", [(at + 0.5, at + 2.5, _WORDS.format(at)) for at in starts_s])
    kinds = {
        "PGS": (blu_ray, "copy"),
        "VobSub": (standard, "dvdsub"),
        "DVB": (standard, "dvbsub"),
        "Text": (text, "copy"),
    }
    return {
        kind: with_tracks(clip, WORK / f"{kind}.mkv", cues, codec=codec, arguments=("-s:s", "720x576"))
        for kind, (cues, codec) in kinds.items()
    }


def measure(seconds: str = "60", turns: str = str(_TURNS)) -> list[Figure]:
    def command(name: str, film: Path, *flags: object) -> list[object]:
        common = (
            "--preset",
            "veryfast",
            "--subtitles",
            "none",
            "--duration",
            seconds,
            "--overwrite",
            "--quiet",
        )
        return [*TONESTREAM, "convert", film, WORK / f"burnt-{name}.mp4", *common, *flags]

    films = _films(float(seconds))
    commands = {kind: command(kind, film, "--burn-subtitles", 1) for kind, film in films.items()}
    run(command("none", films["PGS"], "--duration", 0.1))  # Compiles the kernels.
    times_s = [in_slices({"none": command("none", films["PGS"]), **commands}) for _ in range(int(turns))]
    plain_s = statistics.median(turn["none"] for turn in times_s)
    return [
        Figure(
            kind,
            statistics.median(100 * (turn[kind] / turn["none"] - 1) for turn in times_s),
            "%",
            at_most=_LIMIT_PERCENT,
            detail=f"of {plain_s:.1f} s",
        )
        for kind in films
    ]
