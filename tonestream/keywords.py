"""Keywords in place of flags: the options that a caller in Python gives, and the messages that it hears."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .kernels.errors import TonestreamError, UsageError
from .kernels.notices import Notice
from .stream.colour.display import display_for
from .stream.operator_choice import checked
from .stream.options import DECLARED, Options
from .stream.report import Observer, Report

_KEYWORDS = {
    declared.flag: name if declared.metavar else f"{name}={not declared.default}"
    for name, declared in DECLARED.items()
}
# A flag, and what follows it if that is plainly its value.
_FLAG = (
    r"(?<![\w/\\.'-])(?P<flag>--[a-z]+(?:-[a-z]+)*)(?![\w/\\'-]|\.\w)"
    r"(?: (?P<value>\d[\w:]*|W:H:X:Y|(?:auto|copy|cpu|cuda|h264|hevc|pq|hlg|hdr10|all|location)\b))?"
)


def options_of(operator: str, settings: Mapping[str, object] | None, given: dict[str, Any]) -> Options:
    """None leaves an option at its default."""
    values = {"operator": operator, "settings": settings, **given}
    stated = {name: value for name, value in values.items() if value is not None or name not in DECLARED}
    return checked(Options().having(**stated))


def refuse_hdr(options: Options) -> None:
    if display_for(options.look).is_hdr and options.output.to == "sdr":
        raise UsageError(
            f"{options.look.operator} makes HDR, but arrays and frames come back as SDR. "
            "Use tonestream.convert, or add --to hdr10."
        )


def for_gpu(options: Options) -> Options:
    if options.running.backend == "cpu":
        raise UsageError("--backend cpu cannot read or write a GPU's memory. Leave it out.")
    return options.having(backend="cuda")


def warning_report() -> Report:
    """One that also issues its warnings as RuntimeWarning."""
    return Report(observer=Warnings())


class Warnings(Observer):
    def warn(self, message: str) -> None:
        if isinstance(message, Notice):
            message = message.reworded(lambda template: re.sub(_FLAG, _as_keyword, template))
        warnings.warn(message, RuntimeWarning, stacklevel=2)


@contextmanager
def naming_keywords(*names: str) -> Iterator[None]:
    """The files' `names` stay as they are, whatever they look like."""
    try:
        yield
    except TonestreamError as error:
        pattern = "|".join([*(re.escape(name) for name in names if "--" in name), _FLAG])
        error.args = (re.sub(pattern, _as_keyword, str(error)),)
        raise


def _as_keyword(found: re.Match[str]) -> str:
    keyword, value = _KEYWORDS.get(found["flag"]), found["value"]
    if keyword is None:
        return found[0]
    if value is None or "=" in keyword:
        return found[0].replace(found["flag"], keyword)
    return f"{keyword}={value if value.isdecimal() else repr(value)}"
