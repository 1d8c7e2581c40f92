"""Exposure times as people type them, on the command line or in a text file."""

import codecs
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..kernels.errors import InputError, UsageError
from ..stream.output import PathLike
from .table import cells_by_fact, names_other_numbers

Times = PathLike | Sequence[str | float]

_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?"
_UNIT = r"ms|msec|milliseconds?|s|secs?|seconds?|sek|min|minutes?|\"|''"
_TIME = re.compile(rf"\+?({_NUMBER})(?:/({_NUMBER})(?:th|nd)?)? ?({_UNIT})?\.?")
# A mark in a denominator groups thousands only in the speeds that shutters have.
_THOUSANDS = re.compile(
    r"(?<=/)([1-9]\d?[., ']000|1[., '](?:250|500|600)|2[., ']500|3[., ']200"
    r"|6[., ']400|12[., ']800|25[., ']600)(?![\d/.,])"
)
_JOINED_COLUMN = re.compile(r"/(\d\d+,\d|\d,\d\d)")  # 1/2,5 is a time, and 1/60,100 is two columns.
_LABELLED = {"iso": re.compile(r"\biso[ :=]?\d+"), "f_number": re.compile(r"\bf/?\d+([.,]\d(?!\d))?")}
_SPACES = " \r\n"  # A tab at either end of a row marks an empty cell.
_MAX_FILE_BYTES = 1 << 20
_EXAMPLES = "Write it like 1/250, 0.5, 0,5 or 2s."


class Listed(NamedTuple):
    """What the user says of one shot."""

    exposure_s: float
    iso: float | None = None
    f_number: float | None = None


def parse_time(text: str, unit: str = "") -> float | None:
    """Seconds, or None for text that is no time. `unit` applies to a bare number."""
    text = re.sub(r'^(\d+)"(\d+)$', r"\1.\2", _join_thousands(_tidy(text)))  # Cameras show 0.5 s as 0"5.
    match = _TIME.fullmatch(text) or _TIME.fullmatch(text.strip("\"'"))
    if not match or _JOINED_COLUMN.search(text):
        return None
    above, below = (float(number.replace(",", ".")) for number in (match[1], match[2] or "1"))
    unit = match[3] or unit
    seconds = (
        above / below * (60 if unit.startswith("min") else 0.001 if unit[:1] == "m" else 1) if below else 0
    )
    return seconds if 1e-9 < seconds < 1e9 else None


def read_times(given: Times, pictures: Sequence[Path]) -> list[Listed]:
    """A time for each picture, from a list of times or the name of a file that holds them."""
    words = [os.fspath(given)] if isinstance(given, str | os.PathLike) else [str(word) for word in given]
    if len(words) == 1 and (os.path.exists(words[0]) or not _looks_like_list(words[0])):
        return _from_file(words[0], pictures)
    items = _split_list(" ".join(words), len(pictures))
    times = [parse_time(item) for item in items]
    if None in times:
        raise UsageError(f"--times: {items[times.index(None)]!r} is not an exposure time. {_EXAMPLES}")
    if len(times) != len(pictures):
        raise UsageError(f"--times: {_miscount(len(times), len(pictures))}")
    return [Listed(time) for time in times if time]


def _looks_like_list(text: str) -> bool:
    return parse_time(re.split("[ ,;\t|]", _tidy(text).lstrip(",;|\t "))[0]) is not None


def _miscount(times: int, pictures: int) -> str:
    found = f"{times} time{'s' * (times != 1)}"
    return f"found {found} for {pictures} pictures. Give one for each, with spaces between."


def _tidy(text: str) -> str:
    """Folds case, ½, full-width digits, typographic quotes and odd spaces; closes up 1 / 2."""
    text = re.sub(r"(\d+) ?½", r"\1.5", text)
    text = unicodedata.normalize("NFKC", text).casefold().translate(str.maketrans("⁄∕“”′’‘", "//\"\"'''"))
    text = "".join(character for character in text if unicodedata.category(character) != "Cf")
    return re.sub(r" */ *", "/", text).strip(_SPACES)


def _join_thousands(text: str) -> str:
    """Only within one cell or time, never across a row."""
    return _THOUSANDS.sub(lambda match: re.sub(r"\D", "", match[0]), text.strip())


def _split_list(text: str, count: int) -> list[str]:
    """A comma between digits is a decimal comma, unless only splitting there gives `count` times."""
    text = re.sub(rf"(?<=\d) (?=(?:{_UNIT})(?!\w))", "", _join_thousands(_tidy(text))).strip("[]()")
    items = [item for item in re.split(r",?[\s;|]+,?|,$", text) if item]
    at_commas = [part for item in items for part in item.split(",") if part]
    return at_commas if len(items) != count and len(at_commas) == count else items


def _from_file(path: str, pictures: Sequence[Path]) -> list[Listed]:
    numbered = enumerate(_read_text(path).splitlines(), 1)
    lines = {number: _tidy(re.sub(r"(^|\s)#\s.*|^\s*(#|//).*", "", line)) for number, line in numbered}
    lines = {number: line for number, line in lines.items() if re.search(r"\w", line)}
    mentions = [_mentions(picture, lines) for picture in pictures]
    if not any(mentions):
        return _in_order(path, lines, len(pictures))
    first_row = min(min(found) for found in mentions if found)
    headings = [line for number, line in lines.items() if number < first_row]
    times = []
    for picture, found in zip(pictures, mentions, strict=True):
        if not found:
            raise InputError(f"{path}: no line names {picture.name}. Add one, such as: {picture.name} 1/250")
        listed = {
            _named_row(f"{path}, line {number}", lines[number], found[number], headings) for number in found
        }
        if len(listed) > 1:
            numbers = " and ".join(map(str, found))
            raise InputError(
                f"{path}: lines {numbers} give {picture.name} different exposures. Keep one of them."
            )
        times.append(listed.pop())
    return times


