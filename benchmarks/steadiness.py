"""The worst figure of each operator in the nine [temporal trials](temporal.md#the-trials), over every fourth
reference photograph, as a share of that trial's limit.
"""

from __future__ import annotations

from tests.trials import LIMITS, Trials
from tonestream.operators.registry import OPERATORS

from .harness import DATA, Figure


def measure(*names: str) -> list[Figure]:
    """Arguments are operator names, and `all` for every photograph."""
    photographs = sorted(path for path in (DATA / "stills").iterdir() if path.suffix != ".tsv")
    worst = {name: dict.fromkeys(LIMITS, 0.0) for name in [n for n in names if n != "all"] or OPERATORS}
    for index in range(0, len(photographs), 1 if "all" in names else 4):
        trials = Trials(photographs[index], photographs[index - 3])
        for name, figures in worst.items():
            figures.update({trial: max(value, figures[trial]) for trial, value in trials.run(name).items()})
    return [
        Figure(
            f"`{name}`",
            max(value / LIMITS[trial] for trial, value in figures.items()),
            at_most=1,
            detail=", ".join(f"{trial} {value:.2f}" for trial, value in figures.items()),
        )
        for name, figures in worst.items()
    ]
