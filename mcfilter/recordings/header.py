"""Finding the header among titles, units and blank rows."""

import re
import unicodedata

from mcfilter.errors import InputError
from mcfilter.recordings.cells import is_missing_word, looks_like_data
from mcfilter.recordings.units import is_unit

Row = tuple[str, ...]
_TIME_NAMES = {
    *("t", "time", "times", "timestamp", "ts", "datetime", "date", "seconds", "sec", "secs", "elapsed", "elapsedtime"),
    *("epoch", "epochtime", "unix", "unixtime", "utc", "zeit", "temps", "tiempo", "tempo", "tid", "tijd"),
}


def folded(name: str) -> str:
    """What is left of a name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_time_name(name: str) -> bool:
    return folded(name) in _TIME_NAMES


def is_data(row: Row) -> bool:
    return any(map(looks_like_data, row))


def is_units(row: Row) -> bool:
    has_name = any(is_time_name(cell) and not is_unit(cell) for cell in row)
    return any(map(is_unit, row)) and not is_data(row) and not has_name


def header_index(head: list[Row]) -> int | None:
    """The last row of words that spans the columns of data below it, unless that is a row of units under another."""
    data = [row for row in head if is_data(row)]
    if not data:
        raise InputError(f"its first {len(head)} rows hold no numbers. If the header is lower, give --header-row")
    typical = data[len(data) // 2 :]
    needed = [at for at in range(len(head[0])) if sum(looks_like_data(row[at]) for row in typical) > len(typical) / 2]
    first_full = next((row for row in data if all(looks_like_data(row[at]) for at in needed)), data[0])
    # pandas leaves its index column unnamed.
    named = needed[1:] if len(needed) > 2 and needed[0] == 0 else needed
    above = [(index, row) for index, row in enumerate(head[: head.index(first_full)]) if any(row)]
    spanning = [
        place
        for place, (_, row) in enumerate(above)
        if all(row[at] for at in named) and not is_data(row) and not all(map(is_missing_word, row))
    ]
    if not spanning:
        return None
    last = spanning[-1]
    return above[last - 1 if last - 1 in spanning and is_units(above[last][1]) else last][0]