def _read_text(path: str) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read: {error.strerror}. --times takes a text file, or times like 1/250 1/60 0.5."
        ) from error
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(0), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:  # A wrong guess can only fail to match a name, which is reported.
        text = data.decode("cp1252", "replace")
    if len(data) > _MAX_FILE_BYTES or "\0" in text:
        raise InputError(f"{path}: this is not a list of times. Save it as plain text or CSV.")
    return text.rstrip("\x1a")


def _mentions(picture: Path, lines: dict[int, str]) -> dict[int, re.Match[str]]:
    """Lines that name the picture; failing that, lines with its stem and another suffix or none."""
    name, stem = (re.escape(_tidy(text)) for text in (picture.name, picture.stem))
    suffix = r"(\.[a-z]\w{1,3})" + "?" * (parse_time(picture.stem) is None)
    for pattern in (name, stem + suffix):
        whole_word = re.compile(rf"([^\s,;|]*[/\\])?(?<![\w.-]){pattern}(?![\w.-])")
        if found := {number: match for number, line in lines.items() if (match := whole_word.search(line))}:
            return found
    return {}


def _named_row(place: str, line: str, name: re.Match[str], headings: list[str]) -> Listed:
    before, after = line[: name.start()], line[name.end() :]
    if cells := cells_by_fact(f"{before}name{after}", headings):  # The name may hold a delimiter.
        return _from_cells(place, cells, headings)
    if names_other_numbers("".join(headings[-1:])) and len(re.split(r"[\t,;|]", headings[-1])) > 1:
        raise InputError(
            f'{place}: no time found. Give each row one cell for each heading, with "seconds" over the times.'
        )
    cells, rest = {}, f"{before} {after}"
    for fact, pattern in _LABELLED.items():
        if labelled := pattern.search(rest):
            cells[fact], rest = labelled[0], rest.replace(labelled[0], "")
    value = rest.strip(" \t,;:=|>\"'").removeprefix("- ").removeprefix("-> ")
    # In a.jpg,1/2,500 and a.jpg 1/2 500, the mark that parts the columns may be parting a third.
    third = re.fullmatch(r"[1-9][\d/]*([, ])[1-9]\d{2,}", value)
    has_two_columns = third and headings and headings[-1].strip(third[1]).count(third[1]) == 1
    if third and after.strip("\"'")[:1] == third[1] and f'"{value}"' not in rest and not has_two_columns:
        raise InputError(
            f"{place}: {value!r} could be one time or two columns. "
            "Head the columns, as in file,seconds,iso, or write the time like 1/2500 or 1.5."
        )
    return _from_cells(place, {**cells, "time": value}, headings)


def _from_cells(place: str, cells: dict[str, str], headings: list[str]) -> Listed:
    value = cells.get("time", "")
    if not value:
        raise InputError(f'{place}: no time found. Give each row one, in a column headed "seconds".')
    if not (seconds := parse_time(value, _heading_unit(headings))):
        has_columns = len(value.split()) > 1 or _JOINED_COLUMN.search(value)
        hint = 'Keep only the name and the time, or head its column "seconds".' if has_columns else _EXAMPLES
        raise InputError(f"{place}: {value[:60]!r} is not an exposure time. {hint}")
    iso = re.sub(r"(?<=\d)[., '](?=\d{3}(?!\d))", "", cells.get("iso", ""))
    return Listed(
        seconds,
        _setting(place, iso, r"iso[ :=]?", "an ISO speed, such as 400"),
        _setting(place, cells.get("f_number", ""), r"f ?/?|1:", "an aperture, such as f/5.6"),
    )


def _setting(place: str, cell: str, label: str, example: str) -> float | None:
    """An empty cell leaves it to EXIF."""
    if cell in ("", "-"):
        return None
    match = re.fullmatch(rf"'?(?:{label})?({_NUMBER})", cell)
    if not (match and 0 < (value := float(match[1].replace(",", "."))) < 1e7):
        raise InputError(f"{place}: {cell[:60]!r} is not {example}.")
    return value


def _heading_unit(headings: list[str]) -> str:
    return "ms" if re.search(r"(?<![a-z])(ms|msec|milliseconds)\b", "".join(headings[-1:])) else ""


def _in_order(path: str, lines: dict[int, str], count: int) -> list[Listed]:
    """Times with no names, after any title or heading."""
    first_row = next((number for number, line in lines.items() if _looks_like_list(line)), None)
    if first_row is None:
        raise InputError(
            f"{path}: it names none of these pictures and lists no times. Write lines like: IMG_1.jpg 1/250"
        )
    headings = [line for number, line in lines.items() if number < first_row]
    rows = {number: line for number, line in lines.items() if number >= first_row}
    times = []
    for number, line in rows.items():
        cells = cells_by_fact(line, headings)
        items = (
            [cells]
            if cells
            else [{"time": each} for each in _split_list(line, count if len(rows) == 1 else 1)]
        )
        times += [_from_cells(f"{path}, line {number}", each, headings) for each in items]
    if len(times) != count:
        raise InputError(f"{path}: {_miscount(len(times), count)}")
    return times
