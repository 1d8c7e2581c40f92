"""tonestream expand"""

import argparse

from ..kernels.errors import UsageError
from ..operators.parameters import declared_parameters
from ..operators.registry import operator_class
from . import convert, flags


def configure(parser: argparse.ArgumentParser) -> None:
    convert.configure(parser, operator=False)
    parser.add_argument(
        "--peak", metavar="NITS", help="Luminance of the brightest highlights; 1000 by default"
    )


def run(arguments: argparse.Namespace) -> int:
    options = flags.options_from(arguments, operator="expand")
    if arguments.peak is not None:
        if "peak_nits" in options.look.settings:
            raise UsageError("--peak and --set peak_nits are the same thing. Give one of them.")
        nits = declared_parameters(operator_class("expand"))["peak_nits"].parse("--peak", arguments.peak)
        options = options.having(settings={**options.look.settings, "peak_nits": nits})
    return convert.run_with(arguments, options)
