"""The worst figure of each operator in the nine [temporal trials](../methods/temporal.md#the-trials), over every fourth
reference photograph, as a share of that trial's limit.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from tests.support.trials import LIMITS, LONG_LIMITS, Trials
from tonestream.operators.registry import OPERATORS

from .harness import DATA, Figure

Contender = Callable[[Trials], dict[str, float]]


def worst_figures(contenders: Mapping[str, Contender], arguments: Sequence[str]) -> list[Figure]:
    """Arguments choose among the contenders, and `all` asks for every photograph. Only ours have a target."""
    photographs = sorted(path for path in (DATA / "stills").iterdir() if path.suffix != ".tsv")
    worst: dict[str, dict[str, float]] = {
        name: {} for name in [n for n in arguments if n != "all"] or contenders
    }
    for index in range(0, len(photographs), 1 if "all" in arguments else 4):
        trials = Trials(photographs[index], photographs[index - 3])
        for name, figures in worst.items():
            figures |= {
                trial: max(value, figures.get(trial, 0)) for trial, value in contenders[name](trials).items()
            }
    return [
        Figure(
            f"`{name}`" if name in OPERATORS else name,
            max(value / (LIMITS | LONG_LIMITS)[trial] for trial, value in figures.items()),
            at_most=1 if name in OPERATORS else None,
            detail=", ".join(f"{trial} {value:.2f}" for trial, value in figures.items()),
        )
        for name, figures in worst.items()
    ]


def measure(*arguments: str) -> list[Figure]:
    return worst_figures({name: lambda trials, name=name: trials.run(name) for name in OPERATORS}, arguments)
