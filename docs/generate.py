"""Writes docs/reference/flags.md from the commands' flags and the operators' declarations: `make docs`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

from tonestream.cli import COMMANDS, build_parser
from tonestream.operators.parameters import declared_parameters
from tonestream.operators.registry import OPERATORS, PUBLISHED, SPECIAL_OPERATORS, operator_class

REFERENCE = Path(__file__).parent / "reference" / "flags.md"


def _row(*cells: object) -> str:
    return "| " + " | ".join(str(cell).replace("|", "\\|") for cell in cells) + " |"


def _spelling(action: argparse.Action) -> str:
    value = "" if action.nargs == 0 else action.metavar or action.dest.upper()
    return " ".join([*action.option_strings, str(value)]).strip() + "..." * (action.nargs in ("+", "*"))


def _commands() -> Iterator[str]:
    subparsers = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    first_seen: dict[tuple[str, str], str] = {}
    for name, summary in COMMANDS.items():
        yield from (f"### {name}", "", f"{summary}.", "", "| Argument | Meaning |", "|---|---|")
        shared: dict[str, list[str]] = {}
        for action in subparsers.choices[name]._actions[1:]:
            row = (
                _spelling(action),
                (action.help or "").replace("%%", "%").replace("%(default)s", str(action.default)),
            )
            owner = first_seen.setdefault(row, name)
            if owner == name or not action.option_strings:
                yield _row(f"`{row[0]}`", row[1])
            else:
                shared.setdefault(owner, []).append(f"`{action.option_strings[0]}`")
        yield from (_row(", ".join(flags), f"As for [{owner}](#{owner})") for owner, flags in shared.items())
        yield ""


def _operators() -> Iterator[str]:
    for name in (*OPERATORS, *SPECIAL_OPERATORS):
        operator = operator_class(name)
        yield from (f"### `{name}`", "", f"{operator.summary}.", "")
        yield from _parameters(operator)
        if name in PUBLISHED:
            published = operator_class(name, as_published=True)
            yield from (f"With `--as-published`: {published.summary}.", "")
            yield from _parameters(published)


def _parameters(operator: type) -> Iterator[str]:
    if parameters := declared_parameters(operator):
        yield from ("| Parameter | Default | Allowed | Meaning |", "|---|---|---|---|")
        for key, each in parameters.items():
            yield _row(
                f"`{key}`", str(each.default).lower(), f"{each.allowed} {each.unit}".strip(), each.help
            )
        yield ""


def reference() -> str:
    opening = [
        "# Flags and parameters",
        "",
        "`make docs` writes this page.",
        "",
        "Exit status is 0 when done, 1 on failure, 2 for a wrong call, 130 after Ctrl-C and 143 after SIGTERM.",
        "Progress and messages go to standard error. Put `--` before a file name that starts with a dash.",
        "",
        "## Commands",
        "",
    ]
    middle = ["## Operator parameters", "", "Give each as `--set name=value`.", ""]
    return "\n".join([*opening, *_commands(), *middle, *_operators()])


if __name__ == "__main__":
    REFERENCE.write_text(reference(), encoding="utf-8")
