"""Messages name options by their flags. A caller in Python hears of the keywords instead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from .kernels.errors import TonestreamError
from .kernels.notices import Notice
from .stream.options import DECLARED

_KEYWORDS = {
    declared.flag: name if declared.metavar else f"{name}={not declared.default}"
    for name, declared in DECLARED.items()
}
# A flag, and what follows it if that is plainly its value.
_FLAG = (
    r"(?<![\w/\\.'-])(?P<flag>--[a-z]+(?:-[a-z]+)*)(?![\w/\\'-]|\.\w)"
    r"(?: (?P<value>\d[\w:]*|W:H:X:Y|(?:auto|copy|cpu|cuda|h264|hevc|pq|hlg|all|location)\b))?"
)


@contextmanager
def naming_keywords(*names: str) -> Iterator[None]:
    """The files' `names` stay as they are, whatever they look like."""
    try:
        yield
    except TonestreamError as error:
        pattern = "|".join([*(re.escape(name) for name in names if "--" in name), _FLAG])
        error.args = (re.sub(pattern, _as_keyword, str(error)),)
        raise


def with_keywords(notice: Notice) -> Notice:
    return notice.reworded(lambda template: re.sub(_FLAG, _as_keyword, template))


def _as_keyword(found: re.Match[str]) -> str:
    keyword, value = _KEYWORDS.get(found["flag"]), found["value"]
    if keyword is None:
        return found[0]
    if value is None or "=" in keyword:
        return found[0].replace(found["flag"], keyword)
    return f"{keyword}={value if value.isdecimal() else repr(value)}"
