"""The worst figure of each operator in the [picture trials](../methods/vivid.md#the-picture-trials), as a share of
that trial's limit. The two defaults and `att` run on every reference photograph, and the others on every fourth.
`vivid` also runs at half and one and a half times the size, with the lines and the step turned. Only `vivid` has to
pass them all; these are the photographs that it was tuned on.
"""

from __future__ import annotations

from collections import defaultdict

from tests.support.picture_trials import LIMITS, PictureTrials, scene_light
from tonestream.operators.registry import GRADED_DEFAULT, OPERATORS, SCENE_LIGHT_DEFAULT
from tonestream.stream.stills.catalogue import is_still

from .harness import DATA, Figure

_ON_EVERY_PHOTOGRAPH = (SCENE_LIGHT_DEFAULT, GRADED_DEFAULT, "att")
_OTHER_SCALES_AND_TURNS = ((0.5, 30), (1.5, 77))
_OTHER_TARGETS = (("att", "grain", 2.5), (GRADED_DEFAULT, "sun", LIMITS["sun"]))


def measure(*names: str) -> list[Figure]:
    """Names restrict it to those operators."""
    worst: dict[str, dict[str, float]] = {name: defaultdict(float) for name in names or OPERATORS}
    for index, path in enumerate(sorted(filter(is_still, (DATA / "stills").iterdir()))):
        light = scene_light(path)
        usual = PictureTrials(light)
        runs = [(name, usual) for name in worst if name in _ON_EVERY_PHOTOGRAPH or index % 4 == 0]
        if "vivid" in worst:
            runs += [("vivid", PictureTrials(light, *form)) for form in _OTHER_SCALES_AND_TURNS]
        for name, trials in runs:
            for trial, value in trials.run(name).items():
                worst[name][trial] = max(worst[name][trial], value)
    return [
        Figure(
            f"`{name}`",
            max(value / LIMITS[trial] for trial, value in figures.items()),
            at_most=1 if name == "vivid" else None,
            detail=", ".join(f"{trial} {value:.2f}" for trial, value in figures.items()),
        )
        for name, figures in worst.items()
    ] + [
        Figure(f"`{name}`: {trial}", worst[name][trial], at_most=limit)
        for name, trial, limit in _OTHER_TARGETS
        if name in worst
    ]
