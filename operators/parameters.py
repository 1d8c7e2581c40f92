"""An operator declares each parameter once; validation, `--set`, listings and controls follow from that."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeVar

from ..kernels.errors import UsageError

Value = bool | int | float | str
Default = TypeVar("Default", bool, int, float, str)

_TRUTH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


@dataclasses.dataclass(frozen=True)
class Parameter:
    """The default's type is the parameter's type."""

    default: Value
    help: str
    low: float = -math.inf
    high: float = math.inf
    unit: str = ""
    choices: tuple[str, ...] = ()
    odd: bool = False

    @property
    def allowed(self) -> str:
        if isinstance(self.default, bool):
            return "true or false"
        if self.choices:
            return " or ".join(self.choices)
        kind = (
            "an odd number" if self.odd else "a whole number" if isinstance(self.default, int) else "a number"
        )
        return f"{kind} from {self.low:g} to {self.high:g}"

    def parse(self, name: str, given: object) -> Value:
        """Accepts the value itself or the text that a user types for it."""
        text = str(given).strip().lower()
        if isinstance(self.default, bool):
            if text in _TRUTH:
                return _TRUTH[text]
        elif self.choices:
            if text in self.choices:
                return text
        else:
            try:
                number = float(text)
            except ValueError:
                number = math.nan
            if math.isfinite(number) and self.low <= number <= self.high:
                if isinstance(self.default, float):
                    return number
                if number.is_integer() and (not self.odd or number % 2):
                    return int(number)
        raise UsageError(f"{name} must be {self.allowed}, not {given!r}.")


def parameter(
    default: Default,
    help: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    unit: str = "",
    choices: tuple[str, ...] = (),
    odd: bool = False,
) -> Default:
    """Declare a field of an operator's frozen dataclass."""
    declared = Parameter(default, help, low, high, unit, choices, odd)
    return dataclasses.field(default=default, metadata={"parameter": declared})


def declared_parameters(operator_class: Any) -> dict[str, Parameter]:
    fields = dataclasses.fields(operator_class)
    return {field.name: field.metadata["parameter"] for field in fields if "parameter" in field.metadata}


def parse_settings(operator_class: Any, settings: Mapping[str, object]) -> dict[str, object]:
    """A field marked `array` can be set only from Python, and the operator checks it."""
    declared = declared_parameters(operator_class)
    arrays = {field.name for field in dataclasses.fields(operator_class) if "array" in field.metadata}
    for name in settings:
        if name not in declared and name not in arrays:
            known = f"It has: {', '.join(declared)}." if declared else "It has none."
            form = "published form of" if operator_class.is_published else "operator"
            raise UsageError(f"The {form} {operator_class.name} has no parameter {name!r}. {known}")
    return {
        name: value if name in arrays else declared[name].parse(name, value)
        for name, value in settings.items()
    }
