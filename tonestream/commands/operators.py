"""tonestream operators"""

from __future__ import annotations

import argparse

from ..operators.parameters import declared_parameters
from ..operators.registry import OPERATORS, SDR_DEFAULT, operator_class


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="Show only this operator, with each parameter's help"
    )


def run(arguments: argparse.Namespace) -> int:
    for name in [arguments.name] if arguments.name else [*OPERATORS, SDR_DEFAULT]:
        operator = operator_class(name)
        print(f"{name:<12}{operator.summary}")
        defaults = {
            key: f"{key}={str(value.default).lower()}" for key, value in declared_parameters(operator).items()
        }
        if arguments.name:
            for key, declared in declared_parameters(operator).items():
                print(
                    f"\n  {defaults[key]}\n      {declared.help}\n      {declared.allowed} {declared.unit}".rstrip()
                )
        elif defaults:
            print(" " * 14 + " ".join(defaults.values()))
    return 0
