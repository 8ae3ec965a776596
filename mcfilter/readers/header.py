"""Finding the header among titles, units and blank rows."""

import re
import unicodedata

from mcfilter.errors import InputError
from mcfilter.readers.cells import is_missing_word, looks_like_data
from mcfilter.readers.dates import is_date
from mcfilter.readers.units import is_unit

Row = tuple[str, ...]

_MOST_SETTINGS = 5  # rows
_TIME_NAMES = {
    *("t", "time", "times", "timestamp", "ts", "datetime", "date", "seconds", "sec", "secs", "elapsed", "elapsedtime"),
    *("epoch", "epochtime", "unix", "unixtime", "utc", "zeit", "temps", "tiempo", "tempo", "tid", "tijd"),
}
# These are the time only where no column is more plainly so.
_PERIOD_NAMES = {"year", "yr", "quarter", "month", "week", "day", "hour", "minute", "step", "period", "jahr", "annee"}


def folded(name: str) -> str:
    """What is left of a name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_time_name(name: str) -> bool:
    return folded(name) in _TIME_NAMES


def is_period_name(name: str) -> bool:
    return folded(name).removesuffix("s") in _PERIOD_NAMES


def is_data(row: Row) -> bool:
    return any(map(looks_like_data, row))


def is_units(row: Row) -> bool:
    has_name = any(is_time_name(cell) and not is_unit(cell.strip("*_` ")) for cell in row)
    return any(map(is_unit, row)) and not is_data(row) and not has_name


def upper_rows(above: list[Row], names: Row) -> list[Row]:
    """The further rows of a tall header, from the names upwards. Beyond a blank row, a narrower one is a title."""
    rows, is_apart = [], False
    for row in reversed(above):
        if is_data(row) or (is_apart and 0 < _width(row) < max(2, _width(names))):
            break
        rows += [row] * any(row)
        is_apart |= not any(row)
    return rows


def units_row(rows: list[Row]) -> Row | None:
    """Of the rows above the names, the one in which most cells are units. A name such as VA looks like one."""

    def share(row: Row) -> float:
        return sum(map(is_unit, row)) / _width(row)

    return max((row for row in rows if is_units(row) and share(row) > 0.5), key=share, default=None)


def without_header_date(head: list[Row]) -> list[Row]:
    """Some exports put a date among the words of the header's last row, over a time column of plain numbers."""
    at = next((at for at, row in enumerate(head) if is_data(row)), 0)
    below = next((row for row in head[at + 1 :] if any(row)), None)
    if not at or below is None or sum(map(looks_like_data, head[at])) > 1:
        return head
    place, row = list(map(looks_like_data, head[at])).index(True), head[at]
    has_words = sum(not is_missing_word(cell) for cell in row) > 1
    is_no_time = not is_date(below[place]) or re.search(r"\b(1899|1900)\b", row[place])
    if not (is_date(row[place]) and has_words and is_no_time and sum(map(looks_like_data, below)) > 1):
        return head
    return [*head[:at], (*row[:place], "time", *row[place + 1 :]), *head[at + 1 :]]


def _is_full(row: Row, needed: list[int]) -> bool:
    return all(looks_like_data(row[at]) for at in needed)


def _width(row: Row) -> int:
    return sum(map(bool, row))


def _after_settings(head: list[Row], needed: list[int]) -> int:
    """Where to look for the header: past any rows of numbers that are settings, with a true header below them."""
    for index in reversed(range(len(head) - 1)):
        row = head[index]
        numbers = [above for above in head[:index] if _is_full(above, needed)]
        if is_data(row) or not 0 < len(numbers) <= _MOST_SETTINGS or row in head[:index]:
            continue
        names = {row[at] for at in needed if not is_missing_word(row[at])}
        is_other_table = all(_width(above) != _width(row) for above in numbers) or any(map(is_time_name, row))
        if len(names) == len(needed) and (is_other_table or (len(numbers) == 1 < len(needed) and not is_units(row))):
            return max(at for at in range(index) if _is_full(head[at], needed)) + 1
    return 0


def header_index(head: list[Row]) -> int | None:
    """The last row of words that spans the columns of data below it, unless that is a row of units under another."""
    data = [row for row in head if is_data(row)]
    if not data:
        raise InputError(f"its first {len(head)} rows hold no numbers. If the header is lower, give --header-row")
    typical = data[len(data) // 2 :]
    needed = [at for at in range(len(head[0])) if sum(looks_like_data(row[at]) for row in typical) > len(typical) / 2]
    last_data = max(at for at, row in enumerate(head) if is_data(row))
    top = _after_settings(head[: last_data + 1], needed) if needed else 0
    first_full = next((at for at in range(top, len(head)) if is_data(head[at]) and _is_full(head[at], needed)), None)
    # pandas leaves its index column unnamed.
    named = needed[1:] if len(needed) > 1 and needed[0] == 0 else needed
    above = [at for at in range(top, head.index(data[0]) if first_full is None else first_full) if any(head[at])]
    spanning = [
        place
        for place, row in enumerate(head[at] for at in above)
        if all(row[at] for at in named) and not is_data(row) and not all(map(is_missing_word, row))
    ]
    if not spanning:
        return None
    last = spanning[-1]
    return above[last - 1 if last - 1 in spanning and is_units(head[above[last]]) else last]
