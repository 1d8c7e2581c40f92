"""The controls that the page may show, and the checking of every value that comes back."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

from ..kernels.errors import UsageError
from ..operators import registry
from ..operators.parameters import Parameter, Value, declared_parameters
from ..stream.colour.description import Colour
from ..stream.live.session import Session
from ..stream.operator_choice import pinned
from ..stream.options import EXPOSURE, SATURATION, Look

_COMMON = {"exposure": EXPOSURE, "saturation": SATURATION}
_CONTROLS = ("operator", "settings", *_COMMON, "paused", "position_s")
_PAUSED = Parameter(False, "")


def operator_names() -> list[str]:
    """Without those that make HDR, which a JPEG cannot show."""
    names = (*registry.OPERATORS, *registry.SPECIAL_OPERATORS)
    return [name for name in names if name != registry.EXPANDING]


def check_operator(name: object) -> str:
    if name != "auto" and name not in operator_names():
        raise UsageError(
            f"The preview has no operator {name!r}. Choose from auto, {', '.join(operator_names())}."
        )
    return str(name)


@cache
def catalogue(as_published: bool = False) -> dict[str, object]:
    """The page builds its controls from this."""
    operators = {}
    for name in operator_names():
        if as_published and name not in registry.PUBLISHED:
            continue
        found = registry.operator_class(name, as_published)
        operators[name] = {"summary": found.summary, "parameters": _described(declared_parameters(found))}
    return {"common": _described(_COMMON), "operators": operators}


def _described(parameters: Mapping[str, Parameter]) -> list[dict[str, object]]:
    return [
        {
            **vars(declared),
            "name": name,
            "type": type(declared.default).__name__,
            "low": declared.low if math.isfinite(declared.low) else None,
            "high": declared.high if math.isfinite(declared.high) else None,
        }
        for name, declared in parameters.items()
    ]


def parsed_settings(operator: str, settings: Mapping[str, object], as_published: bool) -> dict[str, Value]:
    """Those that differ from their defaults. Only declared parameters pass, and none of them names a file."""
    declared = declared_parameters(registry.operator_class(operator, as_published))
    for name in settings:
        if name not in declared:
            raise UsageError(f"The operator {operator} has no parameter {name!r}.")
    values = {name: declared[name].parse(name, value) for name, value in settings.items()}
    return {name: value for name, value in values.items() if value != declared[name].default}


def apply_change(session: Session, change: object) -> None:
    """All of it, or with UsageError none. `settings` replaces all of the operator's settings."""
    if not isinstance(change, dict):
        raise UsageError("A change is a JSON object.")
    for name in change:
        if name not in _CONTROLS:
            raise UsageError(f"There is no control {name!r}. There are: {', '.join(_CONTROLS)}.")
    with_change = partial(_with_change, change, session.feed.colour)
    with_change(session.tuning.look)  # Refuses it before anything has happened.
    is_paused = _PAUSED.parse("paused", change["paused"]) if "paused" in change else None
    if "position_s" in change:
        if session.feed.duration_s is None:
            raise UsageError("This source cannot seek.")
        position = Parameter(0.0, "", 0, session.feed.duration_s)
        session.feed.seek(float(position.parse("position_s", change["position_s"])))
    if is_paused is not None:
        session.feed.pause(bool(is_paused))
    session.retune(with_change)


def _with_change(change: Mapping[str, object], colour: Colour | None, look: Look) -> Look:
    operator = check_operator(change.get("operator", look.operator))
    if look.as_published:
        registry.operator_class(operator, as_published=True)  # One from no paper is refused.
    settings = change.get("settings", look.settings if operator == look.operator else {})
    if not isinstance(settings, Mapping):
        raise UsageError("settings must be an object of names and values.")
    if settings and ("settings" in change or operator != look.operator):
        operator = pinned(Look(operator, settings), colour).operator
        if operator == "auto":
            raise UsageError("Name the operator: `auto` has not chosen one yet.")
        settings = parsed_settings(operator, settings, look.as_published)
    exposure, saturation = (
        float(declared.parse(name, change.get(name, getattr(look, name))))
        for name, declared in _COMMON.items()
    )
    return replace(look, operator=operator, settings=settings, exposure=exposure, saturation=saturation)
