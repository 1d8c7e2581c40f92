"""Finding a row's time, ISO and aperture in a typed table, by its headings."""

import csv
import re

# For each fact, the headings that may stand over it, the surest first.
_HEADINGS = {
    "iso": (r"(?<![a-z])(iso|asa)(?![a-z])|isospeed|sensitivity",),
    "f_number": (r"aperture|(?<![a-z])f[ _/-]?(number|stop|no\b)|^f/?$",),
    "time": ("shutter", r"exposure[ _-]?time", r"\bs(ec(ond)?s?)?\b|\bms\b", "exposure", "time", "speed"),
}
_NO_TIME = re.compile(r"bias|compensation|program|mode|count|\bev\b|stops")
# Where single spaces part the columns, these words go on with the one before them.
_SAME_CELL = re.compile(
    r"(?<=file) (?=name)|(?<=exposure) (?=time)|(?<=\bf) (?=number|stop)|(?<=\biso) (?=\d)"
    r"|(?<=\d) (?=(?:ms|s|secs?|seconds?)\b)| (?=speed|\()"
)
_MAX_LINE_LENGTH = 9999


def cells_by_fact(line: str, headings: list[str]) -> dict[str, str] | None:
    """The cells under the nearest heading that names a column of times; None if the row does not fit one."""
    for heading in reversed(headings):
        delimiter = next((mark for mark in "\t;|," if mark in heading), " ")
        titles, cells = _split(heading, delimiter), _split(line, delimiter)
        columns = _columns(titles)
        # A name and a time alone need no table, and the time may then hold a decimal comma.
        is_table = len(titles) > 2 or len(columns) > 1
        # Between spaces, a short row may have lost any of its cells; elsewhere only the last ones.
        fits = len(cells) == len(titles) or (1 < len(cells) < len(titles) and delimiter != " ")
        if "time" in columns and is_table and fits:
            return {fact: cells[column] for fact, column in columns.items() if column < len(cells)}
    return None


def names_other_numbers(heading: str) -> bool:
    """Whether it has a column whose numbers could pass for times."""
    return bool(re.search("|".join((*_HEADINGS["iso"], *_HEADINGS["f_number"], r"\b(ev|stops)\b")), heading))


def _split(line: str, delimiter: str) -> list[str]:
    line = line[:_MAX_LINE_LENGTH]
    line = _SAME_CELL.sub("\xa0", line) if delimiter == " " else line
    cells = [
        each.replace("\xa0", " ").strip()
        for each in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _columns(titles: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for fact, patterns in _HEADINGS.items():
        for pattern in patterns:
            for column, title in enumerate(titles):
                is_free = column not in columns.values() and not _NO_TIME.search(title)
                if is_free and re.search(pattern, title):
                    columns.setdefault(fact, column)
    return columns
