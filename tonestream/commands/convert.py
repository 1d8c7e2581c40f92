"""tonestream convert"""

import argparse

from ..console import Console
from ..kernels.errors import UsageError
from ..stream.options import InputOptions, Look, OutputOptions
from ..stream.output import check_output, write_text
from . import flags


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="IN", help="A video, a picture, a sequence like shot.%%04d.exr, or - for a pipe"
    )
    parser.add_argument("output", metavar="OUT", help="The same kinds; the suffix chooses the format")
    flags.add_flags(parser, Look, without="operator" if parser.get_default("operator") else "")
    flags.add_flags(parser, InputOptions)
    flags.add_flags(parser, OutputOptions)
    flags.add_run_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    options = flags.options_from(arguments)
    if options.running.backend == "cuda":
        from ..kernels.cuda.context import start_context

        start_context()  # The driver then works while numba and PyAV are imported.
    from ..stream.jobs.convert import convert
    from ..stream.stills.pattern import Pattern, files_of

    if arguments.report:
        if Pattern.parse(arguments.output).could_name(arguments.report):
            raise UsageError(f"{arguments.report}: the report and the output need different names.")
        check_output(arguments.report, options.running.overwrite, files_of(arguments.input))
    with Console(arguments.quiet, verbose=arguments.verbose) as console:
        report = convert(arguments.input, arguments.output, options, console)
    if arguments.report:
        write_text(arguments.report, report.to_json(), options.running.overwrite)
    speed = f", {report.frames / report.seconds:.1f} fps" if report.frames > 1 else ""
    frames = f"{report.frames} frame{'s' * (report.frames != 1)}"
    console.note(f"{report.output}: {frames} with {report.operator} in {report.seconds:.1f} s{speed}")
    if arguments.verbose:
        stages = ", ".join(f"{stage} {seconds:.2f} s" for stage, seconds in report.stage_seconds.items())
        console.note(f"{report.width}×{report.height} on {report.backend}; cuts at {report.cuts}; {stages}")
    return 0
