"""Every operator by name. A module is imported only when its operator is wanted."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING

from ..kernels.errors import UsageError
from .parameters import parse_settings

if TYPE_CHECKING:
    from .base import Operator

# Name: module and class.
OPERATORS = {
    "faithful": "faithful.Faithful",
    "att": "att.Att",
    "haleq": "haleq.Haleq",
    "alha": "alha.Alha",
    "bilateral": "bilateral.Bilateral",
    "barladian": "barladian.Barladian",
    "levelset": "levelset.Levelset",
    "reinhard": "reinhard.Reinhard",
    "ward": "ward.Ward",
    "kimkautz": "kimkautz.KimKautz",
    "windowed": "windowed.Windowed",
    "gradient": "gradient.Gradient",
    "vivid": "vivid.Vivid",
    "visibility": "visibility.Visibility",
}
# Usable by name like the others, but each is for one kind of input, so left out of comparisons.
SPECIAL_OPERATORS = {
    "none": "unchanged.Unchanged",
    "natural": "natural.Natural",
    "enhance": "enhance.Enhance",
    "expand": "expand.Expand",
}
# The same in `published/`, for those that come from a paper.
PUBLISHED = {name: location for name, location in OPERATORS.items() if name not in ("faithful", "vivid")}
PUBLISHED |= {"enhance": "windowed.Enhance", "expand": "windowed.Expand"}
GRADED_DEFAULT, SCENE_LIGHT_DEFAULT, SDR_DEFAULT = "faithful", "vivid", "none"
LOG_DEFAULT = "natural"
EXPANDING = "expand"  # The one whose result is always HDR.


def operator_class(name: str, as_published: bool = False) -> type[Operator]:
    location = OPERATORS.get(name) or SPECIAL_OPERATORS.get(name)
    if as_published and (location or name == "auto") and name not in PUBLISHED:
        what = "auto chooses among operators that come" if name == "auto" else f"{name} comes"
        raise UsageError(
            f"{what} from no paper, so --as-published has nothing to follow. "
            f"Give --operator one of {', '.join(PUBLISHED)}."
        )
    if location is None:
        raise UsageError(
            f"Unknown operator {name!r}. Choose from auto, {', '.join(OPERATORS)}, {LOG_DEFAULT}, {SDR_DEFAULT}."
        )
    location = f"published.{PUBLISHED[name]}" if as_published else f"methods.{location}"
    module, class_name = location.rsplit(".", 1)
    found: type[Operator] = getattr(import_module(f".{module}", __package__), class_name)
    return found


def make_operator(
    name: str, settings: Mapping[str, object] | None = None, as_published: bool = False
) -> Operator:
    """Settings may be values or the text that a user typed."""
    chosen = operator_class(name, as_published)
    return chosen(**parse_settings(chosen, settings or {}))
