"""tonestream expand"""

import argparse

from . import convert, flags


def configure(parser: argparse.ArgumentParser) -> None:
    convert.configure(parser, operator=False)


def run(arguments: argparse.Namespace) -> int:
    return convert.run_with(arguments, flags.options_from(arguments, operator="expand"))
