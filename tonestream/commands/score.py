"""`tonestream score`: how well a tone-mapped picture or video keeps its source."""

import argparse
import json
from typing import Any

from ..console import Console, show
from ..operators.parameters import Parameter
from ..stream.options import InputOptions
from . import flags

_EVERY = Parameter(
    1, "Score one video frame in N; by default about ten in all. Flicker uses every frame", 1, 1e9
)
_LABELS = {
    "tmqi": "TMQI",
    "structure": "  structure",
    "naturalness": "  naturalness",
    "fsitm": "FSITM",
    "tmqi_fsitm": "TMQI-FSITM",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "hdr", type=flags.file_name, metavar="HDR", help="The source: a picture, a video or an image sequence"
    )
    parser.add_argument(
        "sdr", type=flags.file_name, metavar="SDR", help="Its tone-mapped result, from any program"
    )
    parser.add_argument("--json", action="store_true", help="Print JSON")
    parser.add_argument("--every", metavar="N", help=_EVERY.help)
    flags.add_flags(parser, InputOptions, without="size fit")
    parser.add_argument("--quiet", action="store_true", help=flags.QUIET_HELP)


def run(arguments: argparse.Namespace) -> int:
    from ..scores.measure import score

    every = None if arguments.every is None else int(_EVERY.parse("--every", arguments.every))
    with Console(arguments.quiet) as console:
        scores = score(arguments.hdr, arguments.sdr, flags.options_from(arguments).input, every, console)
    show(json.dumps(scores, indent=2) if arguments.json else _as_text(scores))
    return 0


def _as_text(scores: dict[str, Any]) -> str:
    lines = [f"{label:<15}{scores[key]:.4f}" for key, label in _LABELS.items()]
    if "flicker" in scores:
        peak = f"{scores['flicker_peak']:.2f} at frame {scores['flicker_peak_frame']}"
        lines.append(f"{'Flicker':<15}{scores['flicker']:.2f} codes a frame; at most {peak}")
        lines.append(f"{'Frames':<15}{scores['frames']}, of which {scores['scored_frames']} were scored")
    return "\n".join(lines)
