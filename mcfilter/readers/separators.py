"""Which character parts the cells of a text file."""

import re

from mcfilter.errors import InputError
from mcfilter.readers.cells import HEAD_ROWS

_CANDIDATES = "\t;|,"  # the earlier ones are less likely to stand in a row for another reason
_NUMBER_WITH_COMMA = re.compile(r"\s*[+-]?\d+(,\d+)?([eE][+-]?\d+)?\s*")
_ENOUGH_LINES = 3


def named_separator(name: str) -> str:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(name, name)
    if len(separator) != 1 or separator in '"\r\n' or not separator.isascii():
        raise InputError(f"--separator takes one character such as ';', or the word tab or space, not {name!r}")
    return separator


def guess_separator(text: str) -> str:
    """A blank stands for any run of blanks and tabs."""
    filled = [line for line in text[:200_000].split("\n") if line.strip()]
    lines = [re.sub(r'"[^"]*"', "x", line) for line in filled[:HEAD_ROWS]]
    data = _data_lines(lines)
    present = [mark for mark in _CANDIDATES if sum(mark in line for line in data) > len(data) / 2]
    has_blanks = sum(len(line.split()) > 1 for line in data) > len(data) / 2
    if not present:
        return " " if has_blanks else ","
    if present[0] == ",":
        return _comma_or_decimal_mark(lines, data)
    for other in present[1:]:
        if _is_within_cells(present[0], other, lines, data):
            return other
    if present[0] == "\t" and _is_aligned_by_tabs(lines, data):
        return " "
    return present[0]


def _data_lines(lines: list[str]) -> list[str]:
    """Rows of data show the separator, where titles may hold any punctuation."""
    with_digits = [line for line in lines if re.search(r"\d", line)]
    data = [line for line in with_digits if not re.search(r"[^\W\d]{4}", line)]
    if len(data) < min(_ENOUGH_LINES, len(with_digits) / 2):
        data = with_digits
    data = data or lines
    return data[len(data) // 2 :]


def _comma_or_decimal_mark(lines: list[str], data: list[str]) -> str:
    """Commas that no header repeats may be decimal marks, in one column or in columns parted by blanks."""
    if all(map(_NUMBER_WITH_COMMA.fullmatch, data)):
        above = [line for line in lines if not _NUMBER_WITH_COMMA.fullmatch(line)]
        if above and not any("," in line for line in above):
            return ";"
    rows = [line.split() for line in data]
    if all(len(row) > 1 and all(map(_NUMBER_WITH_COMMA.fullmatch, row)) for row in rows):
        words = [line for line in lines if re.search(r"[^\W\deE]", line)]
        if not any(line.count(",") == data[-1].count(",") for line in words):
            return " "
    return ","


def _is_within_cells(mark: str, other: str, lines: list[str], data: list[str]) -> bool:
    """Whether `other` is the separator, and `mark` only pads a cell or is part of its text."""
    if mark == "\t" and all(line.count("\t") == line.count(other + "\t") for line in data):
        return True
    if any(re.search(rf"\d *{re.escape(mark)} *[-+]?\d", line) for line in data):
        return False
    return any(mark not in line and line.count(other) == data[-1].count(other) for line in lines if line not in data)


def _is_aligned_by_tabs(lines: list[str], data: list[str]) -> bool:
    """Whether tabs only line the columns up, so that two in a row stand for no empty cell."""
    widths = {len(line.split()) for line in data}
    headers = [line for line in lines if line not in data and re.search(r"[^\W\deE]", line)]
    if len(widths) > 1 or not headers or len(headers[-1].split()) not in widths or widths == {1}:
        return False
    if any(len(_filled_places(line)) != len(line.split()) for line in [headers[-1], *data]):
        return False
    # An unnamed index beside an empty column looks alike, but there every line has as many tabs.
    return len({line.rstrip(" ").count("\t") for line in [headers[-1], *data]}) > 1 and any(
        _filled_places(line) != _filled_places(headers[-1]) for line in data
    )


def _filled_places(line: str) -> tuple[int, ...]:
    return tuple(place for place, cell in enumerate(line.split("\t")) if cell.strip())
