"""tonestream operators"""

import argparse
from collections.abc import Iterator

from ..console import show
from ..operators.parameters import Parameter, declared_parameters
from ..operators.registry import (
    GRADED_DEFAULT,
    LOG_DEFAULT,
    OPERATORS,
    PUBLISHED,
    SCENE_LIGHT_DEFAULT,
    SDR_DEFAULT,
    operator_class,
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="Show only this operator, with each parameter's help"
    )


def run(arguments: argparse.Namespace) -> int:
    for name in [arguments.name] if arguments.name else ["auto", *OPERATORS, LOG_DEFAULT, SDR_DEFAULT]:
        show("\n".join(_lines(name, with_help=bool(arguments.name))))
    return 0


def _lines(name: str, with_help: bool) -> Iterator[str]:
    if name == "auto":
        yield (
            f"{name:<12}The default: {GRADED_DEFAULT} for PQ and HLG, {SCENE_LIGHT_DEFAULT} for scene-linear light, "
            f"{LOG_DEFAULT} for camera log, {SDR_DEFAULT} for SDR"
        )
        return
    operator = operator_class(name)
    yield f"{name:<12}{operator.summary}"
    yield from _parameter_lines(declared_parameters(operator), with_help)
    if with_help and name in PUBLISHED:
        published = operator_class(name, as_published=True)
        yield f"\nWith --as-published: {published.summary}"
        yield from _parameter_lines(declared_parameters(published), with_help)


def _parameter_lines(parameters: dict[str, Parameter], with_help: bool) -> Iterator[str]:
    defaults = {key: f"{key}={str(declared.default).lower()}" for key, declared in parameters.items()}
    if with_help:
        for key, declared in parameters.items():
            yield f"\n  {defaults[key]}\n      {declared.help}\n      {declared.allowed} {declared.unit}".rstrip()
    elif defaults:
        yield " " * 14 + " ".join(defaults.values())
