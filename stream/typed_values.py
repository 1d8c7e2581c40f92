"""Reading the values that users type. Each parser takes the flag to name in its error, and the value."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction

from ..kernels.errors import UsageError

_MAX_SIDE_PX = 65_535


class Choice:
    """From names with spaces between. Each may be followed by aliases, as in `limited=tv`."""

    def __init__(self, names: str) -> None:
        self._names = {alias: each.split("=")[0] for each in names.split() for alias in each.split("=")}
        self.help = ", ".join(dict.fromkeys(self._names.values()))

    def __call__(self, flag: str, given: object) -> str:
        if name := self._names.get(str(given).lower().replace(".", "")):
            return name
        raise UsageError(f"Unknown {flag} {given!r}. Choose from {self.help}.")


def parse_text(_flag: str, given: object) -> str:
    return str(given)


def parse_pairs(flag: str, given: object) -> dict[str, object]:
    if not isinstance(given, Mapping):
        raise UsageError(f"{flag} must be a dict of names and values, not {given!r}.")
    return dict(given)


def parse_text_pairs(flag: str, given: object) -> dict[str, str]:
    return {str(name): str(value) for name, value in parse_pairs(flag, given).items()}


def parse_cluster(flag: str, given: object) -> str:
    if not re.fullmatch(r"local|(\w+://)?[^\s/]+:\d{1,5}/?", str(given)):
        raise UsageError(f"{flag} must be local, or an address like tcp://host:8786, not {given!r}.")
    return str(given)


def parse_length(flag: str, given: object) -> float:
    return parse_seconds(flag, given, positive=True)


def parse_seconds(flag: str, given: object, positive: bool = False) -> float:
    """Seconds, or [hours:]minutes:seconds."""
    try:
        parts = [float(part) for part in str(given).split(":")]
    except ValueError:
        parts = [math.nan]
    seconds = sum(part * 60**place for place, part in enumerate(reversed(parts[-3:])))
    if len(parts) > 3 or min(parts) < 0 or not seconds < 1e9 or (positive and seconds == 0):
        raise UsageError(
            f"{flag} must be a time{' above 0' * positive}, such as 90.5 or 1:30.5, not {given!r}."
        )
    return seconds


def parse_size(flag: str, given: object) -> tuple[int, int]:
    """A side of 0 follows from the other."""
    text = "x".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
    match = re.fullmatch(r"(\d{0,9}|-[12])[x×:](\d{0,9}|-[12])", text.strip().lower())
    width, height = (max(int(side or 0), 0) for side in match.groups()) if match else (0, 0)
    if not 0 < max(width, height) <= _MAX_SIDE_PX or text.strip().startswith("0x0"):
        raise UsageError(f"{flag} must be like 1280x720, or 1280x to keep the shape, not {given!r}.")
    return width, height


def parse_rate(flag: str, given: object) -> Fraction:
    try:
        rate = Fraction(str(given)) if len(str(given)) < 40 and "e" not in str(given).lower() else Fraction(0)
    except (ValueError, ZeroDivisionError):
        rate = Fraction(0)
    if not Fraction(1, 1000) <= rate <= 1000:
        raise UsageError(f"{flag} must be a rate such as 24, 29.97 or 30000/1001, not {given!r}.")
    ntsc = Fraction(round(rate * 1001 / 1000) * 1000, 1001)  # 29.97 is how people write 30000/1001.
    return ntsc if rate.denominator > 1 and abs(ntsc - rate) < rate / 5000 else rate.limit_denominator(10_000)
