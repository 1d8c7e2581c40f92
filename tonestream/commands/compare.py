"""`tonestream compare`: every operator on one input, as a web page."""

import argparse

from ..console import Console
from ..operators.parameters import Parameter
from ..stream.options import InputOptions, Look
from ..stream.output import check_output, write_text
from ..stream.typed_values import parse_length, parse_seconds
from . import flags

_FRAMES = Parameter(4, "How many frames of a video to show (4)", 1, 24)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=flags.file_name, metavar="IN", help="A picture, a video or an image sequence"
    )
    parser.add_argument(
        "--out", type=flags.file_name, required=True, metavar="FILE", help="The HTML page to write"
    )
    parser.add_argument(
        "--operators", metavar="LIST", default="", help="Names with commas between; all by default"
    )
    group = parser.add_argument_group("video")
    shown = group.add_mutually_exclusive_group()
    shown.add_argument("--frames", metavar="N", default=_FRAMES.default, help=_FRAMES.help)
    shown.add_argument(
        "--at", metavar="TIMES", action="append", help="Show the frames at these times, such as 90,1:02:30"
    )
    group.add_argument(
        "--stretch", metavar="TIME", default=2, help="How much is played round each frame shown (2 s)"
    )
    flags.add_flags(parser, Look, without="operator")
    flags.add_flags(parser, InputOptions)
    flags.add_run_flags(parser, converts=False)


def run(arguments: argparse.Namespace) -> int:
    from ..comparison.gather import compare
    from ..comparison.page import render_page

    # With no operator named, the check would take --as-published for a wrong call.
    options = flags.options_from(arguments, as_published=False).having(
        as_published=bool(arguments.as_published)
    )
    frames = int(_FRAMES.parse("--frames", arguments.frames))
    stretch_s = parse_length("--stretch", arguments.stretch)
    at_s = [parse_seconds("--at", time) for times in arguments.at or () for time in times.split(",")]
    names = arguments.operators.replace(",", " ").split()
    check_output(arguments.out, options.running.overwrite, [arguments.input])
    with Console(arguments.quiet, "renderings") as console:
        comparison = compare(arguments.input, names, options, frames, stretch_s, console, at_s)
    write_text(arguments.out, render_page(comparison), options.running.overwrite)
    if times := [f"{entry.job_time} with {entry.name}" for entry in comparison.entries[1:] if entry.job_time]:
        console.note(f"Estimated time for the whole job, at full size to H.264: about {', '.join(times)}.")
    console.note(f"Wrote {arguments.out}. Open it in a browser.")
    return 0
