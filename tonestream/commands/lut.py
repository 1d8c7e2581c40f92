"""tonestream lut"""

import argparse

from ..console import Console
from ..operators.parameters import Parameter
from ..stream.options import InputOptions, Look
from . import flags

_POINTS = Parameter(33, "Points along each side of the table, 2 to 129 (33)", 2, 129)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=flags.file_name, metavar="IN", help="A video, a picture or an image sequence"
    )
    parser.add_argument("output", type=flags.file_name, metavar="OUT", help="The .cube file to write")
    parser.add_argument("--points", metavar="N", default=_POINTS.default, help=_POINTS.help)
    flags.add_flags(parser, Look)
    flags.add_flags(
        parser,
        InputOptions,
        without="duration max_fps",
        start="Take the look from the frame at this time: seconds, or h:m:s",
    )
    flags.add_run_flags(parser, converts=False)


def run(arguments: argparse.Namespace) -> int:
    from ..stream.colour.description import HDR_TRANSFERS
    from ..stream.jobs.lut import write_lut
    from ..stream.report import Report

    options, points = flags.options_from(arguments), int(_POINTS.parse("--points", arguments.points))
    with Console(arguments.quiet, verbose=arguments.verbose) as console:
        cube = write_lut(arguments.input, arguments.output, points, options, Report(observer=console))
    takes = f"{cube.source.transfer} with {cube.source.primaries.name} primaries"
    console.note(f"{arguments.output}: {cube.operator} at {points} points, for {takes}")
    if cube.source.transfer in HDR_TRANSFERS:
        console.note("OBS skips its LUT filter for HDR sources, so use this table in another program.")
    if cube.shaper:
        console.note(
            f"It begins with a shaper for light from 0 to {cube.shaper.top:.3g}, in Resolve's form, "
            "which OpenColorIO reads and FFmpeg misreads."
        )
    return 0
