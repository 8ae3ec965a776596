"""A time that is spread over several columns, as one column."""

from itertools import pairwise
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from mcfilter.readers.cells import DATE_PATTERN, TIME_OF_DAY, empty, is_text, matching
from mcfilter.readers.header import folded
from mcfilter.readers.table import Column
from mcfilter.readers.zones import is_zone

_PARTS = (
    ("year", "yr", "yy", "yyyy"),
    ("month", "mon", "mo", "mm"),
    ("day", "dy", "dd", "da"),
    ("hour", "hr", "hh"),
    ("minute", "min", "mn", "mm"),
    ("second", "sec", "ss"),
)
_PERIOD_LETTERS = {"week": "W", "wk": "W", "quarter": "Q", "qtr": "Q"}
_ANY_ZONE = r"(?: ?(?:[A-Z]{1,5}|(?:GMT|UTC)?[+-]\d\d?(?::?\d\d)?))?"
_ZONE_NAMES = ("tzcd", "tz", "timezone", "zone", "utcoffset", "tzname")


class Joined(NamedTuple):
    column: Column
    parts: list[Column]


def _joined(parts: list[Column], cells: pa.Array) -> Joined:
    """A row that lacks any part has no time."""
    for part in parts:
        cells = pc.if_else(empty(part.cells), "", cells)
    header = " ".join(part.header for part in parts)
    return Joined(Column(header, "time", "", cells), parts)


def _as_text(column: Column) -> pa.Array:
    cells = column.cells
    if pa.types.is_duration(cells.type):
        cells = cells.cast(pa.duration("ns")).cast(pa.int64())
        if (pc.max(cells).as_py() or 0) < 86_400 * 10**9 and (pc.min(cells).as_py() or 0) >= 0:
            cells = cells.cast(pa.time64("ns"))
    return cells if is_text(cells) else cells.cast(pa.string()).fill_null("")


def _all_match(cells: pa.Array, pattern: str) -> bool:
    head = cells[:1000]
    is_empty = empty(head)
    return not is_empty.all() and bool((matching(head, f"^(?:{pattern})$") | is_empty).all())


def _days(column: Column) -> pa.Array | None:
    """The column's dates, if it holds no time of day. A spreadsheet gives each date its midnight."""
    midnight = r"[ T]00:00:00(\.0+)?"
    if not _all_match(_as_text(column._replace(cells=column.cells[:1000])), rf"(?:{DATE_PATTERN})(?:{midnight})?"):
        return None
    return pc.replace_substring_regex(_as_text(column), midnight + "$", "")


def date_and_time(columns: list[Column]) -> Joined | None:
    """From a column of dates beside one of times of day, if there is just one such pair."""
    found = []
    for pair in pairwise(columns):
        for date, time in (pair, pair[::-1]):
            if _all_match(_as_text(time._replace(cells=time.cells[:1000])), TIME_OF_DAY + _ANY_ZONE) and (
                days := _days(date)
            ):
                found.append(_joined([date, time], pc.binary_join_element_wise(days, _as_text(time), " ")))
    return found[0] if len(found) == 1 else None


def calendar_parts(columns: list[Column]) -> Joined | None:
    """From adjacent columns of the year, the month, and as many of day, hour, minute and second as follow.

    Or from a year and its week or quarter.
    """
    start = next((at for at, column in enumerate(columns) if folded(column.name) in _PARTS[0]), len(columns))
    if start + 1 < len(columns) and (letter := _PERIOD_LETTERS.get(folded(columns[start + 1].name))):
        year, period = columns[start : start + 2]
        if _all_match(_as_text(year), r"\d{4}") and _all_match(_as_text(period), r"\d\d?"):
            return _joined([year, period], pc.binary_join_element_wise(_as_text(year), _as_text(period), f"-{letter}"))
    named = columns[start : start + 3]
    if len(named) > 1 and folded(named[1].name) in _PARTS[1] and _all_match(_as_text(named[1]), "[A-Za-z]{3,9}"):
        has_day = len(named) > 2 and folded(named[2].name) in _PARTS[2]
        named = named if has_day else named[:2]
        return _joined(named, pc.binary_join_element_wise(*map(_as_text, reversed(named)), " "))
    parts: list[Column] = []
    for column, names in zip(columns[start:], _PARTS, strict=False):
        digits = r"\d\d?" if parts else r"\d{4}"
        fraction = r"(\.\d+)?" if names is _PARTS[-1] else ""
        if folded(column.name) not in names or not _all_match(_as_text(column), digits + fraction):
            break
        parts.append(column)
    if len(parts) < 2:
        return None
    texts = [pc.replace_substring_regex(_as_text(part), r"^(\d)(\.|$)", r"0\1\2") for part in parts]
    texts += ["", "", "01", "00", "00", "00"][len(texts) :]
    year, month, day, hour, minute, second = texts
    cells = pc.binary_join_element_wise(year, month, day, "-")
    if len(parts) > 3:
        cells = pc.binary_join_element_wise(cells, pc.binary_join_element_wise(hour, minute, second, ":"), " ")
    return _joined(parts, cells)


def with_zone(time: Column, columns: list[Column]) -> Column:
    """With the column that gives each row's time zone, if there is one."""
    for column in columns:
        if folded(column.header) in _ZONE_NAMES and is_text(column.cells):
            names = set(pc.unique(column.cells).to_pylist()) - {""}
            if names and all(map(is_zone, names)):
                return time._replace(zones=column.cells)
    return time
