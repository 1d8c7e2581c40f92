"""Flags that several commands share, and the Options that they stand for."""

import argparse
from collections.abc import Iterable
from typing import Any

from ..kernels.errors import UsageError
from ..stream.operator_choice import checked
from ..stream.options import DECLARED, Group, Options, Running

QUIET_HELP = "Hide progress and summaries; warnings and errors are still printed"


def file_name(text: str) -> str:
    """The type of an argument for which `-` would otherwise be taken as a file's name."""
    if text == "-":
        raise argparse.ArgumentTypeError("this cannot be a pipe; name a file")
    return text


def add_flags(
    parser: argparse.ArgumentParser, group: type[Group], only: str = "", without: str = "", **helps: str
) -> argparse._ArgumentGroup:
    """A group's options, or some that are named with spaces between. A command may word one's help itself."""
    section = parser.add_argument_group(group.title)
    for name, declared in group.declared().items():
        if name in (only.split() or [name]) and name not in without.split():
            kind: dict[str, Any] = {"action": "store_const", "const": not declared.default}
            if declared.metavar:
                action = "append" if declared.default == {} else "store"
                kind = {"action": action, "metavar": declared.metavar}
            section.add_argument(declared.flag, dest=name, help=helps.get(name, declared.help), **kind)
    return section


def add_run_flags(parser: argparse.ArgumentParser, *, converts: bool = True) -> None:
    section = add_flags(parser, Running, without="" if converts else "resume segment cluster")
    if converts:
        section.add_argument("--report", type=file_name, metavar="FILE", help="Write what was done as JSON")
    section.add_argument("--quiet", action="store_true", help=QUIET_HELP)
    section.add_argument("--verbose", action="store_true", help="Print details, and the traceback of a bug")


def options_from(arguments: argparse.Namespace, **fixed: object) -> Options:
    """From whichever of the flags the command has; `fixed` overrides them."""
    given = {
        name: _pairs(declared.flag, value) if isinstance(value, list) else value
        for name, declared in DECLARED.items()
        if (value := getattr(arguments, name, None)) is not None
    }
    return checked(Options().having(**given | fixed))


def _pairs(flag: str, texts: Iterable[str]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise UsageError(f"{flag} takes name=value, not {text!r}.")
        pairs[name.strip()] = value
    return pairs
